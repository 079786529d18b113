import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import demoscape
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from tests.support import QUIET, ROOT, small_study

HOSTILE = "=<script>$x$"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    grid = Grid(-200, -200, 20, 20, (40, 40), None)
    write_raster(
        folder / "slope.tif", grid, {"slope": np.tile(np.arange(40.0) * 10, (40, 1))}, "float32"
    )
    study = small_study(
        title=HOSTILE,
        landscape={"crs": "EPSG:32617", "layers": {"east": folder / "slope.tif"}},
        population={"survival": "~ scale(east)", "recruitment": "~ I(N/100)"},
        values={"survival[scale(east)]": 1.5, "recruitment[I(N/100)]": 0},
        forecast={"horizon": 3, "trajectories": 100},
        scenarios={HOSTILE: {}},
    )
    tables = demoscape.simulate(study, seed=1).tables
    return demoscape.run(study, folder / "run", tables=tables, seed=1, ess=100, **QUIET)


def test_the_summary_has_its_columns_and_names(saved):
    table = pd.read_csv(saved.folder / "summary.csv")
    assert ",".join(table.columns) == "parameter,mean,sd,q025,q500,q975,ess,rhat"
    assert {"survival", "survival[scale(east)]", "traps.sigma", "N[2003]", "recruits[2002]"} <= set(
        table["parameter"]
    )


def test_the_draws_are_in_the_group_that_arviz_opens(saved):
    with xr.open_datatree(saved.folder / "posterior.nc") as tree:
        draws = tree["posterior"]["N[2003]"]
        assert draws.dims == ("chain", "draw")
        assert float(draws.mean()) == pytest.approx(saved.summary.loc["N[2003]", "mean"])


def test_the_record_says_how_the_run_was_made(saved):
    record = json.loads((saved.folder / "run.json").read_text("utf-8"))
    assert (record["format_version"], record["seed"], record["converged"]) == (2, 1, True)
    assert record["study"]["population"]["survival"]["formula"] == "~ scale(east)"
    assert record["versions"]["demoscape"] == demoscape.__version__
    assert len(record["input_sha256"]) == 3
    assert record["timings"].keys() == {"read", "fit", "forecast"}


def test_the_density_map_adds_up_to_abundance_and_rates_follow_their_layer(saved):
    with rasterio.open(saved.folder / "maps/density.tif") as raster:
        assert raster.crs.to_epsg() == 32617
        assert raster.descriptions == ("2001", "2002", "2003")
        total = np.nansum(raster.read(3)) * np.prod(raster.res) / 1e6
    assert total == pytest.approx(saved.summary.loc["N[2003]", "mean"], rel=0.02)
    maps = {}
    for name in ("survival", "recruitment", "growth", "survival_sd"):
        with rasterio.open(saved.folder / f"maps/{name}.tif") as raster:
            maps[name] = raster.read(1)[raster.height // 2]
    assert (np.diff(maps["survival"]) > 0).all()
    middle = np.median(maps["survival"])  # where the scaled layer is near 0
    assert middle == pytest.approx(saved.summary.loc["survival", "mean"], abs=0.05)
    assert (maps["survival_sd"] > 0).all()
    np.testing.assert_allclose(maps["growth"], maps["survival"] + maps["recruitment"], rtol=1e-5)


def test_the_report_is_offline_with_the_answer_first_and_keeps_text_as_text(saved):
    page = (saved.folder / "report.html").read_text("utf-8")
    assert not re.search(r"https?:|<script", page)
    assert "=&lt;script&gt;$x$" in page
    assert (
        page.index("In 2003 there were about") < page.index("<img") < page.index("For the analyst")
    )
    assert f"'{HOSTILE}" in (saved.folder / "forecast.csv").read_text("utf-8")


def test_a_run_opens_as_it_was_saved(saved):
    opened = demoscape.open_run(saved.folder)
    pd.testing.assert_frame_equal(opened.summary, saved.summary)
    pd.testing.assert_frame_equal(opened.forecast.table, saved.forecast.table, check_dtype=False)
    assert str(opened) == str(saved)
    assert opened._repr_html_() == saved._repr_html_()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "run.json",
            lambda text: text.replace(b'"format_version": 2', b'"format_version": 99', 1),
            "Upgrade",
        ),
        ("run.json", lambda text: b"{", "not a run folder"),
        ("posterior.nc", lambda text: text[:1000], "damaged"),
        ("study/captures.csv", lambda text: text[: text.rindex(b"\n", 0, -1)], "no longer the one"),
    ],
)
def test_a_damaged_or_newer_run_is_refused(saved, tmp_path, name, change, message):
    demoscape.open_run(saved.folder).save(tmp_path / "run")
    (tmp_path / "run" / name).write_bytes(change((tmp_path / "run" / name).read_bytes()))
    with pytest.raises(demoscape.InputError, match=message):
        demoscape.open_run(tmp_path / "run")


def test_a_copy_of_an_opened_run_keeps_its_checkpoint(saved, tmp_path):
    demoscape.open_run(saved.folder).save(tmp_path / "copy")
    kept = [(at / "checkpoint.npz").read_bytes() for at in (saved.folder, tmp_path / "copy")]
    assert kept[0] == kept[1]


def test_a_run_folder_of_format_1_still_opens_and_forecasts():
    run = demoscape.open_run(ROOT / "tests/stored/run-format-1")
    stored = pd.read_csv(run.folder / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(run.summary, stored, rtol=1e-6)
    run.folder = None  # so that the forecast is not written there
    assert len(demoscape.forecast(run, **QUIET).table) == len(run.forecast.table) == 3


def test_a_command_never_replaces_its_own_input(saved):
    with pytest.raises(demoscape.InputError, match="holds the input"):
        demoscape.forecast(saved.folder, saved.folder, overwrite=True)
    with pytest.raises(demoscape.InputError, match="holds the input"):
        demoscape.fit(saved.folder / "study/study.toml", saved.folder, overwrite=True)
    assert (saved.folder / "posterior.nc").exists()


def test_a_finished_fit_is_kept_if_its_folder_was_taken_meanwhile(saved, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/notes.txt").write_text("mine")
    with pytest.raises(demoscape.InputError, match="The results are in"):
        demoscape.open_run(saved.folder)._write(tmp_path / "run", overwrite=True)
    assert (tmp_path / "run/notes.txt").read_text() == "mine"
    assert len(list(tmp_path.glob("run-*/posterior.nc"))) == 1


def test_a_forecast_is_not_written_into_another_fits_folder(saved, tmp_path):
    stale = demoscape.open_run(saved.folder)
    stale.folder = shutil.copytree(ROOT / "tests/stored/run-format-1", tmp_path / "run")
    with pytest.raises(demoscape.InputError, match="now holds another fit"):
        demoscape.forecast(stale, **QUIET)
