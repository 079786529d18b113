"""What each scenario does, and what the forecast assumes of it, in plain words."""

from functools import partial
from pathlib import PurePath

import numpy as np

from demoscape.study.scenarios.calendar import Timing
from demoscape.study.scenarios.layers import LayerChange
from demoscape.study.scenarios.request import Action, ForecastRequest, Scenario
from demoscape.study.schema.scenarios import RATE_CHANGES
from demoscape.study.schema.uncertain import Uncertain

_FILES = (".gpkg", ".shp", ".geojson", ".json")


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _zone(names: list[str] | None, word: str = "in") -> str:
    if not names:
        return ""
    plain = [PurePath(n).stem if n.lower().endswith(_FILES) else n for n in names]
    plain = ["the zone given" if name.startswith("DataFrame ") else name for name in plain]
    return f" {word} {joined(plain) if len(plain) < 5 else f'{len(plain)} zones'}"


def _label(request: ForecastRequest, ahead: int) -> str:
    """A life table's periods are years, even if they are counted from 0."""
    label = request.calendar.label(ahead)
    return f"year {label}" if request.features.life_table and len(label) < 4 else label


def _when(timing: Timing, request: ForecastRequest, repeats: bool) -> str:
    """An action that `repeats` is an event; any other is a state of affairs."""
    label, unit = partial(_label, request), request.features.unit
    if timing.stop == timing.start:
        return f" in {label(timing.start)}"
    often = f" every {timing.every} {unit}s" if timing.every > 1 else f" each {unit}" * repeats
    start = f" from {label(timing.start)}" * (timing.start > 0)
    return often + start + (f" until {label(timing.stop)}" if timing.stop is not None else "")


def _who(action: Action, one: bool = False) -> str:
    spec = action.spec
    sex = {"F": "female", "M": "male"}.get(spec.sex, "")
    who = f"{sex} {spec.species}".strip() if spec.species else (sex or "animal") + "s" * (not one)
    low, high = getattr(spec, "min_age", None), getattr(spec, "max_age", None)
    if (age := getattr(spec, "age", None)) is not None or (low is not None and low == high):
        who += f" aged {low if age is None else age}"
    elif low is not None:
        who += f" aged {low} or more" if high is None else f" aged {low} to {high}"
    elif high is not None:
        who += f" aged up to {high}"
    return who + " of each species" * (len(action.species) > 1 and action.kind == "harvest")


def amount_in_words(action: Action, amount: float) -> str:
    if isinstance(amount, Uncertain):
        amount = round(amount) if action.way == "number" else float(f"{amount:.2g}")
    who = _who(action, amount == 1 and action.way != "rate")
    if action.way == "rate":
        return f"all {who}" if amount == 1 else f"{100 * amount:g}% of {who}"
    return f"{'about ' * (action.way == 'mean')}{amount:,.10g} {who}"


def _transfer(action: Action, request: ForecastRequest, found: float | None) -> str:
    spec, kind = action.spec, action.kind
    verb = {"harvest": "taken", "release": "released", "removal": "removed"}.get(kind, "moved")
    said = f"{amount_in_words(action, action.amount(found))} {verb}"
    said += _zone(spec.zone, "from") + _zone(spec.to, "to") if verb == "moved" else _zone(spec.zone)
    said += _when(action.timing, request, True)
    in_all = " in all" * bool(spec.zone or spec.sex)
    rules = {
        "none_below": "none when there are fewer than {:,}" + in_all,
        "only_below": "only when there are fewer than {:,}" + in_all,
        "leave": "always leaving {:,}" + " there" * bool(spec.zone),
        "leave_total": "always leaving {:,} in all",
        "at_most": "at most {:,}",
    }
    extras = [
        text.format(n) for key, text in rules.items() if (n := getattr(spec, key, None)) is not None
    ]
    if getattr(spec, "survival", 1) < 1:
        extras.append(f"{100 * spec.survival:.4g}% survive it")
    return said + f" ({', '.join(extras)})" * bool(extras)


def _change(factor: float) -> str:
    if factor == 1:
        return "unchanged"
    return f"{'raised' if factor > 1 else 'cut'} by {100 * abs(factor - 1):.4g}%"


def _rate_change(action: Action, request: ForecastRequest) -> str:
    who, unit = _who(action), request.features.unit
    aim = f" for {who}" * (who != "animals") + _zone(action.spec.zone)
    when = _when(action.timing, request, False)
    if action.kind == "variation":
        spreads = [f"{rate} (spread {spread:g})" for rate, spread in action.rates.items()]
        return f"good and bad {unit}s in {joined(spreads)}{aim}{when}"
    changes = joined([f"{rate} {_change(factor)}" for rate, factor in action.rates.items()]) + aim
    if action.kind == "scale" and action.spec.cumulative:
        return f"{changes}, cumulatively,{_when(action.timing, request, True)}"
    if action.kind == "scale":
        return changes + when
    return f"a catastrophe in {100 * action.spec.chance:.4g}% of {unit}s{when}, with {changes}"


def _drawn(action: Action) -> str:
    drawn = [
        f"{key} from {value.text}" for key, value in action.spec if isinstance(value, Uncertain)
    ]
    return f" (medians; each future draws {joined(drawn)})" if drawn else ""


