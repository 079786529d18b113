"""A teacher's lesson, and a user's own study."""

import itertools
import os
import re
import shutil
import socket

import pytest
import tomli_w

import demoscape
from demoscape.report.app import opening
from demoscape.report.app.lessons import sentences
from demoscape.report.app.lessons.address import query_of, room_at
from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.lessons.lesson import check_ends, lesson_files, read_lesson
from demoscape.report.app.opening import open_lessons
from demoscape.study.inputs import overlaid
from tests.report.app.lessons import FILES, STUDY, lesson, pictures, written
from tests.support import ROOT

SLIDER = {"label": "Survival", "range": [0.1, 0.9]}


def edited(path, old, new):
    """With a later time, however coarse the file system's clock."""
    later = path.stat().st_mtime + 2
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, (later, later))


@pytest.mark.parametrize("name", FILES)
def test_a_bundled_lesson_is_a_sound_study_at_each_end_of_its_sliders(name):
    check_ends(own := lesson(name))
    as_written, at_start = (own.model(keys).parameters.given for keys in ({}, own.study({}, "")))
    assert [*at_start.values()] == pytest.approx([*as_written.values()], rel=0.01)


def test_the_manuals_lesson_opens(tmp_path):
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs/lessons.md").read_text(), re.S)[1]
    (tmp_path / "1-voles.toml").write_text(text, "utf-16", newline="\r\n")
    shutil.copy(FILES["ages"], tmp_path / "2 colony.toml")
    (tmp_path / "scenarios.toml").write_text("[forecast]")
    lessons = open_lessons(lesson_files(tmp_path))
    assert [*lessons] == ["voles", "colony"]
    room = room_at(lessons["voles"], "lifespan=4&step=2")
    assert room.population.values["survival"] == 0.75
    assert room.has_data
    demoscape.simulate(tmp_path / "1-voles.toml", tmp_path / "s", seed=1)
    assert "lesson" not in (tmp_path / "s/study.toml").read_text()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"sliders": {"survivl": SLIDER}}, r"sliders.survivl.sets: .*'survivl'.*'survival'"),
        ({"sliders": {"survival": SLIDER | {"range": [0.9, 0.1]}}}, "Put the lower first"),
        ({"sliders": {"survival": SLIDER | {"range": [0.7, 0.9]}}}, "starts at 0.6, outside"),
        ({"sliders": {"survival": SLIDER | {"range": [0, 100]}}}, "slider survival at 100"),
        ({"sliders": {"survival": {"range": [0, 1]}}}, "sliders.survival: .*label"),
        ({"sliders": {"s": SLIDER | {"sets": {"survival": "1 - value"}}}}, "Add start"),
        ({"sliders": {"s": SLIDER | {"sets": {"survival": "1 - s"}}}}, "'s' names nothing"),
        ({"sliders": {"s": SLIDER | {"sets": {"survival": "0.5"}}}}, "sliders.s.sets"),
        ({"sliders": {"s": SLIDER | {"sets": {"survival": "log(value - 0.5)"}}}}, "sliders.s.sets"),
        ({"sliders": {"s": SLIDER | {"sets": "population.survival"}}}, "is a formula"),
        ({"sliders": {"seed": SLIDER | {"sets": "survival"}}}, "a control of that name"),
        (
            {"sliders": {"survival": SLIDER, "s": SLIDER | {"sets": "survival"}}},
            "sets survival too",
        ),
        ({"survey": "points"}, "join the study's own"),
        ({"detection_loss": 5}, "for the lessons' surveys"),
        ({"questions": "Why?"}, "lesson.questions.*question"),
    ],
)
def test_a_faulty_lesson_is_refused_by_its_key(keys, said, tmp_path):
    with pytest.raises(demoscape.InputError, match=f"(?s)study.toml.*{said}"):
        open_lessons([written(tmp_path, lesson=keys)])


def test_a_slider_can_set_any_number_of_the_study(tmp_path):
    visits = {"label": "Visits", "range": [1, 9], "step": 1, "sets": "surveys.nets.occasions"}
    sliders = {"visits": visits, "nets.sigma": {"label": "Range", "range": [10, 90]}}
    room = room_at(read_lesson(written(tmp_path, lesson={"sliders": sliders})), "visits=7")
    room.turn("nets.sigma", 60.5)
    assert room.population.frames[0].findings[0].visits == 7
    assert room.population.values["nets.sigma"] == 60.5
    assert all(one.is_of_survey for one in room.sliders)


