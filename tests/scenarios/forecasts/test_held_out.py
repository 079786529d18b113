"""Do intervals hold a period that the fit never saw? `pytest -m long -s` prints how often."""

import warnings

import numpy as np
import pytest
from scipy import stats

import demoscape
from demoscape.study.inputs import overlaid
from tests.inference.marginal.studies import series
from tests.support import QUIET, small_study

INTERVALS = {0.95: ("q025", "q975"), 0.5: ("q250", "q750")}
# Each has a study, the ranges of its priors, and how to fit it.
CASES = {
    "individuals": (
        small_study(4),
        {"density": (40, 80), "survival": (0.5, 0.9), "recruitment": (0.1, 0.6)}
        | {"traps.baseline": (0.2, 0.4), "traps.sigma": (40, 60)},
        {"chains": 2, "ess": 100},
    ),
    "sites": (
        series(sites={"number": 20}),
        {"initial": (2, 6), "growth": (-0.2, 0.2), "visits.probability": (0.4, 0.7)},
        {"method": "ml"},
    ),
}


def held_out(case, replicate):
    """The last period's true abundance, and the forecast of it from a fit to those before."""
    study, ranges, fitting = CASES[case]
    rng, last = np.random.default_rng(replicate), str(study["periods"][-1])
    values = {name: rng.uniform(*ends) for name, ends in ranges.items()}
    simulation = demoscape.simulate(overlaid(study, {"values": values}), seed=replicate)
    tables = {name: rows[rows["period"] != last] for name, rows in simulation.tables.items()}
    priors = {name: f"uniform{ends}" for name, ends in ranges.items()}
    earlier = study | {"periods": study["periods"][:-1], "priors": priors}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        run = demoscape.fit(earlier, tables=tables, seed=replicate, **fitting, **QUIET)
    asked = {"forecast": {"horizon": 1, "trajectories": 1000}}
    row = demoscape.forecast(run, scenarios=asked, **QUIET).tables["periods"].iloc[-1]
    assert row["period"] == last
    return simulation.truth[f"N[{last}]"], row


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_a_held_out_period_at_the_nominal_rate(case, replicates=200):
    found = [held_out(case, replicate) for replicate in range(replicates)]
    for nominal, (low, high) in INTERVALS.items():
        # Counts are whole, so the nominal rate lies between these two.
        closed = sum(row[low] <= truth <= row[high] for truth, row in found)
        opened = sum(row[low] < truth < row[high] for truth, row in found)
        least, most = stats.binom.interval(0.99, replicates, nominal)
        print(f"{case}, {nominal:.0%}: {closed} of {replicates}; {opened} without the ends")
        assert closed >= least
        assert opened <= most
