"""What a lesson shows is the package's own model, and is what the lesson says."""

import io
import itertools
import re
import zipfile

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.report.app.lessons import sentences
from demoscape.report.app.lessons.classroom import SEEDS
from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.paths import MOST_SHOWN
from tests.report.app.lessons import FILES, SURVEYED, lesson, opened, pictures
from tests.support import QUIET


def paths_in(picture, name):
    return "".join(one.get("d") for one in picture.findall(f".//path[@data-shows='{name}']"))


def places_in(picture, name):
    return np.array(re.findall(r"M([\d.]+) ([\d.]+)", paths_in(picture, name)), float)


def hundred_seeds(name, query=""):
    room = opened(name, f"{query}&seeds={SEEDS}")
    room.work(np.inf)
    return room, np.array([path.sizes for path in room.spread])


def died_out(name, query=""):
    return np.sum(hundred_seeds(name, query)[1][:, -1, -1] == 0)


@pytest.mark.parametrize("survey", FIELDWORK)
def test_the_download_holds_the_animals_and_the_data_on_the_page(survey, tmp_path):
    room = opened("harvest", f"survey={survey}&harvest=7&step=2")
    data, frames = room.data(), room.population.frames
    table = data.tables[next(iter(data.tables))]
    for frame in frames:
        there = data.animals.loc[data.animals["period"] == frame.label, ["x", "y"]]
        assert sorted(there.to_numpy().tolist()) == sorted(frame.animals.tolist())
        rows, found = table[table["period"] == frame.label], frame.findings[0]
        if "count" in table:
            assert rows["count"].sum() == found.counts.sum() > 0
        else:
            assert rows["individual"].nunique() == found.tally == len(found.animals) > 0
    for before, now in itertools.pairwise(frames):
        assert len(now.taken) == 7
        assert now.abundance[0] == before.abundance[0] + now.is_new.sum() - len(now.died) - 7
    zipfile.ZipFile(io.BytesIO(room.download())).extractall(tmp_path)
    assert load_model(tmp_path / "study").community.members[0].removals.tolist() == [7, 7, 7]


def test_taking_the_rings_off_changes_no_capture():
    room = opened("marking", "step=1")
    ringed = room.data().tables
    room.choose(survey="unringed")
    unringed = room.data().tables
    keys, counts = ["period", "occasion", "detector"], unringed["nets.counts"].query("count > 0")
    assert counts.set_index(keys)["count"].to_dict() == dict(
        ringed["nets.captures"].groupby(keys).size()
    )


def test_each_ringed_bird_has_a_mark_of_its_own_and_the_page_counts_them():
    room = opened("harvest", "founders=300&halving=600&step=2&view=seen")
    captures = room.data().tables["nets.captures"].query("period == '3'")
    seen = captures["individual"].nunique()
    marks = places_in(pictures(room)[1], "one animal that was seen")
    assert len(marks) == seen > 300
    assert pdist(marks).min() > 8  # the marks are 8 across
    said = f"Year 3: {seen} different animals seen, in {len(captures)} detections"
    assert sentences.status_of(room) == said


@pytest.mark.parametrize("survey", ["points", "unringed"])
def test_the_counts_on_the_map_add_up_to_the_count_on_the_page(survey):
    room = opened("counts", f"survey={survey}&view=seen")
    drawn = [int(one.text) for one in pictures(room)[1].iter("text") if one.text.isdigit()]
    total = room.data().tables[f"{FIELDWORK[survey].name}.counts"]["count"].sum()
    assert sum(drawn) == total > 0
    assert f"a count of {total} over 3 visits" in sentences.status_of(room)


def test_the_reach_of_each_competitor_is_drawn_where_it_drives_off_half():
    room = opened("competition", "reach=100&step=3")
    there = pictures(room)[0]
    circles = places_in(there, "reach of a dominant")
    birds = np.vstack([places_in(there, "dominant"), places_in(there, "new dominant")])
    assert sorted(circles.tolist()) == sorted(birds.tolist())
    assert set(re.findall(r"a([\d.]+) ", paths_in(there, "reach of a dominant"))) == {"48.0"}
    scale = room.population.values["subordinate.inhibition"]
    assert 1 - np.exp(-(100**2) / (2 * scale**2)) == pytest.approx(0.5)


