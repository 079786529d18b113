"""A survey that counts animals by their distance from points or lines, as the kernels see it."""

from demoscape.observation.common.compiled import CompiledSurvey
from demoscape.observation.common.detection import DetectionFunction
from demoscape.observation.common.detector_index import DetectorIndex
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import Records
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints3
from demoscape.study.formulas.rates import Rate


class Points(CompiledSurvey):
    """Rates are tabled by *setting*: covariate row * views + view."""

    stream: int
    function: DetectionFunction
    realised: int
    index: DetectorIndex
    along_lines: int  # the places are lines, and distances are from them
    courses: Floats2  # [line, (x and y of its middle, of its direction, half its length)]
    # The habitat cells whose expected density a place takes, and their weights: metres of a line.
    first_cell: Ints  # [place], and the end of the last
    cell: Ints
    cell_weight: Floats
    any_only: int  # a visit records only whether it found any animal
    distances: Floats  # where they are exact, in the order of the visits
    first_distance: Ints  # [visit], and the end of the last; or empty
    breaks: Floats
    lengths: Floats  # of the intervals; none if every animal is available
    row: Ints3  # [period, occasion, point], or -1 where there was no visit
    view_of: Ints
    views: int
    sigma: Rate
    shape: Rate
    home_range: Rate
    availability: Rate
    nodes: Floats2  # [node, (place, weight)] of a quadrature over 0 to 1
    curve_of: Ints  # [setting]: settings that differ only in availability share a curve
    curve_for: Ints  # [curve]: a setting
    # [curve, band and last all bands, term]. On the expected surface, the one term is an area.
    series: Floats3
    terms: Ints  # [curve]
    precision: Floats  # [curve]: 1 / (2 home_range²)
    first_cue: Floats2  # [setting, interval and last any]
    reach: Floats  # for an animal's own likelihood, and for a non-zero count
    reciprocals: Floats
    weights: Floats  # scratch, [band]
    density: Floats  # scratch, [group]: summed over a place's cells, by their weights
    missed: Floats  # scratch, [period]
    near: Ints  # scratch, as are the next two: the points in reach of a centre
    squared: Floats
    heard: Floats
    records: Records  # always empty

    def scales_counted(self) -> bool:
        return bool(self.realised and not self.any_only)

    def is_smooth(self, counts: Counts) -> bool:
        return not self.any_only