def test_whole_steps_from_a_fraction_are_kept_in_the_address(tmp_path):
    slider = {"label": "Density", "range": [1.5, 90.5], "step": 1}
    own = read_lesson(written(tmp_path, lesson={"sliders": {"density": slider}}))
    assert query_of(room_at(own, "density=3.5")) == "lesson=study&density=3.5"


def test_a_survey_that_moves_the_habitat_is_of_another_population(tmp_path):
    spacing = {"label": "Spacing", "range": [50, 300], "sets": "surveys.nets.layout.spacing"}
    path = written(tmp_path, landscape={"buffer": 150}, lesson={"sliders": {"spacing": spacing}})
    room = room_at(read_lesson(path), "earlier=2")
    room.turn("spacing", 200)
    assert not room.earlier and not room.fault


def life_table(folder, **changes):
    keys = overlaid(lesson("ages").keys | {"lesson": {}}, changes)
    (folder / "table.toml").write_text(tomli_w.dumps(keys))
    return folder / "table.toml"


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"population": {"mating": "monogamous"}}, "the lack of mates"),
        ({"values": {"survival[0]": "beta(8, 3)"}}, "each seed's own draw"),
    ],
)
def test_what_the_leslie_matrix_leaves_out_is_named(changes, said, tmp_path):
    room = Classroom(read_lesson(life_table(tmp_path, **changes)))
    assert room.population.expected == [None]
    assert f"That leaves out {said}" in sentences.growth_of(room)


def test_a_life_table_refuses_what_would_do_nothing(tmp_path):
    largest = {"harvest": {"number": "largest"}, "limit": {"risk": 0.1}}
    with pytest.raises(demoscape.InputError, match="searches for an amount"):
        open_lessons([life_table(tmp_path, scenarios={"safe": largest})])
    sliders = {"a": SLIDER | {"sets": "population.life_table.survival.1"}, "survival[1]": SLIDER}
    with pytest.raises(demoscape.InputError, match=r"sliders\.a: another slider"):
        open_lessons([life_table(tmp_path, lesson={"sliders": sliders})])


@pytest.mark.slow
def test_a_period_with_no_survey_has_no_count(tmp_path):
    room = Classroom(read_lesson(demoscape.example("unmarked-years", tmp_path / "own")))
    room.step_to(2)
    pictures(room)
    assert "traps: not surveyed" in sentences.status_of(room)
    chart = pictures(room)[-1].find(".//path[@data-shows='traps: different animals seen']")
    assert chart.get("d").count("M") == 1


def test_a_users_study_has_sliders_and_its_text_stays_text(tmp_path):
    name = '<b>"a"</b>'
    values = {
        f"{name}.{key}": STUDY["values"][key] for key in ("density", "survival", "recruitment")
    }
    values["nets.baseline"] = 0.3
    path = written(tmp_path, population={}, species={name: {}}, values=values)
    room = Classroom(read_lesson(path))
    survival = next(span for span in room.sliders if span.name.endswith("survival"))
    assert (survival.low, survival.start, survival.high) == (0.01, 0.6, 0.99)
    room.turn(survival.name, 0.9)
    assert not room.has_data
    room.step_to(3)
    assert room.has_data
    assert room.data().truth[survival.name] == 0.9
    assert room_at(room.lesson, query_of(room)).data().truth[survival.name] == 0.9
    there = pictures(room)[0]
    assert name in "".join(there.itertext())
    assert there.find(".//b") is None


def test_recruitment_is_per_female_where_only_females_breed(tmp_path):
    changes = {"population": {"sex": True, "recruitment": {"formula": "~ 1", "sex": "F"}}}
    own = read_lesson(written(tmp_path, changes | {"values": {"sex_ratio": 0.5}}))
    assert {one.name: one.unit for one in own.sliders}["recruitment"] == "recruits per female"


@pytest.mark.parametrize("slope", [0.03, 0.2, 1])
def test_a_step_that_would_make_too_many_animals_is_never_taken(slope, tmp_path):
    changes = {"population": {"recruitment": "~ N"}, "values": {"recruitment[N]": -slope}}
    room = Classroom(read_lesson(written(tmp_path, changes, periods=[*range(1, 11)])))
    room.step_to(10)
    room.turn("recruitment[N]", slope)
    room.toggle_spread()
    room.work(0.05)
    assert len(room.population.agents) <= 3000
    assert room.periods < 10 and not room.can_step
    assert "would pass 3,000" in sentences.note_of(room)
    pictures(room)


