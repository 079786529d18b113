"""The real studies are read, or refused by the name of what they need."""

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


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("warblers", "several species"),
    ],
)
def test_any_other_is_refused_by_name_and_for_nothing_else(pattern, words):
    studies = sorted(STUDIES.glob(f"{pattern}.toml"))
    assert studies
    for study in studies:
        with pytest.raises(demoscape.InputError, match=words) as caught:
            demoscape.check(study)
        assert all("does not support" in fault.cause for fault in caught.value.faults)
