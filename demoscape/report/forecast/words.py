"""A forecast's answers in plain sentences and short tables."""

from typing import Any

import numpy as np
import pandas as pd

from demoscape.report.common.words import percent, whole, with_interval
from demoscape.report.forecast import viability
from demoscape.report.forecast.cells import (
    Cells,
    chance,
    frame,
    has,
    in_digits,
    risk_in_words,
    rows_of,
    share_in_digits,
    signed,
    signed_count,
    species_in,
    when,
    with_spread,
)
from demoscape.scenarios.forecasts.influence import CHANCE, START
from demoscape.scenarios.forecasts.projection import Projection
from demoscape.scenarios.forecasts.wording import joined

_MOST_WINNERS = 4
_TELLING_SHARE = 0.05  # of the variance


def _versus(projection: Projection, row: Any) -> str:
    if row["scenario"] == projection.terms.baseline:
        return "the baseline"
    return chance(projection, row, "better") if row["better"] or row["worse"] else "no different"


def outcomes(projection: Projection, rows: pd.DataFrame) -> pd.DataFrame:
    """The table for the decision."""
    period, unit = when(projection, rows["period"].iloc[0]), projection.terms.unit
    horizon, counted = projection.table["period"].nunique(), projection.terms.counted
    columns: Cells = {f"{counted.capitalize()} in {period}": lambda r: with_interval(r, whole)}
    # A trajectory with no animals may gain some again, as by immigration.
    if "ever_extinct" in rows and (rows["ever_extinct"] > rows["extinction"]).any():
        gone = "extinction" if projection.terms.extinct_when == "one-sex" else "none"
        columns[f"Risk of {gone} in {period}"] = lambda r: chance(projection, r, "extinction")
        columns[f"Risk of {gone} at some time"] = lambda r: chance(projection, r, "ever_extinct")
    else:
        columns["Risk of extinction"] = lambda r: chance(projection, r, "extinction")
    if has(rows, "threshold"):
        limits = rows["threshold"].dropna().unique()
        title = f"Risk of falling below {whole(limits[0]) if len(limits) == 1 else 'threshold'}"
        columns[title] = lambda r: (
            chance(projection, r, "below_threshold") if r["threshold"] > 0 else ""
        )
    if has(rows, "harvested"):
        every = set(rows.get("harvest_periods", ())) <= {0, horizon}
        title = f"Taken each {unit}" if every else f"Taken each {unit} that has a harvest"
        columns[title] = lambda r: with_spread(
            r, "harvested", in_digits, r.get("harvest_periods") or horizon
        )
    if "better" in rows and len(projection.scenarios) > 1:
        columns[f"Chance of more {counted} than the baseline"] = lambda r: _versus(projection, r)
    return frame(rows, columns)


def _time_to_extinction(row: Any) -> str:
    if np.isnan(row["time_to_extinction"]):
        return "never established" if row["ever_extinct"] else "none died out"
    return with_spread(row, "time_to_extinction", whole)


def details(projection: Projection, rows: pd.DataFrame) -> pd.DataFrame | None:
    if "minimum" not in rows:
        return None
    terms = projection.terms
    columns: Cells = {"Expected lowest number": lambda r: whole(r["minimum"])}
    if has(rows, "ever_extinct"):
        end = when(projection, rows["period"].iloc[0])
        title = f"{terms.unit.capitalize()}s to extinction, if it comes by {end}"
        columns[title] = _time_to_extinction
    if len(projection.scenarios) > 1:
        columns["Mean difference from the baseline"] = lambda r: with_spread(
            r, "difference", signed_count
        )
    title = "Sites occupied" if "sites" in projection.tables else "Area occupied, km²"
    if terms.occupancy:
        columns[f"{title} (change)"] = lambda r: (
            f"{in_digits(r['occupied'])} ({signed(r['occupied_change'])})"
        )
    if terms.along:
        columns[f"Shift in {terms.along}"] = lambda r: with_spread(r, "shift", signed)
    titles = {"released": "Released", "moved": "Moved", "removed": "Removed"}
    for event, title in (titles | {"lost": "Lost with habitat"}).items():
        if has(rows, event):
            columns[f"{title}, in all"] = lambda r, event=event: whole(r[event])  # type: ignore[misc]
    return frame(rows, columns)


def all_species(projection: Projection) -> pd.DataFrame:
    rows = projection.tables["outcomes"]
    if "species" not in rows:
        return outcomes(projection, rows)
    order = {name: n for n, name in enumerate(species_in(projection))}
    rows = rows.sort_values("species", key=lambda names: names.map(order), kind="stable")
    table = outcomes(projection, rows)
    table.insert(0, "Species", rows["species"].tolist())
    return table


