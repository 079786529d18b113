"""Rows for the tutorial's territorial rule, on a map that holds at least 5,000 birds each year.

As a script it is also their probe: python benchmarks/rules.py simulations '["arrays", 126, 1]'
"""

import json
import statistics
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from measure import Row, Setup, figure, run, spread

import demoscape
from demoscape.model.loading import load_study
from demoscape.scenarios.rules.rule import ClassRule

SIDE = 126  # nets along each side, 80 m apart
TRUTH = {"survival": 0.6, "territory": 70}


class TerritorialAgent(demoscape.Animal):
    parameters = {"territory": "uniform(10, 150)"}

    def settle(self):
        return not self.neighbours(self.model.values["territory"])


class TerritorialArrays(demoscape.AnimalArrays):
    parameters = {"territory": "uniform(10, 150)"}

    def settle(self, new):
        return self.has_room(new, self.values["territory"])


FORMS = {"arrays": TerritorialArrays, "agents": TerritorialAgent}


def birds(side: int) -> dict:
    """The study of docs/agents.md, which has 7 nets along each side."""
    row, column = np.divmod(np.arange(side * side), side)
    nets = pd.DataFrame({"detector": [f"n{n}" for n in range(side * side)]})
    nets = nets.assign(x=80 * column, y=80 * row)
    survey = {"kind": "traps", "detector": "multi", "occasions": 5, "detectors": nets}
    return {
        "periods": [2021, 2022, 2023, 2024],
        "landscape": {"buffer": 80, "cell": 10},
        "surveys": {"nets": survey},
        "fixed": {"density": 80, "recruitment": 1.0, "nets.baseline": 0.4, "nets.sigma": 25},
        "values": TRUTH,
    }


def _field_work(side: int, seed: int) -> demoscape.Simulation:
    return demoscape.simulate(birds(side), animal=TerritorialArrays, seed=seed)


def simulations(form: str, side: int, seed: int) -> dict:
    """The mean CPU milliseconds of one, as ABC runs it: at the truth, and over the priors."""
    drawn, count = _field_work(side, seed), 100 if form == "arrays" else 5
    model = load_study(birds(side), drawn.tables, True, ClassRule(FORMS[form]))
    simulator, parameters, rng = (
        model.abc_simulator(),
        model.parameters,
        np.random.default_rng(seed),
    )
    truth = np.tile(drawn.truth[parameters.names].to_numpy(), (count, 1))
    anywhere = truth.copy()
    for name, (low, high) in {"survival": (0, 1), "territory": (10, 150)}.items():
        shares = (rng.permutation(count) + 0.5) / count  # the priors are uniform
        anywhere[:, parameters.names.index(name)] = low + (high - low) * shares
    found = {"alive": drawn.animals.groupby("period").size().tolist()}
    for name, values in {"warm-up": truth[:1], "truth": truth, "priors": anywhere}.items():
        coefficients = np.array([parameters.coefficients(row) for row in values])
        keys, began = rng.integers(2**62, size=len(values)), time.process_time()
        batch = simulator.simulate(coefficients, keys)
        found[name] = 1000 * (time.process_time() - began) / len(values)
        if batch.status.any():
            sys.exit("A simulation was cut short, so its time says nothing.")
    return found


def steps(form: str, side: int, seed: int) -> dict:
    """The CPU microseconds of a step of the Mesa model, for each animal that is alive."""
    for size in (7, side):  # the first loads the kernels
        model = demoscape.PopulationModel(birds(size), FORMS[form], seed=seed)
        began = time.process_time()
        for _ in range(3):
            model.step()
        seconds = time.process_time() - began
    alive = model.datacollector.get_model_vars_dataframe()["N"][:-1]
    return {"alive": alive.mean(), "each": 1e6 * seconds / alive.sum()}


def fit(seed: int) -> dict:
    tables = _field_work(SIDE, seed).tables
    options = {"animal": TerritorialArrays, "method": "abc", "workers": 2, "quiet": True}
    fitted = demoscape.fit(birds(SIDE), tables=tables, seed=seed, **options)
    territory = fitted.summary.loc["territory"]
    return {"converged": fitted.converged, "interval": territory[["q025", "q975"]].tolist()}


def _probe(name: str, *arguments: object) -> tuple[float, dict]:
    cost = run(sys.executable, __file__, name, json.dumps(arguments))
    return cost.wall, json.loads(cost.printed.splitlines()[-1])


def calibration(setup: Setup) -> Iterator[Row]:
    """One run, whatever the repeats."""
    seconds, found = _probe("fit", 1)
    if not found["converged"]:
        sys.exit("The fit did not converge, so its time says nothing.")
    low, high = found["interval"]
    measure = "the territorial rule on arrays, 5,000 birds: `fit` by ABC on two cores"
    interval = f"territory {low:.1f} to {high:.1f} m; truth {TRUTH['territory']}"
    yield Row(measure, spread([seconds / 60], " min"), interval)


def one_simulation(setup: Setup) -> Iterator[Row]:
    for form in FORMS:
        found = [_probe("simulations", form, SIDE, seed)[1] for seed in setup.seeds]
        priors = f"over the priors: {figure(statistics.median(one['priors'] for one in found))}"
        measure = f"the territorial rule on {form}, 5,000 birds: one simulation for ABC, CPU ms"
        yield Row(measure, spread([one["truth"] for one in found]), priors)


def linear_steps(setup: Setup) -> Iterator[Row]:
    for form in FORMS:
        small, large = (
            [_probe("steps", form, side, seed)[1]["each"] for seed in setup.seeds]
            for side in (SIDE // 2, round(SIDE // 2 * 10**0.5))
        )
        ratios = [after / before for before, after in zip(small, large, strict=True)]
        measure = f"at ten times the birds, on {form}: a step, CPU microseconds for each bird"
        before = f"before: {figure(statistics.median(small))}"
        yield Row(measure, spread(large), before, spread(ratios, "×"))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