def test_the_expectation_has_its_closed_forms():
    assert opened("chance").population.expected[0] == pytest.approx(6 * 1.1 ** np.arange(25))
    path = opened("harvest", "harvest=10").population.expected[0]
    assert path[1:] == pytest.approx((path[:-1] - 10) * (0.6 + 1.3 * 0.5 ** (path[:-1] / 70)))
    dominant, subordinate = opened("competition").population.expected
    assert dominant[-1] == pytest.approx(60, abs=0.1)
    assert subordinate is None
    grown = 100 * 0.8 * 0.9 ** np.arange(4)
    first_young = grown[-1] / 2 * 0.9 * 0.5
    by_age = opened("ages").population.expected[0]
    assert by_age[:6] == pytest.approx([100, *grown, 0.9 * grown[-1] + first_young])
    assert opened("inbreeding").population.expected == [None]


@pytest.mark.parametrize(("name", "query"), [("moving-range", "speed=30"), ("ages", "")])
def test_the_expectation_is_the_mean_of_the_runs(name, query):
    room, sizes = hundred_seeds(name, query)
    for period in (9, 24):
        ends, expected = sizes[:, period, 0], room.population.expected[0][period]
        assert abs(ends.mean() - expected) < 3 * ends.std() / SEEDS**0.5


@pytest.mark.parametrize("name", FILES)
def test_each_of_the_hundred_seeds_is_the_run_that_its_seed_shows(name):
    query = {"harvest": "harvest=14", "inbreeding": "released=2"}.get(name, "")
    room, sizes = hundred_seeds(name, query)
    room.reseed(37)
    room.step_to(12)
    assert [frame.abundance for frame in room.population.frames] == sizes[36, :12].tolist()
    assert len(room.spread) == SEEDS
    drawn = pictures(room)[-1].findall(".//path[@data-shows]")
    assert sum(one.get("data-shows").startswith("100 seeds") for one in drawn) == sizes[:, 0].size
    gone = np.sum(sizes[:, -1, -1] == 0)
    assert f"died out in {gone or 'none'}." in sentences.spread_of(room)


def test_a_slider_runs_the_hundred_seeds_again():
    room, before = hundred_seeds("chance")
    room.turn("founders", 20)
    assert room.is_busy
    room.work(np.inf)
    assert np.mean([path.sizes[0] for path in room.spread]) > 3 * before[:, 0].mean()


@pytest.mark.parametrize("name", ["inbreeding", "subpopulations"])
def test_a_life_tables_lesson_is_the_first_trajectory_of_its_forecast(name):
    room = opened(name, "seed=5&step=20")
    one = {"forecast": {"horizon": 20, "trajectories": 1}}
    one["scenarios"] = lesson(name).keys.get("scenarios", {})
    made = demoscape.forecast(FILES[name], scenarios=one, seed=5, **QUIET).tables["periods"]
    frames = room.population.frames
    assert [frame.abundance[0] for frame in frames] == made["mean"].tolist()
    if name == "inbreeding":
        means = [frame.traits["inbreeding"].mean() for frame in frames]
        assert means == pytest.approx(made["inbreeding"].tolist(), abs=1e-6)
        assert means[-1] > 0.1


def test_the_pictures_of_a_life_table_hold_every_animal():
    room = opened("subpopulations", "dispersal=0.2&step=6")
    panels, pyramid, _ = pictures(room)
    frame, sizes = room.population.frames[-1], room.population.outcomes.sums["local_size"][6, 0]
    kinds = [len(places_in(panels, one)) for one in ("adult", "new recruit", "has just moved here")]
    assert min(kinds) > 0
    assert sum(kinds) == frame.abundance[0] == sizes.sum()
    assert f"east: {sizes[1]:.0f}" in [one.text for one in panels.iter("text")]
    by_age = re.findall(r"\d+", pyramid.find("svg").get("aria-label").partition(":")[2])
    assert sum(map(int, by_age)) == frame.abundance[0]
    assert int(by_age[0]) == frame.events["new"]
    apart = opened("subpopulations", "step=6").population.frames
    assert not any(one.traits["is_immigrant"].any() for one in apart)


