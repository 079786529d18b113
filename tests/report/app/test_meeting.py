"""The meeting view shows what `demoscape forecast` gives."""

import html
import io
import json
import queue
import re
import shutil
import threading
import tomllib
import zipfile
from dataclasses import replace

import pandas as pd
import pytest
import solara
import tomli_w
from playwright.sync_api import expect

import demoscape
from demoscape.report.app.meeting import view
from demoscape.report.app.meeting.chart import forecast_chart
from demoscape.report.app.meeting.drafts import MOST_KEPT
from demoscape.report.app.meeting.editor import ScenarioEditor
from demoscape.report.app.meeting.meeting import open_meeting
from demoscape.report.forecast import words
from tests.report.app.browser import chromium, press, serving, tab
from tests.support import ROOT, skipped_without

STORED = ROOT / "tests/stored"
QUIET = {"workers": 1, "quiet": True}
DROUGHT = {"chance": 0.2, "survival": 0.7}
QUESTION = {
    "forecast": {"horizon": 6, "trajectories": 200, "threshold": 8, "baseline": "drought"},
    "scenarios": {
        "calm": {},
        "drought": {"catastrophe": DROUGHT},
        "quota": {"based_on": "drought", "harvest": {"number": 1}},
        "rescue": {"release": {"number": "smallest"}, "limit": {"risk": 0.2, "below": 8}},
    },
}
LIFE_TABLE = {
    "title": "A life table",
    "population": {
        "life_table": {"survival": [0.6, 0.85], "oldest": 9, "breeding_ages": [2, 8]}
        | {"breeding": 0.8, "litter": 1}
    },
    "subpopulations": {"north": {"start": 20}, "south": {"start": 10}},
    "forecast": {"horizon": 10, "trajectories": 60, "threshold": 15, "extinct_when": "one-sex"},
    "scenarios": {
        "drought": {"catastrophe": DROUGHT | {"chance": "beta(20, 80)"}},
        "supplement": {"based_on": "drought", "release": {"number": 2, "zone": "south"}},
    },
}


def run_with(folder, keys, stored="release-0.1.0/mcmc"):
    """A stored run whose study asks something else, and that has been forecast again."""
    run = shutil.copytree(STORED / stored, folder / "run")
    study = run / "study/study.toml"
    study.write_text(tomli_w.dumps(tomllib.loads(study.read_text()) | keys))
    demoscape.forecast(run, **QUIET)
    return run


def study_with(folder, keys):
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    return folder / "study.toml"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    options = {"capacity": 14, "inbreeding": {"lethal_equivalents": 6}, "extinct_when": "one-sex"}
    keys = QUESTION | {"forecast": QUESTION["forecast"] | options}
    return run_with(tmp_path_factory.mktemp("meeting"), keys)


@pytest.fixture(scope="module")
def meeting(run):
    return open_meeting(run)


def adding(meeting, state, offer, **keys):
    draft = state.draft.adding(meeting.offers.actions[offer])
    for key, value in keys.items():
        draft = draft.setting(draft.actions[-1].number, key, value)
    return replace(state, draft=draft)


def outcome(tables, scenario):
    return tables["outcomes"].query("scenario == @scenario").reset_index(drop=True)


def assert_download_gives_the_same(meeting, state, source, folder, **flags):
    name, content = meeting.download(state.keys)
    if name.endswith(".zip"):
        zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
    else:
        (folder / name).write_bytes(content)
    source = demoscape.open_run(source) if source.is_dir() else source
    if isinstance(source, demoscape.Run):
        source.folder = None  # or the forecast would be saved there
    again = demoscape.forecast(source, scenarios=folder / "meeting.toml", **flags, **QUIET)
    shown = meeting.forecast(state.keys).projection
    pd.testing.assert_frame_equal(shown.table, again.table)
    pd.testing.assert_frame_equal(shown.tables["outcomes"], again.tables["outcomes"], rtol=1e-7)
    return name


