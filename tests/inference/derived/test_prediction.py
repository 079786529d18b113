import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.special import expit, logit

import demoscape
from demoscape.study.geo.maps import write_raster
from tests.inference.derived.conftest import EAST, GRID
from tests.support import QUIET, SHARED, command, fitted, needs_real_data, small_study

COLUMNS = ["mean", "sd", "q025", "q500", "q975"]
pytestmark = pytest.mark.filterwarnings("error::demoscape.PredictionWarning")


def _described(draws):
    draws = np.ravel(draws)
    return [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975])]


def _east(run):
    return run._model.setting.layers["east"].in_cells(run._model.setting.habitat)[0]


def _survival(run, east, is_male):
    draws, fitted_east = run.draws, _east(run)
    scaled = (east - fitted_east.mean()) / fitted_east.std(ddof=1)
    slopes = scaled * draws["survival[scale(east)]"] + is_male * draws["survival[sex=M]"]
    return _described(expit(logit(draws["survival"]) + slopes))


def test_each_row_is_the_rate_in_every_draw_with_the_fits_own_scaling(moved):
    at = pd.DataFrame({"Sex": ["male", "F"], "east": [300, 100], "note": ["a", "b"]}, index=[7, 3])
    found = moved.predict("survival", at)
    assert list(found.columns) == ["Sex", "east", "note", *COLUMNS]
    assert list(found.index) == [7, 3]
    np.testing.assert_allclose(found[COLUMNS], [_survival(moved, 300, 1), _survival(moved, 100, 0)])


def test_what_is_left_out_is_held_and_named(moved):
    with pytest.warns(demoscape.PredictionWarning, match=r"holds east at 19\d.*, sex at F"):
        found = moved.predict("survival")
    assert (found["sex"][0], found["east"][0]) == ("F", pytest.approx(_east(moved).mean()))
    np.testing.assert_allclose(found[COLUMNS].iloc[0], moved.summary.loc["survival", COLUMNS])


def test_a_column_that_may_have_been_meant_for_what_is_held_is_named(moved):
    with pytest.warns(demoscape.PredictionWarning, match="holds east at .* does not use eats"):
        moved.predict("survival", {"sex": "F", "eats": [0, 90]})


def test_a_value_outside_the_fitted_range_is_warned_of(moved):
    with pytest.warns(demoscape.PredictionWarning, match="In 1 of 2 rows, east is outside"):
        moved.predict("survival", {"east": [200, 900], "sex": "M"})


def test_a_period_gives_its_trend_and_may_be_written_as_a_number(moved):
    by_period = moved.predict("recruitment", {"period": [2002.0]})
    np.testing.assert_allclose(
        by_period[COLUMNS], moved.predict("recruitment", {"trend": 1})[COLUMNS]
    )
    found = moved.predict("traps.baseline", {"period": [2003]})
    draws = moved.draws
    own = expit(logit(draws["traps.baseline"]) + draws["traps.baseline[period=2003]"])
    np.testing.assert_allclose(found[COLUMNS].iloc[0], _described(own))


@pytest.mark.parametrize(
    ("rate", "at", "said"),
    [
        ("survivl", {}, "no rate 'survivl'. Did you mean 'survival'"),
        ("survival", {"sex": ["F", "X"], "east": 1}, "row 1: sex is 'X', which was not fitted"),
        ("survival", {"sex": "F", "east": ["far"]}, "row 0: east is 'far', not a number"),
        ("survival", {"sex": "F", "east": [1, None]}, "row 1: east is missing"),
        ("survival", {"sex": ["F"], "east": [1, 2]}, "differ in length"),
        ("survival", {"mean": 1}, "Rename that column"),
        ("survival", pd.DataFrame({"sex": []}), "it has no rows"),
        ("survival", "nowhere.csv", "nowhere.csv"),
        ("recruitment", {"period": 1999}, "period is '1999', which was not fitted"),
    ],
)
def test_a_faulty_request_is_refused_and_spoils_no_later_one(moved, rate, at, said):
    with pytest.raises(demoscape.InputError, match=said):
        moved.predict(rate, at)
    assert len(moved.predict("density")) == 1


