"""Partitions a model's coefficients into the blocks that are updated together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demoscape.inference.augmented.adaptation.covariance import lower_root
from demoscape.inference.augmented.moves.block_proposals import NO_SPECIES, Block
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate
from demoscape.model.individuals.model import IndividualModel

_EFFECTS_IN_A_BLOCK = 6


@dataclass(frozen=True)
class _Dependents:
    """What depends on a group of rates: see `Block`."""

    species: int = NO_SPECIES
    parts: int = 0
    surveys: tuple[int, ...] = ()
    of_animals: tuple[bool, ...] = ()


def dependents_of(
    model: IndividualModel, rates: tuple[str, ...], species: int = NO_SPECIES, parts: int = 0
) -> _Dependents:
    surveys = {}
    for number, survey in enumerate(model.surveys):
        own = {rate for group in survey.rate_groups() for rate in group}
        used = (own | {*survey.same_as.values()}) & {*rates}
        if used or (survey.reads_density and species != NO_SPECIES):
            surveys[number] = any(map(survey.bears_on_animals, used))
    return _Dependents(species, parts, tuple(surveys), tuple(surveys.values()))


def _block(
    model: IndividualModel,
    members: list[int],
    bears_on: _Dependents,
    paths: PathUpdate = PathUpdate.STILL,
    **options: Any,
) -> Block:
    """Its initial proposal covariance centres and scales the covariates."""
    parameters, size = model.parameters, len(members)
    root = np.diag([parameters[at].step for at in members])
    for column, at in enumerate(members):
        if (intercept := parameters[at].intercept) is not None and intercept in members:
            row = members.index(intercept)
            root[row, column] = -parameters[at].centre * parameters[at].step
    fields: dict[str, Any] = {"effects": np.zeros(0), "varied": False, "is_approximated": False}
    fields["leading"] = size
    return Block(
        members=np.array(members),
        root=lower_root(root),
        scale=0.2 / math.sqrt(size),
        acceptance=0.234 + 0.206 / size,
        species=bears_on.species,
        parts=bears_on.parts,
        surveys=np.array(bears_on.surveys),
        of_animals=np.array(bears_on.of_animals),
        location=np.zeros(0),
        spread=np.zeros((0, 0)),
        innovation=0.5,
        innovation_acceptance=0.25,
        tally=np.zeros((0, 0)),
        from_approximation=False,
        paths=paths,
        **fields | options,
    )


def blocks_for(
    model: IndividualModel, rates: tuple[str, ...], bears_on: _Dependents, styles: list[PathUpdate]
) -> list[Block]:
    parameters = model.parameters
    free = [at for at in parameters.free if parameters[at].rate in rates]
    spreads = sorted(
        {p.spread_at for p in parameters if p.rate in rates and p.spread_at is not None}
    )
    plain = [at for at in free if parameters[at].prior and at not in spreads]
    blocks = []
    if plain:
        blocks += [_block(model, plain, bears_on, paths=style) for style in styles]
    for spread in spreads:
        effects = [at for at in free if parameters[at].spread_at == spread]
        # The effects trade off against the rate's other terms, so those move with each chunk.
        beside = [at for at in plain if parameters[at].rate == parameters[spread].rate]
        for start in range(0, len(effects), _EFFECTS_IN_A_BLOCK):
            chunk = effects[start : start + _EFFECTS_IN_A_BLOCK]
            blocks.append(_block(model, beside + chunk, bears_on, varied=True))
        if spread in free:  # centred, and non-centred
            blocks.append(_block(model, [spread], _Dependents()))
            blocks.append(_block(model, [spread], bears_on, effects=np.array(effects)))
    return blocks


def range_block(model: IndividualModel, species: int, density_at: int, range_at: int) -> Block:
    """For `move_range`."""
    parameters = model.parameters
    spreads = {parameter.spread_at for parameter in parameters}
    rates = parameters[density_at].rate, parameters[range_at].rate
    own = [at for at in parameters.free if parameters[at].rate in rates and parameters[at].prior]
    others = [at for at in own if at != density_at and at not in spreads]
    return _block(model, [density_at, *others], _Dependents(species), varied=True)


def non_centred_block(
    model: IndividualModel,
    blocks: list[Block],
    is_approximated: bool,
    parts: int,
    costly: Sequence[int] = (),
) -> Block | None:
    """One block of all those coefficients, bar random effects, that moves the known centres too.

    If some are `costly`, its Crank-Nicolson steps renew only those, as the rest have cheaper moves.
    """
    parameters, surveys = model.parameters, tuple(range(len(model.surveys)))
    spreads = {parameter.spread_at for parameter in parameters}
    members = {int(at) for block in blocks for at in block.members if parameters[at].prior}
    bears_on = _Dependents(parts=parts, surveys=surveys, of_animals=(True,) * len(surveys))
    plain = sorted(members - spreads, key=lambda at: (at not in costly, at))
    options: dict[str, Any] = {"is_approximated": is_approximated, "varied": is_approximated}
    options["leading"] = len({*plain} & {*costly}) or len(plain)
    return _block(model, plain, bears_on, PathUpdate.NON_CENTRED, **options) if plain else None
