"""The joint-distribution test (Geweke 2004), on independent replicates.

The simulated truth is one draw from the posterior of its own data. An exact move keeps it so,
and therefore changes no function of parameters, animals and data on average. Each kind of move
is run and judged alone, so that the sound ones cannot mend what a faulty one does.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from demoscape.inference.augmented.move_order import sweep_for
from demoscape.inference.augmented.moves.animals import AnimalMove
from demoscape.inference.augmented.moves.block_proposals import NO_SPECIES
from demoscape.inference.augmented.moves.cohorts import CohortMove
from demoscape.inference.augmented.moves.rates import RateMove
from demoscape.inference.augmented.moves.ridge import RidgeMove
from demoscape.inference.augmented.scheduler import TunedChain, advance_chain
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate
from demoscape.runtime.jit.structs import Struct
from tests.exactness import field
from tests.exactness.replicates import chain_at, fixed_plan, sum_out, truths

SWEEPS, COLLAPSED = "whole sweeps", "sweeps with latent values summed out"
_TIMES = 6  # that each kind of move is run


def critical_z(comparisons, risk):
    """Bonferroni: a sound sampler passes them all, but for that risk."""
    return -ndtri(risk / comparisons / 2)


def _kind_of(move):
    if isinstance(move, AnimalMove):
        return move.update.name
    if isinstance(move, CohortMove):
        return "cohorts"
    if isinstance(move, RidgeMove):
        return "ridge of the range" if move.ridge.of_range else "ridge"
    assert isinstance(move, RateMove), "name the new move here, and give it a study in MUST_MOVE"
    block = move.block
    if block.paths == PathUpdate.NON_CENTRED:
        return "NON_CENTRED"
    if block.species == NO_SPECIES and not len(block.surveys):
        return "spread of effects"
    if len(block.effects) or block.varied:
        return "effects" if block.varied else "spread with effects"
    return PathUpdate(block.paths).name if block.paths else "parameters"


def _stages(plan, chain):
    """For each kind of move, the first that a sweep makes of each block, or of the animals."""
    stages = defaultdict(dict)
    for move in sweep_for(plan, chain):
        tuning = next((v for v in vars(move).values() if isinstance(v, Struct)), None)
        once = replace(move, repeats=1) if hasattr(move, "repeats") else move
        stages[_kind_of(move)].setdefault(id(tuning), once)
    return {kind: list(moves.values()) for kind, moves in stages.items()}


def _from_parents(animals):
    young = np.flatnonzero(animals.parent[: animals.count])
    parent, t = animals.parent[young] - 1, animals.entry[young]
    return np.hypot(*(xy[young, t] - xy[parent, t - 1] for xy in (animals.x, animals.y))).sum()


def describe(chain, known, traits):
    """Sums over the animals, and the parts of the log-density."""
    animals, count = chain.animals, chain.animals.count
    entry, periods = animals.entry[:count], np.arange(animals.x.shape[1])
    alive = (entry[:, None] <= periods) & (periods <= animals.exit[:count, None])
    place = animals.x[:count] - field.LEFT + 1j * (animals.y[:count] - field.BOTTOM)
    steps = abs(place[:, 1:] - place[:, :-1])[alive[:, 1:] & alive[:, :-1]]
    place = place[alive]
    cells = (place.imag // field.CELL).astype(int), (place.real // field.CELL).astype(int)
    seen, measures = chain.seen[:count].sum(), animals.measures[:count]
    found = {
        "animals": alive.sum(),
        "undetected": count - known,
        "displaced": (animals.exit[:count] < entry).sum(),
        "away": animals.away[:count].sum(),
        "comings and goings": abs(np.diff(animals.away[:count])).sum(),
        "named": (animals.parent[:count] > 0).sum(),
        "from the named": _from_parents(animals),
        "x": (place.real - 700).sum(),
        "y": (place.imag - 600).sum(),
        "edge": abs(place - (700 + 600j)).sum(),
        "elev": field.IMAGES["elev"][cells].sum(),
        "steps": steps.sum(),
        "squared steps": steps @ steps,
        "measures": measures.sum(),
        "squared measures": (measures**2).sum(),
        "log-likelihood": seen,
        "log-density of lives": chain.log_density - chain.log_prior - seen,
        "log-prior": chain.log_prior,
    }
    found |= zip(traits.classes, traits.level[animals.group[:count][alive]].sum(0), strict=True)
    found |= {f"N[{t + 1}]": n for t, n in enumerate(alive.sum(0))}
    found |= {f"entered[{t + 1}]": (entry == t).sum() for t in periods}
    return found


def _statistics(names, values, parameters, captures):
    """Adds squares and products to `values[replicate, before or after, name]`."""
    centred = dict(zip(names, np.moveaxis(values - values.mean((0, 1)), -1, 0), strict=True))
    others = {name: centred[name] for name in ("animals", "steps")}
    others["captures"] = (captures - captures.mean())[:, None]
    found = centred | {"undetected squared": centred["undetected"] ** 2}
    for name in parameters:
        found[f"{name} squared"] = centred[name] ** 2
        found |= {f"{name} times {other}": centred[name] * by for other, by in others.items()}
    return found


@dataclass
class Verdict:
    z: dict  # by kind of move and statistic
    moved: dict  # by kind of move, the number of replicates in which it was accepted

    def assert_unbiased(self, risk):
        limit = critical_z(len(self.z), risk)
        assert limit < 0.5 * self.moved[SWEEPS] ** 0.5, "too few replicates to show a bias"
        biased = {key: round(float(z), 1) for key, z in self.z.items() if not abs(z) < limit}
        assert not biased, f"moves shift the joint distribution (|z| > {limit:.1f}): {biased}"


def joint_test(study, replicates, sweeps=3):
    model, pairs, plan = study.model, defaultdict(list), None
    for truth in truths(model, replicates, study.name, "joint"):
        target, chain = chain_at(truth)
        # Which moves are wanted depends on the data, which is allowed; making a plan is slow.
        known = len(target.known.fate)
        needs = target.known.uncertain_group.any(), np.isnan(target.known.measures).any()
        if plan is None or plan[0] != needs:
            plan = needs, fixed_plan(truth, target)

        def state(chain=chain, known=known):
            found = describe(chain, known, model.setting.traits)
            return dict(zip(model.parameters.names, chain.coefficients, strict=True)) | found

        records = sum(map(len, truth.model.observations.records))
        first = before = state()
        for kind, moves in _stages(plan[1], chain).items():
            for move in moves * _TIMES:
                move.apply(target, chain)
            pairs[kind].append((before, before := state(), records))
        advance_chain(target, TunedChain(chain, plan[1], warming=False), sweeps)
        pairs[SWEEPS].append((first, before := state(), records))
        if sum_out(plan[1], target, chain, model.parameters):
            advance_chain(target, TunedChain(chain, plan[1], warming=False), 2)
            pairs[COLLAPSED].append((before, state(), records))
    return verdict_on(pairs, model.parameters.names)


def verdict_on(pairs, parameters):
    """`pairs[kind]` has for each replicate the state before, that after, and its records."""
    verdict = Verdict({}, {})
    for kind, rows in pairs.items():
        values = np.array([[list(state.values()) for state in row[:2]] for row in rows])
        captures = np.array([row[2] for row in rows])
        verdict.moved[kind] = (abs(np.diff(values, axis=1)) > 1e-6).any((1, 2)).sum()
        for name, value in _statistics(rows[0][0], values, parameters, captures).items():
            change = value[:, 1] - value[:, 0]
            # Scaled by the root of its squares, a symmetric change has no tail heavier than a
            # normal one, however rare or wild it is. Smaller changes than this are rounding.
            if abs(change).max() > 1e-6:
                verdict.z[kind, name] = change.sum() / np.sqrt(change @ change)
    return verdict
