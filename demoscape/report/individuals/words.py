"""Results and data in plain sentences, for the terminal and for the report."""

import numpy as np

from demoscape.inference.assess.fit_warnings import cautions_for
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.records import ANIMAL
from demoscape.report.common.densities import fitted_unit
from demoscape.report.common.words import (
    by_period,
    dated,
    interval,
    number,
    percent,
    probability,
    whole,
)
from demoscape.report.individuals import layout
from demoscape.runtime.faults import listing
from demoscape.study.species import Species


def caught_by_period(model: IndividualModel, species: Species) -> np.ndarray:
    own = model.observations.species(model.setting.traits) == species.number
    return np.asarray(model.observations.caught()[own].sum(0))


def _abundance_sentences(
    model: IndividualModel, posterior: Posterior, species: Species
) -> list[str]:
    labels, area = model.setting.labels, model.setting.habitat.area
    sizes = by_period(posterior.summary, labels, f"{species.prefix}N")
    who = species.name or "animals"
    if sizes.empty:
        return []
    if species.spec.dynamics == "pool":
        came, stay = (posterior.summary.loc[species.prefix + n] for n in ("visitors", "residence"))
        peak = int(np.argmax(sizes.q500))
        return [
            f"About {came.q500:,.0f} {who} came at some time ({interval(came, whole)}), and "
            f"stayed for {number(stay.q500)} periods on average. The most at once were about "
            f"{sizes.q500.iloc[peak]:,.0f}, in {dated(labels[peak])}."
        ]
    last, when = sizes.iloc[-1], f"In {dated(labels[-1])} there" if model.spec.periods else "There"
    per = fitted_unit(model, posterior.summary)
    density = last / area * per.km2
    said = [
        f"{when} were about {last.q500:,.0f} {who} ({interval(last, whole)}) in the "
        f"{number(area)} km² of habitat, or {number(density.q500)} {per.words} "
        f"({number(density.q025)} to {number(density.q975)})."
    ]
    if len(labels) > 1:
        first, final = (
            posterior.draws[..., posterior.names.index(name)] for name in sizes.index[[0, -1]]
        )
        rose, fell = np.mean(final > first), np.mean(final < first)
        chance = probability(float(max(rose, fell)))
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
            survivors = f"{percent(row.q500)} of {who} survive"
            if len(own) == 1:
                unit = model.setting.time_unit
                uneven = model.spec.intervals and unit != "year"
                step = "each unit of time" if uneven else f"from one {unit} to the next"
                said.append(f"About {survivors} {step} ({interval(row, percent)}).")
            else:
                used = ", ".join(sorted(model.built.designs[rate].formula.names))
                said.append(
                    f"Survival of {who} is allowed to vary with {used}: see the estimates below."
                )
    return said


def answer(model: IndividualModel, posterior: Posterior) -> list[str]:
    said = []
    for species in model.setting.species:
        said += _abundance_sentences(model, posterior, species)
        said += _survival_sentences(model, posterior, species)
    return said


def describe_data(model: IndividualModel) -> list[str]:
    setting, observations = model.setting, model.observations
    grid, labels = setting.habitat.grid, setting.labels
    cell = f"{grid.width:g}" if grid.width == grid.height else f"{grid.width:g} by {grid.height:g}"
    said = [
        f"Habitat: {number(setting.habitat.area)} km² in {len(setting.habitat.centres):,} cells "
        f"of {cell} m, in {grid.crs_name}."
    ]
    if model.spec.is_well_mixed:
        names = listing(list(model.spec.subpopulations), 20)
        said = [f"Well-mixed subpopulations: {names}." if names else "One well-mixed population."]
    if studbook := model.built.studbook:
        pedigree = f", in a pedigree of {len(studbook.parents):,}" * bool(len(studbook.parents))
        females, males = np.bincount(studbook.sex, minlength=2)
        said.append(f"Starting animals: {females:,} female and {males:,} male{pedigree}.")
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
        if (seen := observations.counts.get(n)) is not None and isinstance(survey, CountSurvey):
            line += f"; {survey.describe_counts(seen)}"
        if not survey.detects and survey.with_data:
            fixes = observations.unidentified.get(n, records)
            whose = (
                "animals"
                if survey.identifies or len(labels) == 1
                else "animals, counted anew in each period"
            )
            line += f"; {len(fixes):,} fixes of {len(np.unique(fixes[:, ANIMAL])):,} {whose}"
        elif survey.captures is not None and survey.with_data and survey.place != "mark":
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
    return said + layout.describe_fieldwork(model)


def cautions(model: IndividualModel, posterior: Posterior) -> list[str]:
    return cautions_for(model, posterior) + layout.fieldwork_cautions(model)
