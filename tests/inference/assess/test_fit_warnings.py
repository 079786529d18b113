"""Each warning appears when it should, and a sound study has none."""

import pandas as pd
import pytest

import demoscape
from demoscape.study.inputs import overlaid
from tests.support import QUIET, detector_grid, fitted, small_study


def said(run):
    return " ".join(run.warnings)


def test_a_sound_study_has_no_warning():
    run = fitted(small_study())
    assert run.warnings == []
    assert len(run.checks) > 10


def test_a_buffer_that_is_too_small():
    run = fitted(small_study(1, landscape={"buffer": 60}), true_study=small_study(1))
    assert "buffer of 60 m is too small" in said(run)
    assert 130 < float(said(run).partition("Try buffer = ")[2].partition(".")[0]) < 260


def test_a_posterior_against_its_priors_edge():
    run = fitted(small_study(1, priors={"traps.sigma": "uniform(10, 42)"}))
    assert "traps.sigma presses against 42" in said(run)


@pytest.mark.slow
def test_a_far_recapture_names_the_animal_and_suggests_movement():
    study = small_study(surveys={"traps": {"detectors": detector_grid(8)}})
    captures = demoscape.simulate(study, seed=1).tables["traps.captures"]
    rover = pd.DataFrame(
        {
            "individual": "rover",
            "period": ["2001", "2002"],
            "occasion": 1,
            "detector": ["d00", "d63"],
        }
    )
    run = demoscape.fit(
        study, tables={"traps.captures": pd.concat([captures, rover])}, seed=1, ess=50, **QUIET
    )
    assert "rover (990 m)" in said(run)
    assert "add movement" in said(run)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["b", "bk"])
def test_the_predictive_check_flags_a_behavioural_response_that_was_left_out(term):
    values = {"density": 200, "traps.baseline": 0.08, "traps.sigma": 90}
    plain = small_study(
        1, landscape={"buffer": 300}, surveys={"traps": {"occasions": 8}}, values=values
    )
    true = overlaid(
        plain,
        {
            "surveys": {"traps": {"baseline": f"~ {term}"}},
            "values": {f"traps.baseline[{term}]": 2.0},
        },
    )
    assert "try b or bk" in said(fitted(plain, true_study=true))
    assert not fitted(true).checks["flagged"].any()
