"""Writes checkpoints of the present format: `python -m tests.inference.chains.store`.

Run it once, when the format's version is raised. Those of earlier formats stay as they are.
"""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

import demoscape
from demoscape.inference.chains import runner
from demoscape.inference.chains.checkpoints import CHECKPOINT_FORMAT, Checkpoint
from tests.inference.chains.fits import NARROW, TINY, Killed, rounds_of
from tests.inference.marginal.studies import series
from tests.support import QUIET, ROOT, small_study

STUDIES = {
    "individuals": small_study(2, priors=NARROW, **TINY),
    # With a random effect and noise, which a chain holds in coordinates of its own.
    "sites": series(
        periods=[2001, 2002],
        sites={"number": 4},
        abundance={"dynamics": "expected", "initial": "~ (1 | site)", "noise": "site"},
        fixed={"initial.sd[site]": 0.3, "noise.sd": 0.2, "visits.probability": 0.5},
    ),
}


def store(study, folder):
    demoscape.simulate(study, folder, seed=1)
    for path in folder.iterdir():
        if path.name not in (folder / "study.toml").read_text() + "study.toml":
            path.unlink()

    def keep(checkpoint, state, usual=Checkpoint.keep):
        usual(checkpoint, state)
        if state and not state.sample and state.warm_up < 80:
            shutil.copy(checkpoint.path, folder / "warm-up.npz")
        if state and state.sample and state.sample.done:
            assert state.sample.pending.size, "it converged at the first check"
            shutil.copy(checkpoint.path, folder / "sampling.npz")
            raise Killed

    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as scratch:
        rounds_of(17, patch)
        patch.setattr(runner, "MOST_SNAPSHOTS", 20)  # to keep the files small
        patch.setattr(Checkpoint, "due", True)
        patch.setattr(Checkpoint, "keep", keep)
        with suppress(Killed):
            demoscape.fit(folder, Path(scratch, "run"), seed=3, ess=150, chains=2, **QUIET)


if __name__ == "__main__":
    for kind, keys in STUDIES.items():
        store(keys, ROOT / f"tests/stored/checkpoints-format-{CHECKPOINT_FORMAT}" / kind)
