"""How much input is taken. Each limit is far above real use, and is checked before the work."""

from demoscape.runtime.faults import refusal

MEGABYTE = 1_000_000
STUDY_BYTES = 1 * MEGABYTE
TABLE_BYTES = 100 * MEGABYTE  # of a workbook, once unpacked
R_BYTES = 250 * MEGABYTE  # once unpacked; a capthist is a full array, mostly of zeros
POLYGON_BYTES = 250 * MEGABYTE
RASTER_BYTES = 4000 * MEGABYTE
MOST_ROWS = 2_000_000
MOST_COLUMNS = 20_000
MOST_TABLE_CELLS = 20_000_000
MOST_R_NODES = 3_000_000  # strings, vectors and the like; each takes several hundred bytes
MOST_DETECTORS = 250_000
MOST_MARKED = 100_000
MOST_PIXELS = 50_000_000  # of the part of a raster that the habitat covers
SAVE_ALONE = 'In R, save the object alone: saveRDS(object, "data.rds").'


def within(count: float, most: int, what: str, where: object, remedy: str) -> None:
    if count > most:
        raise refusal(where, f"it has {count:,.0f} {what}, and the limit is {most:,}", remedy)


def check_size(size: int, most: int, name: object, where: object) -> None:
    if size > most:
        cause = f"{name} takes {size / MEGABYTE:,.1f} MB, and the limit is {most // MEGABYTE:,} MB"
        raise refusal(where, cause, "Keep only the part that the study uses.")


def check_shape(rows: int, columns: int, where: object) -> None:
    remedy = "Keep only the rows and columns that the study uses."
    within(rows, MOST_ROWS, "rows", where, remedy)
    within(columns, MOST_COLUMNS, "columns", where, remedy)
    within(rows * columns, MOST_TABLE_CELLS, "cells", where, remedy)
