import functools

import pytest

from demoscape.report.results import Run
from tests.inference.chains.fits import Fit


@pytest.fixture(scope="session")
def fits(tmp_path_factory):
    """Each kind of fit by its name, with its study on disk and its unbroken run."""
    return functools.cache(lambda kind: Fit(kind, tmp_path_factory.mktemp(kind)))


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """They take longer than these fits. The commands that are run as processes still draw them."""
    monkeypatch.setattr(Run, "_page", lambda run: "")
