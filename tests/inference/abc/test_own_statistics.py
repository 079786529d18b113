"""A user's own statistics, and a user's own pyABC script."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import load_study
from demoscape.scenarios.own_statistics import FunctionStatistics
from tests.inference.abc.studies import TINY, abc, exact_density
from tests.inference.marginal.studies import series
from tests.support import fitted, small_study

pytestmark = pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")


def slope(tables):
    places = tables["traps.detectors"]
    east = dict(zip(places["detector"], places["x"], strict=True))
    return {"east": np.mean([east[name] for name in tables["traps.captures"]["detector"]] or [0])}


@pytest.mark.slow
def test_a_statistic_of_ones_own_finds_what_the_others_cannot(monkeypatch):
    monkeypatch.setattr(IndividualModel, "abc_simulator", lambda model, _: model.simulator())
    name, fixed = "density[scale(x)]", {"traps.baseline": 0.3, "traps.sigma": 50}
    study = small_study(1, population={"density": "~ scale(x)"}, fixed=fixed)
    study["values"] |= {name: -0.5, "density": 400}
    study["priors"] = {name: "uniform(-1, 1)", "density": "uniform(200, 600)"}
    plain, own = (abc(study, ess=20, statistics=one) for one in (None, slope))
    assert own.summary.loc[name, "q025"] < -0.5 < own.summary.loc[name, "q975"]
    assert own.summary.loc[name, "sd"] < 0.6 * plain.summary.loc[name, "sd"]
    assert "those of slope among them" in own._page()


@pytest.mark.parametrize(
    ("study", "table", "column"),
    [(small_study(), "traps.captures", "occasion"), (series(), "visits.counts", "count")],
    ids=["individuals", "sites"],
)
def test_the_function_sees_data_and_simulations_alike(study, table, column):
    tables, seen = demoscape.simulate(study, seed=1).tables, []

    def total(given):
        seen.append(given[table].dtypes.astype(str).to_dict())
        return pd.Series(
            {"total": given.pop(table)[column].sum(), "none": 7 if len(seen) == 1 else np.nan}
        )

    model = load_study(study, tables)
    simulator = FunctionStatistics(total).added_to(model, model.abc_simulator())
    assert simulator.summaries.observed_sums[-2:].tolist() == [tables[table][column].sum(), 7]
    coefficients, keys = np.tile(model.given_coefficients(), (3, 1)), np.arange(3)
    batch, plain = (one.simulate(coefficients, keys) for one in (simulator, model.abc_simulator()))
    np.testing.assert_allclose(batch.sums[:, :-2], plain.sums)
    assert not batch.sums[:, -1].any()
    assert len(set(batch.sums[:, -2])) == 3 and seen == 4 * seen[:1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"statistics": 3}, "3 is not a function"),
        ({"statistics": slope, "method": "mcmc"}, "uses all the data"),
        ({"statistics": lambda t: t["nets"]}, "failed on the data .*KeyError.*traps.captures"),
        ({"statistics": lambda t: {"a": np.nan}}, "on the data.* no finite number for a"),
        ({"statistics": lambda t: [1, 2]}, "did not return numbers by name"),
        ({"statistics": lambda t: {"a": "many"}}, "did not return numbers by name"),
        ({"statistics": lambda t: {len(t["traps.captures"]): 1}}, "the same names every time"),
    ],
)
def test_a_function_that_will_not_do_is_refused(options, words):
    with pytest.raises(demoscape.InputError, match=words):
        abc(TINY, **options)


def problem_of(study, **options):
    return demoscape.to_pyabc(study, tables=demoscape.simulate(study, seed=1).tables, **options)


@pytest.mark.slow
def test_a_pyabc_script_reaches_the_known_posterior():
    import pyabc

    np.random.seed(1)  # noqa: NPY002
    problem, name = problem_of(TINY), "number of animals seen"
    smc = pyabc.ABCSMC(
        lambda parameter: {name: problem.model(parameter)[name]},
        problem.prior,
        population_size=100,
        sampler=pyabc.SingleCoreSampler(),
    )
    smc.new("sqlite://", {name: problem.observed[name]})
    frame, weights = smc.run(max_nr_populations=3).get_distribution()
    exact = exact_density(fitted(TINY, method="ml"))
    assert weights @ frame["density"] == pytest.approx(exact.mean(), abs=0.4 * exact.std())


@pytest.mark.slow
def test_pyabc_gets_the_priors_with_their_constants_and_failures_far_off():
    priors = {"density": "gamma(2, 0.02)", "traps.baseline": "normal(0.2, 0.3)"}
    study = small_study(1, priors=priors, fixed={"traps.sigma": 50})
    problem = problem_of(study, statistics=slope)
    cut = stats.truncnorm(-0.2 / 0.3, 0.8 / 0.3, 0.2, 0.3)
    at = {"density": 70, "traps.baseline": 0.4}
    assert problem.prior.pdf(at) == pytest.approx(stats.gamma(2, scale=50).pdf(70) * cut.pdf(0.4))
    assert problem.prior.pdf(at | {"traps.baseline": 1.1}) == 0
    assert problem.model(at).keys() == problem.observed.keys() > {"east"}
    assert set(problem.model(at | {"density": 1e9}).values()) == {1e6}
