"""A run by ABC as pyABC's History, which its plots and its browser take."""

import logging
from pathlib import Path

import pandas as pd
import pyabc
from pyabc.population import Particle, Population

from demoscape.model.base import Model
from demoscape.model.posterior import Posterior
from demoscape.runtime.files import new_file


def _particles(model: Model, posterior: Posterior) -> pd.DataFrame:
    """Older releases kept only the draws of the last generation."""
    if posterior.particles is not None:
        return posterior.particles
    free, log = model.parameters.free, posterior.details["generations"]
    draws = pd.DataFrame(posterior.draws[0][:, free], columns=model.parameters.free_names)
    return draws.assign(
        **{".generation": len(log) - 1, ".weight": 1.0, ".distance": log[-1]["tolerance"]}
    )


def _fill(history: pyabc.History, model: Model, posterior: Posterior) -> None:
    title, log = [model.spec.title], posterior.details["generations"]
    names = model.parameters.free_names
    history.store_initial_data(None, {}, {}, {}, title, "{}", "{}", "{}")
    before = 0
    for t, (generation, rows) in enumerate(_particles(model, posterior).groupby(".generation")):
        weights = rows[".weight"] / rows[".weight"].sum()
        own = zip(rows[names].to_dict("records"), weights, rows[".distance"], strict=True)
        population = Population([Particle(0, pyabc.Parameter(p), w, {}, d) for p, w, d in own])
        so_far = sum(row["simulations"] for row in log[: int(generation) + 1])
        history.append_population(t, rows[".distance"].max(), population, so_far - before, title)
        before = so_far
    history.done()


def history_of(model: Model, posterior: Posterior, path: Path | None) -> pyabc.History:
    """In memory, unless it is given a new file."""
    logger = logging.getLogger("ABC.History")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        if path is None:
            _fill(history := pyabc.History("sqlite://"), model, posterior)
            return history
        with new_file(path) as draft:
            _fill(pyabc.History(f"sqlite:///{draft}"), model, posterior)
        return pyabc.History(f"sqlite:///{path}", create=False)
    finally:
        logger.setLevel(level)
