"""Abundances and forecasts do not depend on how a study is written down."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import demoscape
from tests.scenarios.forecasts.studies import boxes
from tests.study.test_properties import seeded
from tests.support import QUIET, detector_grid, small_study

pytestmark = pytest.mark.slow
YEARS = [2020, 2021, 2022, 2023]
SCENARIOS = {"none": {}, "take": {"harvest": {"rate": 0.2}}}
NAMES = ["Höhe", "x 1", "a.b", "température", "NDVI", "雪", "v0", "f1"]
rewritings = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "names": st.lists(st.sampled_from(NAMES), min_size=3, max_size=3, unique=True),
        "shift": st.sampled_from([-40.0, 1500.0, 5e6]),
        "scale": st.sampled_from([-3.0, 0.001, 1000.0]),
    }
)
AS_IT_IS = {"seed": None, "names": ["wood", "snow", "wind"], "shift": 0.0, "scale": 1.0}


def shuffled(table, seed, *labels):
    """With its rows and columns in another order, and other names for what those columns label."""
    if seed is None:
        return table
    renamed = {name: [f"é{str(cell)[::-1]}" for cell in table[name]] for name in labels}
    table = table.assign(**renamed).sample(frac=1, random_state=seed)
    return table.sample(frac=1, axis=1, random_state=seed)


def at_sites(seed, names, shift, scale, counts=None):
    rng, (wood, snow, wind) = np.random.default_rng(1), names
    sites = pd.DataFrame({"site": range(30), wood: rng.normal(size=30) * scale + shift})
    years = pd.DataFrame({"period": YEARS, snow: np.array([1, -1, 0.5, -2]) * scale + shift})
    index = pd.MultiIndex.from_product(
        [range(30), YEARS, [1, 2, 3]], names=["site", "period", "visit"]
    )
    visits = index.to_frame(index=False).assign(**{wind: rng.normal(size=360) * scale + shift})
    visits = visits if counts is None else visits.assign(count=counts)
    rates = {"initial": f"~ `{wood}`", "survival": f"~ `{wood}` + `{snow}`"}
    survey = {
        "kind": "counts",
        "counts": shuffled(visits, seed, "site"),
        "probability": f"~ `{wind}`",
    }
    return {
        "periods": YEARS,
        "sites": {"table": shuffled(sites, seed, "site"), "covariates": shuffled(years, seed)},
        "abundance": rates,
        "surveys": {"v" if seed is None else "Zählung": survey},
        "forecast": {"horizon": 3, "trajectories": 1000},
        "scenarios": SCENARIOS,
    }


def abundances(run):
    return run.summary.loc[[name for name in run.summary.index if name.startswith("N[")]]


def assert_same_future(run, other):
    """The draws behind the trajectories, not only their number, set the error."""
    one, two = run.forecast.table, other.forecast.table
    assert (abs(one["mean"] - two["mean"]) < 0.1 * (one["q975"] - one["q025"])).all()


@pytest.fixture(scope="module")
def fitted_sites():
    values = {"initial": 6, "survival": 0.6, "recruitment": 2, "v.probability": 0.5}
    values |= {"initial[wood]": 0.3, "survival[wood]": 0.4, "survival[snow]": -0.5}
    study = at_sites(**AS_IT_IS) | {"values": values | {"v.probability[wind]": -0.4}}
    counts = demoscape.simulate(study, seed=1).tables["v.counts"]["count"]
    study = at_sites(**AS_IT_IS, counts=counts)
    fits = {way: demoscape.run(study, method=way, seed=1, **QUIET) for way in ("ml", "mcmc")}
    return counts, fits


@settings(seeded, max_examples=6)
@given(rewriting=rewritings)
def test_a_fit_by_maximum_likelihood(fitted_sites, rewriting):
    counts, fits = fitted_sites
    run = demoscape.run(at_sites(**rewriting, counts=counts), method="ml", seed=2, **QUIET)
    np.testing.assert_allclose(abundances(run)["mean"], abundances(fits["ml"])["mean"], rtol=1e-3)
    np.testing.assert_allclose(abundances(run)["sd"], abundances(fits["ml"])["sd"], rtol=0.05)
    assert_same_future(run, fits["ml"])


def assert_same_posterior(run, other):
    one, two = abundances(run), abundances(other)
    error = np.sqrt(one["sd"] ** 2 / one["ess"] + two["sd"] ** 2 / two["ess"])
    assert run.converged and (abs(one["mean"] - two["mean"]) < 4 * error).all()
    assert_same_future(run, other)


@settings(seeded, max_examples=3)
@given(rewriting=rewritings)
def test_a_posterior_of_sites(fitted_sites, rewriting):
    counts, fits = fitted_sites
    run = demoscape.run(at_sites(**rewriting, counts=counts), seed=2, **QUIET)
    assert_same_posterior(run, fits["mcmc"])


def individuals(seed, names, shift, scale, captures=None):
    (wood, bait, _), grid = names, detector_grid()
    grid[bait] = np.resize([0.0, 1.0, 2.5], len(grid)) * scale + shift
    strips = [(x, -300, x + 250, 700) for x in range(-300, 700, 250)]
    layer = {"file": boxes(*strips, v=np.array([-1, 0.5, -0.3, 1]) * scale + shift), "column": "v"}
    survey = {"detectors": shuffled(grid, seed, "detector"), "baseline": f"~ `{bait}`"}
    if captures is not None:
        survey["captures"] = shuffled(captures, seed, "detector", "individual")
    return small_study(
        landscape={"layers": {wood: layer}},
        population={"density": f"~ `{wood}`", "survival": f"~ `{wood}`"},
        surveys={"traps": survey},
        forecast={"horizon": 3, "trajectories": 1000},
        scenarios=SCENARIOS,
    )


@pytest.fixture(scope="module")
def fitted_individuals():
    study = individuals(**AS_IT_IS)
    study["values"] |= {"density[wood]": 0.3, "survival[wood]": 0.5, "traps.baseline[snow]": 0.2}
    captures = demoscape.simulate(study, seed=1).tables["traps.captures"]
    return captures, demoscape.run(individuals(**AS_IT_IS, captures=captures), seed=1, **QUIET)


@settings(seeded, max_examples=3)
@given(rewriting=rewritings)
def test_a_posterior_of_individuals(fitted_individuals, rewriting):
    captures, first = fitted_individuals
    run = demoscape.run(individuals(**rewriting, captures=captures), seed=2, **QUIET)
    assert_same_posterior(run, first)
