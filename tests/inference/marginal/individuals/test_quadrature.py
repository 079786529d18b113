"""The nodes and the windows are fine enough, whatever the user's cells."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.ibm.state.animals import columns_of
from demoscape.inference.algorithms.bfgs import bfgs, curvature
from demoscape.inference.marginal.individuals import mode, quadrature_error
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import Quadrature, refined
from demoscape.model.loading import load_study
from demoscape.runtime.random import generator
from tests.exactness.replicates import truths
from tests.exactness.studies import load
from tests.support import QUIET, detector_grid, fitted, small_study

pytestmark = pytest.mark.slow


def moving(kernel, scale=40, periods=3, **changes):
    population = {"recruitment": {"from": "expected"}, "movement": kernel}
    return small_study(periods, population=population, values={"movement.scale": scale}, **changes)


def with_data(study):
    return load_study(study, demoscape.simulate(study, seed=1).tables)


@pytest.mark.parametrize(
    "study",
    [
        small_study(1, landscape={"cell": 4}),
        small_study(1, landscape={"cell": 160}),
        small_study(1, surveys={"traps": {"detection": "exponential"}}, values={"traps.sigma": 35}),
        moving({"kernel": "normal"}, landscape={"cell": 160}),
        moving({"kernel": "selection"}, 90, landscape={"cell": 160}),
    ],
    ids=["fine cells", "cells of 3 sigma", "a cusp", "normal moves", "moves by cell"],
)
def test_halving_the_spacing_moves_no_estimate_by_a_twentieth_of_its_error(study):
    model = with_data(study)
    found = mode.find_mode(model, False, lambda: False)
    finer = refined(model, found.target.likelihood.quadrature, 2, 6)
    target = mode.objective_for(model, found.target.coordinates, finer)
    position = bfgs(target, found.position, 1e-8, lambda: False).position
    errors = np.diag(np.linalg.inv(curvature(target, position))) ** 0.5
    assert (abs(position - found.position) < errors / 20).all()


@pytest.mark.parametrize(
    "kernel", [{"kernel": "normal"}, {"kernel": "selection", "decay": "exponential"}], ids=str
)
@pytest.mark.parametrize("baseline", ["~ 1", "~ bk"])
def test_windows_lose_nothing_though_an_animal_crosses_the_study(kernel, baseline):
    detectors = detector_grid(12)
    study = moving(
        kernel,
        60,
        5,
        landscape={"cell": 50},
        surveys={"traps": {"detectors": detectors, "occasions": 2}},
    )
    tables = demoscape.simulate(study, seed=1).tables
    far = {"individual": "far", "period": [2001, 2002, 2005], "occasion": 1}
    far["detector"] = detectors["detector"].iloc[[0, -1, 11]].to_list()
    tables["traps.captures"] = pd.concat(
        [tables["traps.captures"].astype(str), pd.DataFrame(far).astype(str)]
    )
    study["surveys"]["traps"]["baseline"] = baseline
    study["values"] |= {"traps.baseline[bk]": 0.5} if "bk" in baseline else {}
    model = load_study(study, tables)
    usual, whole = (
        IndividualLikelihood(model, Quadrature(1, 1, cutoff)) for cutoff in (13.0, 2000.0)
    )
    (value, gradient, _), (exact, slopes, _) = (
        one(model.given_coefficients()) for one in (usual, whole)
    )
    assert np.ptp(usual.work.own.windows[usual.work.own.start, :2]) < whole.grid.shape[0]
    assert usual.log_intensity == pytest.approx(whole.log_intensity, abs=1e-4)
    assert value == pytest.approx(exact, abs=0.002)
    assert gradient == pytest.approx(slopes, abs=0.03)


def test_an_evaluation_owes_nothing_to_those_before_it():
    model = with_data(moving({"kernel": "normal"}))
    used, fresh = (IndividualLikelihood(model, Quadrature(1, 2, 9.0)) for _ in range(2))
    coefficients = model.given_coefficients()
    with np.errstate(all="ignore"):
        for at in range(len(coefficients)):
            for change in (-800, -6, 6, 800):
                used(coefficients + change * (np.arange(len(coefficients)) == at))
    np.testing.assert_equal(used(coefficients), fresh(coefficients))


def test_where_no_quadrature_will_do_the_other_engine_takes_over(monkeypatch):
    monkeypatch.setattr(quadrature_error, "_spread_between", lambda *_: 1.0)
    monkeypatch.setattr(mode, "MOST_REFINEMENTS", 1)
    record = fitted(small_study(1), ess=30)._record
    assert record["engine"] == "augmented"
    assert "no quadrature" in record["engine_reason"]
    with pytest.raises(demoscape.InputError, match="no quadrature"):
        fitted(small_study(1), engine="marginal")
    assert "too coarse" in " ".join(fitted(small_study(1), method="ml", **QUIET).warnings)


def test_windows_hold_the_whole_cell_of_a_first_capture():
    """The cells are six times sigma, so a cell's centre can be far from every trap."""
    study = small_study(landscape={"cell": 300}, surveys={"traps": {"occasions": 8}})
    tables = demoscape.simulate(study, seed=1).tables
    study |= {"population": {"dynamics": "cjs"}}
    study["values"] = {"survival": 0.7, "traps.baseline": 0.3, "traps.sigma": 50}
    model = load_study(study, tables)
    usual, whole = (
        IndividualLikelihood(model, Quadrature(9, 1, cutoff)) for cutoff in (9.0, 2000.0)
    )
    assert usual.value(model.given_coefficients()) == pytest.approx(
        whole.value(model.given_coefficients()), abs=0.01
    )


