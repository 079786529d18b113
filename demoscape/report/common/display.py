"""Laying a result out for a terminal, a notebook or a page that needs no network."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import jinja2
import pandas as pd

from demoscape.report.common.figures import COLOURS
from demoscape.report.common.tables import fits_a_phone, has_long_word, in_parts
from demoscape.report.common.words import number, with_interval
from demoscape.runtime.version import __version__


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def wrapped(sentences: Iterable[str | None], prefix: str = "") -> str:
    return "\n".join(
        textwrap.fill(prefix + line, 100, subsequent_indent="  ", break_on_hyphens=False)
        for line in filter(None, sentences)
    )


def render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("demoscape.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.filters["with_interval"] = with_interval
    environment.filters["in_parts"] = in_parts
    environment.tests |= {"narrow": fits_a_phone, "long": has_long_word}
    return environment.get_template(template).render(
        version=__version__, colours=COLOURS, **content
    )


def in_a_frame(page: str) -> str:
    """A whole page for a notebook, where its styles must not leak."""
    return (
        f'<iframe sandbox srcdoc="{html.escape(page)}" '
        'style="width:100%;height:42rem;border:0"></iframe>'
    )


def in_columns(frame: pd.DataFrame) -> str:
    """For a terminal, with each heading broken over lines so that the table stays narrow."""
    columns = []
    for title, cells in frame.items():
        width = max(*map(len, cells), *map(len, str(title).split()))
        columns.append((textwrap.wrap(str(title), width), list(cells), width))
    lines = max(len(heading) for heading, _, _ in columns)
    padded = [
        [text.rjust(width) for text in [""] * (lines - len(heading)) + heading + cells]
        for heading, cells, width in columns
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
