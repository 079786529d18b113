"""The joint-distribution test (Geweke 2004), on independent replicates.

The simulated truth is one draw from the posterior of its own data. An exact move keeps it so,
and therefore changes no function of parameters, animals and data on average. Each kind of move
is run and judged alone, so that the sound ones cannot mend what a faulty one does.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from demoscape.inference.mcmc import animal_moves
from demoscape.inference.mcmc.cohorts import Cohorts
from demoscape.inference.mcmc.parameter_moves import CARRIED, NO_SPECIES, STRETCHED, TETHERED, Block
from demoscape.inference.mcmc.resizing import Ridge
from demoscape.inference.mcmc.rounds import Walker, advance_chain

from . import field
from .replicates import chain_at, fixed_plan, sum_out, truths

SWEEPS, COLLAPSED = "whole sweeps", "sweeps with latent values summed out"
_ANIMAL_MOVES = ("SHIFT", "HOME", "NUDGE", "RESTEP", "ENTRY", "EXIT", "GROUP", "MEASURE", "BIRTH")
_ANIMAL_MOVES += ("PARENT", "PRESENCE", "RENEW")
_TIMES = 6  # that each kind of move is run


def critical_z(comparisons, risk):
    """Bonferroni: a sound sampler passes them all, but for that risk."""
    return -ndtri(risk / comparisons / 2)


def _kind_of(what):
    if isinstance(what, int):
        names = {getattr(animal_moves, name): name for name in _ANIMAL_MOVES}
        assert what in names, "name the new move here, and give it a study in MUST_MOVE"
        return names[what]
    if isinstance(what, Block) and what.paths == TETHERED:
        return "TETHERED"
    if isinstance(what, Cohorts):
        return "cohorts"
    if isinstance(what, Ridge):
        return "ridge of the range" if what.of_range else "ridge"
    if what.species == NO_SPECIES and not len(what.surveys):
        return "spread of effects"
    if len(what.effects) or what.varied:
        return "effects" if what.varied else "spread with effects"
    return {CARRIED: "CARRIED", STRETCHED: "STRETCHED"}.get(what.paths, "parameters")


def _stages(plan, chain):
    """For each kind of move, its calls: one for each block, or the first that a sweep makes."""
    stages = defaultdict(dict)
    for move, what, times in plan.sweep(chain):
        of_animals = isinstance(what, int)
        call = move, what, times if of_animals else 1
        stages[_kind_of(what)].setdefault(what if of_animals else id(what), call)
    return {kind: list(calls.values()) for kind, calls in stages.items()}


def _from_parents(animals):
    young = np.flatnonzero(animals.parent[: animals.count])
    parent, t = animals.parent[young] - 1, animals.entry[young]
    return np.hypot(*(xy[young, t] - xy[parent, t - 1] for xy in (animals.x, animals.y))).sum()


def _describe(chain, known, traits):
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
            found = _describe(chain, known, model.setting.traits)
            return dict(zip(model.parameters.names, chain.coefficients, strict=True)) | found

        records = sum(map(len, truth.model.observations.records))
        first = before = state()
        for kind, calls in _stages(plan[1], chain).items():
            for move, what, times in calls * _TIMES:
                move(target, chain, what, times)
            pairs[kind].append((before, before := state(), records))
        advance_chain(target, Walker(chain, plan[1], warming=False), sweeps)
        pairs[SWEEPS].append((first, before := state(), records))
        if sum_out(plan[1], target, chain, model.parameters):
            advance_chain(target, Walker(chain, plan[1], warming=False), 2)
            pairs[COLLAPSED].append((before, state(), records))
    verdict = Verdict({}, {})
    for kind, rows in pairs.items():
        values = np.array([[list(state.values()) for state in row[:2]] for row in rows])
        captures = np.array([row[2] for row in rows])
        verdict.moved[kind] = (abs(np.diff(values, axis=1)) > 1e-6).any((1, 2)).sum()
        for name, value in _statistics(first, values, model.parameters.names, captures).items():
            change = value[:, 1] - value[:, 0]
            # Scaled by the root of its squares, a symmetric change has no tail heavier than a
            # normal one, however rare or wild it is. Smaller changes than this are rounding.
            if abs(change).max() > 1e-6:
                verdict.z[kind, name] = change.sum() / np.sqrt(change @ change)
    return verdict
