"""unmarked's frames, as the wide table that its CSV files give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.unmarked import from_wide_table
from demoscape.study.schema.files import METRES_IN
from demoscape.study.tables.limits import check_shape
from demoscape.study.tables.r_files import RValue, well_formed
from demoscape.study.tables.r_frames import as_sheet, cells_of, columns_of
from demoscape.study.tables.table import Table, as_cells

_OF_COUNTS = ("", "PCount", "PCO", "GPC")
_OF_DISTANCES = ("DS", "GDS", "DSO")
_OF_REMOVALS = ("MPois", "GMM", "MMO")
_OF_DETECTIONS = ("Occu", "unmarkedMultFrame")
_OPEN = ("PCO", "DSO", "MMO")


@dataclass
class FrameDesign:
    primaries: int  # the sets of columns
    periods: int  # that they span, if the population is open; else 1
    period_of: NDArray | None  # [site, primary], unless that is their order
    breaks: list[float] | None  # metres
    passes: int | None
    lengths: NDArray | None = None  # of lines, in metres
    is_of_detections: bool = False

    @property
    def kind(self) -> str:
        if self.is_of_detections or self.lengths is not None:
            return "detections" if self.is_of_detections else "line-counts"
        return "point-counts" if self.breaks or self.passes else "counts"


def _slot(frame: RValue, name: str) -> RValue:
    if (found := frame.attribute(name)) is None:
        raise KeyError(name)
    return found


def design_of(frame: RValue) -> FrameDesign:
    """Refuses a frame of a design that cannot be fitted."""
    ending, what = frame.kind.removeprefix("unmarkedFrame"), ""
    if ending not in _OF_COUNTS + _OF_DISTANCES + _OF_REMOVALS + _OF_DETECTIONS:
        what = "another design"
    elif ending in _OF_REMOVALS and frame.words("piFun") != ["removalPiFun"]:
        what = f"counts by {' '.join(frame.words('piFun'))}"
    if what:
        cause = f"this {frame.kind} holds {what}, which cannot be fitted"
        remedy = "Give a frame of repeated counts, of removals, of distances or of detections."
        raise refusal(frame.where, cause, remedy)
    with well_formed(frame):
        sites, width = _slot(frame, "y").numbers().shape
        primaries = int(given.numbers()[0]) if (given := frame.attribute("numPrimary")) else 1
        if primaries < 1 or width % primaries or not width:
            raise ValueError
        periods, period_of, breaks = primaries if ending in _OPEN else 1, None, None
        lengths = None
        if ending in _OF_DETECTIONS:
            periods = primaries
        if ending in _OPEN:
            period_of = _slot(frame, "primaryPeriod").numbers().reshape(sites, primaries)
            if not (np.diff(period_of) > 0).all():
                raise ValueError
            periods = int(np.ptp(period_of)) + 1
            check_shape(sites, periods * width // primaries, frame.where)
            period_of = (period_of - period_of.min()).astype(int) if periods > primaries else None
        if ending in _OF_DISTANCES:
            scale = METRES_IN[frame.words("unitsIn")[0]]
            breaks = (_slot(frame, "dist.breaks").numbers() * scale).round(6).tolist()
            if frame.words("survey") != ["point"]:
                lengths = (_slot(frame, "tlength").numbers().reshape(sites) * scale).round(6)
    passes = width // primaries if ending in _OF_REMOVALS else None
    return FrameDesign(
        primaries, periods, period_of, breaks, passes, lengths, ending in _OF_DETECTIONS
    )


def _agree(files: Files, frame: RValue, design: FrameDesign) -> None:
    """The frame gives the keys that the study leaves out, and must bear out the others."""
    spec, name = files.spec, frame.name or "the frame"
    if spec.kind != design.kind and (spec.kind, design.kind) != ("detections", "counts"):
        cause = f"{name} is an {frame.kind}, which is for another kind of survey"
        raise refusal(files.where("kind"), cause, f'Write kind = "{design.kind}".')
    if design.kind in ("point-counts", "line-counts"):
        if spec.distance_breaks not in (None, design.breaks):
            cause = f"the breaks of {name}, in metres, are {design.breaks or 'none'}"
            raise refusal(files.where("distance_breaks"), cause, "Correct it, or remove it.")
        spec.distance_breaks = design.breaks
    if design.kind == "line-counts":
        if not hasattr(spec, "effort_unit") or spec.effort_unit not in (None, "m"):
            cause = f"{name} gives the lengths of lines at sites, and their unit"
            raise refusal(files.where("counts"), cause, "Add [abundance], and no effort_unit.")
        spec.effort_unit = "m"
    if design.kind == "point-counts":
        if spec.intervals and len(spec.intervals) != design.passes:
            cause = f"{name} has {design.passes or 'no'} passes"
            raise refusal(files.where("intervals"), cause, "Correct it, or remove it.")
        spec.intervals = spec.intervals or ([1.0] * design.passes if design.passes else None)
    periods = len(spec.surveyed_periods or files.inputs.spec.labels)
    if periods not in (design.periods, design.primaries if design.periods == 1 else 0):
        count = max(design.periods, design.primaries)
        cause = f"{name} spans {count} period{'s' * (count > 1)}, but the study has {periods}"
        remedy = f"Write periods = {{ first = 1, last = {count} }}, or as many of your own labels."
        raise refusal(files.where("counts"), cause, remedy)
    if periods < design.primaries:
        files.tell(f"the {design.primaries} primary periods of {name} are visits in one period.")


def _in_own_periods(cells: NDArray, design: FrameDesign) -> NDArray:
    if design.period_of is None:
        return cells
    spread = np.full((len(cells), design.periods, cells.shape[1] // design.primaries), "", object)
    rows = np.arange(len(cells))[:, None]
    spread[rows, design.period_of] = cells.reshape(len(cells), design.primaries, -1)
    return spread.reshape(len(cells), -1)


def read_frame(files: Files, frame: RValue) -> dict[str, Table]:
    _agree(files, frame, design := design_of(frame))
    notes = files.inputs.notes
    with well_formed(frame):
        counts = _slot(frame, "y")
        sites, width = counts.numbers().shape
        check_shape(sites, width, frame.where)
        columns = columns_of(frame.attribute("siteCovs"), sites, notes)
        named = [cells for header, cells in columns if header.lower() == "site"]
        choices = [*named, counts.names_along(0), [str(n + 1) for n in range(sites)]]
        names = next(one for one in choices if len(set(one) - {""}) == sites)
        columns = [(f"{h} (covariate)" if h.lower() == "site" else h, c) for h, c in columns]
        columns = [("site", names), *((h, cells) for h, cells in columns if cells is not names)]
        if design.lengths is not None:
            columns = [(f"{h} (covariate)" if h.lower() == "length" else h, c) for h, c in columns]
            columns.append(("length", as_cells(design.lengths).tolist()))
        written = np.array(cells_of(counts, notes), object).reshape(width, sites).T
        blocks = {}
        for slot in ("yearlySiteCovs", "obsCovs"):  # their rows run through one site, then the next
            if (given := frame.attribute(slot)) and given.items():
                rows = len(given.items()[0][1].node.value)
                for header, cells in columns_of(given, rows, notes):
                    blocks[header] = np.array(cells, object).reshape(sites, -1)
        series = {}
        for header, block in (blocks | {"count": written}).items():
            block = _in_own_periods(block, design)
            series[header] = list(range(len(columns), len(columns) + block.shape[1]))
            stem = "y" if header == "count" else header
            columns += [(f"{stem}[{n}]", cells) for n, cells in enumerate(block.T.tolist(), 1)]
        table = files.table(as_sheet(columns, frame.where), {})
    return from_wide_table(files, table, series)
