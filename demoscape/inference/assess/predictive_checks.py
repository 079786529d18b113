"""Posterior predictive checks (Gelman, Meng and Stern 1996)."""

from typing import Any

import numpy as np

from demoscape.ibm.state.animals import Status
from demoscape.model.base import Model
from demoscape.model.posterior import Posterior
from demoscape.runtime.random import generator

_REPLICATES = 1000
_FEWEST_REPLICATES = 200
_ANIMALS_IN_ALL = 400_000  # fewer replicates of a large population
_FALSE_ALARM = 0.05  # for all of a study's checks together


def predictive_checks(model: Model, posterior: Posterior, seed: int) -> list[dict[str, Any]]:
    """Each replicate is a whole new population and survey, from one draw's parameters."""
    simulator = model.simulator(posterior.snapshots)
    summaries, affordable = simulator.summaries, _ANIMALS_IN_ALL // (simulator.cost + 1)
    wanted = int(np.clip(affordable, _FEWEST_REPLICATES, _REPLICATES))
    coefficients = posterior.some_coefficients(wanted)
    keys = generator(seed, "checks").integers(2**63, size=len(coefficients))
    batch = simulator.simulate(coefficients, keys)
    simulated = summaries.values(batch.sums[batch.status == Status.DONE])
    observed = summaries.values(summaries.observed_sums)
    checks: list[dict[str, Any]] = []
    for statistic, seen, drawn in zip(summaries.statistics, observed, simulated.T, strict=True):
        drawn = drawn[~np.isnan(drawn)]
        if not statistic.hint or np.isnan(seen) or len(drawn) < 20:
            continue
        if np.ptp([seen, *drawn]) > 1e-9:
            tail = min(np.sum(drawn <= seen), np.sum(drawn >= seen))
            low, middle, high = np.quantile(drawn, [0.025, 0.5, 0.975]).tolist()
            check = {"statistic": statistic.label, "observed": float(seen)}
            check |= {"q025": low, "q500": middle, "q975": high}
            check |= {"p": min(2 * int(tail) / len(drawn), 1.0), "hint": statistic.hint}
            checks.append(check)
    enough = len(simulated) >= _FEWEST_REPLICATES // 2
    return [
        check | {"flagged": enough and check["p"] < _FALSE_ALARM / len(checks)} for check in checks
    ]


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def misfits(checks: list[dict[str, Any]]) -> list[str]:
    """A warning for each thing that the failed checks suggest."""
    by_hint: dict[str, list[str]] = {}
    for check in checks:
        if check["flagged"]:
            seen, low, high = (_short(check[name]) for name in ("observed", "q025", "q975"))
            said = f"{check['statistic']} ({seen}, against {low} to {high})"
            by_hint.setdefault(check["hint"], []).append(said)
    return [
        f"The model does not reproduce the {' or the '.join(said)}. {hint}"
        for hint, said in by_hint.items()
    ]
