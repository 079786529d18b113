"""Warnings that a forecast has left the conditions in which the model was measured."""

import numpy as np
from numpy.typing import NDArray

from demoscape.model.base import abundance_name
from demoscape.model.posterior import Posterior
from demoscape.scenarios.forecasts.base import Trajectories
from demoscape.scenarios.forecasts.wording import joined
from demoscape.study.scenarios.request import ForecastRequest, Scenario

_SHARE_OUTSIDE = 0.1  # of all the simulated counts; about 0.05 would be if nothing changed
_MOST_NAMED = 4


def _of(names: list[str], everyone: int) -> str:
    if len(names) == everyone > 1:
        return "every scenario"
    return f"scenario{'s' * (len(names) > 1)} {joined(names)}"


def _excursion(
    request: ForecastRequest, scenario: Scenario, name: str, low: float, high: float
) -> str:
    first, farthest, most, slack = None, 0.0, 0.0, 1e-6 * max(high - low, abs(high), abs(low))
    for ahead in range(request.options.horizon + 1):
        mask = scenario.habitat(request.fitted, min(ahead, request.options.horizon - 1))
        values = request.layer(scenario, name, ahead)[: max(len(request.layers[name]) - 1, 1), mask]
        beyond = np.maximum(values - high, low - values)
        if (outside := beyond > slack).any():
            first, most = ahead if first is None else first, max(most, outside.mean())
            if beyond.max() > farthest:
                farthest, extreme = beyond.max(), values.ravel()[beyond.argmax()]
    if first is None:
        return ""
    where = "the sites" if request.features.sites else "the habitat"
    return (
        f"{name} leaves the study's range of {low:.4g} to {high:.4g} in "
        f"{request.calendar.label(first)}, and reaches {extreme:.4g}. At worst "
        f"{max(most, 0.01):.0%} of {where} is outside it, where the rates are extrapolated."
    )


def covariate_cautions(request: ForecastRequest) -> list[str]:
    found: dict[str, list[str]] = {}
    for name, values in request.layers.items():
        # No fitted step has met the last period's values, unless each period is drawn afresh.
        afresh = all(request.features.redrawn) and request.ground
        fitted = values[: None if afresh else max(len(values) - 1, 1), request.fitted]
        is_category = request.features.layers[name].levels or name in request.features.labels
        for scenario in () if is_category else request.scenarios:
            changed = scenario.of_kind("restore") or any(c.name == name for c in scenario.changes)
            if not (changed or name in request.continuations):
                continue
            if said := _excursion(request, scenario, name, fitted.min(), fitted.max()):
                found.setdefault(said, []).append(scenario.name)
    everyone = len(request.scenarios)
    return [f"In {_of(names, everyone)}, {said}" for said, names in found.items()]


def _fitted_range(request: ForecastRequest, posterior: Posterior, species: str) -> NDArray | None:
    labels, stem = request.features.inputs.spec.labels, f"{species}.N" if species else "N"
    names = [abundance_name(labels, label, "", stem) for label in labels]
    rows = posterior.summary.reindex(names)
    ends = np.array([rows["q025"].min(), rows["q975"].max()])
    return ends if np.isfinite(ends).all() else None


def abundance_cautions(
    request: ForecastRequest, posterior: Posterior, outcomes: list[Trajectories]
) -> list[str]:
    said = {}
    for n, species in enumerate(request.features.species):
        ends = None if request.features.redrawn[n] else _fitted_range(request, posterior, species)
        if ends is None:
            continue
        shares = {}
        for scenario, own in zip(request.scenarios, outcomes, strict=True):
            sizes = own.sizes[:, 1:, n]
            shares[scenario.name] = np.mean((sizes < ends[0]) | (sizes > ends[1]))
        if outside := {name: share for name, share in shares.items() if share > _SHARE_OUTSIDE}:
            least, most = (f"{pick(outside.values()):.0%}" for pick in (min, max))
            who = species or request.features.counted
            said[species] = (
                f"The study's estimates, with their 95% intervals, run from {ends[0]:,.0f} to "
                f"{ends[1]:,.0f} {who}. In "
                f"{_of(list(outside), len(shares))}, {least + f' to {most}' * (least != most)} of "
                "the forecast's numbers are outside that range, where the effect of numbers on the "
                "rates was not measured."
            )
    if len(said) > _MOST_NAMED:
        return [
            f"Over a tenth of the forecast's numbers of {joined(list(said))} are outside the range "
            "of the study's estimates, where the effect of numbers on the rates was not measured."
        ]
    return list(said.values())
