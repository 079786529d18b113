"""Telemetry against closed forms, and its refusals."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import demoscape
from demoscape.inference.assess.comparison import mismatch
from demoscape.model.individuals.loading import load_model
from demoscape.observation.dispatch import log_shared, set_survey
from tests.observation.plans import refusal_of, table
from tests.support import QUIET

FIXED = "individual,x,y"
TRAPS = {"kind": "traps", "detector": "count", "occasions": 1}
TRAPS |= {"detectors": table("detector,x,y A,400,400 B,500,400")}
HALVES = geopandas.GeoDataFrame(
    {"wood": [0.0, 1.0]}, geometry=[shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)]
)
LANDSCAPE = {"habitat": HALVES, "cell": 50, "crs": "local"}
WOODED = LANDSCAPE | {"layers": {"wood": {"file": HALVES, "column": "wood"}}}


def collars(fixes=f"{FIXED} ann,400,420 ann,450,400", traps=None, top=None, **keys):
    survey = {"kind": "telemetry", "collared": "at-capture"} | keys
    survey["fixes"] = table(fixes) if isinstance(fixes, str) else fixes
    traps = TRAPS | {"captures": table("individual,detector ann,A ann,B")} | (traps or {})
    surveys = {"t": traps, "c": {key: own for key, own in survey.items() if own is not None}}
    return {"landscape": WOODED, "surveys": surveys} | (top or {})


def unidentified(*given, **keys):
    return collars(*given, **{"collared": None, "identified": False} | keys)


def over_years(fixes, captures="individual,period,detector ann,1,A ann,1,B", **keys):
    fixes = f"individual,period,x,y,fate {fixes}"
    return collars(fixes, {"captures": table(captures)}, {"periods": [1, 2, 3]}, **keys)


def normal_fixes(numbers, sigma, seed=1):
    rng, animal = np.random.default_rng(seed), np.repeat(np.arange(len(numbers)), numbers)
    xy = rng.uniform(400, 600, (len(numbers), 2))[animal] + rng.normal(0, sigma, (len(animal), 2))
    return pd.DataFrame({"individual": animal, "x": xy[:, 0], "y": xy[:, 1]}).round(2)


def test_unidentified_collars_give_the_pooled_variance():
    fixes, fixed = normal_fixes([12, 1, 30, 2], 40), {"t.baseline": 1, "t.sigma": 50}
    study = unidentified(fixes, top={"fixed": fixed})
    found = demoscape.fit(study, method="ml", seed=1, **QUIET).summary.loc["c.sigma"]
    squares = ((fixes[["x", "y"]] - fixes.groupby("individual").transform("mean")) ** 2).sum().sum()
    assert found["mean"] == pytest.approx((squares / 82) ** 0.5, rel=1e-3)
    assert found["sd"] == pytest.approx(found["mean"] / 164**0.5, rel=0.02)


def shared_term(study, **values):
    model = load_model(study | {"values": {"density": 1, "t.baseline": 1, "t.sigma": 9} | values})
    assert set_survey(model.compiled_surveys, 1, model.given_coefficients())
    return log_shared(model.compiled_surveys, 1, model.community)


def test_with_no_effect_of_preference_the_integral_is_the_closed_form():
    fixes = normal_fixes([1, 4, 600], 25)
    plain = shared_term(unidentified(fixes), **{"c.sigma": 30})
    values = {"c.sigma": 30, "c.preference[wood]": 0}
    assert shared_term(unidentified(fixes, preference="~ wood"), **values) == pytest.approx(
        plain, abs=1e-4
    )


@pytest.mark.parametrize("effect", [1.0, 4.0])
def test_a_centre_far_from_its_fixes_is_found(effect):
    """Beside a straight edge of the wood the integral has one dimension, and is many errors off."""
    rng, sigma, count = np.random.default_rng(2), 60, 900
    xy = rng.normal((450, 500), sigma, (40 * count, 2))
    xy = xy[rng.random(len(xy)) < np.exp(effect * ((xy[:, 0] >= 500) - 1))][:count].round(2)
    fixes = pd.DataFrame({"individual": "a", "x": xy[:, 0], "y": xy[:, 1]})
    centres = np.arange(300, 700, 0.05)
    total = 1 + np.expm1(effect) * stats.norm.sf(500, centres, sigma)
    logs = stats.norm.logpdf(xy[:, :1], centres, sigma).sum(0) - count * np.log(total)
    across = np.logaddexp.reduce(logs) + np.log(0.05) + effect * (xy[:, 0] >= 500).sum()
    up = stats.norm.logpdf(xy[:, 1], xy[:, 1].mean(), sigma).sum()
    up += np.log(sigma * (2 * np.pi / count) ** 0.5)
    values = {"c.sigma": sigma, "c.preference[wood]": effect}
    found = shared_term(unidentified(fixes, preference="~ wood"), **values)
    assert found == pytest.approx(across + up, abs=1e-3)


@pytest.mark.parametrize("engine", ["marginal", "augmented"])
def test_known_fates_give_a_beta_posterior(engine):
    """Of 11 steps that collars watched, 3 ended in death. Collars that fail say nothing."""
    lives = {"a": "ooo", "b": "ooo", "c": "od", "d": "d", "e": "oo", "f": "o", "g": "od", "h": "oo"}
    fixes = [
        (name, t + 1, 300 + 50 * n + step, 500 - step, "dead" * (sign == "d" and step > 0))
        for n, (name, life) in enumerate(lives.items())
        for t, sign in enumerate(life)
        for step in (0, 90)
    ]
    fixes = pd.DataFrame(fixes, columns=["individual", "period", "x", "y", "fate"])
    survey = {"kind": "telemetry", "collared": "at-random", "fixes": fixes}
    study = {"periods": [1, 2, 3], "landscape": LANDSCAPE, "surveys": {"c": survey}}
    study |= {"population": {"recruitment": {"from": "expected"}}}
    study |= {"priors": {"survival": "uniform(0, 1)"}}
    study["fixed"] = {"density": 20, "recruitment": 0.3, "c.sigma": 60, "c.probability": 0.4}
    run = demoscape.fit(study, seed=1, ess=1500, engine=engine, **QUIET)
    found, exact = run.summary.loc["survival"], stats.beta(9, 4)
    assert found["mean"] == pytest.approx(exact.mean(), abs=4 * exact.std() / 1500**0.5)
    assert found["sd"] == pytest.approx(exact.std(), rel=0.1)


def test_the_design_of_simulations_is_taken_from_the_fixes():
    fixes = (
        "ann,1,400,400, ann,1,450,400, ann,2,410,400,dead bob,1,500,400, bob,1,500,450, bob,1,9,9,"
    )
    captures = "individual,period,detector ann,1,A bob,1,B"
    spec = load_model(over_years(fixes, captures)).spec.surveys["c"]
    assert (spec.collars, spec.fixes_each, spec.retention) == ([2, 0, 0], 2, 0.6667)


def test_an_animal_may_be_tracked_in_the_period_in_which_it_dies_in_a_trap():
    captures = "individual,period,detector,fate ann,1,A, ann,2,B,dead"
    assert load_model(
        over_years("ann,1,400,400, ann,2,410,400,", captures)
    ).observations.fates() == [1]


def test_fixes_just_outside_the_habitat_are_left_out_only_with_preference():
    fixes = f"{FIXED} ann,10,420 ann,-20,400 ann,60,380"
    assert len(load_model(collars(fixes)).observations.records[1]) == 3
    model = load_model(collars(fixes, preference="~ wood"))
    assert len(model.observations.records[1]) == 2
    assert any("1 of 3 fixes lie outside" in note for note in model.setting.inputs.notes)


def test_dependent_fixes_are_warned_of_until_they_are_thinned():
    rng, xy = np.random.default_rng(1), np.zeros((1500, 2))
    for n in range(1, len(xy)):
        xy[n] = 0.8 * xy[n - 1] + rng.normal(0, 30, 2)
    fixes = pd.DataFrame({"individual": "ann", "x": 500 + xy[:, 0], "y": 500 + xy[:, 1]})
    times = pd.date_range("2024-05-01", periods=len(xy), freq="h").astype(str)

    def warned(fixes, **keys):
        return " ".join(demoscape.check(collars(fixes, **keys)).warnings)

    timed = fixes.assign(time=times).sample(frac=1, random_state=1)
    assert "Add thin = 12" in warned(timed)
    assert "add a column time" in warned(fixes)
    assert "independent" not in warned(timed, thin=12) + warned(
        normal_fixes([300], 40).assign(individual="ann")
    )
    assert len(load_model(collars(timed, thin=12)).observations.records[1]) == 125


_SHARED, _WOOD = {"same_as": "t.sigma"}, {"same_as": "t.baseline"}
_TIMED = "individual,x,y,time,fate ann,400,400,2024-05-02,dead ann,410,400,2024-05-03,"
FAULTS = {
    "how collared": (collars(collared=None), "how its animals came to be collared", "at-random"),
    "never caught": (collars(f"{FIXED} ann,400,420 bob,450,400"), "row 1", "'bob' wears a collar"),
    "caught later": (
        over_years("ann,1,400,400,", "individual,period,detector ann,2,A"),
        "'ann' wears a collar before",
    ),
    "after a death": (
        over_years("ann,1,400,400,dead ann,2,410,400,"),
        "rows 0, 1",
        "after its death",
    ),
    "later that year": (collars(_TIMED), "row 1", "later than the animal's death"),
    "caught after": (
        over_years("ann,1,400,400,dead", "individual,period,detector ann,1,A ann,3,B"),
        "after its death",
    ),
    "death alone": (over_years("ann,1,400,400, ann,2,,,dead"), "row 1", "period of its last fix"),
    "far away": (
        collars(f"{FIXED} ann,400,420 ann,450,400 ann,420,390 ann,41000,400"),
        "row 3",
        "m outside the habitat",
    ),
    "half a place": (collars(f"{FIXED} ann,400, ann,450,400"), "row 0", "x or y is missing"),
    "fate": (collars(f"{FIXED},fate ann,400,400,lost"), "fate 'lost' is unknown"),
    "exponential": (
        collars(traps={"detection": "exponential"}, sigma=_SHARED),
        "only a half-normal",
    ),
    "not a hazard": (
        collars(traps={"detector": "proximity", "baseline": "~ wood"}, preference=_WOOD),
        "hazard-halfnormal",
    ),
    "other terms": (collars(traps={"baseline": "~ wood + b"}, preference=_WOOD), "terms to share"),
    "sigma by place": (collars(sigma="~ wood"), "Only preference can vary by place"),
    "no sex": (
        unidentified(f"{FIXED},sex a,400,400,F b,450,400,", sigma="~ sex"),
        "sex is missing",
    ),
    "two sexes": (
        unidentified(f"{FIXED},sex a,400,400,F a,450,400,M", sigma="~ sex"),
        "differ in sex",
    ),
    "mixture": (unidentified(sigma="~ h2"), "cannot be estimated"),
    "collared": (unidentified(collared="at-random"), "it is for identified animals"),
    "probability": (collars(probability="~ 1"), 'it is for collared = "at-random"'),
    "occasions": (collars(occasions=3), "fixes have no occasions"),
    "pool": (
        over_years("ann,1,400,400,") | {"population": {"dynamics": "pool", "pool": 9}},
        "cannot be fitted in a pool",
    ),
    "undated periods": (
        collars(_TIMED.replace("dead", ""), top={"periods": [2024, 2025]}),
        "period_dates",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_faults_are_named(name):
    study, *words = FAULTS[name]
    said = refusal_of(study)
    assert all(word in said for word in words), said


def test_a_simulation_needs_a_design():
    with pytest.raises(demoscape.InputError, match="collars = 10 and fixes_each = 50"):
        load_model(collars(None), with_data=False)


def test_unidentified_collars_count_in_a_ranking():
    """The captures are the same under both models, and only the fixes show the preference."""
    design = {"collars": 12, "fixes_each": 20, "top": {"fixed": {"t.baseline": 1, "t.sigma": 80}}}
    plain, selecting = (
        unidentified(None, **design),
        unidentified(None, preference="~ wood", **design),
    )
    truth = selecting | {"values": {"density": 30, "c.sigma": 200, "c.preference[wood]": 2.5}}
    tables = demoscape.simulate(truth, seed=1).tables
    runs = [
        demoscape.fit(one, tables=tables, seed=1, ess=100, **QUIET) for one in (plain, selecting)
    ]
    verdict = str(demoscape.compare(*runs))
    assert "run 2 predicts" in verdict and "cannot tell" not in verdict


@pytest.mark.parametrize(("stopped", "is_warned"), [(0, False), (20, True)])
def test_deaths_beside_many_failed_collars_are_warned_of(stopped, is_warned):
    fates = ["dead"] * 8 + [""] * (12 + stopped)
    first = pd.DataFrame({"individual": range(len(fates)), "period": 1, "fate": fates})
    fixes = pd.concat([first, first[8:20].assign(period=2)]).assign(x=400, y=500)
    study = {"periods": [1, 2], "landscape": LANDSCAPE}
    study["surveys"] = {"c": {"kind": "telemetry", "collared": "at-random", "fixes": fixes}}
    assert ("about 50% too high" in " ".join(demoscape.check(study).warnings)) == is_warned


def test_models_that_collar_differently_are_not_ranked():
    assert (
        "collared" in mismatch("a", *map(load_model, (collars(), collars(collared="at-random"))))[0]
    )
