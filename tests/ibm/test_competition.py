"""Two species: their faults, a closed form, and their forecast."""

import numpy as np
import pytest

import demoscape
from demoscape.study.inputs import overlaid
from tests.observation.plans import refusal_of, table
from tests.support import QUIET, detector_grid

NETS = {"kind": "traps", "detector": "count", "detectors": detector_grid(2)}
PAIR = {
    "landscape": {"extent": [0, 0, 2000, 2000], "cell": 500},
    "species": {"a": {}, "b": {"inhibition": "a"}},
}
CAUGHT = table("individual,detector,species x,d00,a y,d01,b z,d01,shrew")


def test_two_species_cannot_inhibit_each_other():
    study = overlaid(PAIR, {"species": {"a": {"inhibition": "b"}}})
    assert "each other" in refusal_of(
        study | {"surveys": {"nets": NETS | {"captures": CAUGHT[:2]}}}
    )


def test_a_species_that_is_not_mentioned_must_be_left_out_by_name():
    study = PAIR | {"surveys": {"nets": NETS | {"captures": CAUGHT}}}
    message = refusal_of(study)
    assert all(word in message for word in ("row 2", "'shrew'", "ignore_species"))
    study["surveys"]["nets"]["ignore_species"] = "shrew"
    assert "2 captures of 2 animals" in str(demoscape.check(study))


def test_a_range_far_smaller_than_a_cell_displaces_its_closed_form():
    """Among competitors of density D, a newcomer stays with chance exp(-2 pi range² D)."""
    study = PAIR | {"values": {"a.density": 2000, "b.density": 5000, "b.inhibition": 5}}
    truth = demoscape.simulate(study, seed=1).truth
    kept, expected = truth["b.N"], np.exp(-2 * np.pi * 0.005**2 * truth["a.N"] / 4)
    assert kept / (kept + truth["b.displaced"]) == pytest.approx(expected, abs=0.012)


def test_a_competitor_holds_a_forecast_down():
    life = {"survival": 0.5, "recruitment": 0.5, "density": 20}
    values = {f"{name}.{rate}": value for name in "ab" for rate, value in life.items()}
    study = PAIR | {"periods": [1, 2], "forecast": {"horizon": 4, "trajectories": 100}}

    def last(reach):
        own = study | {"values": values | {"b.inhibition": reach}}
        rows = demoscape.forecast(own, seed=1, **QUIET).table
        return rows.groupby("species")["mean"].last()

    free, held = last(0.001), last(100)
    assert held["a"] == free["a"]
    assert held["b"] < 0.2 * free["b"]
