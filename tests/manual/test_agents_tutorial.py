import re
from importlib.util import find_spec

import pytest

import demoscape
from tests.support import ROOT


def _run_tutorial(**fit_options):
    names = {"__name__": "tutorial"}
    options = "".join(f", {key}={value}" for key, value in fit_options.items())
    text = (ROOT / "docs/agents.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        if "mesa.visualization" in block and not find_spec("altair"):
            continue  # tests/ibm/test_drawing.py insists on it in CI
        exec(block.replace('method="abc"', f'method="abc"{options}'), names)
    return names


@pytest.mark.slow
def test_the_tutorial_runs_on_a_small_budget():
    with pytest.warns(demoscape.ConvergenceWarning):
        names = _run_tutorial(max_simulations=1)
    assert names["on_arrays"].animals.equals(names["field_work"].animals)
    assert "territory" in names["run"].summary.index
    assert {"harvest", "no-harvest"} <= set(names["future"].table["scenario"])


@pytest.mark.long
def test_the_tutorials_abc_recovers_its_rule():
    names = _run_tutorial()
    territory = names["run"].summary.loc["territory"]
    assert names["run"].converged
    assert territory["q025"] < 70 < territory["q975"]
    assert territory["q975"] - territory["q025"] < 140 / 3
    last = names["future"].table.groupby("scenario")["mean"].last()
    assert last["harvest"] < last["no-harvest"] < 80
