"""Checks a study's keys against the schema, and carries on past the faulty ones."""

import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from demoscape.runtime.faults import Faults, nearest, suggestion

Spec = TypeVar("Spec", bound=BaseModel)
KeyPath = tuple[Any, ...]

# Things that people will ask for, so that the answer is a plain no and not a spelling hint.
_NOT_AVAILABLE = {
    "species": "several species",
    "inhibition": "inhibition between species",
    "sites": "counts at sites",
    "abundance": "counts at sites",
    "format": "reading other programs' files",
    "captures_by": "reading other programs' files",
    "counts": "counts at sites",
    "point-counts": "point counts",
    "transects": "aerial transects",
    "single": "single-catch traps",
    "single-catch": "single-catch traps",
    "polygon": "area searches",
    "area": "area searches",
    "area-search": "area searches",
    "telemetry": "telemetry",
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
    for step in location:
        if isinstance(raw, dict) and step in raw:
            path.append(step)
            raw = raw[step]
    return tuple(path)


def _parent(raw: dict, path: KeyPath) -> dict:
    for step in path[:-1]:
        raw = raw[step]
    return raw


def _explain(error: Any) -> tuple[str, str]:
    given, context = error["input"], error.get("ctx", {})
    if error["type"] == "union_tag_not_found":
        return "the key 'kind' is missing", 'Add it, for example kind = "traps".'
    if error["type"] == "missing":
        return f"the key '{error['loc'][-1]}' is missing", "Add it."
    if error["type"] in ("literal_error", "union_tag_invalid"):
        given = context.get("tag", given)
        choices = (context.get("expected") or context["expected_tags"]).split("'")[1::2]
        if error["loc"] == ("format_version",):
            return f"format {given} is not one that this release reads", "Upgrade demoscape."
        if str(given) in _NOT_AVAILABLE:
            cause = f"demoscape does not support {_NOT_AVAILABLE[given]}"
            return cause, f"It offers: {', '.join(choices)}."
        return f"{given!r} is not one of {', '.join(choices)}", suggestion(str(given), choices)
    wanted = error["msg"].removeprefix("Value error, ").replace("Input", "it")
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        wanted = "it should be a table, such as { key = value }"
    return f"{str(given)[:60]!r} will not do", f"Change it: {wanted[0].lower()}{wanted[1:]}."


def _mend(raw: dict, section: type[BaseModel], error: Any, source: str, faults: Faults) -> bool:
    """Report one error and take its key out of the way. False if that loses information."""
    path = _path_in(raw, error["loc"])
    where, table = f"{source}, key {'.'.join(map(str, path))}", _parent(raw, path)
    given = table.pop(path[-1])
    if error["type"] != "extra_forbidden":
        faults.add(where, *_explain(error))
        return False
    key, valid = str(path[-1]), _valid_keys(section, error["loc"][:-1])
    if key in _NOT_AVAILABLE:
        faults.add(where, f"demoscape does not support {_NOT_AVAILABLE[key]}", "Remove the key.")
        return False
    faults.add(where, "there is no such key", suggestion(key, valid))
    meant = nearest(key, valid)
    if meant and meant not in table:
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