def test_each_of_the_studys_scenarios_has_the_numbers_of_its_report(run, meeting):
    report = demoscape.open_run(run).forecast.tables
    assert report["outcomes"]["below_threshold"].nunique() == 4
    assert (meeting.start.name, meeting.notes) == ("drought", [])
    for name in QUESTION["scenarios"]:
        shown = meeting.forecast(meeting.start.starting_from(name).keys).projection
        assert list(shown.scenarios) == list(dict.fromkeys(["drought", name]))
        own, reported = outcome(shown.tables, name), outcome(report, name)
        pd.testing.assert_frame_equal(own, reported, check_dtype=False, rtol=1e-7)  # one is a CSV's


def test_a_new_action_comes_on_top_of_the_baselines(meeting):
    state = adding(meeting, meeting.start, "Harvest a number", number=1)
    assert state.name == "quota"
    state = adding(meeting, meeting.start, "Harvest a share", rate=0.125)
    assert state.keys["scenarios"]["A"] == {"catastrophe": [DROUGHT], "harvest": [{"rate": 0.125}]}


def test_kept_scenarios_keep_their_names_and_download_together(run, meeting, tmp_path):
    state = meeting.start
    for n in range(2, MOST_KEPT + 3):
        state = adding(meeting, state.starting_from("calm"), "Release animals", number=n).keeping()
    assert (list(state.kept), state.name, state.can_keep) == (list("ABCD"), "E", False)
    assert list(state.dropping("B").keys["scenarios"]) == ["drought", *"ACDE"]
    assert list(state.starting_from("A").dropping("A").keys["scenarios"]) == ["drought", *"BCD"]
    assert assert_download_gives_the_same(meeting, state, run, tmp_path) == "meeting.toml"
    chart = forecast_chart(meeting.forecast(state.keys).projection, meeting.labels, None, "E")
    drawn = set(re.findall(r'data-shows="([^"]+)"', chart))
    assert drawn == {"drought, 95%", *"ABCD", "E, 95%", "threshold"}


def assert_every_slider_can_go_to_its_ends(meeting):
    start = meeting.start.with_option("trajectories", 2).with_option("horizon", 3)
    for offer in meeting.offers.actions.keys() - {"Restore habitat"}:  # none has been lost
        action = adding(meeting, start, offer).draft.actions[-1]
        amounts, menus = meeting.offers.amounts(action), meeting.offers.selections(action)
        assert {"start", "stop"} < {*(one.key for one in menus), *(a.span.name for a in amounts)}
        state = start
        for end in ("low", "high"):
            ends = {one.span.name: one.written(getattr(one.span, end)) for one in amounts}
            state = adding(meeting, state.keeping().starting_from(start.name), offer, **ends)
        assert state.name in meeting.forecast(state.keys).projection.scenarios


@pytest.mark.slow
def test_individuals_and_sites_are_offered_what_their_models_accept(meeting):
    at_sites = open_meeting(STORED / "release-0.1.0/sites-ml")
    own, other = meeting.offers.actions.keys(), at_sites.offers.actions.keys()
    assert {"Multiply survival", "Multiply capacity", "Give cover a trend"} <= own - other
    assert {"Multiply growth", "Lose habitat", "Move a number of animals"} <= other - own
    assert {"Harvest a number", "Harvest a share", "Release animals", "Catastrophes"} <= own & other
    assert "Remove a competitor" not in own | other
    assert_every_slider_can_go_to_its_ends(meeting)
    assert_every_slider_can_go_to_its_ends(at_sites)


def test_a_meeting_can_harvest_counts_at_sites(tmp_path):
    run = run_with(tmp_path, {"forecast": {"horizon": 2, "trajectories": 100}}, "sites-format-1")
    meeting = open_meeting(run)
    for offer, keys in ("Harvest a number", {"number": 12}), ("Harvest a share", {"rate": 0.6}):
        state = adding(meeting, meeting.start, offer, **keys)
        first = meeting.forecast(state.keys).projection.table.groupby("scenario")["mean"].first()
        assert first["A"] < 0.7 * first["baseline"]
    assert_download_gives_the_same(meeting, state, run, tmp_path)