def test_an_edit_of_the_file_is_taken_up_and_a_broken_one_is_named(tmp_path):
    room = Classroom(read_lesson(path := written(tmp_path)))
    room.turn("density", 60)
    room.turn("survival", 0.7)
    room.step()
    assert not room.follow_files()
    edited(path, "survival = 0.6", "survival = 0.3")
    assert room.follow_files()
    values = room.population.values
    assert (values["survival"], round(values["density"]), room.periods) == (0.3, 60, 2)
    assert "has been read again" in sentences.note_of(room)

    for old, new, said in (("0.3\n", "\n", "not valid TOML"), ("survival = \n", "", "TOML")):
        edited(path, old, new)
        assert room.follow_files()
        room.turn("density", 20)
        room.step()
        assert re.search(f"shows it as it was.*study.toml.*{said}", sentences.note_of(room))
        assert room.population.values == values and not room.has_data
    path.unlink()
    assert room.follow_files() and "study.toml" in room.file_fault
    written(tmp_path, {"values": {"recruitment": 0.1}})
    assert room.follow_files() and not room.file_fault
    assert room.population.values["recruitment"] == pytest.approx(0.1)


def test_an_edit_of_a_table_is_taken_up(tmp_path):
    (table := tmp_path / "nets.csv").write_text("detector,x,y\nA,300,500\nB,700,500\n")
    survey = {"kind": "traps", "detector": "proximity", "occasions": 3, "detectors": table.name}
    room = Classroom(read_lesson(written(tmp_path, surveys={"nets": survey})))
    edited(table, "B,700,500\n", "B,700,500\nC,500,100\n")
    assert room.follow_files()
    assert len(room.population.frames[0].findings[0].places) == 3


def test_a_users_life_table_can_be_stepped_under_each_scenario(tmp_path):
    path = demoscape.example("reintroduction", tmp_path / "own")
    room = Classroom(read_lesson(path))
    assert room.scenarios == ["no-supplement", "supplement"]
    room.turn("north.start[F,2]", 9)
    room.choose(scenario="supplement")
    room.step_to(4)
    assert (room.fault, room.population.frames[0].abundance) == ("", [25])
    assert sentences.status_of(room).startswith("Year 2033")
    assert room.population.frames[-1].events["released"] == 8
    assert len(pictures(room)) == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["natal-dispersal", "competitors", "whales"])
def test_the_path_that_is_drawn_ahead_is_the_one_that_the_agents_take(name, tmp_path):
    room = Classroom(read_lesson(demoscape.example(name, tmp_path / name)))
    room.step_to(99)
    sizes = [frame.abundance for frame in room.population.frames]
    assert room.has_ended and sizes == room.population.path.sizes.tolist()
    for before, now in itertools.pairwise(room.population.frames):
        gains, losses, _ = now.events.values()
        assert sum(now.abundance) - sum(before.abundance) == gains - losses


def test_a_lesson_opens_though_one_survey_cannot_fit_it(tmp_path, monkeypatch):
    served, prepared = [], []
    monkeypatch.setattr(
        "demoscape.report.app.server.serve", lambda *_: served.extend(opening.shown)
    )
    monkeypatch.setattr(opening, "get_ready", prepared.extend)
    demoscape.app(shutil.copy(FILES["moving-range"], tmp_path), port=0, browser=False)
    assert (served, len(prepared)) == (["moving-range"], 4)


def test_what_cannot_be_shown_is_refused_before_a_page_opens(tmp_path):
    def refused(source, port=0):
        with pytest.raises(demoscape.InputError) as error:
            demoscape.app(source, port=port, browser=False)
        return str(error.value)

    assert "absent.toml" in refused(tmp_path / "absent.toml")
    assert "have no value" in refused(written(tmp_path, values={}))
    assert "too many animals" in refused(written(tmp_path, {"values": {"density": 1e6}}))
    assert "no animals to map" in refused(demoscape.example("count-series", tmp_path / "sites"))
    assert "out of range" in refused(None, 70_000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot be used" in refused(None, taken.getsockname()[1])