def test_a_new_layer_gives_a_map(moved, tmp_path):
    write_raster(tmp_path / "new.tif", GRID, {"east": 390 - EAST}, "float32")
    same = moved.predict("survival", {"sex": "M"}, layers={})
    out, layers = tmp_path / "map.tif", {"east": tmp_path / "new.tif"}
    with warnings.catch_warnings(action="ignore"):
        new = moved.predict("survival", {"sex": "M"}, layers=layers, out=out)
    np.testing.assert_allclose(new["east"], 390 - same["east"], atol=1e-3)
    np.testing.assert_allclose(new[COLUMNS].iloc[5], _survival(moved, new["east"][5], 1))
    with rasterio.open(out) as raster:
        assert raster.descriptions == tuple(COLUMNS)
        (sampled,) = raster.sample([new.loc[5, ["x", "y"]]])
    np.testing.assert_allclose(sampled, new.loc[5, COLUMNS].astype(float), rtol=1e-6)
    with pytest.raises(demoscape.InputError, match="exists already"):
        moved.predict("survival", layers={}, out=out)
    with pytest.raises(demoscape.InputError, match="does not depend on 'east'"):
        moved.predict("density", layers=layers)


def test_the_command_reads_a_table_or_values(moved, tmp_path):
    (tmp_path / "at.csv").write_text("sex;east;place\nM;300,0;=A1\n")
    done = command(
        "predict", moved.folder, "survival", "--at", "at.csv", "--out", "p.csv", cwd=tmp_path
    )
    assert (done.returncode, done.stderr) == (0, "")
    table = pd.read_csv(tmp_path / "p.csv")
    np.testing.assert_allclose(table[COLUMNS].iloc[0], _survival(moved, 300, 1), rtol=1e-8)
    assert table["place"][0] == "'=A1"
    done = command("predict", moved.folder, "survival", "--value", "sex=F", "--value", "sex=M")
    assert (len(done.stdout.splitlines()), "holds east at" in done.stderr) == (3, True)


def test_every_rate_is_listed_by_its_classes_and_periods(moved):
    table = pd.read_csv(moved.folder / "rates.csv", dtype=str).fillna("")
    assert list(table.columns) == ["rate", "period", "sex", *COLUMNS, "unit", "held"]
    rows = {rate: list(own["period"] + own["sex"]) for rate, own in table.groupby("rate")}
    assert rows == {
        "density": [""],
        "survival": ["F", "M"],
        "recruitment": ["2001", "2002"],
        "traps.baseline": ["2001", "2002", "2003"],
        "traps.sigma": ["F", "M"],
    }
    males = table.query("rate == 'survival' and sex == 'M'").iloc[0]
    expected = _survival(moved, _east(moved).mean(), 1)
    np.testing.assert_allclose(males[COLUMNS].astype(float), expected, rtol=1e-6)
    assert males["held"].startswith("east at 19")


def test_a_random_effect_is_zero_unless_its_level_is_given():
    values = {"traps.baseline.sd[occasion]": 0.8}
    run = fitted(small_study(1, surveys={"traps": {"baseline": "~ (1 | occasion)"}}, values=values))
    draws = run.draws
    own = expit(logit(draws["traps.baseline"]) + draws["traps.baseline.effect[occasion=3]"])
    found = run.predict("traps.baseline", {"occasion": 3})
    np.testing.assert_allclose(found[COLUMNS].iloc[0], _described(own))
    with pytest.warns(demoscape.PredictionWarning, match="the effect of occasion at 0"):
        found = run.predict("traps.baseline")
    np.testing.assert_allclose(found[COLUMNS].iloc[0], _described(draws["traps.baseline"]))


def test_only_what_rests_on_a_boundary_estimate_has_no_interval(tmp_path):
    study = small_study(2, population={"recruitment": {"from": "expected"}})
    study["values"] |= {"survival": 1, "density": 40, "traps.baseline": 0.9}
    run = fitted(study, method="ml")
    run.save(tmp_path / "run")
    assert np.isnan(run.summary["sd"]["survival"])
    for one in (run, demoscape.open_run(tmp_path / "run")):
        rates = one.rates.set_index("rate")[COLUMNS]
        np.testing.assert_allclose(rates, run.summary.loc[rates.index, COLUMNS], rtol=1e-5)


def _deer_mice(landscape=None, **keys):
    survey = {"kind": "traps", "detector": "multi", "occasions": 6} | keys
    survey |= {key: SHARED / f"data/deer-mice/{key}.csv" for key in ("detectors", "captures")}
    study = {"landscape": landscape or {"buffer": 100, "cell": 5}, "surveys": {"grid": survey}}
    return demoscape.fit(study, method="ml", seed=1, **QUIET)


def _agrees(found, theirs):
    np.testing.assert_allclose(found[["mean", "q025", "q975"]], theirs, rtol=2e-3)


# The figures are those of secr 5.2.1, on a mask of 5 or 10 m with a buffer of 100 m.
@needs_real_data
def test_a_behavioural_response_is_predicted_as_by_secr():
    run = _deer_mice(baseline="~ b")
    theirs = [[0.07435071, 0.04226455, 0.1275517], [0.1272829, 0.09324669, 0.1713946]]
    _agrees(run.predict("grid.baseline", {"b": [False, True]}), theirs)
    _agrees(run.predict("grid.sigma"), [[21.99246, 19.19901, 25.19237]])
    _agrees(run.predict("density"), [[982.7025, 686.8761, 1405.937]])


