"""Non-centred updates of movement parameters (Papaspiliopoulos, Roberts & Sköld 2007).

Given their paths, the undetected animals would hold the scale of movement at the value that drew
them. Here each step is mapped to one that is just as likely under the new kernel, so its density
drops out of the acceptance ratio.
"""

import math

from demoscape.ibm.processes.dispersal import (
    Dispersal,
    DispersalKernel,
    Landing,
    draw_landing,
    heading,
    kernel_at,
    log_kernel_weight,
    scale_of,
)
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.survival import kernel_of, takes_natal_kernel
from demoscape.ibm.state.animals import Animals, Step
from demoscape.ibm.state.landscape import cell_at
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Struct
from demoscape.runtime.random import derive, normal, uniform


class PreviousKernels(Struct):
    """Copies of the population's kernels, to hold the parameters that a move starts from."""

    movement: Dispersal
    natal: Dispersal


Point = tuple[float, float]


@kernel
def _carry_normal(
    population: Population,
    old: Dispersal,
    new: Dispersal,
    step: Step,
    group: int,
    old_start: Point,
    new_start: Point,
    end: Point,
    key: int,
) -> tuple[float, float, bool]:
    """Keep the step's standard normal deviates.

    The kernel is renormalised by rejection outside habitat, so the rejected draws are imputed first
    (Rao, Lin & Dunson 2016), and the new kernel takes the first that it accepts.
    """
    land = population.landscape
    old_x, old_y, old_scale = heading(old, land, step, group, old_start[0], old_start[1])
    new_x, new_y, new_scale = heading(new, land, step, group, new_start[0], new_start[1])
    tries = 0
    while not new.emigration:
        across, up = normal(derive(key, 2 * tries)), normal(derive(key, 2 * tries + 1))
        if cell_at(land, old_x + old_scale * across, old_y + old_scale * up) >= 0:
            break
        x, y = new_x + new_scale * across, new_y + new_scale * up
        if cell_at(land, x, y) >= 0:
            return x, y, True
        tries += 1
    stretch = new_scale / old_scale
    x, y = new_x + stretch * (end[0] - old_x), new_y + stretch * (end[1] - old_y)
    if cell_at(land, x, y) >= 0 or new.emigration:
        return x, y, cell_at(land, x, y) >= 0
    x, y, key = new_start[0], new_start[1], derive(key, -2)
    x, y, landing = draw_landing(new, land, population.surfaces, step, group, group, x, y, key)
    return x, y, landing == Landing.LANDED


@kernel
def _carry_selection(
    population: Population,
    old: Dispersal,
    new: Dispersal,
    step: Step,
    group: int,
    old_start: Point,
    new_start: Point,
    end: Point,
    key: int,
) -> tuple[float, float, bool]:
    """Keep the step's end as often as the two kernels allow: their maximal coupling."""
    land, surfaces, (x, y) = population.landscape, population.surfaces, end
    a = kernel_at(old, land, step, group, old_start[0], old_start[1])
    b = kernel_at(new, land, step, group, new_start[0], new_start[1])
    tries = 0
    while b[3] < math.inf:
        gain = log_kernel_weight(new, land, step, group, b[0], b[1], b[2], x, y) - b[3]
        gain -= log_kernel_weight(old, land, step, group, a[0], a[1], a[2], x, y) - a[3]
        level = math.log(uniform(derive(key, 2 * tries)))
        if level < gain if tries == 0 else level > -gain:
            return x, y, True
        x, y, own = new_start[0], new_start[1], derive(key, 2 * tries + 1)
        x, y, _ = draw_landing(new, land, surfaces, step, group, group, x, y, own)
        tries += 1
    return x, y, False


@inlined
def _kernels(
    population: Population, former: PreviousKernels, group: int
) -> tuple[Dispersal, Dispersal]:
    natal = takes_natal_kernel(population, group)
    return former.natal if natal else former.movement, kernel_of(population, group)


@kernel
def remap_after(
    population: Population,
    former: PreviousKernels,
    old: Animals,
    animals: Animals,
    i: int,
    period: int,
    key: int,
) -> bool:
    """Map animal i's path, from `period` to its exit, to the new kernel. `old` has it as it was."""
    for t in range(period, animals.exit[i]):
        group, step, own = animals.group[i, t], population.steps[t], derive(key, t)
        was, now = _kernels(population, former, group)
        old_start, start = (old.x[i, t], old.y[i, t]), (animals.x[i, t], animals.y[i, t])
        end = old.x[i, t + 1], old.y[i, t + 1]
        if now.kind < DispersalKernel.NORMAL:
            x, y, landed = (end[0], end[1], True) if now.kind else (start[0], start[1], True)
        elif now.kind == DispersalKernel.NORMAL:
            x, y, landed = _carry_normal(
                population, was, now, step, group, old_start, start, end, own
            )
        else:
            x, y, landed = _carry_selection(
                population, was, now, step, group, old_start, start, end, own
            )
        if not landed:
            return False
        animals.x[i, t + 1], animals.y[i, t + 1] = x, y
    return True


@kernel
def rescale_until(
    population: Population,
    former: PreviousKernels,
    old: Animals,
    animals: Animals,
    i: int,
    period: int,
    pinned: bool,
) -> float:
    """Scale the moves from entry to `period` with the kernel, about their mean or a fixed start.

    Returns the log of the Jacobian, or -inf if the path leaves the habitat.
    """
    entry, jacobian, across, up = animals.entry[i], 0.0, 0.0, 0.0
    for t in range(entry, period):
        group, step, stretch = animals.group[i, t], population.steps[t], 1.0
        was, now = _kernels(population, former, group)
        if now.kind == DispersalKernel.NORMAL:
            stretch = scale_of(now, step, group, 0) / scale_of(was, step, group, 0)
        jacobian += 2 * math.log(stretch)
        animals.x[i, t + 1] = animals.x[i, t] + stretch * (old.x[i, t + 1] - old.x[i, t])
        animals.y[i, t + 1] = animals.y[i, t] + stretch * (old.y[i, t + 1] - old.y[i, t])
        across += animals.x[i, t + 1] - old.x[i, t + 1]
        up += animals.y[i, t + 1] - old.y[i, t + 1]
    share = 0.0 if pinned else 1 / (period - entry + 1)
    for t in range(entry, period + 1):
        animals.x[i, t] -= share * across
        animals.y[i, t] -= share * up
        if cell_at(population.landscape, animals.x[i, t], animals.y[i, t]) < 0:
            return -math.inf
    return jacobian
