"""ABC as a check on exact fits: it must expose bugs in a log-density, and raise no false alarm."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import demoscape
from tests.support import command, detector_grid, small_study

pytestmark = [pytest.mark.long, pytest.mark.slow]

STUDY = small_study(
    4,
    landscape={"buffer": 120, "cell": 40},
    population={"natal_dispersal": "normal"},
    surveys={"traps": {"detectors": detector_grid(12, 100), "occasions": 3}},
    values={
        "density": 22,
        "survival": 0.6,
        "recruitment": 0.5,
        "natal_dispersal.scale": 60,
        "traps.baseline": 0.5,
        "traps.sigma": 50,
    },
)
FIRST = 101  # its study also compiles
_TRAPS = "observation/surveys/traps/likelihood.py"
# By the parameter that each moves: the file, the right code and the wrong. No draw is touched.
BUGS = {
    "natal_dispersal.scale": [
        (
            "ibm/processes/dispersal.py",
            "    x, y, scale = heading(dispersal, land, step, group, x, y)\n",
            "    x, y, scale = heading(dispersal, land, step, group, x, y)\n    scale *= 0.42\n",
        )
    ],
    "traps.sigma": [
        (_TRAPS, "precision[slot] = table[", "precision[slot] = 1.4 * table["),
        (_TRAPS, "squared * traps.precision_factor,", "1.4 * squared * traps.precision_factor,"),
    ],
    "survival": [
        (
            "ibm/processes/survival.py",
            "    total = stayed *",
            "    survival = survival**0.45\n    total = stayed *",
        )
    ],
}


def with_bugs(folder):
    """The environment of a copy of the package that has them all."""
    package = Path(demoscape.__file__).parent
    shutil.copytree(package, folder / "demoscape", ignore=shutil.ignore_patterns("__pycache__"))
    for file, right, wrong in (edit for edits in BUGS.values() for edit in edits):
        path = folder / "demoscape" / file
        source = path.read_text("utf-8")
        assert source.count(right) == 1, f"{file} has changed: plant this bug another way"
        path.write_text(source.replace(right, wrong), "utf-8")
    return os.environ | {"PYTHONPATH": str(folder), "DEMOSCAPE_CACHE": str(folder / "cache")}


def one_study(folder, seed, planted):
    demoscape.simulate(STUDY, folder / "data", seed=seed)
    short = ["--ess", 100]  # which only makes the comparison less sharp
    runs = {"abc": (["--method", "abc"], None), "sound": (short, None)}
    runs["planted"] = [*short, "--max-minutes", 2 if seed == FIRST else 0.5], planted
    for name, (options, environment) in runs.items():
        line = "fit", "data/study.toml", "--out", name, "--seed", seed, "--quiet", *options
        done = command(*line, cwd=folder, env=environment)
        # A sampler with bugs need not converge.
        assert done.returncode in (0, 3 * (name == "planted")), done.stdout + done.stderr
    summaries = {name: demoscape.open_run(folder / name).summary for name in runs}
    moves = (summaries["planted"]["mean"] - summaries["sound"]["mean"]) / summaries["abc"]["sd"]
    sound, broken = (demoscape.compare(folder / n, folder / "abc") for n in ("sound", "planted"))
    print(seed, sound.agrees, broken.agrees, moves[list(BUGS)].round(1).tolist(), flush=True)
    verdicts = broken.agreement.set_index("parameter")["verdict"]
    return (
        {("", "false alarm"): not sound.agrees, ("", "found"): "DISAGREES" in broken.verdict}
        | {(name, "moved"): abs(moves[name]) for name in BUGS}
        | {(name, "found"): verdicts[name] == "shifted" for name in BUGS}
    )


def test_bugs_of_six_deviations_are_found_in_nine_studies_of_ten(tmp_path):
    planted = with_bugs(tmp_path / "planted")
    rows = [one_study(tmp_path / str(seed), seed, planted) for seed in range(FIRST, FIRST + 10)]
    table = pd.DataFrame(rows).astype(float)
    print(table.round(1).to_string())
    assert table["", "false alarm"].sum() <= 1
    assert table["", "found"].sum() >= 9
    for name in BUGS:
        assert table[name, "moved"].median() < 6.5, "larger bugs would be too easy"
        assert table[name, "found"].sum() >= 9
