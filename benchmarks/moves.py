"""What each optional move buys: the rate of effective draws with it, and without it.

Each fit runs for a fixed time, warm-up included, and is scored by the least effective size of any
row of its summary.
"""

import argparse
import math
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import demoscape
from demoscape.inference.augmented import sampler
from demoscape.inference.augmented.move_selection import plan_for
from demoscape.inference.augmented.plan import Plan
from demoscape.inference.chains.runner import Goal
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate
from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers

Change = Callable[[Plan], None]


def _without_update(update: Update) -> Change:
    return lambda plan: plan.updates.remove(update)


def _without_paths(paths: PathUpdate) -> Change:
    def change(plan: Plan) -> None:
        kept = [n for n, block in enumerate(plan.blocks) if block.paths != paths]
        plan.blocks, plan.cheap = [plan.blocks[n] for n in kept], [plan.cheap[n] for n in kept]
        plan.minor = [kept.index(n) for n in plan.minor if n in kept]
        plan.of_presence = [kept.index(n) for n in plan.of_presence if n in kept]

    return change


def _without(**fields: object) -> Change:
    return lambda plan: vars(plan).update(fields)


_INDEPENDENT = "independence proposal for a path", _without_update(Update.INDEPENDENT_PATH)
_CENTRES = "detection with the known centres", _without(with_centres=None, places_independent=False)
_RIDGE = "rates with the number undetected", _without(ridges=[])
STUDIES: dict[str, list[tuple[str, Change]]] = {
    "bears": [_INDEPENDENT, _CENTRES, ("cohorts", _without(cohorts=[]))],
    "wolverines": [_INDEPENDENT, _CENTRES, _RIDGE],
    "ovenbirds": [("summing out the undetected", _without(joint_block=None))],
    "site-fidelity": [
        ("one centre from the kernel", _without_update(Update.CENTRE_FROM_KERNEL)),
        ("kernel with the unobserved steps", _without_paths(PathUpdate.CARRIED)),
        ("kernel with all the steps", _without_paths(PathUpdate.STRETCHED)),
    ],
    "warblers": [_RIDGE],
    "competitors": [_RIDGE, ("summing out the displaced", _without(inhibition_block=None))],
}


def draws_a_second(model: IndividualModel, change: Change, seed: int, seconds: float) -> float:
    def changed(*arguments: Any) -> Plan:
        change(plan := plan_for(*arguments))
        return plan

    began, goal = time.process_time(), Goal(ess=1e5, chains=2)
    with mock.patch.object(sampler, "plan_for", changed):
        found = sampler.sample(model, goal, seed, Workers(1), Deadline(seconds / 60))
    least = np.nanmin(found.summary["ess"]) if found.details["sweeps"] >= 50 else math.nan
    return least / (time.process_time() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    options = parser.parse_args()
    for name in options.studies:
        with tempfile.TemporaryDirectory() as folder:
            real = options.shared / "studies" / f"{name}.toml"
            model = load_model(
                real if real.exists() else demoscape.example(name, Path(folder, name))
            )
        sampler.sample(model, Goal(1, 9, 1), 0, Workers(1), Deadline(5))  # which compiles
        for move, change in [("nothing", _without()), *STUDIES[name]]:
            seeds = range(1, options.repeats + 1)
            rates = [draws_a_second(model, change, seed, options.seconds) for seed in seeds]
            middle, low, high = statistics.median(rates), min(rates), max(rates)
            print(f"| `{name}` | {move} | {middle:.3g} ({low:.3g} to {high:.3g}) |", flush=True)


if __name__ == "__main__":
    main()
