"""A page's figures, by name and as files."""

import html
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from demoscape.report.common.figures import collecting, house_style
from demoscape.report.export.figure_data import data_of
from demoscape.runtime.files import safe_stem
from demoscape.study.tables.text import write_csv

_DPI = 300


def figures_of(page: Callable[[], str]) -> dict[str, Figure]:
    """Each is named for the first words of its description."""
    with collecting() as drawn:
        text = page()
    named: dict[str, Figure] = {}
    for number, description in re.findall(r'<img src="figure:(\d+)" alt="([^"]*)"', text):
        words = html.unescape(description).partition(", with")[0].lower().replace("'", "")
        stem = name = safe_stem(words).strip("_").replace("_", "-") or "figure"
        for n in range(2, len(named) + 3):
            name = f"{stem}-{n}" if name in named else name
        named[name] = drawn[int(number)]
    return named


def write_figures(figures: dict[str, Figure], folder: Path) -> None:
    """As PNG for print, as SVG, whose text stays text, and as a table."""
    folder.mkdir(exist_ok=True)
    for name, figure in figures.items():
        with house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*missing from")  # the SVG has such letters
            figure.savefig(folder / f"{name}.png", dpi=_DPI)
            figure.savefig(folder / f"{name}.svg", dpi=_DPI, metadata={"Date": None})
        write_csv(data_of(figure), folder / f"{name}.csv", 10)
