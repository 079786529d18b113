"""Lists what a program may rely on. At a release: `python -m tests.releases.public_names`."""

import inspect
import json
import re
import typing

import typer
from pydantic import BaseModel

import demoscape
from demoscape import cli
from demoscape.observation.registry import IndividualStudySpec
from demoscape.observation.site_registry import SiteStudySpec


def _arguments(name, function):
    for at, one in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if one.kind is one.KEYWORD_ONLY else f"{at}"
        default = "" if one.default is one.empty else f" = {one.default!r}"
        yield f"{name}({place}: {one.name}{default})"


def python_names():
    for name in demoscape.__all__:
        yield name
        thing = getattr(demoscape, name)
        if inspect.isfunction(thing) or name == "PopulationModel":
            yield from _arguments(name, thing)
        if inspect.isclass(thing):
            yield from (f"{name}.{one}" for one in re.findall(r"(?m)^ +(\w+): ", thing.__doc__))
            for own, member in vars(thing).items():
                if not own.startswith("_"):
                    yield f"{name}.{own}"
                    if inspect.isfunction(member):
                        yield from _arguments(f"{name}.{own}", member)


def flags():
    (app,) = (one for one in vars(cli).values() if isinstance(one, typer.Typer))
    for name, command in typer.main.get_command(app).commands.items():
        for one in command.params:
            yield from (f"demoscape {name} {flag}" for flag in (*one.opts, *one.secondary_opts))


def _keys(hint, path):
    if inspect.isclass(hint) and issubclass(hint, BaseModel):
        kind = hint.model_fields.get("kind")
        path += f"<{kind.annotation.__args__[0]}>" if kind else ""
        for name, field in hint.model_fields.items():
            key = f"{path}.{field.alias or name}"
            yield key + " is needed" * field.is_required()
            if isinstance(field.default, str | int | float):
                yield f"{key} defaults to {field.default!r}"
            yield from _keys(field.annotation, key)
    elif typing.get_origin(hint) is typing.Literal:
        yield from (f"{path} takes {word!r}" for word in hint.__args__)
    else:
        for inner in typing.get_args(hint):
            yield from _keys(inner, path)


def public_names():
    keys = *_keys(IndividualStudySpec, "individuals"), *_keys(SiteStudySpec, "sites")
    return sorted({*python_names(), *flags(), *keys})


if __name__ == "__main__":
    print(json.dumps(public_names(), indent=0))
