"""The report for the decision, and the folders that hold it."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio

import demoscape
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from tests.scenarios.forecasts.studies import ahead, at_sites, boxes
from tests.support import QUIET, ROOT, small_study

HOSTILE = "=../<script>$x$"
GRID = Grid(-200, -200, 20, 20, (40, 40), None)


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """A run whose scenarios have zones and future layers, and whose inputs are gone."""
    folder = tmp_path_factory.mktemp("moved")
    (inputs := folder / "inputs").mkdir()
    for name, heat in (("now", 0), ("later", 30)):
        image = np.tile(np.arange(40.0) // 10 + heat, (40, 1))
        write_raster(inputs / f"{name}.tif", GRID, {"": image}, "float32")
    west = boxes((-200, -200, 200, 600), name=["west"]).set_crs(32617)
    west.to_crs(4326).to_file(inputs / "zones.geojson")
    boxes((200, -200, 600, 600)).set_crs(32617).to_file(inputs / "east.gpkg")
    study = small_study(
        landscape={"crs": "EPSG:32617", "layers": {"heat": inputs / "now.tif"}},
        population={"survival": "~ scale(heat)"},
        values={"survival[scale(heat)]": -0.5},
        forecast={
            "horizon": 4,
            "trajectories": 200,
            "threshold": 10,
            "zones": inputs / "zones.geojson",
        },
        scenarios={
            "none": {},
            HOSTILE: {
                "layers": {"heat": {"files": {2030: inputs / "later.tif"}, "zone": "west"}},
                "harvest": {"number": "largest", "zone": inputs / "east.gpkg"},
                "limit": {"risk": 0.2},
            },
        },
    )
    tables = demoscape.simulate(study, seed=1).tables
    run = demoscape.run(study, folder / "run", tables=tables, seed=1, ess=50, **QUIET)
    shutil.rmtree(inputs)
    return run, (folder / "run").rename(folder / "moved")


def test_a_moved_run_opens_its_forecast_and_can_make_it_again(moved, tmp_path):
    run, folder = moved
    opened = demoscape.open_run(folder).forecast
    again = demoscape.forecast(folder, tmp_path / "again", workers=2, quiet=True)
    assert opened.tables.keys() == {"outcomes", "periods", "limits", "searches", "influence"}
    for name, table in run.forecast.tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table, check_dtype=False)
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)
    assert repr(opened) == repr(run.forecast)
    assert opened._page() == (folder / "forecast/report.html").read_text("utf-8")


def test_the_page_has_the_answer_first_and_the_assumptions_last_and_keeps_text_as_text(moved):
    page = (moved[1] / "forecast/report.html").read_text("utf-8")
    parts = "The answer", "heat leaves the study", "<table", "Forecast abundance in none"
    parts += "Risk of having fallen", "Map of change", "What to measure", "forecast assumes"
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert not re.search(r"https?:|<script|\bnan\b", re.sub(r"data:image[^\"]+", "", page))
    assert "=../&lt;script&gt;$x$" in page
    assert f"'{HOSTILE}" in (moved[1] / "forecast/outcomes.csv").read_text("utf-8")


def test_the_maps_are_geotiffs_that_add_up_to_the_forecast(moved):
    run, folder = moved
    listed = json.loads((folder / "forecast/forecast.json").read_text("utf-8"))["maps"]
    assert len(list((folder / "forecast/maps").iterdir())) == len(listed) == 4
    means = run.forecast.tables["periods"].set_index(["scenario", "period"])["mean"]
    for entry in listed:
        with rasterio.open(folder / "forecast" / entry["file"]) as raster:
            assert raster.crs.to_epsg() == 32617
            totals = np.nansum(raster.read(), (1, 2)) * np.prod(raster.res) / 1e6
            own = means[entry["scenario"]]
            changes = [own.iloc[-1] - own.iloc[0], own.iloc[-1] - means["none"].iloc[-1]]
            expected = own[list(raster.descriptions)] if entry["kind"] == "density" else changes
        np.testing.assert_allclose(totals, expected, atol=1e-3)


def test_new_scenarios_keep_all_of_an_earlier_forecast_and_a_fault_changes_nothing(moved, tmp_path):
    folder = shutil.copytree(moved[1], tmp_path / "run")
    (folder / "forecast/notes.txt").write_text("mine")

    def files(inside):
        paths = [path for path in inside.rglob("*") if path.is_file()]
        return {path.relative_to(inside): path.read_bytes() for path in paths}

    whole, earlier = files(folder), files(folder / "forecast")
    new = {"forecast": {"trajectories": 10}, "scenarios": {"a": {"habitat": {"lose": "wast"}}}}
    with pytest.raises(demoscape.InputError, match="Did you mean 'west'"):
        demoscape.forecast(folder, scenarios=new, **QUIET)
    assert files(folder) == whole
    new["scenarios"]["a"]["habitat"]["lose"] = "west"
    demoscape.forecast(folder, scenarios=new, **QUIET)
    assert files(folder / "earlier-forecasts/1") == earlier
    assert set(pd.read_csv(folder / "forecast/outcomes.csv")["scenario"]) == {"a"}
    with pytest.raises(demoscape.InputError, match=r"notes\.txt"):
        moved[0].save(folder, overwrite=True)
    with pytest.raises(demoscape.InputError, match="already holds results"):
        demoscape.forecast(moved[1], folder / "forecast", **QUIET)


def test_a_forecast_of_format_1_still_shows_and_is_kept(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/run-format-1", tmp_path / "run")
    before, run = (folder / "forecast.csv").read_bytes(), demoscape.open_run(folder)
    assert "1 animals taken each period" in run.forecast._page()
    assert "risk of extinction" in repr(run)
    demoscape.forecast(run, **QUIET)
    assert (folder / "earlier-forecasts/1/forecast.csv").read_bytes() == before


def test_a_study_of_sites_is_saved_with_its_zones_and_future_covariates(tmp_path):
    table = pd.DataFrame({"period": [2025], "heat": [3.0]})
    scenario = {"layers": {"heat": {"file": table, "zone": "east"}}, "habitat": {"lose": "west"}}
    study = at_sites({"survival": 0.8, "survival[heat]": -1}, abundance={"survival": "~ heat"})
    first = ahead(study, trajectories=30, options={"along": "heat"}, hot=scenario)
    keys = first._model.spec.model_dump(include={"forecast"}, exclude_defaults=True)
    keys["forecast"]["zones"] = first._model.setting.inputs.frames["DataFrame forecast.zones"]
    keys["scenarios"] = {"none": {}, "hot": scenario}
    demoscape.simulate(study | keys, tmp_path / "data", seed=1)
    again = demoscape.forecast(tmp_path / "data", tmp_path / "out", seed=1, **QUIET)
    pd.testing.assert_frame_equal(again.tables["periods"], first.tables["periods"])
    assert "Animals at each site" in (tmp_path / "out/report.html").read_text("utf-8")
    assert "below 1 in 30" in repr(again)


def test_a_reintroduction_s_report_says_what_its_tables_do(tmp_path):
    study = demoscape.example("reintroduction", tmp_path / "example")
    options = {"forecast": {"trajectories": 200}}
    made = demoscape.forecast(study, tmp_path / "out", scenarios=options, seed=1, **QUIET)
    said, ends = " ".join(repr(made).split()), made.tables["outcomes"].set_index("scenario")
    none, more = ends.loc["no-supplement"], ends.loc["supplement"]
    assert (
        f"keeps {none['heterozygosity']:.0%} of the heterozygosity of its founders' source" in said
    )
    assert f"supplement keeps the most: {more['heterozygosity']:.0%}" in said
    loss = 1 - np.exp(more["stochastic_growth"])
    assert (
        f"averages \N{MINUS SIGN}{loss:.1%} at best, in scenario supplement, so on average" in said
    )
    assert "the place most likely to die out is south" in said
    page = (tmp_path / "out/report.html").read_text("utf-8")
    for title in (
        "Each place by",
        "Genetic diversity",
        "Growth and decline",
        "What the life table",
    ):
        assert f"<h2>{title}" in page
    assert "km²" not in page and not (tmp_path / "out/maps").exists()
