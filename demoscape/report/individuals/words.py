"""Results and data in plain sentences, for the terminal and for the report."""

import math

import numpy as np
import pandas as pd

from demoscape.model.base import abundance_name
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.observation.data.records import ANIMAL
from demoscape.study.species import Species


def number(value: float, digits: int = 3) -> str:
    """To that many significant digits, with no exponent unless it is tiny or vast."""
    if not math.isfinite(value):
        return ""
    if value == 0 or not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def percent(share: float) -> str:
    return f"{number(100 * share, 2)}%"


def dated(label: object) -> str:
    """To follow "in": a year or a name needs no other word, but a small number does."""
    return f"period {label}" if str(label).isdigit() and len(str(label)) < 4 else str(label)


def risk(chance: float, trajectories: int) -> str:
    return percent(chance) if chance else f"below 1 in {trajectories:,}"


def abundances(
    model: IndividualModel, posterior: Posterior, species: Species, part: str = "", of: str = "N"
) -> pd.DataFrame:
    """The summary's rows for abundance, by period; empty if the model has none."""
    labels = model.setting.labels
    names = [abundance_name(labels, period, part, species.prefix + of) for period in labels]
    return posterior.summary.loc[[name for name in names if name in posterior.summary.index]]


def caught_by_period(model: IndividualModel, species: Species) -> np.ndarray:
    own = model.observations.species(model.setting.traits) == species.number
    return np.asarray(model.observations.caught()[own].sum(0))


def _abundance_sentences(
    model: IndividualModel, posterior: Posterior, species: Species
) -> list[str]:
    sizes, who = abundances(model, posterior, species), species.name or "animals"
    labels = model.setting.labels
    area = model.setting.habitat.area
    if sizes.empty:
        return []
    if species.spec.dynamics == "pool":
        came, stay = (posterior.summary.loc[species.prefix + n] for n in ("visitors", "residence"))
        peak = int(np.argmax(sizes.q500))
        return [
            f"About {came.q500:,.0f} {who} came at some time (95% interval {came.q025:,.0f} to "
            f"{came.q975:,.0f}), and stayed for {number(stay.q500, 2)} periods on average. The "
            f"most at once were about {sizes.q500.iloc[peak]:,.0f}, in {dated(labels[peak])}."
        ]
    last, when = sizes.iloc[-1], f"In {dated(labels[-1])} there" if model.spec.periods else "There"
    said = [
        f"{when} were about {last.q500:,.0f} {who} (95% interval {last.q025:,.0f} to "
        f"{last.q975:,.0f}) in the {number(area)} km² of habitat, or {number(last.q500 / area)} "
        "per km²."
    ]
    if len(labels) > 1:
        first, final = (
            posterior.draws[..., posterior.names.index(name)] for name in sizes.index[[0, -1]]
        )
        rose, fell = np.mean(final > first), np.mean(final < first)
        chance = "over 99%" if max(rose, fell) > 0.99 else f"{max(rose, fell):.0%}"
        said.append(
            f"In {dated(labels[0])} there were about {sizes.q500.iloc[0]:,.0f}. The chance that "
            f"the population has {'grown' if rose > fell else 'shrunk'} since then is {chance}."
        )
    return said


def _survival_sentences(
    model: IndividualModel, posterior: Posterior, species: Species
) -> list[str]:
    said, parameters = [], list(model.parameters)
    young = "nestlings" if model.community.released else "offspring"
    for name, who in (("survival", species.name or "animals"), ("juvenile_survival", young)):
        rate = species.prefix + name
        own = [p for p in parameters if p.rate == rate]
        if len(model.setting.labels) > 1 and own and own[0].name == rate and own[0].fixed is None:
            row = posterior.summary.loc[rate]
            interval = f"{percent(row.q500)} of {who} survive"
            bounds = f"(95% interval {percent(row.q025)} to {percent(row.q975)})"
            if len(own) == 1:
                unit = model.setting.time_unit
                uneven = model.spec.intervals and unit != "year"
                step = "each unit of time" if uneven else f"from one {unit} to the next"
                said.append(f"About {interval} {step} {bounds}.")
            else:
                used = ", ".join(sorted(model.built.designs[rate].formula.names))
                said.append(
                    f"Survival of {who} is allowed to vary with {used}: see the estimates below."
                )
    return said


def answer(model: IndividualModel, posterior: Posterior) -> list[str]:
    tellers = _abundance_sentences, _survival_sentences
    return [
        s for one in model.setting.species for tell in tellers for s in tell(model, posterior, one)
    ]


def describe_data(model: IndividualModel) -> list[str]:
    setting, observations = model.setting, model.observations
    grid, labels = setting.habitat.grid, setting.labels
    cell = (
        f"{grid.width:g} m" if grid.width == grid.height else f"{grid.width:g} by {grid.height:g} m"
    )
    said = [
        f"Habitat: {number(setting.habitat.area)} km² in {len(setting.habitat.centres):,} cells "
        f"of {cell}, in {grid.crs_name}."
    ]
    if len(labels) > 1:
        said.append(f"Periods: {len(labels)}, from {labels[0]} to {labels[-1]}.")
    for name, layer in setting.layers.items():
        values = layer.images[:, setting.habitat.mask]
        span = (
            ", ".join(sorted(layer.levels))
            if layer.levels
            else f"{number(values.min())} to {number(values.max())}"
        )
        said.append(f"Layer {name}: {span}{', by period' * (len(values) > 1)}.")
    for n, (survey, records) in enumerate(zip(model.surveys, observations.records, strict=True)):
        line = f"Survey {survey.name}: {survey.describe()}"
        if (seen := observations.counts.get(n)) is not None:
            line += f"; {seen.sum():,} counted, at {seen.any(1).sum():,} of {len(seen):,} visits"
        if survey.captures is not None and survey.with_data:
            counts = np.unique(records[:, ANIMAL], return_counts=True)[1]
            line += (
                f"; {len(records):,} captures of {len(counts):,} animals, {(counts > 1).sum():,} "
                "of them caught more than once"
            )
        said.append(line + ".")
    for one in setting.species if len(labels) > 1 and any(map(len, observations.records)) else ():
        caught = ", ".join(map(str, caught_by_period(model, one)))
        said.append(f"Animals caught in each period{f' ({one.name})' * bool(one.name)}: {caught}.")
    if observations.parents is not None and observations.offspring is not None:
        said.append(
            f"Family records: {(observations.parents >= 0).sum():,} parents, and "
            f"{(observations.offspring >= 0).sum():,} counts of offspring."
        )
    if observations.releases and observations.releases.placed:
        said.append(f"Animals released: {len(observations.names):,}.")
    if removed := int((observations.removed >= 0).sum()):
        said.append(
            f"Known removals: {removed:,}, of which {observations.names.count(''):,} unmarked."
        )
    return said


def describe_priors(model: IndividualModel) -> dict[str, str]:
    parameters, priors = model.parameters, {}
    centred = {parameters.centred_on(at) for at in range(len(parameters))}
    for at, p in enumerate(parameters):
        if p.fixed is not None:
            priors[p.name] = f"fixed at {p.fixed:g}"
        elif p.spread_at is not None:
            priors[p.name] = f"normal(0, {parameters[p.spread_at].name})"
        else:
            remark = " (default" + ", at the covariates' means" * (at in centred) + ")"
            priors[p.name] = f"{p.prior}{remark * p.default_prior}"
    return priors
