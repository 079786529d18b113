"""The kernels of traps, with those that let unmarked animals be counted at them."""

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.common.detection import hazard_of
from demoscape.observation.common.detector_index import find_near, list_near
from demoscape.observation.common.nodes import NodeKernels
from demoscape.observation.data.counts import (
    AT_PLACE,
    IN_PERIOD,
    ON_OCCASION,
    Counts,
    add_pending,
    set_odds,
)
from demoscape.observation.surveys.traps.likelihood import (
    closeness_at,
    draw_captures,
    hazard_at_detector,
    log_captures,
    log_deaths,
    set_traps,
    squared_scale,
)
from demoscape.observation.surveys.traps.node_fields import field_count, new_trap_fields
from demoscape.observation.surveys.traps.node_gradient import add_gradient, note_gradient
from demoscape.observation.surveys.traps.on_nodes import add_log, margin, tabulate
from demoscape.observation.surveys.traps.state import BASELINE, PRECISION, SHAPE, Traps
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats3


@kernel
def _find_detectors(
    traps: Traps, counts: Counts, land: Landscape, t: int, x: float, y: float
) -> int:
    return list_near(counts, traps.index, t, x, y, traps.count_reach)


@kernel
def _find_odds(
    traps: Traps, counts: Counts, land: Landscape, animals: Animals, i: int, visit: int
) -> bool:
    own = counts.visits[visit]
    hazard = hazard_at_detector(traps, animals, i, own[IN_PERIOD], own[ON_OCCASION], own[AT_PLACE])
    return set_odds(counts, hazard)


@kernel
def _add_means(
    traps: Traps, counts: Counts, animals: Animals, row: int, t: int, sign: float
) -> None:
    entries, x, y = traps.entries, animals.x[row, t], animals.y[row, t]
    index, rates = entries.indexes[t], entries.rates[traps.view_of[animals.group[row, t]]]
    find_near(index, x, y, traps.count_reach)
    for slot in index.near[: index.found]:
        at = entries.first[t] + slot
        precision, shape = simd.load(rates[PRECISION], at), simd.load(rates[SHAPE], at)
        closeness = closeness_at(traps.function, index, slot, x, y, precision, shape)
        hazard = hazard_of(traps.is_probability, simd.load(rates[BASELINE], at) * closeness)
        add_pending(counts, at, simd.load(entries.effort, at) * hazard, sign)


def _add_deaths_gradient(
    traps: Traps, counts: Counts, community: Community, gradient: Floats, by_density: Floats3
) -> None:
    """Of `log_deaths`."""
    if traps.mortality_at >= 0:
        died, released = traps.histories.died, traps.histories.released
        gradient[traps.mortality_at] += died - (died + released) * traps.mortality


KERNELS = SurveyKernels(
    set_rates=set_traps,
    log_likelihood=log_captures,
    draw=draw_captures,
    log_shared=log_deaths,
    find_places=_find_detectors,
    find_odds=_find_odds,
    add_means=_add_means,
    squared_scale=squared_scale,
    on_nodes=NodeKernels(
        build=new_trap_fields,
        fields=field_count,
        tabulate=tabulate,
        margin=margin,
        add_log=add_log,
        note_gradient=note_gradient,
        add_gradient=add_gradient,
    ),
    add_shared_gradient=_add_deaths_gradient,
)
