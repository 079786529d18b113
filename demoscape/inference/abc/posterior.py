"""ABC's last generation as a posterior: draws, their animals, and what speaks against them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr

from demoscape.inference.abc.calibration import LEVEL
from demoscape.inference.abc.proposals import coefficients_at
from demoscape.inference.assess.diagnostics import summarise
from demoscape.inference.chains.abc_generation import Generation
from demoscape.model.base import Model, abundance_name
from demoscape.model.posterior import (
    MOST_SNAPSHOTS,
    PARTICLE_COLUMNS,
    SNAPSHOT_ROWS,
    Posterior,
    Snapshot,
    evenly,
)
from demoscape.model.simulator import Simulator
from demoscape.runtime.faults import listing
from demoscape.runtime.random import generator

_FEWEST_SNAPSHOTS = 100
_TOO_FAR = 3.0
_LEAST_SHARE = 0.9  # of the animals found; the tolerance widens an N that is known almost exactly
_LEAST_COVERAGE = 0.9
_FALSE_ALARM = 0.01  # for the coverage of all the parameters together
_ABUNDANCE_FIRST = 100.0  # how much more it counts than the parameters, in the choice of a donor


def known_abundances(model: Model) -> NDArray[np.float64]:
    """The least that the data allow each derived quantity to be."""
    labels = model.setting.labels
    known = {
        abundance_name(labels, label, of=f"{prefix}N"): count
        for prefix, counts in model.fewest_animals().items()
        for label, count in zip(labels, counts, strict=True)
    }
    return np.array([known.get(name, -np.inf) for name in model.derived_names()], float)


def _donors(latest: Generation, last: list[int], scores: NDArray, counts: NDArray) -> list[int]:
    """For each draw, the particle whose simulation is most like it: predictive mean matching
    (Little 1988). An adjusted particle has no animals of its own."""
    by_count = _ABUNDANCE_FIRST / (counts[:, last].var(0) + 0.25)
    by_score = 1 / (scores.shape[1] * scores.var(0) + 1e-12)
    simulated = latest.counts[:, last]
    return [
        int(np.argmin((simulated - n) ** 2 @ by_count + (latest.scores - own) ** 2 @ by_score))
        for own, n in zip(scores, counts[:, last], strict=True)
    ]


def _miss(model: Model, latest: Generation) -> str | None:
    estimates = np.median(latest.counts, 0)
    for name, estimate, least in zip(
        model.derived_names(), estimates, known_abundances(model), strict=True
    ):
        if estimate < _LEAST_SHARE * least:
            return f"they put {name} at {estimate:,.0f}, though {least:,.0f} animals were found"
    if (nearest := latest.log[-1].get("nearest", 0)) > _TOO_FAR:
        return f"the nearest was {nearest:.1f} standard errors away"
    return None


def _shortfall(model: Model, latest: Generation, ending: str, given_up: bool) -> str | None:
    if miss := _miss(model, latest):
        return (
            f"No simulation came near the data: {miss}. The priors or the model may rule "
            "them out. Widen the priors, or fit by MCMC."
        ) + f" But first let ABC run longer: it stopped because {ending}." * given_up
    if given_up:
        return f"ABC stopped before its tolerance had settled, because {ending}."
    if latest.log[-1]["uneven"]:
        return (
            f"ABC's weights rest on few particles (an effective {latest.effective_size:.0f}). "
            "Raise --ess, or leave it fewer parameters by putting some under [fixed]."
        )
    if latest.log[-1]["moving"]:
        return (
            "ABC's last generations did not agree with each other. The model may not suit the "
            "data: see its checks. Otherwise raise --ess, or narrow the priors."
        )
    return None


def _doubts(model: Model, row: dict[str, Any]) -> list[str]:
    doubts = []
    if model.rule and (share := row.get("out_of_range", 0)) > 0.01:
        doubts.append(
            f"In {share:.0%} of the last generation's simulations, a rate left its range or was "
            f"not a number. They were rejected, so the posterior avoids whatever causes that. See "
            f"that {model.rule.name} gives survivals from 0 to 1, and no negative recruitment."
        )
    if row.get("outside"):
        named = [
            f"{one['statistic']} ({one['observed']:.3g}, against {one['least']:.3g} to "
            f"{one['most']:.3g})"
            for one in row["outside"]
        ]
        doubts.append(
            f"The data lie outside all that ABC simulated in its last generation, in: "
            f"{listing(named, 4)}. The model or its priors may not suit the data, and ABC can "
            "then be wrong by more than its intervals say."
        )
    if calibration := row.get("calibration"):
        trials, shares = calibration["trials"], calibration["coverage"]
        low = [
            f"{name} ({share:.0%})"
            for name, share in shares.items()
            if share < _LEAST_COVERAGE
            and bdtr(round(share * trials), trials, LEVEL) < _FALSE_ALARM / len(shares)
        ]
        if low:
            doubts.append(
                f"On ABC's own simulations, its {LEVEL:.0%} intervals held the true value too "
                f"seldom for {listing(low)}. Take them to be too narrow."
            )
    return doubts


def _particles(model: Model, latest: Generation) -> pd.DataFrame:
    history, parameters = latest.history, model.parameters
    values = parameters.values(coefficients_at(parameters, history[:, 3:]))[:, parameters.free]
    names = [*PARTICLE_COLUMNS, *parameters.free_names]
    return pd.DataFrame(np.hstack([history[:, :3], values]), columns=names)


def posterior_of(
    model: Model, simulator: Simulator, latest: Generation, seed: int, ending: str, given_up: bool
) -> Posterior:
    parameters, particles, last = model.parameters, len(latest.weights), model.last_abundances()
    # Systematic resampling, shuffled, gives draws of equal weight with little added noise.
    rng, count = generator(seed, "resample"), 4 * particles
    chosen = np.searchsorted(latest.weights.cumsum(), (rng.random() + np.arange(count)) / count)
    chosen = rng.permutation(chosen.clip(max=particles - 1))
    scores, counts = latest.adjusted_scores[chosen], latest.adjusted_counts[chosen]
    if not _miss(model, latest):
        counts = np.maximum(counts, known_abundances(model))
    simulated = coefficients_at(parameters, latest.scores)
    rows = simulator.animals(simulated[0], int(latest.keys[0])).get("x", np.zeros(1)).size
    affordable = max(SNAPSHOT_ROWS // max(rows, 1), _FEWEST_SNAPSHOTS)
    picked = evenly(list(range(count)), min(MOST_SNAPSHOTS, particles, affordable))
    donors = _donors(latest, last, scores[picked], counts[picked])
    counts[np.ix_(picked, last)] = latest.counts[np.ix_(donors, last)]
    animals = {n: simulator.animals(simulated[n], int(latest.keys[n])) for n in set(donors)}
    snapshots = [Snapshot(0, draw, animals[n]) for draw, n in zip(picked, donors, strict=True)]
    sizes = [simulator.size_of(snapshot.animals) for snapshot in snapshots]
    shortfall = _shortfall(model, latest, ending, given_up)
    if not shortfall and np.quantile(sizes, 0.99) > 0.8 * simulator.capacity:
        shortfall = (
            f"ABC cuts a simulation short at {simulator.capacity:,} animals, and the posterior "
            "comes near that limit."
        )
    names, coefficients = (
        parameters.names + model.derived_names(),
        coefficients_at(parameters, scores),
    )
    draws = np.hstack([parameters.values(coefficients), counts])[None]
    details = {"particles": particles, "simulations": latest.simulations, "ending": ending}
    details |= {"effective_size": latest.effective_size, "generations": latest.log}
    details |= {
        "statistics": len(simulator.summaries.statistics),
        "doubts": _doubts(model, latest.log[-1]),
    }
    return Posterior(
        "abc",
        names,
        draws,
        coefficients[None],
        snapshots,
        summarise(names, draws, coefficients[None], latest.effective_size),
        shortfall,
        details,
        particles=_particles(model, latest),
    )
