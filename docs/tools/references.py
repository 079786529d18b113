"""Writes docs/reference from the code. Run it after changing a study key or a public name."""

import inspect
import json
import re
import types
import typing
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, WrapValidator
from pydantic.fields import FieldInfo

import demoscape
from demoscape.observation.registry import IndividualStudySpec
from demoscape.observation.site_registry import SiteStudySpec
from demoscape.study.schema.files import FilesSpec

FOLDER = Path(__file__).parent.parent / "reference"
_WRITTEN = "<!-- Written by docs/tools/references.py. Change the code, not this page. -->"
_PLAIN = {str: "text", int: "whole number", float: "number", bool: "true or false", Any: "anything"}
_BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "up to"}
_SHARED = "Keys for files"


def _title(section: type[BaseModel]) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", section.__name__.removesuffix("Spec"))
    return _SHARED if section is FilesSpec else words.capitalize()


def _link(section: type[BaseModel]) -> str:
    return f"[{_title(section).lower()}](#{_title(section).lower().replace(' ', '-')})"


def _bounds(notes: list[Any]) -> str:
    notes = [inner for n in notes for inner in (n.metadata if isinstance(n, FieldInfo) else [n])]
    uncertain = ", or uncertain" * any(isinstance(note, WrapValidator) for note in notes)
    bounds = "".join(
        f" {word} {getattr(note, bound):,.12g}"
        for bound, word in _BOUNDS.items()
        for note in notes
        if hasattr(note, bound)
    )
    return bounds + uncertain


def _takes(hint: Any, met: list[type[BaseModel]]) -> str:
    """In words. The tables that it may hold are added to `met`."""
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return _takes(inner[0], met) + _bounds(list(inner[1:]))
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in inner)
    if origin in (typing.Union, types.UnionType):
        return "; ".join(_takes(one, met) for one in inner if one is not type(None))
    if origin in (list, dict):
        return f"{'list of' if origin is list else 'by name'}: {_takes(inner[-1], met)}"
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        met += [hint] * (hint not in met)
        return _link(hint)
    return _PLAIN[hint]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    empty = isinstance(field.default, BaseModel) or field.default in (None, [], {})
    return "" if empty else f"`{json.dumps(field.default)}`"


def _section(section: type[BaseModel], met: list[type[BaseModel]]) -> Iterator[str]:
    parent = IndividualStudySpec if section is SiteStudySpec else FilesSpec
    inherits = section is SiteStudySpec or (issubclass(section, parent) and section is not parent)
    yield f"\n## {_title(section)}\n"
    if inherits:
        but = " but `intervals` and the tables of individuals" * (section is SiteStudySpec)
        yield f"Also takes all under {_link(parent)}{but}.\n"
    yield "| Key | Takes | Default |\n|---|---|---|"
    for name, field in section.model_fields.items():
        theirs = parent.model_fields.get(name) if inherits else None
        if not (theirs and theirs.annotation == field.annotation):
            takes = _takes(field.annotation, met) + _bounds(field.metadata)
            yield f"| `{field.alias or name}` | {takes} | {_default(field)} |"


def keys_page() -> str:
    lines = [
        "# Every study key\n",
        f"{_WRITTEN}\n",
        "The type, range and default of each key, as the program checks them. A file is an",
        f"{_link(IndividualStudySpec)}, or a {_link(SiteStudySpec)}. What the keys mean, and",
        "their short forms, are in [the study file](../study-file.md), [surveys](../surveys.md),",
        "[species](../species.md), [life tables](../life-tables.md),",
        "[scenarios](../scenarios.md) and",
        "[counts at sites](../sites.md). A link leads to the keys of an inner table.",
        "\nA `layout` may stand in for a needed table of places. Where there are data, `deaths`",
        "and `located` follow them. Some values are [refused together](../limits.md).",
    ]
    met: list[type[BaseModel]] = [IndividualStudySpec, SiteStudySpec, FilesSpec]
    for section in met:  # which grows as they are described
        lines += _section(section, met)
    return "\n".join(lines) + "\n"


def _call(name: str, thing: Any) -> str:
    bare = [
        one.replace(annotation=one.empty)
        for one in inspect.signature(thing).parameters.values()
        if one.name != "self"
    ]
    return name + re.sub(r"<class '[\w.]+\.(\w+)'>", r"\1", str(inspect.Signature(bare)))


def _prose(thing: Any) -> str:
    """A docstring, with its indented sections as lists."""
    text = re.sub(r"\n {8,}", " ", inspect.cleandoc(thing.__doc__ or ""))
    text = re.sub(r"^ {4}([^:\n]+):", r"- `\1`:", text, flags=re.M)
    return re.sub(r"^(Args|Attributes|Raises|Warns|Returns):$", r"**\1**\n", text, flags=re.M)


def _members(kind: type) -> Iterator[str]:
    own = (base for base in kind.__mro__[::-1] if base.__module__.startswith("demoscape.report"))
    for name, member in {k: v for base in (*own, kind) for k, v in vars(base).items()}.items():
        is_value = isinstance(member, property | cached_property)
        if not name.startswith("_") and (is_value or inspect.isfunction(member)) and member.__doc__:
            said = " ".join(member.__doc__.split())
            yield f"- `{name if is_value else _call(name, member)}`: {said}"


def api_page() -> str:
    lines = [
        "# The Python API\n",
        f"{_WRITTEN}\n",
        "All that `import demoscape` offers, besides `__version__`. Nothing else is public.",
        "The functions make the results, whose constructors are not for calling.",
    ]
    things = {name: getattr(demoscape, name) for name in demoscape.__all__ if name[0] != "_"}
    for name, thing in sorted(things.items(), key=lambda item: inspect.isclass(item[1])):
        lines.append(f"\n## {name}{' (class)' * inspect.isclass(thing)}\n")
        if inspect.isfunction(thing) or "Args:" in thing.__doc__:
            lines.append(f"`{_call(f'demoscape.{name}', thing)}`\n")
        lines.append(_prose(thing))
        if inspect.isclass(thing) and (members := list(_members(thing))):
            lines += ["\n**Methods and properties**\n", *members]
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    return {FOLDER / "keys.md": keys_page(), FOLDER / "api.md": api_page()}


if __name__ == "__main__":
    for path, page in pages().items():
        path.write_text(page, "utf-8")
