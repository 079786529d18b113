"""Checks a study's keys against the schema, and carries on past the faulty ones."""

import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from demoscape.runtime.faults import Faults, nearest, suggestion

Spec = TypeVar("Spec", bound=BaseModel)
KeyPath = tuple[Any, ...]

# Things that people will ask for, so that the answer is a plain no and not a spelling hint.
_UNSUPPORTED_CHOICES = {
    "single": "single-catch traps",
    "single-catch": "single-catch traps",
}
_OTHER_KINDS = {"telemetry": "telemetry"} | dict.fromkeys(  # by secr's names for their detectors
    ("polygon", "polygonX", "transect", "transectX"), "area-searches"
)
_OTHER_WORDS = {
    "k": "If it is the carrying capacity, write capacity.",
    "carrying_capacity": "Write capacity.",
    "mortality": "Give survival, which is 1 less the mortality.",
    "breeding": "To change breeding in a scenario, write recruitment.",
}
_EXAMPLES = {  # of tables, by their classes
    "InbreedingSpec": "{ lethal_equivalents = 6.29 }",
    "CapacitySpec": "{ ceiling = 300, sd = 30 }",
    "StartSpec": "{ F = [4, 6], M = [3, 5] }; or a number, or a file",
    "DispersalSpec": '{ kernel = "normal" }, with its scale under [values]',
}


def _sections(hint: Any) -> Iterator[type[BaseModel]]:
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        yield hint
    for inner in typing.get_args(hint):
        yield from _sections(inner)


def _valid_keys(section: type[BaseModel], location: KeyPath) -> list[str]:
    """The keys allowed in the table at pydantic's `location`."""
    candidates = [section]
    for step in location:
        kinds = {c: c.model_fields.get("kind") for c in candidates}
        tagged = [
            c for c, kind in kinds.items() if kind and step in typing.get_args(kind.annotation)
        ]
        inner = [
            found
            for c in candidates
            if step in c.model_fields
            for found in _sections(c.model_fields[step].annotation)
        ]
        candidates = tagged or inner or candidates
    return [field.alias or name for name, field in candidates[0].model_fields.items()]


def _path_in(raw: Any, location: KeyPath) -> KeyPath:
    """pydantic's location, less the steps that are not keys of the user's."""
    path = []
    for at, step in enumerate(location):
        is_kind = at == 2 and location[0] == "surveys"
        listed = isinstance(raw, list) and type(step) is int and isinstance(raw[step], dict)
        if listed or (isinstance(raw, dict) and step in raw and not is_kind):
            path.append(step)
            raw = raw[step]
    return tuple(path)


def _parent(raw: dict, path: KeyPath) -> dict:
    for step in path[:-1]:
        raw = raw[step]
    return raw


def _choices(error: Any) -> list[str]:
    context = error.get("ctx", {})
    return (context.get("expected") or context.get("expected_tags", "")).split("'")[1::2]


def _explain(error: Any) -> tuple[str, str]:
    given, context = error["input"], error.get("ctx", {})
    if error["type"] == "union_tag_not_found":
        return "the key 'kind' is missing", 'Add it, for example kind = "traps".'
    if error["type"] == "missing":
        return f"the key '{error['loc'][-1]}' is missing", "Add it."
    if error["type"] in ("literal_error", "union_tag_invalid"):
        given = context.get("tag", given)
        choices = _choices(error)
        if error["loc"] == ("format_version",):
            return f"format {given} is not one that this release reads", "Upgrade demoscape."
        if str(given) in _UNSUPPORTED_CHOICES:
            cause = f"demoscape does not support {_UNSUPPORTED_CHOICES[given]}"
            return cause, f"It offers: {', '.join(choices)}."
        if error["loc"][-1] == "detector" and str(given) in _OTHER_KINDS:
            remedy = f'Write kind = "{_OTHER_KINDS[given]}", with the keys of that survey.'
            return f"{given!r} is not one of {', '.join(choices)}", remedy
        return f"{given!r} is not one of {', '.join(choices)}", suggestion(str(given), choices)
    wanted = error["msg"].removeprefix("Value error, ").replace("Input", "it")
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        example = "{ OTHER = 0.02 }" if error["loc"][-1] == "dispersal" else "{ key = value }"
        wanted = (
            f"it should be a table, such as {_EXAMPLES.get(context.get('class_name'), example)}"
        )
    elif error["type"] == "list_type" and error["loc"][-1] in ("F", "M"):
        wanted = "it should list the numbers by age from 1, as in [4, 6, 2]"
    elif error["type"] == "too_long" and str(error["loc"][-1]).endswith("_ages"):
        wanted = "it should give only the first age and the last"
    if context.get("class_name") in ("RateSpec", "RecruitmentSpec"):
        wanted = 'it should be a formula, such as "~ 1"; numbers go under [fixed] or [values]'
    elif error["type"] == "string_type":
        wanted = 'it should be text in "quotes"'
    elif error["type"] in ("float_type", "int_type", "bool_type") and isinstance(given, str):
        wanted += ", without quotes or units"
    return f"{repr(given)[:60]} will not do", f"Change it: {wanted[0].lower()}{wanted[1:]}."