def test_occupancy_is_offered_no_harvest_and_is_charted_in_sites(tmp_path):
    values = {"initial": 0.5, "colonisation": 0.2, "extinction": 0.3, "visits.probability": 0.5}
    keys = {
        "periods": [1, 2],
        "sites": {"number": 10},
        "abundance": {"dynamics": "occupancy"},
        "surveys": {"visits": {"kind": "detections", "visits": 2}},
        "values": values,
        "forecast": {"horizon": 2, "trajectories": 10},
    }
    meeting = open_meeting(study_with(tmp_path, keys))
    assert {one.kind for one in meeting.offers.actions.values()} == {
        "habitat",
        "scale",
        "catastrophe",
    }
    shown = meeting.forecast(meeting.start.keys).projection
    assert ">Occupied sites<" in forecast_chart(shown, meeting.labels, None, "baseline")


@pytest.mark.parametrize("asked", [{}, {"focus": "a"}])
def test_the_species_shown_is_the_one_that_the_report_leads_with(asked, tmp_path):
    rates = {"density": 20, "survival": 0.7, "recruitment": 0.3}
    keys = {
        "periods": [1],
        "landscape": {"extent": [0, 0, 1000, 1000], "cell": 250},
        "species": {"a": {}, "b": {}},
        "surveys": {
            "nets": {"kind": "traps", "detector": "proximity", "occasions": 1}
            | {"layout": {"rows": 2, "columns": 2, "spacing": 100}}
        },
        "values": {f"{name}.{k}": v for name in "ab" for k, v in rates.items()}
        | {"b.density": 60, "nets.baseline": 0.1, "nets.sigma": 100},
        "forecast": {"horizon": 3, "trajectories": 20, "threshold": 15} | asked,
        "scenarios": {"none": {}, "cull": {"harvest": {"species": "b", "rate": 1.0}}},
    }
    meeting = open_meeting(study_with(tmp_path, keys))
    focus = asked.get("focus", "b")  # b is at risk only in a scenario that is not on the page
    assert meeting.forecast(meeting.start.keys).projection.terms.focus == focus
    assert meeting.offers.actions["Harvest a number"].keys["species"] == focus
    assert meeting.offers.actions["Remove a competitor"].keys["species"] != focus


def test_nothing_depends_on_the_files_once_they_are_read(tmp_path):
    layers = {"cover": {"files": {"2004": "later.tif"}}}
    keys = {"scenarios": {"none": {}, "change": {"layers": layers}}}
    source = shutil.copytree(STORED / "release-0.1.0/mcmc", tmp_path / "source")
    shutil.copyfile(source / "study/cover.tif", source / "study/later.tif")
    run = run_with(tmp_path, keys, source)
    meeting = open_meeting(run)
    assert meeting.changed_files() == []
    moved = run.rename(tmp_path / "moved")
    assert {"study.toml", "posterior.nc", "later.tif"} <= set(meeting.changed_files())
    state = adding(meeting, meeting.start.starting_from("change"), "Harvest a number", number=3)
    assert assert_download_gives_the_same(meeting, state, moved, tmp_path) == "meeting.zip"


def test_a_later_forecast_of_the_run_sets_the_options(tmp_path):
    run = shutil.copytree(STORED / "release-0.1.0/sites-ml", tmp_path / "run")
    asked = {
        "forecast": {"horizon": 20, "threshold": 40},
        "scenarios": {"few": {"harvest": {"number": 1}}},
    }
    later = demoscape.forecast(run, scenarios=asked, **QUIET)
    for source in (run, run / "forecast"):
        meeting = open_meeting(source)
        assert [note[:28] for note in meeting.notes] == ["The options and the baseline"]
        assert list(meeting.start.named) == ["none", "quota", "few"]
        shown = meeting.forecast(meeting.start.keys).projection
        assert words.answer(shown) == words.answer(later._shown)
    assert_download_gives_the_same(meeting, meeting.start, run, tmp_path)

    (zones := tmp_path / "zones.csv").write_text(
        "site,name\n" + f"{meeting.offers.zones[0]},east\n"
    )
    asked["forecast"]["zones"] = str(zones)
    demoscape.forecast(run, scenarios=asked, **QUIET)
    meeting = open_meeting(run)
    assert (meeting.start.name, "and named files" in meeting.notes[0]) == ("none", True)
    demoscape.forecast(run, seed=77, **QUIET)
    assert "had the seed 77" in open_meeting(run).notes[0]


