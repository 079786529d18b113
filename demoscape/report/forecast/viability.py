"""A viability analysis in tables and sentences: places, genes, decline, sweeps and growth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from demoscape.report.common.words import number, whole, with_interval
from demoscape.report.forecast.cells import (
    Cells,
    chance,
    frame,
    has,
    in_digits,
    risk_in_words,
    rows_of,
    when,
    with_spread,
)
from demoscape.scenarios.forecasts.projection import Projection
from demoscape.scenarios.forecasts.viability import DECLINES
from demoscape.study.subpopulations import ELSEWHERE

_MOST_ROWS = 40
_NONE = "\N{EN DASH}"
_CATEGORIES = dict(
    zip(DECLINES, ("Vulnerable", "Endangered", "Critically Endangered"), strict=True)
)


@dataclass(frozen=True)
class ViabilitySection:
    title: str
    tables: list[tuple[pd.DataFrame, str]]  # each with its remark


def _fixed(value: float, digits: int = 3) -> str:
    return _NONE if np.isnan(value) else f"{value:.{digits}f}".replace("-", "\N{MINUS SIGN}")


def _share(value: float) -> str:
    return _NONE if np.isnan(value) else f"{value:.0%}"


def _yearly(growth: float) -> str:
    return f"{100 * (growth - 1):+.1f}%".replace("-", "\N{MINUS SIGN}")


def _change(decline: float) -> str:
    return f"{round(-100 * decline):+,}%".replace("-", "\N{MINUS SIGN}").replace("+0%", "0%")


def _changes(row: Any) -> str:
    middle, low, high = (_change(row[f"decline_{end}"]) for end in ("q500", "q975", "q025"))
    return f"{middle} ({low} to {high})"


def _cut(rows: pd.DataFrame, file: str) -> tuple[pd.DataFrame, str]:
    return rows.head(_MOST_ROWS), f" The other rows are in {file}." * (len(rows) > _MOST_ROWS)


def _without_scenarios(rows: pd.DataFrame, columns: Cells) -> pd.DataFrame:
    named: Cells = {"Place": lambda r: r["subpopulation"]} if "subpopulation" in rows else {}
    return frame(rows.assign(scenario=""), named | columns).drop(columns="Scenario")


def _ages(row: Any) -> str:
    first, last = row["first_age"], row["last_age"]
    return f"age {first}" if first == last else f"ages {first} to {last}"


def of_life_table(found: dict[str, pd.DataFrame]) -> ViabilitySection:
    """From the tables `growth` and `life_table`."""
    growth, ages = found["growth"], found["life_table"]
    overall: Cells = {
        "Place": lambda r: r.get("subpopulation", "everywhere"),
        "Growth rate, lambda": lambda r: f"{_fixed(r['growth'])} ({_yearly(r['growth'])} a year)",
        "Generation time, years": lambda r: _fixed(r["generation_time"], 1),
        "Daughters in a lifetime, R0": lambda r: number(r["net_reproduction"]),
    }
    if (
        "subpopulation" in growth
        and len(growth.drop(columns="subpopulation").drop_duplicates()) == 1
    ):
        ages = ages[ages["subpopulation"] == growth["subpopulation"].iloc[0]]
        growth, ages = (one.drop(columns="subpopulation") for one in (growth.head(1), ages))
    by_age: Cells = {"Animals of": _ages, "Survival": lambda r: _fixed(r["survival"])}
    if (ages["survival"] != ages["male_survival"]).any():
        by_age["Survival of males"] = lambda r: _fixed(r["male_survival"])
    by_age |= {
        "Young for each female": lambda r: _fixed(r["fecundity"], 2),
        "Stable share: females": lambda r: f"{r['females']:.1%}" if r["last_age"] else _NONE,
        "Stable share: males": lambda r: f"{r['males']:.1%}" if r["last_age"] else _NONE,
        "Elasticity of survival": lambda r: _fixed(r["survival_elasticity"]),
        "Elasticity of fecundity": lambda r: _fixed(r["fecundity_elasticity"]),
    }
    first = (
        "Deterministic: at low density, in average years, with mates for all and no inbreeding, "
        "dispersal or actions. Uncertain inputs are at their medians. The generation time is the "
        "mean age of mothers."
    )
    ages, more = _cut(ages, "life_table.csv, which a forecast writes")
    second = (
        "Survival is from that age to the next. The stable structure is of the count, which holds "
        "no newborn. An elasticity of 0.5 means that raising the females' rate at those ages by 2% "
        f"raises lambda by 1%.{more}"
    )
    tables = [
        (_without_scenarios(growth, overall), first),
        (_without_scenarios(ages, by_age), second),
    ]
    return ViabilitySection("What the life table implies", tables)


def _subpopulations(projection: Projection) -> ViabilitySection | None:
    rows, more = _cut(rows_of(projection, "subpopulations"), "subpopulations.csv")
    if not len(rows):
        return None
    end = when(projection, rows["period"].iloc[0])
    columns: Cells = {
        "Place": lambda r: r["subpopulation"],
        "At the start": lambda r: whole(r["start"]),
        f"Animals in {end}": lambda r: with_interval(r, whole),
        f"Risk of being extinct there in {end}": lambda r: chance(projection, r, "extinction"),
        "Risk of dying out there at some time": lambda r: (
            "never settled"
            if r["extinction"] == 1 and not r["ever_extinct"]
            else chance(projection, r, "ever_extinct")
        ),
        "Local extinctions": lambda r: in_digits(r["local_extinctions"]),
        "Recolonisations": lambda r: in_digits(r["recolonisations"]),
    }
    remark = (
        "The last two are mean numbers in a trajectory. A place that starts empty can die out, or "
        f"be recolonised, only once it has been settled.{more}"
    )
    if "subpopulation" not in projection.tables.get("growth", ()):
        remark += " Animals outside these regions are in no row."
    return ViabilitySection("Each place by itself", [(frame(rows, columns), remark)])


def _genes(projection: Projection) -> ViabilitySection | None:
    rows = rows_of(projection, "outcomes")
    if "heterozygosity" not in rows:
        return None
    end = when(projection, rows["period"].iloc[0])
    columns: Cells = {
        f"Heterozygosity kept in {end}": lambda r: with_spread(r, "heterozygosity", _share),
        f"Mean inbreeding, F, in {end}": lambda r: with_spread(r, "inbreeding", _fixed),
    }
    remark = (
        "Means over the trajectories in which any animal is left. Heterozygosity is the expected "
        "one, or gene diversity, as a share of that in the founders' source. The young of full "
        "siblings have an F of 0.25."
    )
    return ViabilitySection("Genetic diversity", [(frame(rows, columns), remark)])


def _stochastic_growth(row: Any) -> str:
    rate = row["stochastic_growth"]
    return _NONE if np.isnan(rate) else f"{_fixed(rate)} ({_yearly(np.exp(rate))} a year)"


def _decline(projection: Projection) -> ViabilitySection | None:
    rows = rows_of(projection, "outcomes")
    if "stochastic_growth" not in rows:
        return None
    years, horizon = int(rows["decline_periods"].iloc[0]), projection.table["period"].nunique()
    columns: Cells = {
        "Stochastic growth, r": _stochastic_growth,
        "Its deviation between years": lambda r: _fixed(r["stochastic_growth_sd"]),
    }
    remark = (
        "Stochastic growth is the mean yearly change in the log of the number, from after the "
        "actions to before the ceiling. The IUCN's criterion A3 asks for the decline in animals of "
        f"breeding age over three generations, within 10 to 100 years: here, {years} years. "
    )
    if "decline" in rows:
        columns[f"Change in adults over {years} years"] = _changes
        for least, name in _CATEGORIES.items():
            columns[f"Chance of losing {least}% or more ({name})"] = lambda r, least=least: (  # type: ignore[misc]
                risk_in_words(projection, r, f"decline_{least}")
            )
        remark += "The change is the median. A listing weighs other criteria too."
    elif years > horizon:
        remark += "Raise the horizon to see it."
    else:
        remark += "There are none at the start, so there is no decline to give."
    return ViabilitySection("Growth and decline", [(frame(rows, columns), remark)])


def swept_risk(projection: Projection) -> tuple[str, str]:
    """Its column and its title."""
    end = rows_of(projection, "outcomes").iloc[0]
    period = when(projection, end["period"])
    if end["threshold"] > 0:
        return "below_threshold", f"Risk of falling below {whole(end['threshold'])} by {period}"
    return "extinction", f"Risk of extinction in {period}"


def _sweep(projection: Projection) -> ViabilitySection | None:
    rows = rows_of(projection, "sweep")
    if not len(rows):
        return None
    order = {name: n for n, name in enumerate(projection.scenarios)}
    rows = rows.sort_values("scenario", key=lambda names: names.map(order), kind="stable")
    (risk, title), first = swept_risk(projection), rows.iloc[0]
    columns: Cells = {first["input"]: lambda r: f"{r['value']:g}"}
    if "second_input" in rows:
        columns[first["second_input"]] = lambda r: f"{r['second_value']:g}"
    heading = f"How the risk changes with {' and '.join(columns)}"
    columns["Animals at the end"] = lambda r: with_interval(r, whole)
    columns[title] = lambda r: chance(projection, r, risk)
    rows, more = _cut(rows, "sweep.csv")
    remark = f"Each row is a whole forecast, with the other inputs as they were.{more}"
    remark += " An amount that was searched for stays as it was found." * (
        "limits" in projection.tables
    )
    return ViabilitySection(heading, [(frame(rows, columns), remark)])


def tables(projection: Projection) -> dict[str, ViabilitySection | None]:
    return {
        "subpopulations": _subpopulations(projection),
        "genes": _genes(projection),
        "decline": _decline(projection),
        "sweep": _sweep(projection),
        "life_table": of_life_table(projection.tables) if "growth" in projection.tables else None,
    }


def _of_places(projection: Projection, scenario: str) -> list[str]:
    rows = rows_of(projection, "subpopulations")
    if "growth" not in projection.tables or not has(rows, "ever_extinct"):
        return []
    rows = rows[(rows["scenario"] == scenario) & (rows["subpopulation"] != ELSEWHERE)]
    if len(rows) < 2:
        return []
    row = rows.sort_values("ever_extinct", kind="stable").iloc[-1]
    risk = risk_in_words(projection, row, "ever_extinct")
    said = f"In scenario {scenario}, the place most likely to die out is {row['subpopulation']}: "
    return (
        [f"{said}the risk that it does so at some time is {risk}."] if row["ever_extinct"] else []
    )


def _of_genes(projection: Projection, base: Any) -> list[str]:
    rows = rows_of(projection, "outcomes")
    if np.isnan(base.get("heterozygosity", np.nan)):
        return []
    said = (
        f"Where it survives in scenario {base['scenario']}, the population keeps "
        f"{_share(base['heterozygosity'])} of the heterozygosity of its founders' source, and "
        f"mean inbreeding reaches {_fixed(base['inbreeding'])}."
    )
    best = rows.loc[rows["heterozygosity"].idxmax()]
    if round(best["heterozygosity"], 2) > round(base["heterozygosity"], 2):
        said += f" Scenario {best['scenario']} keeps the most: {_share(best['heterozygosity'])}."
    return [said]


def _of_growth(projection: Projection) -> list[str]:
    """Releases can hide that a population does not sustain itself."""
    rows = rows_of(projection, "outcomes")
    if not has(rows, "stochastic_growth"):
        return []
    low, high = (_yearly(pick(projection.tables["growth"]["growth"])) for pick in (min, max))
    best = rows.loc[rows["stochastic_growth"].idxmax()]
    said = f"The life table alone gives a change of {low}{f' to {high}' * (low != high)} a year. "
    said += "In the simulations, leaving aside harvests, releases and the ceiling, it averages "
    said += _yearly(np.exp(best["stochastic_growth"]))
    said += f" at best, in scenario {best['scenario']}" * (len(rows) > 1)
    return [
        said
        + ", so on average deaths outnumber births" * bool(best["stochastic_growth"] < -0.005)
        + "."
    ]


def _of_decline(base: Any) -> list[str]:
    if not base.get("decline_q500", 0) >= 0.1:
        return []
    return [
        f"Over the {base['decline_periods']:.0f} years that the IUCN's criteria look ahead, the "
        f"number of adults in scenario {base['scenario']} changes by about {_changes(base)}."
    ]


def sentences(projection: Projection) -> list[str]:
    rows = rows_of(projection, "outcomes").to_dict("records")
    base = next((row for row in rows if row["scenario"] == projection.terms.baseline), rows[0])
    return (
        _of_growth(projection)
        + _of_decline(base)
        + _of_places(projection, base["scenario"])
        + _of_genes(projection, base)
    )
