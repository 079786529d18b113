"""The properties of a model that decide which moves apply to it."""

import numpy as np

from demoscape.ibm.logdensity.one_species import MOVES, SETTLING, animals_move
from demoscape.ibm.processes.population import Dynamics, RecruitsFrom
from demoscape.ibm.processes.recruitment import follows_parents
from demoscape.model.individuals.latent.marginals.pool import can_sum_centres
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from demoscape.model.individuals.latent.proposals.non_centred_centres import can_rescale_centres
from demoscape.model.individuals.latent.state import Target
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.data.counts import CountForm


def has_unmarked_counts(target: Target) -> bool:
    """Whether animals that were never identified may yet have been counted."""
    return any(counts.form >= CountForm.SUMMED for counts in target.surveys.counts)


def lives_last_one_period(model: IndividualModel, target: Target) -> bool:
    """Whether every animal is new in its one period."""
    brief = len(target.community.trend) == 1 or not model.has_dynamics("open")
    return brief and not model.has_dynamics("cjs", "pool")


def unidentified_detections(target: Target) -> int:
    counts = target.surveys.counts
    return sum(int(one.seen.sum()) for one in counts if one.form >= CountForm.SUMMED)


def places_are_independent(target: Target) -> bool:
    """Whether the animals stay put, and where one lives has no bearing on any other."""
    community = target.community
    if community.inhibited or has_unmarked_counts(target) or not can_rescale_centres(target):
        return False
    return all(member.strata and not follows_parents(member) for member in community.members)


def needs_only_totals(model: IndividualModel, target: Target, species: int, parts: int) -> bool:
    """Whether those parts of a species' log-density follow from its sufficient statistics."""
    population = target.community.members[species]
    if population.dynamics == Dynamics.POOL:
        return can_sum_centres(target) and not parts & MOVES
    spreads = population.source == RecruitsFrom.EXPECTED and population.movement.kind
    even = population.strata > 0 and len(model.built.patch_cell) == 1
    return even and not spreads and not parts & SETTLING


def updates_for(model: IndividualModel, target: Target) -> list[Update]:
    """Those that have something to change in a known animal, in the order of a sweep."""
    members, known = target.community.members, target.known
    moving, periods = any(map(animals_move, members)), len(target.community.trend)
    wanted = {
        Update.SHIFT_PATH: not known.start_is_known,
        Update.INDEPENDENT_PATH: not known.start_is_known,
        Update.SHIFT_CENTRE: moving,
        Update.CENTRE_FROM_KERNEL: moving,
        Update.ENTRY: periods > 1 and model.has_dynamics("open"),
        Update.EXIT: periods > 1 and model.has_dynamics("open", "cjs"),
        Update.GROUP: known.uncertain_group.any()
        or (has_unmarked_counts(target) and target.community.groups > len(members)),
        Update.MEASURE: np.isnan(known.measures).any(),
        Update.PARENT: any(member.family.splits for member in members),
        Update.PRESENCE: model.has_dynamics("pool"),
    }
    return [update for update, needed in wanted.items() if needed]
