"""What a study gives that has no part in its model, so that nothing is passed over in silence."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from demoscape.runtime.faults import listing
from demoscape.study.formulas.design import Design
from demoscape.study.inputs import Inputs
from demoscape.study.schema.sites import AbundanceSpec, StudyAtSitesSpec
from demoscape.study.species import species_of
from demoscape.study.subpopulations import capacity_layers
from demoscape.study.tables.spelling import lookalikes, plain

_MOST_LISTED, _MOST_COMPARED = 30, 100


def note_lookalikes(inputs: Inputs, what: str, names: Iterable[str]) -> None:
    """A spreadsheet drops leading zeros, and typists change case and spaces."""
    if pairs := lookalikes(sorted(set(names) - {""})):
        note = f"These count as different {what}: {listing(pairs, 5)}. "
        note += "If they are the same, spell them alike."
        inputs.notes += [note] * (note not in inputs.notes)


def _unused_columns(inputs: Inputs) -> Iterator[str]:
    tables = [*inputs.tables.values(), *(named.table for named in inputs.polygons.values())]
    offered: dict[str, dict[str, None]] = {}
    read: dict[str, set[str]] = {}
    for table in tables:
        file, used = os.path.basename(table.name), [*table.used, *table.spec.keep]
        offered.setdefault(file, {}).update(dict.fromkeys(filter(None, table.headers)))
        read.setdefault(file, set()).update(plain(table.header_of(c)) for c in used if table.has(c))
    for file, headers in offered.items():
        if idle := [header for header in headers if plain(header) not in read[file]]:
            yield f"Columns of {file} that are not used: {listing(idle, _MOST_LISTED)}."


def _unused_layers(inputs: Inputs, designs: Mapping[str, Design]) -> Iterator[str]:
    used = {name for design in designs.values() for name in design.formula.names}
    for one in species_of(inputs.spec):
        kernels = one.spec.movement, one.spec.natal_dispersal
        used |= {kernel.gradient or "" for kernel in kernels if kernel}
    used |= capacity_layers(inputs.spec, inputs.spec.forecast.capacity)
    if idle := [name for name in inputs.spec.landscape.layers if name not in used]:
        yield f"Layers that no rate uses: {listing(idle, _MOST_LISTED)}."


def _idle_terms(rate: str, design: Design) -> Iterator[str]:
    used = {name for column in design.columns for name in column.names}
    for name in sorted(design.formula.names - used):
        yield f"In {rate}, {name} has only one level, so it has no effect."
    pairs = zip(design.columns, design.programs, strict=True)
    plain = [at for at, (one, live) in enumerate(pairs) if not (one.group or live or one.is_offset)]
    if not 1 < len(plain) <= _MOST_COMPARED:
        return
    matrix, columns = design.matrix[:, plain], [design.columns[at] for at in plain]
    matrix = matrix - [one.centre * (not columns[0].label) for one in columns]
    matrix /= np.maximum(abs(matrix).max(0), 1e-300)
    sizes, directions = np.linalg.eigh(matrix.T @ matrix)
    aliased = abs(directions[:, sizes < 1e-13 * sizes.max()]).max(1, initial=0) > 1e-4
    if labels := [one.label or "the intercept" for one in itertools.compress(columns, aliased)]:
        yield (
            f"In {rate}, the effect of {listing(labels)} cannot be told from the other terms, "
            "as a covariate does not vary or repeats another. Only a prior or [fixed] settles it."
        )


def _distant_intercept(rate: str, design: Design) -> Iterator[str]:
    far = [one for one in design.columns if abs(one.centre) > 10 * one.spread and not one.is_offset]
    if far and not design.columns[0].label:
        yield (
            f"The estimate called {rate} is for {far[0].label} = 0, far from the data. "
            "With scale() in the formula, it is for the mean."
        )


def _idle_settings(inputs: Inputs) -> Iterator[tuple[str, str]]:
    """Keys for reading tables, each with the reason why it does nothing."""
    for owner, section in inputs.sections().items():
        tables = [table for key, table in inputs.tables.items() if key[: len(owner)] == owner]
        read, name = {column for table in tables for column in table.used}, ".".join(owner)
        for key in ("codes", "fill") if tables else ():
            for column in sorted(getattr(section, key).keys() - read):
                yield f"{name}.{key}.{column}", f"no column {column} is read"
        if section.length_unit not in (None, "m") and "distance" in read:
            yield f"{name}.length_unit, for the column distance,", "that is always in metres"
        elif tables and "x" not in read:
            idle = ("crs",) if "length" in read else ("crs", "length_unit")
            given = [key for key in idle if getattr(section, key)]
            yield from ((f"{name}.{key}", "no coordinates are read") for key in given)
        captures = inputs.tables.get((*owner, getattr(section, "records_key", "")))
        if getattr(section, "ignore_species", None) and captures and not captures.has("species"):
            yield f"{name}.ignore_species", "the captures have no column species"


def _idle_keys(inputs: Inputs, designs: Mapping[str, Design]) -> Iterator[tuple[str, str]]:
    spec = inputs.spec
    for one in species_of(spec):
        own = [design for rate, design in designs.items() if rate.startswith(one.prefix)]
        if one.spec.local_density and not any("local_density" in d.formula.names for d in own):
            yield ".".join((*one.key, "local_density")), "no formula has local_density"
    if isinstance(spec, StudyAtSitesSpec):
        if spec.landscape.extent:
            yield "landscape.extent", "sites take their landscape from a habitat or a buffer"
        if spec.landscape.cell and not (spec.landscape.habitat or spec.landscape.buffer):
            yield "landscape.cell", "there is no habitat"
        for key in ("dynamics", "generations") if len(spec.labels) == 1 else ():
            if getattr(spec.abundance, key) not in (getattr(AbundanceSpec(), key), "occupancy"):
                yield f"abundance.{key}", "there is one period"


def note_unused(inputs: Inputs, designs: Mapping[str, Design]) -> None:
    """Once the study is read. What is likely a slip is a warning."""
    idle = *_idle_settings(inputs), *_idle_keys(inputs, designs)
    inputs.notes += [f"The key {key} is not used, as {reason}." for key, reason in idle]
    inputs.understood += [*_unused_columns(inputs), *_unused_layers(inputs, designs)]
    for rate, design in designs.items():
        inputs.notes += _idle_terms(rate, design)
        for name in sorted(design.formula.names):
            if (source := design.variables[name].source).dtype == object:
                note_lookalikes(inputs, f"levels of {name}", source)
        inputs.understood += _distant_intercept(rate, design)
    lives = [inputs.spec.population, *inputs.spec.species.values()]
    for key in ("mating", "mate_radius", "inbreeding"):
        has_past = inputs.spec.surveys or len(inputs.spec.labels) > 1
        if has_past and any(getattr(life, key, None) for life in lives):
            inputs.understood.append(f"The key {key} is used only in forecasts.")