def _mend_value(table: dict, key: Any, given: Any, error: Any) -> bool:
    """Put in the choice that a misspelt one stands for, so that the checks can go on."""
    word = error.get("ctx", {}).get("tag", error["input"])
    if not isinstance(word, str) or word in _UNSUPPORTED_CHOICES | _OTHER_KINDS:
        return False
    if meant := nearest(word, _choices(error)):
        table[key] = given | {"kind": meant} if error["type"] == "union_tag_invalid" else meant
    return meant is not None


def _move_home(raw: dict, section: type[BaseModel], key: str, given: Any) -> str | None:
    """Put a key in the table that has it, if one does, and say where that is."""
    if key in section.model_fields and key not in raw:
        raw[key] = given
        return "Move it to the top of the file, above the first [table]."
    for home in ("landscape", "population", "forecast"):
        if home in section.model_fields and key in _valid_keys(section, (home,)):
            table = raw.get(home, {})
            if isinstance(table, dict) and key not in table and key != "columns":
                raw[home] = table | {key: given}
                return f"Move it under [{home}]."
    return None


def _mend(raw: dict, section: type[BaseModel], error: Any, source: str, faults: Faults) -> bool:
    """Report one error and take its key out of the way. False if that loses information."""
    path = _path_in(raw, error["loc"])
    where, table = f"{source}, key {'.'.join(map(str, path))}", _parent(raw, path)
    given = table.pop(path[-1])
    if error["type"] == "union_tag_not_found" and isinstance(given, dict):
        others = [key for key in given if isinstance(key, str)]
        if key := nearest("kind", others):
            faults.add(f"{where}.{key}", "there is no such key", "Did you mean 'kind'?")
            table[path[-1]] = {"kind": given.pop(key)} | given
            return True
    if error["type"] != "extra_forbidden":
        faults.add(where, *_explain(error))
        return _mend_value(table, path[-1], given, error)
    key, valid = str(path[-1]), _valid_keys(section, error["loc"][:-1])
    in_action = path[0] == "scenarios" and len(path) > 3
    if advice := not in_action and _move_home(raw, section, key, given):
        faults.add(where, "the key is in the wrong place", advice)
        return True
    meant = nearest(key, [other for other in valid if other not in table])
    remedy = f"Did you mean '{meant}'?" if meant else suggestion(key, valid)
    if not meant and {"capacity", "survival"} & set(valid):
        remedy = _OTHER_WORDS.get(key.lower(), remedy)
    faults.add(where, "there is no such key", remedy)
    if meant:
        table[meant] = given
    return meant is not None


def validated(
    raw: dict, section: type[Spec], source: str, faults: Faults
) -> tuple[Spec, set[KeyPath]]:
    """As much of the study as is valid, and the keys that had to be left out."""
    lost: set[KeyPath] = set()
    while True:
        try:
            return section.model_validate(raw), lost
        except ValidationError as failure:
            # Misspelt keys come first: mending one may supply a key that seemed to be missing.
            order = {"extra_forbidden": 0, "missing": 2}
            error = min(failure.errors(), key=lambda e: order.get(e["type"], 1))
        path = _path_in(raw, error["loc"])
        if error["type"] == "missing" and (*path, error["loc"][-1]) in lost:
            del _parent(raw, path)[path[-1]]  # its fault is already on the list
            lost.add(path)
        elif not _mend(raw, section, error, source, faults):
            lost.add(path)