def _amount_tried(row: Any, amount: float) -> str:
    return f"{100 * amount:g}%" if row["way"] == "rate" else f"{amount:,.10g}"


def limit_sentence(projection: Projection, row: Any) -> str:
    period, who = (
        when(projection, projection.table["period"].iloc[-1]),
        row.get("species") or "animals",
    )
    gone = "extinction" if projection.terms.extinct_when == "one-sex" else f"losing all {who}"
    event = f"fewer than {row['below']:,} {who}" if row["below"] > 1 else gone
    aim = f"the risk of {event} at any time up to {period} below {100 * row['limit']:g}%"
    action, amount = row["action"], row["next_amount"]
    found = risk_in_words(projection, row, "risk", row["limit"])
    opening, tried = f"In scenario {row['scenario']},", projection.tables["searches"]
    tried = tried[tried["scenario"] == row["scenario"]]
    if not row["met"]:
        most = _amount_tried(row, tried["amount"].max())
        safest = row["words"] if row["amount"] else "none"
        return (
            f"{opening} no {action} that was tried, from none to {most}, keeps {aim}. The risk is "
            f"lowest with {safest}, and is then {found}."
        )
    none = tried[(tried["amount"] == 0) & (tried["trajectories"] == projection.trajectories)]
    smaller = ""
    if action == "harvest" and (none["risk"] >= row["limit"]).any():
        without = risk_in_words(projection, none.iloc[0], "risk", row["limit"])
        smaller = f" A smaller harvest is not always safer: with none, the risk is {without}."
    if np.isnan(amount) and action == "harvest":
        which = "even the largest harvest" if smaller else "every harvest"
        return f"{opening} {which} keeps {aim}. With {row['words']}, it is {found}.{smaller}"
    if np.isnan(amount):
        return f"{opening} no {action} is needed to keep {aim}. Without one, it is {found}."
    next_risk = risk_in_words(projection, row, "next_risk", row["limit"])
    beyond = f"at {_amount_tried(row, amount)} it is {next_risk}"
    if not row["amount"]:
        return f"{opening} only taking none keeps {aim}. The risk is then {found}; {beyond}."
    most = "largest" if action == "harvest" else "smallest"
    said = f"{opening} the {most} {action} that keeps {aim} is {row['words']}."
    close = row["limit"] - row["risk"] < 2 * row["risk_se"]
    margin = " The first is within the simulation's error of the limit, so leave a margin." * close
    return f"{said} The risk is then {found}; {beyond}.{margin}{smaller}"


def _state(projection: Projection, row: Any, period: str = "") -> str:
    said = f"about {row['q500']:,.0f}{period} ({row['q025']:,.0f} to {row['q975']:,.0f}). "
    then = risk_in_words(projection, row, "extinction")
    if row.get("ever_extinct", 0) > row["extinction"]:
        ever = risk_in_words(projection, row, "ever_extinct")
        gone = "being extinct" if projection.terms.extinct_when == "one-sex" else "having none"
        said += f"The risk of {gone} then is {then}, and of {gone} at some time {ever}"
    else:
        said += f"The risk of extinction is {then}"
    if row.get("threshold", 0) > 0:
        below = risk_in_words(projection, row, "below_threshold")
        said += f", and that of ever falling below {row['threshold']:,.0f} is {below}"
    return said + "."


def _extreme(projection: Projection, ranked: list[Any], word: str) -> str:
    """Of the first in the ranking, and of any whose medians are the same as its."""
    tied = [row for row in ranked if round(row["q500"]) == round(ranked[0]["q500"])]
    first = (max if word == "most" else min)(tied, key=lambda row: row["mean"])
    others = [row["scenario"] for row in tied if row is not first]
    level = f" It is level with {joined(others)}." * bool(others)
    return f"Scenario {first['scenario']} leaves the {word}: {_state(projection, first)}{level}"


