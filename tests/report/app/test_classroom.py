"""What the page shows is the package's own model, whatever the sliders say."""

import io
import itertools
import socket
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.report.app.lessons.charts import lesson_chart
from demoscape.report.app.lessons.classroom import MOST_SHOWN, Classroom
from demoscape.report.app.lessons.fieldwork import FIELDWORK, VISITS
from demoscape.report.app.lessons.lessons import LESSONS
from demoscape.report.app.lessons.map import map_of
from demoscape.report.app.lessons.own_study import own_study
from demoscape.scenarios.simulation.individuals import draw_study, truth_of

CHANCE, HARVEST, RANGE, COMPETITION, COUNTS, MARKING = LESSONS


def played(lesson, years, fieldwork="", **settings):
    room = Classroom(lesson, fieldwork, **settings)
    for _ in range(years - 1):
        room.step()
    return room


def pictures(room):
    drawn = [map_of(room.population, truth) for truth in (True, False)]
    drawn.append(lesson_chart(room, True, "Year"))
    assert not any('"Mnan' in picture or " nan" in picture for picture in drawn)
    return [ElementTree.fromstring(f"<p>{picture}</p>") for picture in drawn]


@pytest.mark.parametrize("fieldwork", FIELDWORK)
def test_the_download_holds_the_animals_and_the_data_on_the_page(fieldwork, tmp_path):
    room = played(HARVEST, 3, fieldwork, harvest=7)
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
    room = played(MARKING, 2)
    ringed = room.data().tables
    room.survey_by("unringed")
    unringed = room.data().tables
    keys, counts = ["period", "occasion", "detector"], unringed["nets.counts"].query("count > 0")
    assert counts.set_index(keys)["count"].to_dict() == dict(
        ringed["nets.captures"].groupby(keys).size()
    )


def test_the_expectation_has_its_closed_forms():
    assert Classroom(CHANCE).expected[0] == pytest.approx(6 * 1.1 ** np.arange(25))
    path = played(HARVEST, 1, harvest=10).expected[0]
    growth = 0.6 + 1.3 * (0.4 / 1.3) ** (path[:-1] / 120)
    assert path[1:] == pytest.approx((path[:-1] - 10) * growth)
    dominant, subordinate = Classroom(COMPETITION).expected
    assert dominant[-1] == pytest.approx(60, abs=0.1)
    assert subordinate is None


def test_the_expectation_of_a_moving_range_is_the_mean_of_its_runs():
    room = played(RANGE, 1, speed=30)
    model = load_model(RANGE.study(room.settings, "nets", 10), None, False)
    world, ends = model.world(), []
    for replicate in range(150):
        coefficients, _ = draw_study(model, world, model.given_coefficients(), 1, replicate)
        ends.append(truth_of(model, world, coefficients)["N[10]"])
    assert abs(np.mean(ends) - room.expected[0][9]) < 3 * np.std(ends) / len(ends) ** 0.5


def test_counts_fall_by_half_while_abundance_holds():
    first, *_, last = played(COUNTS, 7).population.frames
    assert last.findings[0].tally < first.findings[0].tally / 2
    assert last.abundance[0] > 0.8 * first.abundance[0]


def survives(lesson, fieldwork, ends, years):
    dials = [*lesson.dials, VISITS, FIELDWORK[fieldwork].ease]
    settings = {span.name: getattr(span, end) for span, end in zip(dials, ends, strict=False)}
    room = played(lesson, years, fieldwork, **settings)
    assert not room.fault
    assert len(room.population.frames) == years or "running away" in room.note
    assert sum(room.population.frames[-1].abundance) < 3 * MOST_SHOWN
    pictures(room)
    room.close()


@pytest.mark.parametrize("end", ["low", "high"])
@pytest.mark.parametrize("number", range(len(LESSONS)))
def test_all_the_sliders_can_go_to_one_end(number, end):
    survives(LESSONS[number], list(FIELDWORK)[number % 4], itertools.repeat(end), 5)


@pytest.mark.long
@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.title)
def test_every_corner_of_the_sliders_plays_to_the_end(lesson):
    corners = itertools.product(("low", "high"), repeat=len(lesson.dials))
    for ends, fieldwork in zip(corners, itertools.cycle(FIELDWORK)):
        survives(lesson, fieldwork, (*ends, "high", "high"), 25)


def test_a_slider_stops_a_fit_of_the_old_population():
    room = played(MARKING, 2)
    room.start_fit()
    fit = room.fit
    room.turn("founders", 20)
    assert fit.done.wait(300)
    assert (room.fit, fit.summary, room.estimates) == (None, None, {})


def written(folder, **changes):
    keys = (
        MARKING.study({"founders": 40, "survival": 0.6, "visits": 3, "baseline": 0.3}, "nets", 3)
        | changes
    )
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    return folder / "study.toml"


def test_a_users_study_has_sliders_and_its_text_stays_text(tmp_path):
    name = '<b>"a"</b>'
    values = {
        f"{name}.{k}": v for k, v in {"density": 40, "survival": 0.6, "recruitment": 0.4}.items()
    }
    path = written(
        tmp_path, population={}, species={name: {}}, values=values | {"nets.baseline": 0.3}
    )
    room = Classroom(own_study(path))
    survival = next(span for span in room.dials if span.name.endswith("survival"))
    assert (survival.low, survival.start, survival.high) == (0.01, 0.6, 0.99)
    room.turn(survival.name, 0.9)
    assert not room.has_data
    while room.can_step:
        room.step()
    assert room.has_data
    assert room.data().truth[survival.name] == 0.9
    there = pictures(room)[0]
    assert name in "".join(there.itertext())
    assert there.find(".//b") is None


def test_what_cannot_be_shown_is_refused_before_a_page_opens(tmp_path):
    def refused(source, port=0):
        with pytest.raises(demoscape.InputError) as error:
            demoscape.app(source, port=port, browser=False)
        return str(error.value)

    assert "absent.toml" in refused(tmp_path / "absent.toml")
    assert "have no value" in refused(written(tmp_path, values={}))
    crowded = {"density": 1e6, "survival": 0.5, "recruitment": 0.5, "nets.baseline": 0.3}
    assert "too many animals" in refused(written(tmp_path, values=crowded))
    assert "no animals to map" in refused(demoscape.example("count-series", tmp_path / "sites"))
    assert "out of range" in refused(None, 70_000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot be used" in refused(None, taken.getsockname()[1])


@pytest.mark.long
@pytest.mark.parametrize("fieldwork", FIELDWORK)
@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.title)
def test_every_lesson_and_survey_downloads_a_sound_study(lesson, fieldwork, tmp_path):
    for years in (1, 3):
        folder, room = tmp_path / str(years), played(lesson, years, fieldwork)
        zipfile.ZipFile(io.BytesIO(room.download())).extractall(folder)
        assert len(load_model(folder / "study").setting.labels) == years


def test_the_page_has_the_components_that_solara_looks_up_by_name():
    from demoscape.report.app import page

    assert callable(page.Page) and callable(page.Layout)