def test_a_life_table_opens_from_its_study_or_its_forecast(tmp_path):
    study = study_with(tmp_path, LIFE_TABLE)
    report = demoscape.forecast(study, tmp_path / "out", seed=5, **QUIET)
    meeting = open_meeting(tmp_path / "out")
    assert (meeting.notes, meeting.offers.zones) == ([], ["north", "south"])
    state = meeting.start.starting_from("supplement")
    assert words.answer(meeting.forecast(state.keys).projection) == words.answer(report._shown)
    assert "--seed 5" in meeting.command
    assert_download_gives_the_same(meeting, state, study, tmp_path, seed=5)
    chance = meeting.offers.amounts(state.draft.actions[0])[0]
    assert chance.middle("beta(20, 80)") == 19.8

    sweep = {"sweep": {"supplement.release.number": [1, 2]}}
    meeting = open_meeting(
        study_with(tmp_path, LIFE_TABLE | {"forecast": LIFE_TABLE["forecast"] | sweep})
    )
    state = adding(meeting, meeting.start, "Move a number of animals", number=2)
    assert_download_gives_the_same(meeting, state, study, tmp_path, seed=1)


def test_a_folder_that_cannot_be_forecast_from_is_refused(tmp_path):
    def refused(source):
        with pytest.raises(demoscape.InputError) as error:
            demoscape.app(source, port=0, browser=False)
        return str(error.value)

    folder = shutil.copytree(STORED / "release-0.1.0/forecast", tmp_path / "out")
    assert "Give the run folder or the study file" in refused(folder)
    (folder / "forecast.json").write_text("[]")
    assert "this forecast is damaged" in refused(folder)
    assert "not a run folder" in refused(tmp_path)
    run = shutil.copytree(STORED / "run-format-1", tmp_path / "run")
    record = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(record | {"rule": {"name": "Vole", "parameters": {}}}))
    assert "Vole, which the app cannot run" in refused(run)


def test_a_forecast_under_way_holds_up_no_other(meeting):
    began, release, states = threading.Event(), threading.Event(), []

    def held(message, share):
        if share:
            began.set()
            release.wait()

    for number in (31, 32):
        states.append(adding(meeting, meeting.start, "Release animals", number=number))
    slow = threading.Thread(target=meeting.forecast, args=(states[0].keys, held), daemon=True)
    slow.start()
    assert began.wait(300)
    assert "32 animals" in meeting.forecast(states[1].keys).projection.scenarios["A"]
    release.set()
    slow.join()


def test_an_answer_cannot_be_put_on_a_slider_before_it_is_found(meeting, monkeypatch):
    start = meeting.start
    state, release = start.starting_from("rescue"), threading.Event()
    first = meeting.forecast(start.keys)

    def held(keys, show=None):
        if keys != start.keys:
            release.wait()
        return first

    given = queue.Queue()  # any thread may draw the page
    monkeypatch.setattr(meeting, "forecast", held)
    monkeypatch.setattr(view, "ScenarioEditor", lambda _, *rest: given.put(rest))
    _, context = solara.render(view.MeetingView(meeting), handle_error=False)
    try:
        shown, found, act = given.get(timeout=300)
        act(lambda _: state)()
        while shown.name != "rescue":
            shown, found, act = given.get(timeout=300)
    finally:
        context.close()
        release.set()
    _, context = solara.render(ScenarioEditor(meeting.offers, shown, found, act))
    assert context.find(words="Set a number instead").widget.enabled is False
    context.close()


