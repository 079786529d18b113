"""secr's own files give secr's own estimates."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from tests.study.desk import essence
from tests.support import QUIET, SHARED, needs_real_data

pytestmark = needs_real_data


@pytest.mark.slow
@pytest.mark.parametrize("study", ["secr-demo", "stoats"])
def test_expected_values_hold(tmp_path, study):
    expected = pd.read_csv(SHARED / "studies/expected.csv").query("study == @study")
    run = demoscape.fit(SHARED / f"studies/{study}.toml", tmp_path / "run", seed=1, **QUIET)
    assert run.converged
    summary = demoscape.open_run(tmp_path / "run").summary
    expected["found"] = [summary.loc[row.parameter, row.column] for row in expected.itertuples()]
    assert len(expected) == 3
    close = abs(expected["found"] - expected["value"]) <= expected["tolerance"]
    assert close.all(), expected.to_string()


def test_the_workbook_gives_what_the_text_files_give():
    study, book = SHARED / "studies/stoats.toml", SHARED / "data/secr-files/stoat.xlsx"
    sheets = {"detectors": "stoattrap", "captures": "stoatcapt"}
    changes = {"surveys": {"tubes": {"detectors": book, "captures": book, "sheets": sheets}}}
    text, workbook = load_model(study), load_model(study, overrides=changes)
    np.testing.assert_equal(essence(workbook), essence(text))
    assert workbook.fingerprint() == text.fingerprint()


@pytest.mark.parametrize("study", ["voles", "bears", "ovenbirds"])
def test_sound_field_data_bring_no_false_alarm(study):
    assert demoscape.check(SHARED / f"studies/{study}.toml").warnings == []
