"""The real studies are read as they are written."""

from pathlib import Path

import numpy as np
import pytest

import demoscape
from demoscape.inference.loading import load_model
from demoscape.scenarios.export import write_study

from .desk import essence

STUDIES = Path(__file__).parents[3] / "shared" / "studies"
pytestmark = pytest.mark.skipif(
    not STUDIES.is_dir(), reason="the real data, in the folder shared beside this one, are absent"
)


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
