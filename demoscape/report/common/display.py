"""Laying a result out for a terminal or a notebook."""

import html
import textwrap


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def wrapped(sentences: list[str], prefix: str = "") -> str:
    return "\n".join(
        textwrap.fill(prefix + line, 100, subsequent_indent="  ", break_on_hyphens=False)
        for line in sentences
    )


def in_a_frame(page: str) -> str:
    """A whole page for a notebook, where its styles must not leak."""
    return (
        f'<iframe sandbox srcdoc="{html.escape(page)}" '
        'style="width:100%;height:42rem;border:0"></iframe>'
    )
