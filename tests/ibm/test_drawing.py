import re
from importlib.util import find_spec

import pytest
from matplotlib.figure import Figure

import demoscape
from tests.support import ROOT, skipped_without, small_study

pytestmark = skipped_without(find_spec("altair"), "the extra viz is not installed")


def _points(axes):
    return sorted(tuple(point) for one in axes.collections for point in one.get_offsets().tolist())


@pytest.mark.parametrize("animal", [demoscape.Animal, demoscape.AnimalArrays])
def test_mesa_draws_each_animal_at_its_centre(animal):
    from mesa.visualization import SpaceRenderer, draw_space
    from mesa.visualization.components import AgentPortrayalStyle

    def portrayal(one):
        return AgentPortrayalStyle(color="red" if one.parent else "blue")

    model = demoscape.PopulationModel(small_study(), animal, seed=1)
    renderer = SpaceRenderer(model, "matplotlib")
    model.step()
    now = model.surveyed().animals.query("period == '2002'")
    places = sorted(zip(now["x"], now["y"], strict=True))
    assert _points(draw_space(model.space, portrayal, ax=Figure().subplots())) == places
    assert _points(renderer.render(portrayal).canvas) == places
    assert [one.pos for one in model.space.get_neighbors(places[0], 1e-6)] == places[:1]


@pytest.mark.slow
def test_the_tutorials_page_steps_and_resets():
    import ipyvuetify
    import solara

    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/agents.md").read_text("utf-8"), re.S)
    names = {"__name__": "tutorial"}
    for start in ("import pandas", "class Territorial(", "from mesa.visualization"):
        exec(next(block for block in blocks if block.startswith(start)), names)
    made, usual = [], names["Territorial"].settle
    names["Territorial"].settle = lambda bird: made.append(bird.model) or usual(bird)
    _, shown = solara.render(solara.AppLayout(children=[names["page"]]), handle_error=False)

    def press(words):
        shown.find(ipyvuetify.Btn, children=[words]).widget.click()

    press("Step")
    first = made[-1]
    assert first.period == "2022"
    shown.find(ipyvuetify.Slider, label="Territory, m").widget.v_model = 120
    press("Reset")
    assert made[-1] is not first
    assert (made[-1].period, made[-1].values["territory"]) == ("2021", pytest.approx(120))
    shown.close()


def test_the_page_can_make_the_model_itself_again():
    import ipyvuetify
    import solara
    from mesa.visualization import SolaraViz

    model = solara.reactive(first := demoscape.PopulationModel(small_study(), seed=1))
    page = SolaraViz(model, model_params={"study": small_study(), "seed": 2, "survival": 0.4})
    _, shown = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    shown.find(ipyvuetify.Btn, children=["Reset"]).widget.click()
    assert model.value is not first
    assert model.value.values["survival"] == pytest.approx(0.4)
    shown.close()
