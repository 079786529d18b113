"""The real studies are read as they are written."""

import numpy as np
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.study_copy import write_study
from tests.study.desk import essence
from tests.support import SHARED, needs_real_data

STUDIES = SHARED / "studies"
pytestmark = needs_real_data


@pytest.mark.parametrize(
    ("name", "animals"), [("bears", 141), ("wolverines", 196), ("ovenbirds", 70), ("voles", 158)]
)
def test_a_study_of_marked_animals_is_read_and_copied(tmp_path, name, animals):
    model = load_model(STUDIES / f"{name}.toml")
    assert len(model.observations.names) == animals
    write_study(model, tmp_path)
    np.testing.assert_equal(essence(load_model(tmp_path)), essence(model))


def test_every_study_is_read_as_it_is_written():
    studies = sorted(STUDIES.glob("*.toml"))
    assert STUDIES / "warblers.toml" in studies
    for study in studies:
        assert demoscape.check(study).priors, study