def enter(page, label, typed):
    page.get_by_role("spinbutton", name=label).fill(typed)
    page.keyboard.press("Enter")


def add(page, offer):
    page.get_by_label("Action to add").select_option(label=offer)
    press(page, "Add")


def plain(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


@pytest.mark.slow
@skipped_without(shutil.which("chromium"), "chromium is not on the path")
def test_a_meeting_compares_scenarios_and_takes_them_away(tmp_path):
    title = "<img src=x> {{ 1 + 1 }}"
    scenarios = QUESTION["scenarios"] | {title: {"release": {"number": 40}}}
    run = run_with(tmp_path, QUESTION | {"title": title, "scenarios": scenarios})
    before = {path.relative_to(run): path.read_bytes() for path in run.rglob("*.*")}
    with (
        serving(run, "--port", 0, "--no-browser") as address,
        chromium() as browser,
        tab(browser, address) as page,
    ):
        table, names = page.locator(".outcomes"), page.locator(".outcomes tbody th span")
        expect(page.locator("h1")).to_have_text(title)
        expect(table).to_contain_text("Risk of falling below 8")
        expect(names).to_have_text(["drought"])

        page.get_by_label("Start from").select_option(label=title)
        expect(table.locator("tr").last).to_contain_text("below 1 in 200")
        expect(page.locator(".legend")).to_contain_text(title)
        press(page, "Keep this scenario")

        page.get_by_label("Start from").select_option(label="rescue")
        expect(page.locator(".answer")).to_contain_text("the smallest release")
        found = re.search(r"is (\d+) animals? released", page.inner_text(".answer"))[1]
        press(page, "Set a number instead")
        expect(page.get_by_role("spinbutton", name="Released")).to_have_value(found)
        expect(page.get_by_label("Start from").locator(":checked")).to_have_text(
            "a changed scenario"
        )
        enter(page, "Released", "1000000000")
        expect(page.locator(".action input:invalid")).to_have_count(1)

        moved = run.rename(tmp_path / "moved")
        page.get_by_label("Start from").select_option(label="drought")
        expect(page.locator(".meeting")).to_contain_text("changed, moved or deleted: study.toml")
        add(page, "Harvest a share")
        enter(page, "Taken", "12.5")
        expect(table).to_contain_text("12.5% of animals taken each year; a catastrophe in 20%")

        harvest = page.get_by_role("group", name="Harvest")
        harvest.get_by_label("From").select_option(label="2005")
        harvest.get_by_label("Until").select_option(label="2003")
        expect(page.get_by_role("alert")).to_contain_text("it stops in 2003, before it starts")
        expect(page.locator(".earlier .answers")).to_be_visible()
        expect(page.get_by_role("button", name="Download the scenarios")).to_be_disabled()
        harvest.get_by_label("From").select_option(label="the start")
        expect(table).to_contain_text("taken each year until 2003")
        expect(page.get_by_role("alert")).to_have_text("")
        press(page, "Keep this scenario")
        expect(page.get_by_role("button", name="Remove A")).to_be_visible()
        enter(page, "Taken", "30")
        expect(names).to_have_text(["drought", title, "A", "B"])
        press(page, f"Remove {title}")
        expect(names).to_have_text(["drought", "A", "B"])

        with page.expect_download() as download:
            press(page, "Download the scenarios")
        download.value.save_as(file := tmp_path / download.value.suggested_filename)
        demoscape.forecast(moved, tmp_path / "out", scenarios=file, **QUIET)
        report = plain((tmp_path / "out/report.html").read_text("utf-8"))
        assert plain(page.inner_html(".answer")) in report
        assert plain(table.inner_html()) in report

        page.set_viewport_size({"width": 360, "height": 740})
        ends = "all => Math.max(...all.map(one => one.getBoundingClientRect().right))"
        assert page.locator(".meeting :is(td, select, button, figure)").evaluate_all(ends) <= 360
    assert {path.relative_to(moved): path.read_bytes() for path in moved.rglob("*.*")} == before
