"""Choices between models and between rules by ABC."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.study.inputs import overlaid
from tests.inference.abc.studies import NARROW, TINY, abc, caught_and_exposure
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
    made = demoscape.compare(*folders, animals=[Spaced], **QUIET)
    assert made.ranking["run"].tolist() == ["spaced", "none"] and made.ranking["weight"][0] > 0.9


def test_an_unfinished_fit_takes_no_part():
    other = overlaid(TINY, {"priors": {"density": "gamma(3, 0.002)"}})
    with pytest.raises(demoscape.InputError, match="run 2: ABC stopped before its final"):
        demoscape.compare(abc(TINY, ess=20), abc(other, max_simulations=1), **QUIET)