@needs_real_data
def test_a_trend_over_occasions_is_that_of_secr():
    run = _deer_mice(baseline="~ occasion_trend")
    theirs = [[0.07837797, 0.0510015, 0.1186128], [0.1643002, 0.1107019, 0.236935]]
    _agrees(run.predict("grid.baseline", {"occasion_trend": [0, 5]}), theirs)
    assert run.summary["mean"]["log_likelihood"] == pytest.approx(-494.1201, abs=0.01)


@needs_real_data
@pytest.mark.parametrize(
    ("term", "effect", "log_likelihood"),
    [
        ("b_last", 0.1757776, -497.3283),
        ("bk_last", 1.9729, -486.3981),
    ],
)
def test_the_transient_responses_are_those_of_secr(term, effect, log_likelihood):
    found = _deer_mice(baseline=f"~ {term}").summary["mean"]
    assert found[f"grid.baseline[{term}]"] == pytest.approx(effect, abs=2e-3)
    assert found["log_likelihood"] == pytest.approx(log_likelihood, abs=0.01)


@needs_real_data
def test_a_detectors_response_is_a_covariate_that_the_captures_set():
    """secr differs, as its undetected animals meet only detectors that have caught nothing."""
    captures = pd.read_csv(SHARED / "data/deer-mice/captures.csv")
    effort = pd.read_csv(SHARED / "data/deer-mice/detectors.csv")[["detector"]]
    effort = effort.merge(pd.DataFrame({"occasion": range(1, 7), "effort": 1}), "cross")
    first = effort["detector"].map(captures.groupby("detector")["occasion"].min())
    effort["used"] = 1 * (effort["occasion"] > first)
    built_in, by_hand = _deer_mice(baseline="~ k"), _deer_mice(baseline="~ used", effort=effort)
    np.testing.assert_allclose(built_in.summary["mean"], by_hand.summary["mean"], rtol=1e-3)


@needs_real_data
def test_a_search_that_stalls_just_short_of_the_top_is_finished():
    assert _deer_mice({"buffer": 100}, detection="exponential").converged


@needs_real_data
def test_the_hazard_exponential_function_and_its_areas_are_those_of_secr():
    run = _deer_mice(detection="hazard-exponential")
    found, sigma = run.derived, run.summary["mean"]["grid.sigma"]
    assert run.summary["mean"]["log_likelihood"] == pytest.approx(-486.1996, abs=0.05)
    assert sigma == pytest.approx(11.62875, rel=5e-3)
    assert found["mean"]["effective_area"] == pytest.approx(0.04038844, rel=5e-3)
    assert found["sd"]["effective_area"] == pytest.approx(0.04038844 * 0.05624937, rel=0.02)
    circle = np.pi * (4.743868 * sigma) ** 2 / 1e6
    assert found["mean"]["grid.home_range_area"] == pytest.approx(circle, rel=1e-5)


# These are unmarked 1.4.3's, by distsamp.
@needs_real_data
def test_the_wagtails_are_predicted_as_by_unmarked():
    run = demoscape.fit(SHARED / "studies/wagtails.toml", method="ml", seed=1, **QUIET)
    theirs = [[10.53754, 8.272275, 13.42313], [10.98865, 8.85888, 13.63043]]
    found = run.predict("density", {"potato": [0, 20, 60]})
    _agrees(found, [*theirs, [11.94961, 8.865704, 16.10624]])
    np.testing.assert_allclose(found["sd"], [1.301276, 1.207889, 1.819961], rtol=2e-3)
    _agrees(run.predict("points.sigma"), [[110.7492, 101.1973, 121.2028]])


@needs_real_data
def test_a_natural_spline_has_the_likelihood_of_rs_own():
    data = SHARED / "data/wagtails"
    survey = {"kind": "point-counts", "counts": data / "counts.csv"}
    study = {
        "sites": {"table": data / "sites.csv"},
        "surveys": {"points": survey | {"distance_breaks": range(0, 301, 50)}},
        "models": {
            "line": {"abundance": {"density": "~ potato"}},
            "spline": {"abundance": {"density": "~ ns(potato, 2)"}},
        },
    }
    found = demoscape.compare(study, method="ml", seed=1, **QUIET).ranking.set_index("run")
    gain = found["log_likelihood"]["spline"] - found["log_likelihood"]["line"]
    assert gain == pytest.approx(560.1008 - 558.7674, abs=2e-3)
