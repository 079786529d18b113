import functools
import json
import os
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.scenarios.validation.scores import nominal_band
from demoscape.study.inputs import overlaid
from tests.support import QUIET, command, command_line, detector_grid, small_study

PRIORS = {
    "density": "lognormal(4, 0.3)",
    "traps.baseline": "beta(6, 14)",
    "traps.sigma": "uniform(40, 65)",
}


def validate(study, **options):
    return demoscape.validate(study, **({"seed": 1, "ess": 40, "chains": 2} | QUIET | options))


def naive_count(tables):
    caught = tables["traps.captures"]["individual"].nunique()
    return {"N": (caught, caught, 1.8 * caught)}


def test_the_table_is_the_arithmetic_of_the_replicates(tmp_path):
    result = validate(small_study(1), out=tmp_path / "out", estimator=naive_count, replicates=200)
    table, rows = pd.read_csv(tmp_path / "out/validation.csv"), result.estimates
    assert ",".join(table.columns[:6]) == "parameter,truth,bias,rmse,coverage,replicates"
    error, covered = rows["estimate"] - rows["truth"], rows["truth"] <= rows["upper"]
    expected = {
        "truth": rows["truth"].mean(),
        "bias": error.mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": covered.mean(),
        "replicates": 200,
        "width": 0.8 * rows["estimate"].mean(),
        "bias_mcse": error.std() / np.sqrt(200),
        "coverage_mcse": np.sqrt(covered.mean() * (1 - covered.mean()) / 199),
    }
    assert table.iloc[0][list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    assert table["nominal"][0] == "low"
    assert rows["truth"].nunique() > 10
    assert "too seldom for N" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_nominal_band_widens_with_the_number_of_parameters():
    assert nominal_band(200, 1) == (0.92, 0.98)
    assert nominal_band(200, 15)[0] < 0.91


def test_failures_are_counted_and_shown():
    def fragile(tables):
        if len(tables["traps.captures"]) % 2:
            raise ArithmeticError("odd")
        return pd.DataFrame(
            {"parameter": ["traps.sigma"], "estimate": tables["traps.detectors"]["x"].max() / 8}
        )

    result = validate(small_study(1), estimator=fragile, replicates=20)
    failed = result.designs["failed"][0]
    assert 0 < failed < 20
    assert not result.converged
    assert result.table.loc[0, ["replicates", "bias"]].tolist() == [20 - failed, 0]
    assert f"and {failed} failed" in str(result)
    assert "ArithmeticError: odd" in result._repr_html_()


def test_fits_that_do_not_converge_stay_in_the_figures():
    result = validate(small_study(1), replicates=3, max_minutes=1e-9)
    assert result.designs["not_converged"][0] == 3
    assert (result.table["replicates"] == 3).all()


@pytest.mark.slow
def test_ranks_are_even_for_the_true_model_and_not_for_a_wrong_one():
    study = small_study(1, priors=PRIORS, surveys={"traps": {"detectors": detector_grid(3)}})
    sound = validate(study, truth="prior", replicates=120)
    assert sound.table["rank_p"].min() > 0.01
    assert (sound.table["nominal"] == "yes").all()
    assert sound.estimates.query("parameter == 'traps.sigma'")["truth"].std() > 5
    assert "Histograms of the truth" in sound._page()
    wrong = validate(
        study,
        truth="prior",
        replicates=40,
        fit_with=overlaid(study, {"fixed": {"traps.baseline": 0.08}}),
    )
    assert "not calibrated" in str(wrong)


@pytest.mark.slow
def test_a_fitted_effect_that_is_not_there_has_a_truth_of_zero():
    larger = small_study(1, surveys={"traps": {"baseline": "~ b"}})
    table = validate(small_study(1), fit_with=larger, replicates=2).table.set_index("parameter")
    assert table.loc["traps.baseline[b]", ["truth", "replicates"]].tolist() == [0, 2]


@pytest.mark.slow
def test_more_effort_buys_precision_and_power():
    designs = {"thin": {"surveys": {"traps": {"occasions": 1, "detectors": detector_grid(3, 200)}}}}
    study = small_study(
        2,
        values={"density": 100, "survival": 0.45, "recruitment": 0.1},
        designs=designs,
        priors=PRIORS,
    )
    result = validate(study, replicates=8)
    full, thin = (row for _, row in result.designs.iterrows())
    assert full["relative_width"] < thin["relative_width"] / 1.5
    assert full["power"] > thin["power"]
    assert set(result.table["design"]) == {"as written", "thin"}


@pytest.mark.slow
def test_any_method_can_be_validated():
    result = validate(
        small_study(1, priors=PRIORS), method="abc", ess=20, replicates=2, max_simulations=3000
    )
    assert result.table["replicates"].tolist() == [2] * 4


def test_a_folder_is_extended_but_never_mixed(tmp_path):
    options = {"out": tmp_path / "out", "estimator": naive_count}
    validate(small_study(1), replicates=3, **options)
    more = validate(small_study(1), replicates=5, seed=None, **options)
    whole = validate(small_study(1), replicates=5, estimator=naive_count)
    pd.testing.assert_frame_equal(more.table, whole.table)
    for study, seed in ((small_study(1), 2), (small_study(1, values={"density": 61}), 1)):
        with pytest.raises(demoscape.InputError, match="other settings"):
            validate(study, seed=seed, **options)
    assert validate(small_study(1), seed=2, replicates=1, overwrite=True, **options).seed == 2


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it kills a process group")
def test_finished_replicates_survive_a_kill_and_the_same_command_carries_on(tmp_path):
    demoscape.simulate(small_study(1), tmp_path / "data", seed=1)
    arguments = (
        "validate",
        tmp_path / "data/study.toml",
        "--out",
        tmp_path / "out",
        "--replicates",
        10,
        "--ess",
        40,
        "--chains",
        2,
    )
    with subprocess.Popen(
        command_line(*arguments, "--workers", 2), start_new_session=True
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("out/replicates/*.json"))) < 2:
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/replicates/*.json")}
    assert 2 <= len(kept) < 10
    assert command(*arguments, "--workers", 1).returncode == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    seed = json.loads((tmp_path / "out/validation.json").read_text("utf-8"))["settings"]["seed"]
    whole = validate(tmp_path / "data/study.toml", replicates=10, seed=seed)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out/validation.csv")["bias"], whole.table["bias"], rtol=1e-5
    )


def test_replicates_of_other_code_are_not_reused(tmp_path):
    def constant(tables, value):
        return {"N": value}

    def animal_with(chance):
        class Hardy(demoscape.Animal):
            def survival(self):
                return chance

        return Hardy

    def run(value, chance):
        estimator, animal = functools.partial(constant, value=value), animal_with(chance)
        return validate(
            small_study(1), out=tmp_path / "out", replicates=1, estimator=estimator, animal=animal
        )

    assert run(10, 0.2).converged
    assert run(10, 0.2).converged
    for changed in ((500, 0.2), (10, 0.9)):
        with pytest.raises(demoscape.InputError, match="other settings"):
            run(*changed)
