"""What the report of a study of individuals has of its own."""

from typing import Any

import numpy as np
import pandas as pd

from demoscape.ibm.build.designs import breeders_in_words
from demoscape.inference.assess.parentage import Parentage
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.observation.common.stations import Stations
from demoscape.report.common import figures
from demoscape.report.common.densities import DensityUnit, fitted_unit
from demoscape.report.common.estimates import estimates_table
from demoscape.report.common.sections import Map
from demoscape.report.common.words import by_period, dated, whole, with_interval
from demoscape.report.individuals import layout, words
from demoscape.report.individuals.competition import competition_sections, competition_sentences
from demoscape.report.individuals.families import family_sections, structure_sections
from demoscape.report.individuals.locations import location_sections
from demoscape.report.individuals.surveys import survey_sections
from demoscape.study.species import Species

_TERMS = {
    "b": "having been caught before",
    "bk": "having been caught here before",
    "b_period": "having been caught this period",
    "bk_period": "having been caught here this period",
}
_EXPECTED = "mean number of animals at these rates, whichever were caught"
_MAP_UNITS = {
    "survival": "chance of surviving",
    "recruitment": "recruits per animal",  # of all animals, whether or not they can breed
    "growth": "1 is stable",
}


def _meaning(model: IndividualModel, at: int) -> str:
    parameter, later = model.parameters[at], len(model.setting.labels) > 1
    meaning = parameter.meaning
    for term, said in _TERMS.items():
        meaning = meaning.replace(f"effect of {term} on", f"effect of {said} on")
    if meaning.endswith("survival") and parameter.name == parameter.rate:
        meaning = f"chance of {meaning} to the next {model.setting.time_unit}"
    if meaning == "density":  # and not that of the animals that were there, as in the answer
        meaning = "expected density"
    opened = [
        f"{one.prefix}density" for one in model.setting.species if one.spec.dynamics == "open"
    ]
    if parameter.name in opened and later:
        meaning += f" in {dated(model.setting.labels[0])}"
    return meaning


def _abundance_table(
    model: IndividualModel, posterior: Posterior, species: Species
) -> pd.DataFrame:
    labels = model.setting.labels

    def cells(of: str, part: str = "") -> list[str]:
        rows = by_period(posterior.summary, labels, species.prefix + of, part)
        return [with_interval(row, whole) for _, row in rows.iterrows()]

    table = {model.setting.time_unit.capitalize(): labels, species.name or "Animals": cells("N")}
    parts = {"Females": "sex=F", "Males": "sex=M"}
    parts |= {f"In {name}": f"region={name}" for name in model.regions}
    parts |= {f"Group {name}": f"group={name}" for name in model.spec.population.groups or ()}
    for title, part in parts.items():
        if column := cells("N", part):
            table[title] = column
    for title, of in (("New animals", "recruits"), ("Displaced", "displaced")):
        if column := cells(of):
            table[title] = [""] * (len(labels) - len(column)) + column
    return pd.DataFrame(table | {"Identified": words.caught_by_period(model, species)})


def _map_unit(model: IndividualModel, species: str, rate: str) -> str:
    breeding = next(one for one in model.setting.species if one.name == species).spec.breeding
    is_limited = rate == "recruitment" and breeders_in_words(breeding) != "animal"
    return _MAP_UNITS[rate] + ", breeding or not" * is_limited


def _map_figures(model: IndividualModel, maps: dict[str, Map], per: DensityUnit) -> dict[str, Any]:
    habitat, drawn = model.setting.habitat, dict.fromkeys(("density_map", "rate_maps", "smoothing"))
    stations = [survey.points() for survey in model.surveys if isinstance(survey, Stations)]
    detectors = np.vstack([np.zeros((0, 2)), *stations])
    densities, rates = {}, {}
    for name, one in maps.items():
        species, _, rate = name.rpartition(".")
        of = f" of {species}" * bool(species)
        if rate == "density":
            when = f" in {dated(one.periods[-1])}" * bool(model.spec.periods)
            unit = "animals per km²"
            if model.has_dynamics("pool"):  # the animals come and go, so no one period will do
                for period, mean in zip(one.periods, one.mean, strict=True):
                    densities[f"Density{of} in {dated(period)}"] = mean, unit
            else:
                densities[f"Density{of}{when}"] = one.mean[-1], unit
                densities[f"Uncertainty{of} (standard deviation)"] = one.sd[-1], unit
            drawn["smoothing"] = max(one.smoothing, drawn["smoothing"] or 0)
        elif one.varies:
            rates[f"{rate.capitalize()}{of}"] = one.mean.mean(0), _map_unit(model, species, rate)
    for name, images in (("density_map", densities), ("rate_maps", rates)):
        alike = name == "density_map" and model.has_dynamics("pool")
        drawn[name] = figures.maps(habitat, images, detectors, alike, per) if images else None
    has_growth = any(title.startswith("Growth") for title in rates)
    return drawn | {"has_detectors": len(detectors) > 0, "has_growth": has_growth}


def page_content(
    model: IndividualModel,
    posterior: Posterior,
    maps: dict[str, Map],
    parentage: Parentage | None = None,
) -> dict[str, Any]:
    labels, answer, abundances = model.setting.labels, words.answer(model, posterior), []
    for one in model.setting.species if not model.community.released else ():
        sizes = by_period(posterior.summary, labels, f"{one.prefix}N")
        caught, who = words.caught_by_period(model, one), one.name or "Animals"
        image = figures.abundance(labels, sizes, caught, who) if len(labels) > 1 else None
        abundances.append((image, _abundance_table(model, posterior, one)))
        answer += competition_sentences(model, posterior, one) if one.competitor else []
    sections = [*competition_sections(model, posterior), *structure_sections(model, posterior)]
    sections += family_sections(model, parentage) + survey_sections(model, posterior)
    sections += location_sections(model, posterior)
    counts = model.counted()[1]
    meanings = {
        at: _meaning(model, at) if at < len(model.parameters) else counts.get(name, _EXPECTED)
        for at, name in enumerate(posterior.names)
    }
    return _map_figures(model, maps, fitted_unit(model, posterior.summary)) | {
        "answer": answer,
        "abundances": abundances,
        "sections": sections,
        "estimates": estimates_table(model, posterior, meanings),
        "layout": layout.layout_image(model) if layout.has_detectors(model) else None,
    }
