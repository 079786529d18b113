"""Summary statistics mean what their labels say, and are the same for data and simulations."""

import numpy as np
import pandas as pd
import pytest

from demoscape.model.individuals.loading import load_model
from demoscape.runtime.random import named_key
from demoscape.scenarios.examples import write_example
from demoscape.scenarios.simulation.individuals import observed
from tests.support import small_study

RICH = small_study(
    population={
        "age": {"oldest": 3},
        "sex": True,
        "covariates": {"weight": {"mean": 20, "sd": 2}},
        "unrecorded": {"sex": 0.3, "weight": 0.2, "age": 0.4},
        "removals": pd.DataFrame({"period": [2001] * 4}),
    },
    surveys={"traps": {"deaths": True, "baseline": "~ occasion"}},
)


def test_statistics_of_three_animals_worked_by_hand():
    rows = [
        ("a", 2001, 1, "d00"),
        ("a", 2001, 2, "d00"),
        ("a", 2001, 4, "d01"),
        ("a", 2003, 1, "d05"),
        ("b", 2001, 3, "d12"),
        ("c", 2002, 4, "d24"),
    ]
    captures = pd.DataFrame(rows, columns=["individual", "period", "occasion", "detector"])
    summaries = load_model(small_study(), {"traps.captures": captures}).simulator().summaries
    found = dict(
        zip(
            [s.label for s in summaries.statistics],
            summaries.values(summaries.observed_sums),
            strict=True,
        )
    )
    expected = {
        "number of animals seen": 3,
        "captures for each animal": 2,
        "share caught only once in a period": 3 / 4,
        "chance of recapture after first capture": 2 / (3 + 1 + 0),
        "share of recaptures at a place already used": 1 / 2,
        "distance between captures in a period (m)": 50,
        "scatter of places in a period": 2 * 50**2,
        "share seen again in a later period": 1 / 3,
        "periods missed before a return": 1,
        "distance moved between periods (m)": np.hypot(100 / 3, 100),
        "captures in 2001": 4,
        "new animals in 2002": 1,
        "missed in 2002": 1,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("study", ["rich", "natal-dispersal", "site-fidelity"])
def test_a_simulation_has_the_statistics_of_the_tables_that_it_would_write(study, tmp_path):
    model = load_model(
        RICH if study == "rich" else write_example(study, tmp_path / study, False), with_data=False
    )
    names = model.parameters.names
    typical = {
        name: model.parameters.given[name] for name in names if name in model.parameters.given
    }
    coefficients = model.parameters.at_quantiles(np.full((1, len(names)), 0.5), typical)
    simulator, key = model.simulator(), named_key(1)
    batch = simulator.simulate(coefficients, np.array([key]))
    as_data = model.observing(observed(model, simulator.world, key)[0])
    assert batch.sums[0, 0] > 20
    np.testing.assert_allclose(
        as_data.simulator().summaries.observed_sums, batch.sums[0], atol=1e-6
    )


def auxiliary_of(study, tables):
    summaries = load_model(study, tables).abc_simulator().summaries
    labels = [one.label for one in summaries.statistics]
    return dict(zip(labels, summaries.values(summaries.observed_sums), strict=True))


def test_spacing_and_moves_of_three_animals_worked_by_hand():
    rows = [("a", 2001, 1, "d00"), ("b", 2001, 1, "d01"), ("c", 2001, 1, "d24")]
    rows += [("a", 2002, 1, "d02")]
    captures = pd.DataFrame(rows, columns=["individual", "period", "occasion", "detector"])
    study = small_study(population={"movement": "normal"})
    found = auxiliary_of(study, {"traps.captures": captures})
    unit = (load_model(study, with_data=False).setting.habitat.area * 1e6 / 2) ** 0.5
    weight = 1 - (100 / (0.3 * unit)) ** 2  # only a and b are that near each other
    assert found[f"share of pairs within {0.3 * unit:.3g} m"] == pytest.approx(2 * weight / 6)
    assert found[f"share with a neighbour within {0.3 * unit:.3g} m"] == pytest.approx(weight / 2)
    assert found["moves: number"] == 1
    assert found["moves: mean log length"] == pytest.approx(np.log((200 / unit) ** 2 + 0.02) / 11)


@pytest.mark.parametrize(
    ("example", "parameter", "values", "statistic"),
    [
        ("natal-dispersal", "natal_dispersal.scale", (80, 500), "newcomers: scale"),
        ("natal-dispersal", "natal_dispersal.drift", (-2500, 2500), "newcomers: drift"),
        ("pedigree", "natal_dispersal.scale", (80, 700), "young: log of the residual variance"),
        ("pedigree", "natal_dispersal.drift", (-2.5e6, 2.5e6), "young: drift"),
        ("competitors", "a.density[climate]", (-1, 1), "x of animals of a when first found"),
        ("competitors", "b.inhibition", (400, 20), "share of pairs within 334 m, from b to a"),
    ],
)
def test_each_auxiliary_statistic_follows_its_parameter(
    example, parameter, values, statistic, tmp_path
):
    model = load_model(write_example(example, tmp_path / example, False))
    simulator, at = model.abc_simulator(), model.parameters.names.index(parameter)
    column = [one.label for one in simulator.summaries.statistics].index(statistic)
    found = []
    for value in values:
        coefficients = np.tile(model.given_coefficients(), (40, 1))
        coefficients[:, at] = model.parameters[at].coefficient(value)
        sums = simulator.simulate(coefficients, np.arange(40)).sums
        found.append(simulator.summaries.values(sums)[:, column])
    assert np.nanquantile(found[0], 0.8) < np.nanquantile(found[1], 0.2)


@pytest.mark.parametrize("example", ["natal-dispersal", "pedigree", "competitors", "whales"])
def test_the_auxiliary_statistics_of_a_simulation_are_those_of_its_tables(example, tmp_path):
    model = load_model(write_example(example, tmp_path / example, False))
    coefficients, key = model.given_coefficients()[None], np.array([named_key(1)])
    first = model.simulator()
    first.simulate(coefficients, key)
    simulator = model.observing(observed(model, first.world, key[0])[0]).abc_simulator()
    simulator.simulate(coefficients, key + 1)  # which must leave nothing behind
    sums = simulator.simulate(coefficients, key).sums[0]
    assert len(sums) > len(first.summaries.observed_sums)
    np.testing.assert_allclose(simulator.summaries.observed_sums, sums, atol=1e-6, rtol=1e-7)