def test_a_short_step_stays_short_though_the_states_are_wide():
    model = with_data(moving({"kernel": "normal"}, 6, landscape={"cell": 4}))
    likelihood = IndividualLikelihood(model, Quadrature(1, 10, 9.0))
    likelihood(model.given_coefficients(), key=1)
    animals = columns_of(likelihood.animals())
    lived = (animals["entry"][:, None] <= [0, 1]) & (animals["exit"][:, None] > [0, 1])
    steps = abs(np.concatenate([np.diff(animals[axis])[lived] for axis in "xy"]))
    assert np.median(steps) == pytest.approx(0.674 * 6, rel=0.35)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 5])
def test_first_captures_give_a_probability_however_small_sigma_is(sigma):
    study = small_study(landscape={"cell": 90})
    tables = demoscape.simulate(study, seed=1).tables
    study |= {"population": {"dynamics": "cjs"}}
    study["values"] = {"survival": 0.7, "traps.baseline": 0.3, "traps.sigma": sigma}
    model = load_study(study, tables)
    likelihood = IndividualLikelihood(model, Quadrature(3, 1, 9.0))
    likelihood.value(model.given_coefficients())
    assert likelihood.log_intensity.max() < 1e-6


def test_a_drifting_step_is_a_probability_however_wide_the_states_are():
    model = next(truths(load("expected+movement-emigration").model, 1, "wide")).model
    coefficients = model.parameters.draw(generator("wide"), 1)[0]
    likelihood = IndividualLikelihood(model, Quadrature(1, 1, 9.0))
    for scale in (5, 40, 150, 250):
        coefficients[model.parameters.names.index("movement.scale")] = np.log(scale)
        likelihood.value(coefficients)
        assert 0.8 < max(move.staying.max() for move in likelihood.population.kernels) < 1 + 1e-7


@pytest.mark.parametrize(
    ("detector", "baseline"), [("proximity", 0.05), ("proximity", 0.3), ("count", 0.3)]
)
def test_detectors_in_rows_give_the_likelihood_of_those_that_are_not(detector, baseline):
    detectors = detector_grid(12).drop(index=range(40, 45))
    study = small_study(1, surveys={"traps": {"detector": detector, "detectors": detectors}})
    study["values"] |= {"traps.baseline": baseline, "traps.sigma": 25}
    tables, found = demoscape.simulate(study, seed=1).tables, []
    for shift in (0, 1e-7):
        shifted = detectors.assign(y=detectors["y"] + shift * np.arange(len(detectors)))
        study["surveys"]["traps"]["detectors"] = shifted
        model = load_study(study, {"traps.captures": tables["traps.captures"]})
        likelihood = IndividualLikelihood(model, Quadrature(1, 1, 25.0))
        found.append(likelihood.value(model.given_coefficients()))
    assert found[0] == pytest.approx(found[1], abs=1e-4)
