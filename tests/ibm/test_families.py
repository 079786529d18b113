"""Family records: their faults, and the parents that a fit finds."""

import numpy as np
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.study.inputs import overlaid
from tests.observation.plans import refusal_of, table
from tests.support import detector_grid, fitted, small_study

HEADER = "individual,period,detector,sex,age,fate,parent"
MOTHER = "mum,1,d00,F,2,, mum,2,d00,F,2,,"


def family(rows, **population):
    survey = {"kind": "traps", "detector": "proximity", "detectors": detector_grid(2)}
    life = {"recruitment": {"sex": "F", "min_age": 2}, "parentage": "at-random"} | population
    survey |= {"occasions": 1, "captures": table(f"{HEADER} {rows}")}
    study = {"periods": [1, 2, 3], "landscape": {"buffer": 150, "cell": 50}}
    return study | {"population": life, "surveys": {"traps": survey}}


FAULTS = {
    "unknown": (f"{MOTHER} kid,2,d01,F,1,,mom", "row 2", "'mom' is unknown"),
    "wrong sex": ("dad,1,d00,M,2,, kid,2,d01,F,1,,dad", "row 1", "wrong sex"),
    "too young": ("sis,1,d00,F,1,, kid,2,d01,F,1,,sis", "row 1", "too young"),
    "dead": ("mum,1,d00,F,2,dead, kid,3,d01,F,1,,mum", "row 1", "dead at the time"),
    "circle": ("a,2,d00,F,,,b b,3,d01,F,,,a", "row 0", "row 1", "its own descendant"),
    "two parents": (f"{MOTHER} b,1,d00,F,2,, k,2,d01,F,1,,mum k,3,d01,F,2,,b", "two parents"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_an_impossible_parent_is_named(name):
    rows, *words = FAULTS[name]
    message = refusal_of(family(rows))
    assert all(word in message for word in words), message


def test_a_possible_parent_is_read():
    observations = load_model(family(f"{MOTHER} kid,2,d01,F,1,,mum")).observations
    assert observations.names[observations.parents[observations.names.index("kid")]] == "mum"


@pytest.mark.slow
def test_parents_that_nothing_tells_apart_change_no_estimate():
    """Fecundity with no counts keeps a label for each recruit, which `recruitment` sums out."""
    summed = small_study(priors={"recruitment": "lognormal(-1.2, 0.5)"})
    labelled = small_study(
        population={"fecundity": "~ 1"},
        priors={"fecundity": "lognormal(-1.2, 0.5)"},
        fixed={"juvenile_survival": 1},
    )
    del labelled["values"]["recruitment"]
    a, b = (fitted(study, true_study=summed, ess=600).summary for study in (summed, labelled))
    b = b.rename(index={"fecundity": "recruitment"}).loc[a.index]
    error = np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
    assert (abs(a["mean"] - b["mean"]) < 3.5 * error).all()
    assert (b["sd"] / a["sd"]).between(0.85, 1.18).all()


def test_the_pedigree_lists_each_recruit_with_its_parent():
    study = small_study(population={"natal_dispersal": "normal"})
    simulation = demoscape.simulate(
        overlaid(study, {"values": {"natal_dispersal.scale": 20}}), seed=1
    )
    young = simulation.pedigree.query("entry != '2001'")
    assert len(young) == simulation.truth.filter(like="recruits").sum() > 5
    assert young["parent"].isin(simulation.pedigree["individual"]).all()
    assert young["dispersal"].between(0, 5 * 20).all()
