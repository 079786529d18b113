"""Each folder of `inputs` is a small study, with invented data, that stands for a kind of input."""

from pathlib import Path

import demoscape
from demoscape.study.inputs import overlaid, read_toml
from tests.support import QUIET

INPUTS = Path(__file__).parent / "inputs"


def case(name):
    return INPUTS / name


def changed(name, monkeypatch, **changes):
    """The case's keys with some replaced, to be read from its folder."""
    path = case(name) if name.endswith(".toml") else case(name) / "study.toml"
    monkeypatch.chdir(path.parent)
    return overlaid(read_toml(path)[0], changes)


def estimates(study, **options):
    return demoscape.fit(study, method="ml", seed=1, **QUIET | options).summary["mean"]


def medians(study, ess=200):
    return demoscape.fit(study, ess=ess, seed=1, **QUIET).summary["q500"]


def said(study):
    """All that `check` prints, on one line."""
    return " ".join(repr(demoscape.check(study)).split())


def warnings_of(study):
    return " ".join(demoscape.check(study).warnings)


def model_of(study):
    return demoscape.check(study)._model
