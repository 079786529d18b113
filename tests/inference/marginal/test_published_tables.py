"""One row from each of Tables 1 to 3 of Hostetler & Chandler (2015), simulated and fitted anew.

Their design is 100 sites counted once a year for 40 years. `pytest -s` prints both sets of figures.
"""

import math

import pandas as pd
import pytest
from scipy import stats

import demoscape
from tests.support import QUIET

OURS, THEIRS = 500, 1000  # replicates
# For each parameter: the truth, and their mean estimate, RMSE and coverage, as they print them.
ROWS = {
    "table-1": (
        {"dynamics": "exponential"},
        {
            "initial": (1, "1.016", "0.154", "0.952"),
            "growth": (-0.005, "-0.0117", "0.0227", "0.949"),
            "visits.probability": (0.25, "0.250", "0.027", "0.945"),
        },
    ),
    "table-2": (
        {"dynamics": "ricker"},
        {
            "initial": (10, "9.990", "0.884", "0.949"),
            "growth": (0.1, "0.1025", "0.0227", "0.954"),
            "capacity": (10, "9.893", "0.896", "0.964"),
            "visits.probability": (0.25, "0.251", "0.018", "0.950"),
        },
    ),
    "table-3": (
        {"dynamics": "ricker", "immigration": "~ 1"},
        {
            "initial": (10, "10.015", "0.875", "0.943"),
            "growth": (0.05, "0.0517", "0.0173", "0.932"),
            "capacity": (10, "9.758", "1.724", "0.958"),
            "immigration": (0.05, "0.0504", "0.0105", "0.940"),
            "visits.probability": (0.25, "0.251", "0.018", "0.943"),
        },
    ),
}
# If the two programs agree, all the figures together are this close 19 times in 20.
MOST_ERRORS = stats.norm.isf(0.025 / sum(3 * len(row) for _, row in ROWS.values()))


def _side_by_side(table, published):
    """`errors` is the gap, less their rounding, in Monte Carlo errors of a difference."""
    rows = []
    for name, (truth, *printed) in published.items():
        own = table.loc[name]
        found = {
            "mean": (truth + own["bias"], own["bias_mcse"]),
            "rmse": (own["rmse"], own["rmse_mcse"]),
            "coverage": (own["coverage"], own["coverage_mcse"]),
        }
        for (figure, (ours, error)), theirs in zip(found.items(), printed, strict=True):
            rounding = 0.5 * 10.0 ** -len(theirs.partition(".")[2])
            gap = max(abs(ours - float(theirs)) - rounding, 0)
            errors = gap / (error * math.sqrt(1 + OURS / THEIRS))
            rows.append((name, figure, theirs, ours, error, errors))
    return pd.DataFrame(rows, columns=["parameter", "figure", "theirs", "ours", "mcse", "errors"])


@pytest.mark.long
@pytest.mark.parametrize("name", ROWS)
def test_a_published_row_is_reproduced(name):
    abundance, published = ROWS[name]
    study = {
        "periods": {"first": 1, "last": 40},
        "sites": {"number": 100},
        "abundance": abundance,
        "surveys": {"visits": {"kind": "counts", "visits": 1}},
        "values": {parameter: row[0] for parameter, row in published.items()},
    }
    found = demoscape.validate(study, replicates=OURS, method="ml", seed=1, **QUIET)
    both = _side_by_side(found.table.set_index("parameter"), published)
    print(f"\n{name}: {found.fits['status'].value_counts().to_dict()}\n{both.to_string()}")
    assert found.converged
    assert (both["errors"] < MOST_ERRORS).all()
