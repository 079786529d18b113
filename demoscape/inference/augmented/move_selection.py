"""Which moves a study needs."""

import numpy as np

from demoscape.inference.augmented.blocks import (
    blocks_for,
    dependents_of,
    non_centred_block,
    range_block,
)
from demoscape.inference.augmented.moves.block_proposals import NO_SPECIES, Block
from demoscape.inference.augmented.moves.ridge import Ridge
from demoscape.inference.augmented.plan import Plan
from demoscape.model.base import abundance_name
from demoscape.model.individuals.latent.log_density import ALL_PARTS
from demoscape.model.individuals.latent.marginals.pool import can_sum_centres
from demoscape.model.individuals.latent.marginals.quadrature import can_sum_undetected
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from demoscape.model.individuals.latent.proposals.cohort import new_cohorts
from demoscape.model.individuals.latent.proposals.non_centred_centres import (
    can_rescale_centres,
    captures_of,
)
from demoscape.model.individuals.latent.proposals.non_centred_paths import (
    PathUpdate,
    path_updates_for,
)
from demoscape.model.individuals.latent.state import Target
from demoscape.model.individuals.latent.structure import (
    has_unmarked_counts,
    lives_last_one_period,
    needs_only_totals,
    places_are_independent,
    unidentified_detections,
    updates_for,
)
from demoscape.model.individuals.model import IndividualModel
from demoscape.study.formulas.rates import Link


def _is_cheap(model: IndividualModel, target: Target, block: Block, steers: set[int]) -> bool:
    if block.of_animals.any() or block.members[0] in steers:
        return False
    if block.species == NO_SPECIES:
        return True
    if len(block.surveys) and not model.has_dynamics("pool"):
        return False
    return needs_only_totals(model, target, block.species, block.parts)


def _is_density(model: IndividualModel, block: Block) -> bool:
    return all(model.parameters[at].rate.rpartition(".")[2] == "density" for at in block.members)


def _ridges(model: IndividualModel, target: Target) -> list[Ridge]:
    parameters, members, ridges = model.parameters, target.community.members, []
    if not lives_last_one_period(model, target) or has_unmarked_counts(target):
        return []
    for species, population in zip(model.setting.species, members, strict=True):
        at = [at for at in parameters.free if parameters[at].name == f"{species.prefix}density"]
        if at and population.density.link == Link.LOG:
            for of_range in (False, True)[: 1 + (population.inhibition.at in parameters.free)]:
                own = {"species": species.number, "density_at": at[0], "of_range": of_range}
                ridges.append(Ridge(**own, slopes=np.zeros(len(parameters)), scale=0.05))
    return ridges


def _inhibition_block(model: IndividualModel, target: Target, ridges: list[Ridge]) -> Block | None:
    members = target.community.members
    inhibited = [number for number, member in enumerate(members) if member.inhibition.by >= 0]
    if len(inhibited) != 1 or any(survey.reads_density for survey in model.surveys):
        return None
    for ridge in ridges:
        if ridge.of_range and ridge.species in inhibited:
            range_at = members[ridge.species].inhibition.at
            return range_block(model, ridge.species, ridge.density_at, range_at)
    return None


def _abundances(model: IndividualModel) -> list[list[int]]:
    names, labels = model.parameters.names + model.derived_names(), model.setting.labels
    wanted = [
        {abundance_name(labels, p, of=f"{one.prefix}N") for p in labels}
        for one in model.setting.species
    ]
    return [[at for at, name in enumerate(names) if name in own] for own in wanted]


def _blocks(model: IndividualModel) -> list[Block]:
    blocks = []
    for group in model.built.groups:
        bears_on = dependents_of(model, group.rates, group.species, group.parts)
        blocks += blocks_for(model, group.rates, bears_on, path_updates_for(group.kernel))
    for survey in model.surveys:
        for rates in survey.rate_groups():
            blocks += blocks_for(model, rates, dependents_of(model, rates), [PathUpdate.STILL])
    return blocks


def plan_for(model: IndividualModel, target: Target) -> Plan:
    members, blocks, pooled = target.community.members, _blocks(model), model.has_dynamics("pool")
    with_paths = [n for n, block in enumerate(blocks) if block.paths != PathUpdate.STILL]
    steers = {at for n in with_paths for at in blocks[n].members}
    detecting = [b for b in blocks if b.of_animals.any() and b.species == NO_SPECIES]
    detection = sorted({int(at) for block in detecting for at in block.members})
    densities = {f"{one.prefix}density" for one in model.setting.species}
    dense = [block for block in blocks if model.parameters[block.members[0]].rate in densities]
    for block in dense if lives_last_one_period(model, target) else ():
        if not len(block.surveys) and len(block.members) > 1 and _is_density(model, block):
            block.tally = np.zeros(members[block.species].surfaces.value.shape)
    sums_centres, independent = can_sum_centres(target), places_are_independent(target)
    joint_block = with_centres = None
    if sums_centres or can_sum_undetected(target):
        joint_block = non_centred_block(
            model, blocks, True, ALL_PARTS, () if sums_centres else detection
        )
    if can_rescale_centres(target):
        # On even ground, the population's log-density does not depend on such an animal's place.
        outdated = 0 if independent and len(model.built.patch_cell) == 1 else ALL_PARTS
        with_centres = non_centred_block(model, detecting, independent, outdated)
    few_recaptures = sum(map(len, model.observations.records)) < 2 * len(target.known.fate)
    for_undetected = [Update.SHIFT_PATH, Update.SHIFT_CENTRE, Update.PARENT, Update.PRESENCE]
    if has_unmarked_counts(target):
        for_undetected += [Update.ENTRY, Update.EXIT, Update.GROUP]
    ridges = _ridges(model, target)
    return Plan(
        rates=[parameter.rate for parameter in model.parameters],
        blocks=blocks,
        cheap=[_is_cheap(model, target, block, steers) for block in blocks],
        of_presence=[n for n, block in enumerate(blocks) if block not in detecting + dense],
        minor=with_paths,  # until warm-up has compared them
        updates=updates_for(model, target),
        for_undetected=for_undetected,
        newcomers_by=Update.REPLACE if pooled and not len(target.lives) else Update.BIRTH,
        counted=unidentified_detections(target),
        cohorts=[new_cohorts(member) for member in members if independent and not pooled],
        ridges=ridges,
        detection=detection,
        abundances=_abundances(model),
        with_centres=with_centres,
        joint_block=joint_block,
        inhibition_block=_inhibition_block(model, target, ridges),
        captures=captures_of(model) if with_centres and (few_recaptures or independent) else None,
        places_independent=bool(independent and with_centres),
        sums_centres=sums_centres,
    )
