"""What the pages show of a forecast, whatever the kind of study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.base import abundance_name
from demoscape.model.posterior import Posterior
from demoscape.report.common.densities import PER_KM2, DensityUnit
from demoscape.report.common.figures import series
from demoscape.report.common.words import number
from demoscape.report.forecast import attributes, figures, viability, words
from demoscape.report.forecast.cells import has, rows_of, species_in, when
from demoscape.scenarios.forecasts.projection import Projection

_MOST_PANELS = 12  # of scenarios
_FEW_SPECIES, _MOST_SPECIES = 3, 40
_MOST_INFLUENCES = 8
_QUANTILES = ["q025", "q500", "q975"]


@dataclass(frozen=True)
class Gallery:
    images: dict[str, str]  # by their descriptions
    caption: str
    wide: bool = False


@dataclass(frozen=True)
class Part:
    """Of one species."""

    species: str
    outcomes: pd.DataFrame
    details: pd.DataFrame | None
    risks: list[Gallery]
    fans: list[Gallery]
    ranges: list[Gallery]


def _past(labels: list[str], posterior: Posterior | None, species: str) -> pd.DataFrame | None:
    if posterior is None:
        return None
    names = [abundance_name(labels, one, "", f"{species}.N" if species else "N") for one in labels]
    return posterior.summary.reindex(names).assign(period=labels)


def from_the_estimates(
    projection: Projection, labels: list[str], summary: pd.DataFrame
) -> Projection:
    """With the fit's own estimates of the last period. The trajectories start from only some of
    its draws, whose median may be an animal or two away."""

    def estimates(rows: pd.DataFrame) -> pd.DataFrame:
        names = [
            abundance_name(
                labels,
                labels[-1],
                f"region={row['subpopulation']}" if "subpopulation" in row else "",
                f"{row['species']}.N" if "species" in row else "N",
            )
            for row in rows.to_dict("records")
        ]
        return summary[_QUANTILES].reindex(names).set_axis(rows.index)

    tables = dict(projection.tables)
    periods = tables["periods"] = tables["periods"].astype(dict.fromkeys(_QUANTILES, float))
    periods.update(estimates(periods[periods["period"] == labels[-1]]))
    if (places := tables.get("subpopulations")) is not None:
        start = estimates(places)["q500"].fillna(places["start"])
        tables["subpopulations"] = places.assign(start=start)
    return replace(projection, tables=tables)


def _fans(projection: Projection, species: str, past: pd.DataFrame | None) -> Gallery:
    rows, baseline = rows_of(projection, "periods", species), projection.terms.baseline
    threshold = rows_of(projection, "outcomes", species).iloc[0].get("threshold", np.nan)
    top = 1.05 * np.nanmax([1, threshold, *rows["q975"], *(() if past is None else past["q975"])])
    scenarios, images = dict(list(rows.groupby("scenario", sort=False))[:_MOST_PANELS]), {}
    counted = projection.terms.counted.capitalize()
    for n, (name, own) in enumerate(scenarios.items()):
        beside = rows[rows["scenario"] == baseline] if baseline not in ("", name) else None
        images[f"Forecast abundance in {name}"] = figures.fan(
            own, n, past, beside, threshold, top, counted
        )
    caption = f"{'Abundance' if counted == 'Animals' else counted}."
    caption += " The line is the median of the trajectories."
    caption += " The dark band holds half of them, and the light one 95%."
    caption += " Grey is the estimated past." * (past is not None)
    caption += " The dashed line is the baseline's median." * (len(scenarios) > 1)
    caption += " The dotted line is the threshold." * bool(threshold > 0)
    if len(projection.scenarios) > _MOST_PANELS:
        caption += " The other scenarios are in periods.csv."
    return Gallery(images, caption)


def _risks(projection: Projection, species: str) -> list[Gallery]:
    rows, images = rows_of(projection, "periods", species), {}
    threshold = rows_of(projection, "outcomes", species).iloc[0].get("threshold", np.nan)
    one_sex = projection.terms.extinct_when == "one-sex"
    titles = {
        "extinction": "Risk that one sex or none is left" if one_sex else "Risk that none is left"
    }
    titles["below_threshold"] = f"Risk of having fallen below {threshold:,.0f}"
    for column, title in titles.items():
        if has(rows, column):
            images[f"{title}, through time"] = figures.lines(rows, column, title, True)
    caption = (
        f"Risk, as a share of {projection.trajectories:,} simulated trajectories. Bands are two "
        "Monte Carlo errors wide on each side."
    )
    found = [Gallery(images, caption, wide=True)] if images else []
    tried, images = rows_of(projection, "searches", species), {}
    for answer in rows_of(projection, "limits", species).to_dict("records"):
        own = tried[tried["scenario"] == answer["scenario"]]
        description = f"Risk at each amount tried in {answer['scenario']}"
        images[description] = figures.search(own, answer, projection.terms.unit)
    caption = (
        "The risk at each amount that was tried. The dotted line is the limit, and the upright one "
        "the answer. Grey points are first looks, with fewer trajectories."
    )
    return found + [Gallery(images, caption, wide=True)] * bool(images)


def _map_galleries(
    projection: Projection,
    bands: dict[str, dict[str, NDArray]],
    draw: Callable[..., str],
    unit: str,
) -> list[Gallery]:
    """`bands` is by scenario and period."""
    bands = dict(list(bands.items())[:_MOST_PANELS])
    first = next(iter(bands.values()))
    (start, now), end = next(iter(first.items())), list(first)[-1]
    ends = {name: own[end] for name, own in bands.items() if np.isfinite(own[end]).any()}
    start, end = when(projection, start), when(projection, end)
    top = float(np.nanmax([now, *ends.values()]))
    widest = float(np.nanmax([now * 0, *(abs(image - now) for image in ends.values())]))
    densities = {f"Map of {start}": draw(f"Now ({start})", now, top=top, is_change=False)}
    changes = {}
    for name, image in ends.items():
        densities[f"Map of {end} in {name}"] = draw(name, image, top=top, is_change=False)
        changes[f"Map of change in {name}"] = draw(name, image - now, top=widest, is_change=True)
    smoothing = projection.terms.smoothing
    smoothed = f", smoothed over {number(round(smoothing, -1) or smoothing, 2)} m" * bool(smoothing)
    caption = f"{unit}, now and in {end}: the mean of the trajectories{smoothed}. North is up."
    return [
        Gallery(densities, caption),
        Gallery(changes, f"The change from {start} to {end}. Red is a loss, and blue a gain."),
    ]


def _maps(projection: Projection, species: str, per: DensityUnit) -> list[Gallery]:
    counted = projection.terms.counted.capitalize()
    at_sites, in_cells = f"{counted} at each site", f"{counted} {per.words}"
    if projection.terms.counted == "occupied sites":
        at_sites = in_cells = "The chance that a site is occupied"
        per = PER_KM2
    if "x" in (sites := rows_of(projection, "sites", species)):
        points = sites.drop_duplicates("site")[["x", "y"]].to_numpy()
        bands = {
            str(name): {
                str(at): one["mean"].to_numpy() for at, one in own.groupby("period", sort=False)
            }
            for name, own in sites.groupby("scenario", sort=False)
        }
        draw = partial(figures.dots, points=points)
        return _map_galleries(projection, bands, draw, at_sites)
    maps = [one for one in projection.maps if one.species == species and one.kind == "density"]
    if not maps:
        return []
    bands = {one.scenario: one.bands for one in maps}
    draw = partial(figures.surface, grid=maps[0].grid, per=per)
    return _map_galleries(projection, bands, draw, in_cells)


def _ranges(projection: Projection, species: str) -> list[Gallery]:
    rows, terms = rows_of(projection, "periods", species), projection.terms
    if not (terms.along and has(rows, "position")):
        return []
    titles = {"position": f"Mean {terms.along} of the {terms.counted}"}
    titles["occupied"] = "Sites occupied" if "sites" in projection.tables else "Area occupied, km²"
    images = {title: figures.lines(rows, column, title, False) for column, title in titles.items()}
    caption = (
        f"Means over the trajectories; for {terms.along}, over those in which any animal is left."
    )
    return [Gallery(images, caption, wide=True)]


def _part(
    projection: Projection, species: str, past: pd.DataFrame | None, per: DensityUnit
) -> Part:
    rows = rows_of(projection, "outcomes", species)
    outcomes, details = words.outcomes(projection, rows), words.details(projection, rows)
    if species != projection.terms.focus:
        title = f"Median forecast of {species}"
        image = figures.lines(rows_of(projection, "periods", species), "q500", title, False)
        caption = "Its maps are in the folder maps." * bool(projection.maps)
        return Part(species, outcomes, details, [], [Gallery({title: image}, caption, True)], [])
    risks, fans = _risks(projection, species), [_fans(projection, species, past)]
    ranges = _ranges(projection, species) + _maps(projection, species, per)
    return Part(species, outcomes, details, risks, fans, ranges)


def _community(projection: Projection) -> dict[str, Any]:
    rows = projection.tables["periods"]
    rows = rows[rows["scenario"] == (projection.terms.baseline or rows["scenario"].iloc[0])]
    found: Any = {str(name): (own, None) for name, own in rows.groupby("species", sort=False)}
    few, counted = len(found) <= _MOST_SPECIES, projection.terms.counted.capitalize()
    return {
        "table": words.all_species(projection),
        "scenario": rows["scenario"].iloc[0],
        "image": series(list(rows["period"].unique()), found, counted) if few else None,
    }


def _genes(projection: Projection) -> list[Gallery]:
    rows = rows_of(projection, "periods")
    titles = {"heterozygosity": "Heterozygosity kept", "inbreeding": "Mean inbreeding, F"}
    if not has(rows, "heterozygosity"):
        return []
    images = {title: figures.lines(rows, column, title, False) for column, title in titles.items()}
    return [Gallery(images, "Their means through time.", wide=True)]


def _subpopulations(projection: Projection) -> list[Gallery]:
    rows, images = rows_of(projection, "subpopulation_periods"), {}
    if not len(rows):
        return []
    named = list(rows.groupby("subpopulation", sort=False))
    for name, own in named[: _MOST_PANELS // 2]:
        for column, title in {"mean": "Mean number", "extinction": "Chance of being empty"}.items():
            is_risk = column == "extinction"
            title = (
                title.replace("empty", "empty or of one sex")
                if projection.terms.extinct_when == "one-sex"
                else title
            )
            images[f"{title} in {name}"] = figures.lines(
                own, column, f"{name}: {title.lower()}", is_risk
            )
    caption = "Each place through time."
    caption += " The others are in subpopulation_periods.csv." * (len(named) > _MOST_PANELS // 2)
    return [Gallery(images, caption, wide=True)]


def _sweeps(projection: Projection) -> list[Gallery]:
    rows = rows_of(projection, "sweep")
    if not len(rows):
        return []
    risk, title = viability.swept_risk(projection)
    if "second_input" not in rows:
        images = {title: figures.sweep_lines(rows, risk, title)}
        return [Gallery(images, "Bars are two Monte Carlo errors long on each side.", wide=True)]
    panels = list(rows.groupby("scenario", sort=False))[:_MOST_PANELS]
    images = {f"{title} in {name}": figures.sweep_grid(own, risk) for name, own in panels}
    return [Gallery(images, f"{title}, in per cent.", wide=True)]


def forecast_content(
    projection: Projection,
    labels: list[str],
    posterior: Posterior | None,
    per: DensityUnit = PER_KM2,
) -> dict[str, Any]:
    species, influences = species_in(projection), words.influences(projection)
    many = len(species) > _FEW_SPECIES
    shown = species[:1] if many else species
    return {
        "projection": projection,
        "answer": words.answer(projection),
        "outlook": words.answer(projection, with_present=False),
        "parts": [_part(projection, one, _past(labels, posterior, one), per) for one in shown],
        "community": _community(projection) if many else None,
        "viability": viability.tables(projection),
        "genes": _genes(projection),
        "attributes": attributes.section(projection),
        "attribute_figures": [Gallery(attributes.images(projection), attributes.CAPTION, True)],
        "subpopulations": _subpopulations(projection),
        "sweeps": _sweeps(projection),
        "influences": influences.head(_MOST_INFLUENCES).to_dict("records"),
        "risk_influences": has(influences, "risk"),
    }
