import re

import pytest

from tests.support import ROOT


@pytest.mark.slow
def test_the_tutorial_runs_and_abc_recovers_its_rule():
    names = {"__name__": "tutorial"}
    for block in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/agents.md").read_text("utf-8"), re.S
    ):
        exec(block, names)
    territory = names["run"].summary.loc["territory"]
    assert names["run"].converged
    assert territory["q025"] < 70 < territory["q975"]
    assert territory["q975"] - territory["q025"] < 140 / 3
    last = names["future"].table.groupby("scenario")["mean"].last()
    assert last["harvest"] < last["no-harvest"] < 80
