"""Which moves a study needs."""

import numpy as np

from demoscape.ibm import dispersal
from demoscape.ibm.bookkeeping import EVERYTHING, MOVES, SETTLING, animals_move
from demoscape.ibm.population import EXPECTED, POOL
from demoscape.ibm.recruitment import follows_parents
from demoscape.inference.mcmc import animal_moves as moves
from demoscape.inference.mcmc import collapse
from demoscape.inference.mcmc.blocks import bearing_of, blocks_for, range_block, tethered_block
from demoscape.inference.mcmc.cohorts import new_cohorts
from demoscape.inference.mcmc.parameter_moves import (
    NO_SPECIES,
    STILL,
    Block,
)
from demoscape.inference.mcmc.plan import Plan
from demoscape.inference.mcmc.resizing import Ridge
from demoscape.inference.mcmc.state import Target
from demoscape.inference.mcmc.tethers import can_tether, captures_of
from demoscape.inference.model import Model
from demoscape.inference.quantities import abundance_name, counted_in
from demoscape.observation.counts.state import SUMMED
from demoscape.study.rates import LOG


def _is_cheap(model: Model, target: Target, block: Block, steers: set[int]) -> bool:
    if block.of_animals.any() or block.members[0] in steers:
        return False
    if block.species == NO_SPECIES:
        return True
    population = target.community.members[block.species]
    flat = population.strata > 0 and len(model.built.patch_cell) == 1 and not len(block.surveys)
    flat &= not (population.source == EXPECTED and population.movement.kind)
    if population.dynamics == POOL:
        return collapse.can_sum_centres(target) and not block.parts & MOVES
    return flat and not block.parts & SETTLING


def has_census(target: Target) -> bool:
    """Whether animals that were never identified may yet have been counted."""
    return any(counts.form >= SUMMED for counts in target.surveys.counts)


def _is_brief(model: Model, target: Target) -> bool:
    """Whether every animal is new in its one period."""
    brief = len(target.community.trend) == 1 or not model.has_dynamics("open")
    return brief and not model.has_dynamics("cjs", "pool")


def _is_density(model: Model, block: Block) -> bool:
    return all(model.parameters[at].rate.rpartition(".")[2] == "density" for at in block.members)


def _ridges(model: Model, target: Target) -> list[Ridge]:
    parameters, members, ridges = model.parameters, target.community.members, []
    if not _is_brief(model, target) or has_census(target):
        return []
    for species, population in zip(model.setting.species, members, strict=True):
        at = [at for at in parameters.free if parameters[at].name == f"{species.prefix}density"]
        if at and population.density.link == LOG:
            ridges += [
                Ridge(
                    species=species.number,
                    density_at=at[0],
                    of_range=of_range,
                    slopes=np.zeros(len(parameters)),
                    scale=0.05,
                )
                for of_range in (False, True)[: 1 + (population.inhibition.at in parameters.free)]
            ]
    return ridges


def _ranging(model: Model, target: Target, ridges: list[Ridge]) -> Block | None:
    members = target.community.members
    inhibited = [number for number, member in enumerate(members) if member.inhibition.by >= 0]
    if len(inhibited) != 1 or any(survey.reads_density for survey in model.surveys):
        return None
    for ridge in ridges:
        if ridge.of_range and ridge.species in inhibited:
            range_at = members[ridge.species].inhibition.at
            return range_block(model, ridge.species, ridge.density_at, range_at)
    return None


def _abundances(model: Model) -> list[list[int]]:
    names, labels = model.parameters.names + list(counted_in(model)[1]), model.setting.labels
    wanted = [
        {abundance_name(labels, p, of=f"{one.prefix}N") for p in labels}
        for one in model.setting.species
    ]
    return [[at for at, name in enumerate(names) if name in own] for own in wanted]


def plan_for(model: Model, target: Target) -> Plan:
    members, known = target.community.members, target.known
    blocks = []
    for group in model.built.groups:
        bears_on = bearing_of(model, group.rates, group.species, group.parts)
        blocks += blocks_for(model, group.rates, bears_on, group.kernel)
    for survey in model.surveys:
        for rates in survey.rate_groups():
            blocks += blocks_for(model, rates, bearing_of(model, rates), dispersal.NONE)
    steers = {at for block in blocks if block.paths != STILL for at in block.members}
    moving, periods = any(map(animals_move, members)), len(target.community.trend)
    pooled = members[0].dynamics == POOL
    wanted = {
        moves.SHIFT: not known.pinned,
        moves.HOME: not known.pinned,
        moves.NUDGE: moving,
        moves.RESTEP: moving,
        moves.ENTRY: periods > 1 and model.has_dynamics("open"),
        moves.EXIT: periods > 1 and model.has_dynamics("open", "cjs"),
        moves.GROUP: known.uncertain_group.any()
        or (has_census(target) and target.community.groups > len(members)),
        moves.MEASURE: np.isnan(known.measures).any(),
        moves.PARENT: any(member.family.splits for member in members),
        moves.PRESENCE: pooled,
    }
    detecting = [b for b in blocks if b.of_animals.any() and b.species == NO_SPECIES]
    densities = {f"{one.prefix}density" for one in model.setting.species}
    firsts = [model.parameters[block.members[0]].rate for block in blocks]
    dense = [block for block, rate in zip(blocks, firsts, strict=True) if rate in densities]
    for block in dense if _is_brief(model, target) else ():
        if not len(block.surveys) and len(block.members) > 1 and _is_density(model, block):
            block.tally = np.zeros(members[block.species].surfaces.value.shape)
    sums_centres = collapse.can_sum_centres(target)
    pinned = blocks * (sums_centres or collapse.can_sum_undetected(target))
    ridges = _ridges(model, target)
    loose = can_tether(target) and not (target.community.inhibited or has_census(target))
    loose = loose and all(member.strata and not follows_parents(member) for member in members)
    # On even ground, where a loose animal lives is nothing to the population's books.
    outdated = 0 if loose and len(model.built.patch_cell) == 1 else EVERYTHING
    pulling = tethered_block(model, detecting, loose, outdated) if can_tether(target) else None
    few_recaptures = sum(map(len, model.observations.records)) < 2 * len(known.fate)
    return Plan(
        blocks,
        [_is_cheap(model, target, block, steers) for block in blocks],
        [move for move, needed in wanted.items() if needed],
        strangers_take=(moves.SHIFT, moves.NUDGE, moves.PARENT, moves.PRESENCE)
        + (moves.ENTRY, moves.EXIT, moves.GROUP) * has_census(target),
        counted=sum(int(c.seen.sum()) for c in target.surveys.counts if c.form >= SUMMED),
        newcomers_by=moves.RENEW if pooled and not len(target.lives) else moves.BIRTH,
        minor=[n for n, block in enumerate(blocks) if block.paths != STILL],  # until warm-up
        ridges=ridges,
        cohorts=[new_cohorts(member) for member in members if loose and not pooled],
        ranging=_ranging(model, target, ridges),
        detection=sorted(
            {
                int(at)
                for block in blocks
                if block.of_animals.any() and block.species == NO_SPECIES
                for at in block.members
            }
        ),
        abundances=_abundances(model),
        pulling=pulling,
        together=tethered_block(model, pinned, True, EVERYTHING) if pinned else None,
        captures=captures_of(model) if pulling and (few_recaptures or loose) else None,
        loose=bool(loose and pulling),
        sums_centres=sums_centres,
        of_presence=[n for n, block in enumerate(blocks) if block not in detecting + dense],
    )
