"""A small fit of each kind, and what it gives when nothing goes wrong, and ways to disturb it."""

import json
import shutil

import numpy as np
import pandas as pd

import demoscape
from demoscape.inference.augmented import sampler
from demoscape.inference.chains.checkpoints import Checkpoint, read_checkpoint
from demoscape.inference.marginal.individuals.mcmc import MarginalRunner
from demoscape.inference.marginal.sites import mcmc
from demoscape.inference.methods import calibrate
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from tests.inference.marginal.studies import series
from tests.support import QUIET, detector_grid, small_study

NARROW = {
    "density": "lognormal(4, 0.5)",
    "traps.baseline": "beta(3, 7)",
    "traps.sigma": "uniform(30, 90)",
}
TINY = {"landscape": {"buffer": 100}, "surveys": {"traps": {"detectors": detector_grid(3)}}}
AHEAD = {"forecast": {"horizon": 2, "trajectories": 20}}
KINDS = {
    "individuals": (small_study(2, priors=NARROW, **TINY, **AHEAD), {"ess": 30, "chains": 2}),
    "marginal": (
        small_study(2, priors=NARROW, population={"recruitment": {"from": "expected"}}, **TINY),
        {"ess": 30, "chains": 2},
    ),
    "sites": (
        series(
            periods=[2001, 2002],
            sites={"number": 4},
            # A random effect, because where it is placed is learnt before the chains start.
            abundance={"initial": "~ (1 | site)"},
            fixed={"initial.sd[site]": 0.3, "visits.probability": 0.5},
        ),
        {"ess": 30, "chains": 2},
    ),
    "abc": (small_study(1, priors=NARROW), {"method": "abc", "ess": 20}),
}


class Fit:
    def __init__(self, kind, folder):
        keys, options = KINDS[kind]
        demoscape.simulate(keys, folder / "data", seed=1)
        self.study, self.options = folder / "data/study.toml", options | {"seed": 3}
        self.whole = self.start(folder / "whole")
        assert self.whole.converged

    def start(self, out, **changes):
        return demoscape.fit(self.study, out, **(self.options | QUIET | changes))

    def resume(self, out, **changes):
        """With none of the options that it began with."""
        return demoscape.fit(self.study, out, resume=True, **(QUIET | changes))

    def copied(self, out):
        return shutil.copytree(self.whole.folder, out)

    def arguments(self, out, *more):
        flags = [part for name, value in self.options.items() for part in (f"--{name}", value)]
        return "fit", self.study, "--out", out, *flags, *more

    def assert_unbroken(self, run):
        found, whole = run._posterior, self.whole._posterior
        pd.testing.assert_frame_equal(found.summary, whole.summary, check_exact=True)
        np.testing.assert_equal(found.draws, whole.draws)
        np.testing.assert_equal(*([vars(s) for s in one.snapshots] for one in (found, whole)))
        np.testing.assert_equal(*(getattr(one, "moments", None) for one in (found, whole)))
        assert (found.details, found.shortfall) == (whole.details, None)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


class Killed(BaseException):
    pass


def rounds_of(sweeps, monkeypatch):
    for kind in (sampler.AugmentedRunner, mcmc.SiteRunner, MarginalRunner):

        def shorter(self, most, every, usual=kind.round):
            self.seconds_a_sweep = 1e-9
            return usual(self, min(most, sweeps), every)

        monkeypatch.setattr(kind, "round", shorter)


def relay(model, fitting, path):
    """Kill the fit after each checkpoint that takes it further. Returns it, and how often."""

    class Fatal(Checkpoint):
        due = True

        def keep(self, state):
            super().keep(state)
            sample = getattr(state, "sample", None)
            # The last is of the finished fit.
            if not (sample and sample.done == sample.wanted and state.exact["progress"].wanted):
                raise Killed

    deaths = 0
    while True:
        checkpoint = Fatal(path, {"options": vars(fitting)}, None, 0)
        checkpoint.earlier = read_checkpoint(path).state if path.exists() else None
        try:
            found = calibrate(model, fitting, 3, Workers(1), Deadline(60), checkpoint=checkpoint)
        except Killed:
            deaths += 1
        else:
            return found, deaths


def edited(name, old, new):
    def edit(folder):
        text = (folder / name).read_text("utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), "utf-8")

    return edit


def rewritten(change):
    def rewrite(path):
        with np.load(path) as stored:
            arrays = dict(stored)
        about = json.loads(arrays["about"].item())
        change(about)
        np.savez(path, **(arrays | {"about": json.dumps(about)}))

    return rewrite
