"""Small studies, and other things that many tests need."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.study.inputs import overlaid

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def skipped_without(present, reason):
    """In CI nothing is skipped, so what is missing there fails."""
    return pytest.mark.skipif(not present and not os.environ.get("CI"), reason=reason)


needs_real_data = skipped_without((SHARED / "studies").is_dir(), "../shared is absent")
QUIET = {"workers": 1, "quiet": True}


def detector_grid(side=5, spacing=100):
    row, column = np.divmod(np.arange(side * side), side)
    names = [f"d{n:02}" for n in range(side * side)]
    return pd.DataFrame({"detector": names, "x": spacing * column, "y": spacing * row})


def small_study(periods=3, **changes):
    """About 35 animals on 0.55 km², well watched. A fit takes a second or two."""
    study = {
        "title": "A small study",
        "landscape": {"buffer": 180, "cell": 20},
        "surveys": {
            "traps": {
                "kind": "traps",
                "detector": "proximity",
                "occasions": 4,
                "detectors": detector_grid(),
            }
        },
        "values": {"density": 60, "traps.baseline": 0.3, "traps.sigma": 50},
    }
    if periods > 1:
        study["periods"] = list(range(2001, 2001 + periods))
        study["values"] |= {"survival": 0.7, "recruitment": 0.3}
    return overlaid(study, changes)


def unwatched(periods=3, **changes):
    """A population on that landscape, with surveys too weak to take any time."""
    return overlaid(small_study(periods, surveys={"traps": {"occasions": 1}}), changes)


def fitted(study, data_seed=1, true_study=None, **options):
    tables = demoscape.simulate(true_study or study, seed=data_seed).tables
    return demoscape.fit(study, tables=tables, **({"seed": 1, "ess": 100} | QUIET | options))


def command_line(*arguments):
    return [sys.executable, "-m", "demoscape", *map(str, arguments)]


def command(*arguments, **options):
    return subprocess.run(command_line(*arguments), capture_output=True, text=True, **options)
