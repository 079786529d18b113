"""The HTML report: one page that needs no network."""

from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from demoscape.inference.assess.parentage import Parentage
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.report.common import figures, sparklines
from demoscape.report.individuals import layout, words
from demoscape.report.individuals.competition import competition_sections, competition_sentences
from demoscape.report.individuals.curves import make_curves
from demoscape.report.individuals.families import family_sections, structure_sections
from demoscape.report.individuals.maps import Map
from demoscape.report.individuals.surveys import survey_sections
from demoscape.runtime.version import __version__
from demoscape.study.species import Species

_TERMS = {
    "b": "having been caught before",
    "bk": "having been caught here before",
    "b_period": "having been caught this period",
    "bk_period": "having been caught here this period",
}
_MAP_UNITS = {
    "survival": "chance of surviving",
    "recruitment": "recruits per animal",
    "growth": "1 is stable",
}


def render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("demoscape.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = words.number
    return environment.get_template(template).render(
        version=__version__, colours=figures.COLOURS, **content
    )


@dataclass(frozen=True)
class _Estimate:
    name: str
    meaning: str
    row: pd.Series
    prior: str
    beside: sparklines.PriorAndPosterior | None
    traces: list[str]
    is_count: bool


def _meaning(model: IndividualModel, at: int) -> str:
    parameter, later = model.parameters[at], len(model.setting.labels) > 1
    meaning = parameter.meaning
    for term, said in _TERMS.items():
        meaning = meaning.replace(f"effect of {term} on", f"effect of {said} on")
    if meaning.endswith("survival") and parameter.name == parameter.rate:
        meaning = f"chance of {meaning} to the next {model.setting.time_unit}"
    opened = [
        f"{one.prefix}density" for one in model.setting.species if one.spec.dynamics == "open"
    ]
    if parameter.name in opened and later:
        meaning += f" in {words.dated(model.setting.labels[0])}"
    meaning += f" ({parameter.unit})" * bool(parameter.unit)
    has_terms = any(other.intercept == at for other in model.parameters)
    return meaning + ", where the other terms are zero" * has_terms


def _estimates(model: IndividualModel, posterior: Posterior) -> list[_Estimate]:
    parameters = model.parameters
    priors = words.describe_priors(model)
    counts = model.counted()[1]
    centred = {parameters.centred_on(at) for at in range(len(parameters))}
    rows = []
    for at, name in enumerate(posterior.names):
        parameter = parameters[at] if at < len(parameters) else None
        draws = posterior.draws[..., at]
        meaning = _meaning(model, at) if parameter else counts[name]
        beside = sparklines.prior_beside_posterior(parameter, draws) if np.ptp(draws) else None
        if beside and parameter and at in centred:  # its prior is of the rate at the means
            beside = _centred_beside(model, posterior, at)
        lines = sparklines.traces(draws) if beside and posterior.method == "mcmc" else []
        rows.append(
            _Estimate(
                name,
                meaning,
                posterior.summary.loc[name],
                priors.get(name, ""),
                beside,
                lines,
                not parameter and "residence" not in name,
            )
        )
    return rows


def _centred_beside(
    model: IndividualModel, posterior: Posterior, intercept: int
) -> sparklines.PriorAndPosterior:
    parameters = model.parameters
    coefficients = posterior.coefficients
    centres = [
        p.centre * (parameters.centred_on(at) == intercept) for at, p in enumerate(parameters)
    ]
    used = np.flatnonzero(centres)
    at_means = coefficients[..., intercept] + coefficients[..., used] @ np.take(centres, used)
    return sparklines.prior_beside_posterior(
        parameters[intercept], parameters[intercept].value(at_means)
    )


def _abundance_table(
    model: IndividualModel, posterior: Posterior, species: Species
) -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> list[str]:
        return [
            f"{row.q500:,.0f} ({row.q025:,.0f} to {row.q975:,.0f})" for row in rows.itertuples()
        ]

    labels = model.setting.labels
    table = {
        model.setting.time_unit.capitalize(): labels,
        species.name or "Animals": cells(words.abundances(model, posterior, species)),
    }
    parts = {"Females": "sex=F", "Males": "sex=M"} | {
        f"In {name}": f"region={name}" for name in model.regions
    }
    parts |= {f"Group {name}": f"group={name}" for name in model.spec.population.groups or ()}
    for title, part in parts.items():
        if len(rows := words.abundances(model, posterior, species, part)):
            table[title] = cells(rows)
    for title, of in (("New animals", "recruits"), ("Displaced", "displaced")):
        if len(rows := words.abundances(model, posterior, species, of=of)):
            table[title] = [""] * (len(labels) - len(rows)) + cells(rows)
    return pd.DataFrame(table | {"Identified": words.caught_by_period(model, species)})


def checks_table(checks: list[dict[str, Any]]) -> pd.DataFrame | None:
    def shown(value: float) -> str:
        return f"{value:,.0f}" if value >= 20 else words.number(value)

    rows = [
        {
            "Statistic": check["statistic"],
            "In the data": shown(check["observed"]),
            "In 95% of simulations": f"{shown(check['q025'])} to {shown(check['q975'])}",
            "Verdict": "MISFIT" if check["flagged"] else "unusual" if check["p"] < 0.05 else "fits",
        }
        for check in checks
    ]
    return pd.DataFrame(rows) if rows else None


def _map_figures(model: IndividualModel, maps: dict[str, Map]) -> dict[str, Any]:
    habitat, drawn = model.setting.habitat, dict.fromkeys(("density_map", "rate_maps", "smoothing"))
    stations = [survey.points() for survey in model.surveys if survey.place != "line"]
    detectors = np.vstack([np.zeros((0, 2)), *stations])
    densities, rates = {}, {}
    for name, one in maps.items():
        species, _, rate = name.rpartition(".")
        of = f" of {species}" * bool(species)
        if rate == "density":
            when = f" in {words.dated(one.periods[-1])}" * bool(model.spec.periods)
            unit = "animals per km²"
            if model.has_dynamics("pool"):  # the animals come and go, so no one period will do
                for period, mean in zip(one.periods, one.mean, strict=True):
                    densities[f"Density{of} in {words.dated(period)}"] = mean, unit
            else:
                densities[f"Density{of}{when}"] = one.mean[-1], unit
                densities[f"Uncertainty{of} (standard deviation)"] = one.sd[-1], unit
            drawn["smoothing"] = max(one.smoothing, drawn["smoothing"] or 0)
        elif one.varies:
            rates[f"{rate.capitalize()}{of}"] = one.mean.mean(0), _MAP_UNITS[rate]
    for name, images in (("density_map", densities), ("rate_maps", rates)):
        alike = name == "density_map" and model.has_dynamics("pool")
        drawn[name] = figures.maps(habitat, images, detectors, alike) if images else None
    return drawn | {"has_detectors": len(detectors) > 0}


def run_page(
    model: IndividualModel,
    posterior: Posterior,
    maps: dict[str, Map],
    forecast: dict[str, Any] | None,
    record: dict[str, Any],
    parentage: Parentage | None = None,
) -> str:
    labels = model.setting.labels
    everyone, answer, abundances = model.setting.species, words.answer(model, posterior), []
    sizes = {one.name: words.abundances(model, posterior, one) for one in everyone}
    for one in everyone if not model.community.released else ():
        caught, who = words.caught_by_period(model, one), one.name or "Animals"
        image = figures.abundance(labels, sizes[one.name], caught, who) if len(labels) > 1 else None
        abundances.append((image, _abundance_table(model, posterior, one)))
        answer += competition_sentences(model, posterior, one) if one.competitor else []
    sections = [*competition_sections(model, posterior), *structure_sections(model, posterior)]
    sections += family_sections(model, parentage) + survey_sections(model, posterior)
    curves = make_curves(model, posterior)
    return render(
        "run.html",
        title=model.spec.title,
        posterior=posterior,
        record=record,
        answer=answer,
        warnings=record["warnings"] + (forecast["projection"].warnings if forecast else []),
        abundances=abundances,
        sections=sections,
        curves=figures.curves(curves) if curves else None,
        estimates=_estimates(model, posterior),
        checks=checks_table(record["checks"]),
        data=words.describe_data(model) + layout.describe_fieldwork(model),
        layout=layout.layout_image(model) if layout.has_detectors(model) else None,
        formulas={name: design.formula.text for name, design in model.designs.items()},
        **_map_figures(model, maps),
        forecast=forecast,
    )
