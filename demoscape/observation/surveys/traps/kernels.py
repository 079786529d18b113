"""The kernels of traps."""

from demoscape.ibm.processes.population import Community
from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.common.nodes import NodeKernels
from demoscape.observation.data.counts import (
    Counts,
)
from demoscape.observation.surveys.traps.likelihood import (
    draw_captures,
    log_captures,
    log_deaths,
    set_traps,
    squared_scale,
)
from demoscape.observation.surveys.traps.node_fields import field_count, new_trap_fields
from demoscape.observation.surveys.traps.node_gradient import add_gradient, note_gradient
from demoscape.observation.surveys.traps.on_nodes import add_log, margin, tabulate
from demoscape.observation.surveys.traps.state import Traps
from demoscape.runtime.jit.structs import Floats, Floats3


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
