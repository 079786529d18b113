"""Choices between models and between rules by ABC."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.inference.abc.model_choice import _in_one_order
from demoscape.model.loading import load_study
from demoscape.study.inputs import overlaid
from tests.inference.abc.studies import NARROW, TINY, abc, caught_and_exposure
from tests.inference.marginal.studies import series
from tests.support import QUIET, command, detector_grid, small_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")]


def test_the_bayes_factor_is_that_of_two_negative_binomials():
    priors = {"sharp": (40, 0.06), "vague": (1, 0.0002), "low": (8, 0.04)}
    models = {name: {"priors": {"density": f"gamma{pair}"}} for name, pair in priors.items()}
    tables = demoscape.simulate(TINY, seed=1).tables
    made = demoscape.compare(
        TINY | {"models": models}, tables=tables, method="abc", ess=200, seed=1, **QUIET
    )
    caught, exposure = caught_and_exposure(made.runs["sharp"])
    exact = pd.Series(
        {n: stats.nbinom.logpmf(caught, a, b / (b + exposure)) for n, (a, b) in priors.items()}
    )
    assert np.ptp(exact) > 2
    found = made.ranking.set_index("run")["log_bayes_factor"]
    assert found[exact.index].to_numpy() == pytest.approx((exact - exact.max()).to_numpy(), abs=0.3)
    assert made.confusion.sum(axis=1).to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(("effect", "best"), [(2.5, "response"), (0, "plain")])
def test_a_term_is_chosen_only_where_the_data_have_it(effect, best, tmp_path):
    response = {"surveys": {"traps": {"baseline": "~ bk"}}}
    study = small_study(1, priors=NARROW, values={"density": 90})
    true = overlaid(study, response | {"values": {"traps.baseline[bk]": effect}})
    tables = demoscape.simulate(true, seed=1).tables
    study["models"] = {"plain": {}, "response": response}
    options = {"tables": tables, "method": "abc", "ess": 60, "seed": 1} | QUIET
    made = demoscape.compare(study, out=tmp_path / "out", **options)
    assert made.ranking["run"][0] == best
    assert f"By ABC, {best} is the most probable model" in made.verdict
    # With no effect to find, the larger model is fitted to be much like the plain one.
    assert (np.diag(made.confusion).min() > 0.7) == bool(effect)
    if effect:
        assert made.ranking["weight"][0] > 0.99
        assert "How often the models are" in (tmp_path / "out/report.html").read_text("utf-8")
        stored = pd.read_csv(tmp_path / "out/confusion.csv", index_col=["true", "chosen"])
        assert stored["share"][best, best] == pytest.approx(made.confusion.loc[best, best])
        done = command("compare", "out/models/plain", "out/models/response", cwd=tmp_path)
        assert done.returncode == 0 and "By ABC, response is" in done.stdout


class Spaced(demoscape.Animal):
    parameters = {"distance": "uniform(20, 120)"}

    def settle(self):
        return not self.neighbours(self.model.values["distance"])


@pytest.mark.long
def test_a_rule_is_chosen_over_none_and_a_folder_asks_for_its_class(tmp_path):
    study = small_study(1, priors={"density": "uniform(20, 200)"}, values={"density": 180})
    study["surveys"]["traps"] |= {"detectors": detector_grid(12, 50), "occasions": 2}
    study |= {"landscape": {"buffer": 30}, "fixed": {"traps.baseline": 0.9, "traps.sigma": 25}}
    true = overlaid(study, {"values": {"distance": 90}})
    tables = demoscape.simulate(true, animal=Spaced, seed=1).tables
    options = {"tables": tables, "method": "abc", "ess": 20, "seed": 1} | QUIET
    folders = tmp_path / "none", tmp_path / "spaced"
    for folder, animal in zip(folders, (None, Spaced), strict=True):
        demoscape.fit(study, folder, animal=animal, **options)
    with pytest.raises(demoscape.InputError, match=r"animals=\[Spaced\]"):
        demoscape.compare(*folders, **QUIET)
    other = type("Spaced", (Spaced,), {"settle": lambda self: True})
    with pytest.raises(demoscape.InputError, match="code of Spaced is not that which was fitted"):
        demoscape.compare(*folders, animals=[other], **QUIET)
    made = demoscape.compare(*folders, animals=[other, Spaced], **QUIET)
    assert made.ranking["run"].tolist() == ["spaced", "none"] and made.ranking["weight"][0] > 0.9


def test_an_unfinished_fit_takes_no_part():
    other = overlaid(TINY, {"priors": {"density": "gamma(3, 0.002)"}})
    with pytest.raises(demoscape.InputError, match="run 2: ABC stopped before its final"):
        demoscape.compare(abc(TINY, ess=20), abc(other, max_simulations=1), **QUIET)


def _forest():
    sites = pd.DataFrame({"site": range(100), "forest": np.random.default_rng(1).normal(size=100)})
    study = {"sites": {"table": sites}, "abundance": {"initial": "~ forest"}}
    study["surveys"] = series()["surveys"]
    values = {"initial": 2, "initial[forest]": 0.7, "visits.probability": 0.5}
    return study, values, {"abundance": {"initial": "~ 1"}}


def _bait():
    traps = detector_grid().assign(bait=np.arange(25) % 2)
    study = small_study(1, priors=NARROW, surveys={"traps": {"baseline": "~ bait"}})
    study["surveys"]["traps"]["detectors"] = traps
    values = study.pop("values") | {
        "density": 100,
        "traps.baseline": 0.1,
        "traps.baseline[bait]": 3,
    }
    return study, values, {"surveys": {"traps": {"baseline": "~ 1"}}}


@pytest.mark.parametrize("case", [_forest, _bait])
def test_a_covariate_that_only_one_model_has_counts_for_it(case):
    study, values, without = case()
    tables = demoscape.simulate(study | {"values": values}, seed=1).tables
    study["models"] = {"without": without, "with": {}}
    made = demoscape.compare(study, tables=tables, method="abc", ess=40, seed=1, **QUIET)
    assert made.ranking["run"][0] == "with" and made.ranking["weight"][0] > 0.99


def test_every_model_gets_the_statistics_of_the_kernels_of_the_others(tmp_path):
    path = demoscape.example("natal-dispersal", tmp_path / "example")
    changes = [{}, {"population": {"movement": "normal", "recruitment": "~ h2"}}]
    models = [load_study(path, None, True, None, one) for one in changes]
    simulators = [model.abc_simulator(models) for model in models]
    orders = _in_one_order(simulators, "models")
    labels = [simulators[0].summaries.statistics[n].label for n in orders[0]]
    assert labels.count("newcomers: drift") == 2 and "moves: number" in labels
    with pytest.raises(demoscape.InputError, match="differ in these statistics: newcomers"):
        _in_one_order([model.abc_simulator() for model in models], "models")


def test_runs_of_other_habitats_or_with_statistics_left_behind_are_refused():
    tables = demoscape.simulate(TINY, seed=1).tables
    options = {"tables": tables, "method": "abc", "ess": 20, "seed": 1} | QUIET
    wider = demoscape.fit(overlaid(TINY, {"landscape": {"buffer": 120}}), **options)
    plain = demoscape.fit(TINY, **options)
    with pytest.raises(demoscape.InputError, match="differ in their habitat"):
        demoscape.compare(plain, wider, **QUIET)
    plain._posterior.details |= {"own_statistics": "mine", "own_statistics_identity": "1"}
    with pytest.raises(demoscape.InputError, match="fitted with the statistics of mine"):
        demoscape.compare(plain, wider, **QUIET)
