"""The stopping rule, workers, and stopping short."""

import itertools
import json
import os
import re
import signal
import subprocess

import pandas as pd
import pytest

import demoscape
from demoscape.inference.augmented import sampler
from demoscape.inference.chains import runner
from demoscape.inference.marginal.individuals import mcmc
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.loading import load_study
from demoscape.runtime.progress import Deadline, progress_bar
from demoscape.runtime.workers import Workers
from tests.support import command, command_line, fitted, small_study


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "data"
    scenarios = {
        "scenarios": {"take": {"harvest": {"mean": 2}}},
        "forecast": {"trajectories": 300, "horizon": 5},
    }
    demoscape.simulate(small_study() | scenarios, folder, seed=1)
    return folder / "study.toml"


def test_sampling_goes_on_until_every_quantity_meets_the_rule():
    run = fitted(small_study(), ess=700, chains=3)
    assert run.converged
    assert run.draws.sizes["chain"] == 3
    assert run.summary["ess"].min() >= 700
    assert run.summary["rhat"].max() < 1.01


@pytest.mark.parametrize(("engine", "module"), [("augmented", sampler), ("marginal", mcmc)])
def test_the_length_of_rounds_changes_no_number(engine, module, monkeypatch):
    usual = fitted(small_study(1), engine=engine).summary
    monkeypatch.setattr(module, "_ROUND_SECONDS", 0.003)
    found = fitted(small_study(1), engine=engine).summary
    pd.testing.assert_frame_equal(found, usual, check_exact=True)


@pytest.mark.slow
def test_nor_does_handing_the_marginal_engines_chains_to_other_processes(monkeypatch):
    study = small_study(
        population={"recruitment": {"from": "expected"}, "movement": {"kernel": "normal"}},
        values={"movement.scale": 40},
    )
    usual = fitted(study, ess=30).summary
    monkeypatch.setattr(mcmc, "_POOL_SECONDS", 0.01)
    pd.testing.assert_frame_equal(fitted(study, ess=30, workers=2).summary, usual, check_exact=True)


@pytest.mark.parametrize("engine", ["augmented", "marginal"])
def test_thinning_keeps_each_snapshot_with_its_own_draw(engine, monkeypatch):
    monkeypatch.setattr(runner, "_MOST_DRAWS", 150)
    posterior = fitted(small_study(1), engine=engine)._posterior
    assert posterior.details["thinning"] > 1
    sizes = posterior.values_at(posterior.snapshots)[:, posterior.names.index("N")]
    assert sizes.tolist() == [len(snapshot.animals["x"]) for snapshot in posterior.snapshots]


@pytest.mark.parametrize("source", ["parents", "expected"])
def test_a_fixed_parameter_stays_put_even_at_the_end_of_its_range(source):
    population = {"recruitment": {"from": source}}
    run = fitted(small_study(population=population, fixed={"survival": 1.0, "traps.sigma": 50}))
    assert run.converged
    assert run.summary.loc["survival", ["mean", "sd"]].tolist() == [1, 0]
    assert run.summary.loc["traps.sigma", "q975"] == 50
    assert (run.draws["N[2003]"] >= run.draws["N[2002]"]).all()


@pytest.mark.slow
def test_one_seed_gives_the_same_files_with_one_worker_and_with_two(study_file, tmp_path):
    for workers in (1, 2):
        options = "--seed", 5, "--ess", 100, "--workers", workers
        assert (
            command("run", study_file, "--out", tmp_path / str(workers), *options).returncode == 0
        )
    for name in ("summary.csv", "forecast.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


@pytest.mark.slow
def test_a_fit_that_runs_out_of_time_says_so_first(study_file, tmp_path):
    done = command(
        "fit", study_file, "--out", tmp_path / "run", "--max-minutes", 1e-6, "--workers", 1
    )
    assert done.returncode == 3
    assert done.stdout.startswith("NOT CONVERGED")
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert page.index("Do not rely on these results") < page.index("The answer")


@pytest.mark.filterwarnings("ignore:Degrees of freedom")  # of a fit that stops at its first draw
def test_progress_gives_the_time_left_and_warns_early_of_the_limit(monkeypatch):
    clock, shown = itertools.count(), []
    monkeypatch.setattr("time.monotonic", lambda: 10.0 * next(clock))  # so a round takes 10 s
    monkeypatch.setattr(mcmc, "_ROUND_SECONDS", 1e-9)  # and one sweep
    model = load_study(study := small_study(1), demoscape.simulate(study, seed=1).tables)
    fitting = Fitting(ess=300, chains=1)
    calibrate(model, fitting, 1, Workers(1), Deadline(30), lambda said, _: shown.append(said))
    assert re.match(r"Finding the mode\. At least \d+ minutes left\. That is past the", shown[1])
    warming = next(said for said in shown if said.startswith("Warming"))
    assert warming.startswith("Warming up. At least 60 minutes left. That is past the time limit")
    shown.clear()
    calibrate(model, fitting, 1, Workers(1), Deadline(1e4), lambda said, _: shown.append(said))
    assert re.fullmatch(r"Sampling: effective size .* About \d+ (s|minutes) left\.", shown[-1])


def test_a_log_gets_a_line_for_each_stage_and_each_minute(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    with progress_bar(quiet=False) as show:
        for now[0] in range(0, 150, 10):
            show(f"{'Warming up' if now[0] < 20 else 'Sampling'}. {now[0]}", 0.5)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["Warming up. 0", "Sampling. 20", "Sampling. 90"]


def test_python_callers_are_warned():
    with pytest.warns(demoscape.ConvergenceWarning, match="limit of"):
        assert not fitted(small_study(1), max_minutes=1e-9).converged


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
def test_ctrl_c_keeps_the_draws_so_far(study_file, tmp_path):
    arguments = command_line(
        "run", study_file, "--out", tmp_path / "run", "--ess", 100_000, "--workers", 2
    )
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert any(line.startswith("Sampling") for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the workers too
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 3
    assert "interrupted" in json.loads((tmp_path / "run/run.json").read_text("utf-8"))["shortfall"]
    assert demoscape.open_run(tmp_path / "run").draws.sizes["draw"] > 0
