"""The truths of a fitted model whose formulas are not the true one's."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.scenarios.validation.truths import truth_for
from tests.inference.marginal.studies import series
from tests.scenarios.forecasts.studies import boxes
from tests.support import small_study

ELEV = np.linspace(1, 3, 12)
SITES = pd.DataFrame({"site": range(12), "elev": ELEV, "soil": list("abc") * 4})


def truths(true, fitted):
    simulation = demoscape.simulate(true, seed=1)
    model = demoscape.check(fitted, tables=simulation.tables)._model
    found = truth_for(simulation._model, model, simulation.truth)
    return found[found.index.isin(model.parameters.names)].to_dict()


def initial(formula, values=None):
    return series(sites={"table": SITES}, abundance={"initial": formula}, values=values or {}) | {
        "sites": {"table": SITES}
    }


@pytest.mark.parametrize(
    ("true", "values", "fitted", "expected"),
    [
        ("~ elev", {"[elev]": 0.5}, "~ I(elev - 2)", {"": 4 * np.e, "[I(elev-2)]": 0.5}),
        ("~ elev", {"[elev]": 0.5}, "~ 1", {"": 4 * np.e}),
        ("~ elev", {"[elev]": 0.5}, "~ elev + I(elev^2)", {"": 4, "[elev]": 0.5, "[I(elev^2)]": 0}),
        ("~ 1", {}, "~ soil", {"": 4, "[soil=b]": 0, "[soil=c]": 0}),
        (
            "~ soil",
            {"[soil=b]": 1, "[soil=c]": -1},
            "~ relevel(soil, 'b')",
            {"": 4 * np.e, "[soil=a]": -1, "[soil=c]": -2},
        ),
        ("~ soil", {"[soil=b]": 1, "[soil=c]": -1}, "~ elev", {}),
        ("~ log(elev)", {"[log(elev)]": 1}, "~ elev", {}),
    ],
)
def test_terms_are_converted_or_left_unscored(true, values, fitted, expected):
    found = truths(initial(true, {f"initial{k}": v for k, v in values.items()}), initial(fitted))
    own = {name.removeprefix("initial"): v for name, v in found.items() if "initial" in name}
    assert own == pytest.approx(expected)
    assert found["growth"] == -0.05


def test_a_rate_that_means_something_else_is_not_scored():
    values = {"initial": 4, "survival": 0.5, "recruitment": 2, "visits.probability": 0.5}
    true = series(abundance={"dynamics": "constant"}) | {"values": values}
    found = truths(true, true | {"abundance": {"dynamics": "autoregressive"}})
    assert "recruitment" not in found and found["survival"] == 0.5


def test_individuals_truths_are_converted_too():
    layer = {
        "file": boxes((-300, -300, 200, 700), (200, -300, 700, 700), v=[2.0, 4.0]),
        "column": "v",
    }
    keys = {"landscape": {"layers": {"wet": layer}}}
    values = {"survival[wet]": 0.3, "recruitment[N]": -0.01}
    true = small_study(
        population={"survival": "~ wet", "recruitment": "~ N"}, values=values, **keys
    )
    other = {"survival": "~ I(wet / 2)", "recruitment": "~ I(N / 100) + period"}
    found = truths(
        true, small_study(population=other, surveys={"traps": {"detection": "exponential"}}, **keys)
    )
    assert found["survival[I(wet/2)]"] == pytest.approx(0.6)
    assert found["recruitment[I(N/100)]"] == pytest.approx(-1)
    assert found["recruitment[period=2002]"] == 0 and "traps.sigma" not in found