def test_released_animals_are_counted_apart_from_the_young():
    room = opened("inbreeding", "released=4&step=6")
    before, now = room.population.frames[-2:]
    new, died, released = (now.events[name] for name in ("new", "died", "released"))
    assert (released, new) == (4, np.sum(now.traits["age"] == 1))
    assert now.abundance[0] == before.abundance[0] + new + released - died
    assert sentences.status_of(room).endswith(f"{died} died, 4 released")


@pytest.mark.slow
def test_the_lessons_notes_come_true():
    assert died_out("chance") > 10 > died_out("chance", "founders=60") + 8
    safe = opened("harvest", "harvest=13").population.expected[0]
    assert safe[-1] > safe[0]
    assert died_out("harvest", "harvest=13") > 5 > died_out("harvest", "harvest=8")
    ends = [
        np.median(hundred_seeds("moving-range", f"speed=30&dispersal={metres}")[1][:, -1])
        for metres in (20, 120, 300)
    ]
    assert ends[0] < ends[1] > ends[2]
    assert died_out("competition") == 0 == died_out("competition", "reach=70&recruitment=2")
    assert died_out("competition", "reach=70") > 30
    usual, chicks, adults = (
        opened("ages", query).population.growth["growth"].item()
        for query in ("", "chicks=0.45", "adults=0.81")
    )
    assert 1 < usual < 1.02
    assert usual - adults > 5 * (usual - chicks) > 0
    assert died_out("inbreeding") > 50
    assert max(died_out("inbreeding", query) for query in ("load=0", "released=2")) < 10
    apart, joined, together = (
        died_out("subpopulations", query)
        for query in ("", "dispersal=0.1", "dispersal=0.1&correlation=1")
    )
    assert min(apart, together) > joined + 20


def test_counts_fall_by_half_while_abundance_holds():
    frames = opened("counts", "step=13").population.frames
    counts, sizes = np.array([(one.findings[0].tally, one.abundance[0]) for one in frames]).T
    assert counts[-3:].mean() < counts[:3].mean() / 2
    assert sizes[-3:].mean() > 0.8 * sizes[:3].mean()


def survives(name, survey, ends, periods):
    sliders = lesson(name).all_sliders(survey)
    query = [f"{one.name}={getattr(one, end)}" for one, end in zip(sliders, ends, strict=False)]
    room = opened(name, "&".join([*query, *[f"survey={survey}"] * bool(survey)]))
    room.step_to(periods)
    assert not room.fault
    assert room.periods == periods or "would pass" in sentences.note_of(room)
    assert sum(room.population.frames[-1].abundance) <= max(MOST_SHOWN, room.population.path.limit)
    pictures(room)
    room.close()


@pytest.mark.parametrize("end", ["low", "high"])
@pytest.mark.parametrize(("number", "name"), list(enumerate(FILES)))
def test_all_the_sliders_can_go_to_one_end(number, name, end):
    survives(name, [*FIELDWORK][number % 4] * (name in SURVEYED), itertools.repeat(end), 5)


@pytest.mark.long
@pytest.mark.parametrize("name", FILES)
def test_every_corner_of_the_sliders_plays_to_the_end(name):
    corners = itertools.product(("low", "high"), repeat=len(lesson(name).sliders))
    for ends, survey in zip(corners, itertools.cycle(FIELDWORK if name in SURVEYED else [""])):
        survives(name, survey, (*ends, "high", "high"), 25)


@pytest.mark.long
@pytest.mark.parametrize("survey", FIELDWORK)
@pytest.mark.parametrize("name", SURVEYED)
def test_every_lesson_and_survey_downloads_a_sound_study(name, survey, tmp_path):
    for years in (1, 3):
        folder, room = tmp_path / str(years), opened(name, f"survey={survey}&step={years - 1}")
        zipfile.ZipFile(io.BytesIO(room.download())).extractall(folder)
        assert len(load_model(folder / "study").setting.labels) == years


def test_the_page_has_the_components_that_solara_looks_up_by_name():
    from demoscape.report.app import page

    assert callable(page.Page) and callable(page.Layout)