def _summary_sentences(projection: Projection, with_present: bool) -> list[str]:
    rows, terms = rows_of(projection, "outcomes").to_dict("records"), projection.terms
    base = next((row for row in rows if row["scenario"] == terms.baseline), rows[0])
    who = terms.focus or terms.counted
    who = f"{terms.counted} of {who}" if who != terms.counted != "animals" else who
    first = rows_of(projection, "periods").iloc[0]
    present = f"There are about {first['q500']:,.0f} {who} in {when(projection, first['period'])}. "
    if "growth" in projection.tables and first["q025"] == first["q975"]:
        present = f"The forecast starts from {first['q500']:,.0f} animals. "
    now = present if terms.baseline and with_present else ""
    doing = projection.scenarios[base["scenario"]]
    doing = f"With {doing}" if len(doing) < 50 else f"In scenario {base['scenario']}"
    end = f"{f' {who}' * (not now)} in {when(projection, base['period'])}"
    said = [f"{now}{doing}, expect {_state(projection, base, end)}"]
    # By the median, which is the number that each sentence gives.
    others = sorted((row for row in rows if row is not base), key=lambda row: row["q500"])
    if others and round(others[-1]["q500"]) > round(base["q500"]):
        said.append(_extreme(projection, others[::-1], "most"))
    if others:
        wins = [
            f"{row['scenario']} in "
            + ("all" if row["better"] == 1 else share_in_digits(projection, row, row["better"]))
            for row in others[::-1]
            if row.get("better", 0) > 0.5
        ]
        if wins:
            winners = joined(wins[:_MOST_WINNERS])
            said.append(f"Scenario {base['scenario']} is beaten by {winners} of the trajectories.")
    if others and round(others[0]["q500"]) < round(base["q500"]):
        said.append(_extreme(projection, others, "fewest"))
    return said


def _was_asked(projection: Projection, option: str) -> bool:
    return bool(projection.asked.get("forecast", {}).get(option))


def _shift(projection: Projection) -> list[str]:
    rows = rows_of(projection, "outcomes")
    if not has(rows, "shift"):
        return []
    clearness = rows["shift"].abs() / (rows["shift_q975"] - rows["shift_q025"] + 1e-9)
    clear = (rows["shift_q025"] > 0) | (rows["shift_q975"] < 0)
    is_clear, along = clear.any(), projection.terms.along
    row = rows.loc[(clearness[clear] if is_clear else clearness).idxmax()]
    if not (is_clear or _was_asked(projection, "along")):
        return []
    verb = "moves most clearly in" if is_clear else "does not clearly move, even in"
    who = projection.terms.focus or projection.terms.counted
    return [
        f"The range {verb} {row['scenario']}: the mean {along} of the "
        f"{who} changes by {with_spread(row, 'shift', signed)}."
    ]


def influences(projection: Projection) -> pd.DataFrame:
    """Of the scenario that a question settled, or else of the one that leaves the fewest."""
    rows, ends = rows_of(projection, "influence"), rows_of(projection, "outcomes")
    if not len(rows):
        return rows
    solved = rows_of(projection, "limits").get("scenario", [])
    open_ended = ends[ends["q025"] < ends["q975"]].sort_values(["q500", "mean"], kind="stable")
    open_ended = pd.concat([open_ended[open_ended["q500"] > 0], open_ended])
    uncertain = list(open_ended["scenario"])
    names = [name for name in solved if name in uncertain] + uncertain
    rows = rows[rows["scenario"].isin(names[:1]) & rows["abundance"].notna() & (rows["whole"] == 1)]
    return rows.sort_values("abundance", ascending=False, kind="stable")


def worth_measuring(projection: Projection) -> list[str]:
    rows = influences(projection)
    rows = rows[rows["parameter"] != CHANCE] if len(rows) else rows
    if not len(rows):
        return []
    top = rows.iloc[0]
    spread = f"of the uncertainty in the final number under {top['scenario']}"
    if top["abundance"] < _TELLING_SHARE:
        return [f"No one parameter explains even {percent(_TELLING_SHARE)} {spread}."]
    what = "the present number" if top["parameter"] == START else top["parameter"]
    what = what.removesuffix(" (all terms)")
    if top["parameter"] in projection.inputs and top["meaning"] != what:
        what = f"{what} ({top['meaning']})"
    return [f"Most worth measuring next is {what}: it explains {top['abundance']:.0%} {spread}."]


def answer(projection: Projection, with_present: bool = True) -> list[str]:
    """A page that has already given the present number asks for it to be left out."""
    limits = projection.tables.get("limits", pd.DataFrame()).to_dict("records")
    outlook, ends = _summary_sentences(projection, with_present), rows_of(projection, "outcomes")
    if (species := projection.terms.focus) and not _was_asked(projection, "focus"):
        at_risk = any(has(ends, risk) for risk in ("extinction", "ever_extinct", "below_threshold"))
        lead = "most at risk" if at_risk else "that fares worst"
        outlook[0] = f"The species {lead} is {species}. {outlook[0]}"
    return [
        *(limit_sentence(projection, row) for row in limits),
        *outlook,
        *viability.sentences(projection),
        *_shift(projection),
        *worth_measuring(projection),
    ]
