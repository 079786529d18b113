"""Every command and snippet of the README and the tutorials, as a reader would run them."""

import contextlib
import re
import shlex
import urllib.request

import pandas as pd
import pytest

from demoscape import cli
from tests.report.app.browser import serving
from tests.support import ROOT, command

pytestmark = pytest.mark.slow
CI = [line.strip() for line in (ROOT / ".ci/run").read_text().splitlines()]


def run_command(line, folder):
    program, *arguments = shlex.split(line)
    if program != "demoscape":
        assert line in CI  # which installs, and runs these tests, with those very words
    elif arguments[0] == "app":
        with serving(*arguments[1:], cwd=folder) as address:
            assert urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).read()
    elif arguments[0] == "run":
        done = command(*arguments, "--seed", 1, cwd=folder)  # the seed is the one thing added
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    else:
        with contextlib.chdir(folder):  # in this process, which saves seconds of imports
            assert cli.app(arguments, standalone_mode=False) is None


def follow(folder, *pages):
    """Returns the names that the Python blocks made. A command that comes twice is run once."""
    names, done = {"__name__": "tutorial"}, set()
    for page in pages:
        text = (ROOT / page).read_text("utf-8")
        blocks = re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", text, re.S)
        assert len(blocks) == text.count("```") / 2
        for file, language, block in blocks:
            if language == "python":
                exec(block, names)
            elif language == "toml":
                (folder / file).write_text(block)
            else:
                for line in re.split(r" && |\n", block.strip()):
                    if line not in done:
                        run_command(line, folder)
                    done.add(line)
    return names


def test_every_tutorial_is_followed_here():
    pages = {page.stem for page in (ROOT / "docs/tutorials").iterdir()}
    assert pages == {"manager", "statistician", "teacher"}


def test_the_readme_and_the_tutorials_of_commands(tmp_path):
    follow(tmp_path, "README.md", "docs/tutorials/manager.md", "docs/tutorials/teacher.md")
    assert "The answer" in (tmp_path / "run/report.html").read_text("utf-8")
    plans = pd.read_csv(tmp_path / "plan/outcomes.csv", index_col="scenario")
    gain = plans.loc["supplement", "heterozygosity"] - plans.loc["no-supplement", "heterozygosity"]
    assert gain > 0.03 and plans["extinction"].idxmin() == "supplement"
    assert pd.read_csv(tmp_path / "sweep/sweep.csv")["q500"][::2].is_monotonic_increasing
    risk = pd.read_csv(tmp_path / "quotas/forecast.csv").groupby("scenario")["extinction"].last()
    assert risk["quota-16"] > risk["one-in-six"] >= risk["no-harvest"]


def test_the_statisticians_tutorial(tmp_path):
    names = follow(tmp_path, "docs/tutorials/statistician.md")
    run, naive, truth = names["run"], names["naive"], names["field_work"].truth["N"]
    assert run.converged
    assert run.summary.loc["N", "q025"] < truth < run.summary.loc["N", "q975"]
    assert naive.summary.loc["N", "q500"] < min(truth, run.summary.loc["N", "q500"])
    ranking = names["comparison"].ranking.to_string()
    assert ranking.index("run 1") < ranking.index("run 2")
