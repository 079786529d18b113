import os
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import demoscape
from tests.support import command, small_study

# Examples that take a minute or more to fit.
LARGE = {"competitors", "range-edge", "whales", "unmarked-years", "natal-dispersal"}
LARGE |= {"site-fidelity", "community", "warming", "pedigree", "count-series", "harvest"}


def test_help_loads_no_heavy_library():
    code = "import sys, demoscape.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    listed = command("--help").stdout
    assert all(
        name in listed
        for name in (
            "run",
            "example",
            "check",
            "simulate",
            "fit",
            "forecast",
            "validate",
            "compare",
        )
    )


@pytest.mark.slow
def test_a_plain_fit_loads_no_library_that_it_does_not_need(tmp_path):
    demoscape.simulate(small_study(1), tmp_path / "study", seed=1)
    code = "import sys, demoscape; "
    code += "demoscape.fit(*sys.argv[1:], seed=1, ess=50, workers=1, quiet=True); "
    code += "print(*sys.modules)"
    line = [sys.executable, "-c", code, tmp_path / "study/study.toml", tmp_path / "run"]
    loaded = set(subprocess.check_output(line, text=True).split())
    assert (tmp_path / "run/report.html").is_file()
    needless = {"arviz_stats", "xarray", "dask", "distributed", "pyabc", "mesa", "formulaic"}
    needless |= {"scipy.stats", "scipy.signal", "scipy.optimize", "matplotlib.pyplot", "rich"}
    needless |= {"pyproj", "geopandas", "shapely", "pyogrio", "openpyxl"}
    assert loaded & needless == set()


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(demoscape, name).__doc__ for name in demoscape.__all__)
    with pytest.raises(AttributeError):
        _ = demoscape.load_model


@pytest.mark.parametrize("name", ["quickstart", "natal-dispersal", "site-fidelity"])
def test_an_example_says_that_it_is_simulated_and_can_be_drawn_anew(name, tmp_path):
    study = demoscape.example(name, tmp_path / "example")
    assert "simulated" in tomllib.loads(study.read_text("utf-8"))["title"]
    assert "simulated" in demoscape.example()[name]
    demoscape.simulate(study, tmp_path / "anew", seed=2)
    before, after = demoscape.check(study), demoscape.check(tmp_path / "anew/study.toml")
    assert before.priors == after.priors
    assert before.data != after.data


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name in LARGE))
        for name in demoscape.example()
        if name != "reintroduction"  # which has no survey, and is run with the tutorials
    ],
)
def test_an_example_converges_with_default_settings_and_finds_its_truth(name, tmp_path):
    assert command("example", name, cwd=tmp_path).returncode == 0
    done = command("run", f"{name}/study.toml", "--out", "run", "--seed", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    # The predictive checks raise a false alarm on up to one true model in twenty.
    assert all(
        "does not reproduce" in said for said in demoscape.open_run(tmp_path / "run").warnings
    )
    assert "Warning" not in done.stderr
    summary = pd.read_csv(tmp_path / "run/summary.csv", index_col=0)
    truth = pd.read_csv(tmp_path / name / "truth.csv", index_col=0)["value"]
    assert list(truth.index) == list(summary.index)
    assert (abs(summary["mean"] - truth) <= 4 * summary["sd"]).all()  # a fixed one has no sd


@pytest.mark.slow
def test_the_other_commands_and_their_exit_statuses(tmp_path):
    def run(*arguments):
        return command(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})

    demoscape.example("quickstart", tmp_path / "study")
    assert "quickstart" in run("example").stdout
    assert "No faults found" in run("check", "study/study.toml").stdout
    assert run("simulate", "study/study.toml", "--out", "data", "--seed", 1, "--quiet").stdout == ""
    again = run("simulate", "study/study.toml", "--out", "data")
    assert (again.returncode, "--overwrite" in again.stderr) == (2, True)
    (tmp_path / "few.toml").write_text("[forecast]\nhorizon = 2\ntrajectories = 20\n")
    done = run(
        "forecast", "study/study.toml", "--scenarios", "few.toml", "--out", "ahead", "--workers", 1
    )
    assert (done.returncode, "below 1 in 20" in done.stdout) == (0, True)
    assert len(pd.read_csv(tmp_path / "ahead/forecast.csv")) == 3 * 2
    missing = run("compare", "data", "nowhere")
    assert (missing.returncode, "Traceback" in missing.stderr) == (2, False)
    assert "2 faults" in missing.stderr