def action_in_words(action: Action, request: ForecastRequest, found: float | None) -> str:
    if action.kind in RATE_CHANGES:
        return _rate_change(action, request) + _drawn(action)
    if done := {"lose": "lost", "restore": "restored", "protect": "protected"}.get(action.kind):
        where = _zone(getattr(action.spec, action.kind))
        return f"habitat {done}{where}{_when(action.timing, request, False)}"
    return _transfer(action, request, found) + _drawn(action)


def _layer(change: LayerChange, request: ForecastRequest) -> str:
    spec = change.spec
    if spec.trend is not None:
        way = "rising" if spec.trend >= 0 else "falling"
        said = f"{way} by {abs(spec.trend):g} a {request.features.unit}"
    elif spec.add is not None:
        said = f"{'raised' if spec.add >= 0 else 'lowered'} by {abs(spec.add):g}"
    elif spec.value is not None:
        said = f"set to {spec.value if isinstance(spec.value, str) else format(spec.value, 'g')}"
    else:
        said = "as in its future files"
    return f"{change.name} {said}{_zone(spec.zone)}{_when(change.timing, request, False)}"


def scenario_in_words(scenario: Scenario, request: ForecastRequest, found: float | None) -> str:
    parts = [_layer(change, request) for change in scenario.changes]
    parts += [action_in_words(action, request, found) for action in scenario.actions]
    return "; ".join(parts) or "no action"


def _continued(name: str, request: ForecastRequest) -> str:
    own, unit, last = request.continuations[name], request.features.unit, request.calendar.last
    lacking = np.isnan(own.images[-1, request.fitted])
    known = "latest known values" if lacking.any() else f"values of {last}"
    said = {
        "hold": f"{name} is held at its {known}",
        "extrapolate": f"{name} goes on in a straight line from its {known}",
        "resample": f"Each future {unit} has the {name} of a fitted one, picked at random",
    }[own.way]
    said += f", because {own.reason}."
    if own.way == "resample" and not (own.names_periods or lacking.all()):
        said += f" The step from {last} has that {unit}'s own."
    return f"{said} The key future_layers under [forecast] chooses."


def assumptions_of_actions(request: ForecastRequest) -> list[str]:
    unit, last = request.features.unit, _label(request, 0)
    actions = [action for one in request.scenarios for action in one.actions]
    kinds = {action.kind for action in actions}
    before = "the life table has it" if request.features.life_table else "it was during the study"
    said = [f"Whatever a scenario does not change stays as {before}."]
    said += [_continued(name, request) for name in request.continuations if name in request.layers]
    if len(request.scenarios) > 1:
        said.append("Scenarios meet the same chance events, and differ only by their actions.")
    if kinds & {"harvest", "release", "translocation", "lose"}:
        said.append(
            f"Actions come after a {unit}'s count and before breeding, from {last} on unless they "
            "say otherwise."
        )
    if "harvest" in kinds:
        said.append(
            "Animals are taken at random among those that may be, however few are left or hard "
            "to find. None dies of wounds or is poached besides."
            + f" The removals listed for {last} are its harvest."
            * any(request.features.harvested)
        )
    counts = {
        "none_below": "the whole population, at the period's count",
        "only_below": "the whole population, at the period's count",
        "leave": "the animals that remain in the harvest's zone",
        "leave_total": "the animals that remain anywhere",
    }
    if used := [rule for rule in counts if any(getattr(a.spec, rule, None) for a in actions)]:
        said.append(
            f"{'; '.join(f'{rule} counts {counts[rule]}' for rule in used)}. That is of both sexes "
            "and all ages. Such a rule knows the true number, and a manager would not."
        )
    for scenario in request.scenarios:
        parent = request.written[scenario.name].based_on
        own = len(request.written[scenario.name].harvest)
        if 0 < own < len(scenario.of_kind("harvest")):
            said.append(f"The harvest of {scenario.name} is on top of that of {parent}.")
    sentences = {
        "release": "Released animals that survive their release then live as wild ones do.",
        "translocation": "An animal is moved at most once in a period, and does not go back.",
        "lose": "Animals whose habitat is lost die or leave for good, and none settles there.",
        "restore": "Restored habitat starts empty, and is at once as good as its layers say.",
        "protect": "A protected zone has no harvest and loses no habitat. A harvest by number "
        "falls on the animals outside it.",
        "removal": "A competitor is removed once it has bred and moved, before the others settle.",
        "catastrophe": f"Catastrophes strike at random, whatever happened in earlier {unit}s.",
    }
    if request.features.counted == "occupied sites":
        sentences["lose"] = "A site whose habitat is lost is emptied, and is not colonised again."
        sentences["protect"] = "A protected zone loses no habitat."
    said += [sentence for kind, sentence in sentences.items() if kind in kinds]
    if any(one.kind in RATE_CHANGES and not _drawn(one) for one in actions):
        said.append("Changes to rates are the scenario's own figures, and are taken as certain.")
    if any(one.changes for one in request.scenarios):
        said.append(
            "Animals answer a change in a layer at once, by the relation that held in the study. "
            "Future layers are taken as certain."
        )
    return said
