"""Measurements from inside a process. `measure.probe` runs one, and reads what it returns."""

import json
import statistics
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import cloudpickle
import studies

import demoscape
from demoscape.inference.abc.proposals import simulate_batch, the_prior
from demoscape.inference.augmented.adaptation.warm_up import learn
from demoscape.inference.augmented.move_selection import plan_for
from demoscape.inference.augmented.scheduler import TunedChain, advance_chain
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.individuals.batches import IndividualSimulator
from demoscape.model.individuals.latent.initial_state import new_target, start_chain
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import Quadrature
from demoscape.model.loading import load_study
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from demoscape.scenarios.forecasts.individuals.forecaster import IndividualForecaster
from demoscape.scenarios.validation.replicates import run_replicate
from demoscape.scenarios.validation.study import new_trials

_BRIEF = Fitting(ess=100, rhat=1.05, chains=2)  # as `validate` fits


def _timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def _watch(owner: type, name: str) -> list[float]:
    """The CPU time of each later call of that method."""
    method, spent = getattr(owner, name), []

    def timed(*arguments):
        result, seconds = _timed(method, *arguments)
        spent.append(seconds)
        return result

    setattr(owner, name, timed)
    return spent


def fit_alone(study: str, repeats: int, method: str, overrides: dict | None = None) -> dict:
    """From the loaded study to its summary, in a process that has fitted it before."""
    seconds = []
    for seed in (1, *range(1, 1 + repeats)):
        model = load_study(Path(study), overrides=overrides)
        fit, taken = _timed(calibrate, model, Fitting(method), seed, Workers(1), Deadline(60))
        seconds.append(taken)
    return {"seconds": seconds[1:], "means": fit.summary["mean"].to_dict()}


def evaluation(animals: int, periods: int, denser: int, seed: int) -> dict:
    """Of the marginal likelihood and its gradient, at the true values."""
    study = studies.trapped(animals, periods, "expected")
    study["values"]["density"] *= denser
    model = load_study(study, demoscape.simulate(study, seed=seed).tables)
    likelihood = IndividualLikelihood(model, Quadrature(1, 1, 9.0))
    seconds = [_timed(likelihood, model.given_coefficients())[1] for _ in range(12)]
    return {"seconds": statistics.median(seconds[1:])}


def forward(animals: int, periods: int, seed: int) -> dict:
    """Without reading the study, or drawing its maps."""
    demoscape.forecast(studies.crowded(100, 2), workers=1, quiet=True)
    spent = _watch(IndividualForecaster, "project")
    future = demoscape.forecast(studies.crowded(animals, periods), seed=seed, workers=1, quiet=True)
    return {"seconds": sum(spent), "sizes": future.table["mean"].tolist()}


def forward_in_mesa(animals: int, periods: int, seed: int) -> dict:
    import mesa
    from peers.plain_mesa import Meadow

    model, seconds = Meadow(studies.crowded(animals, periods), seed), 0.0
    sizes = [len(model.agents)]
    for _ in range(periods):
        seconds += _timed(model.step)[1]
        sizes.append(len(model.agents))
    return {"seconds": seconds, "sizes": sizes, "version": mesa.__version__}


def abc_share(study: str, out: str, seed: int) -> dict:
    with warnings.catch_warnings(action="ignore"):  # this one only compiles
        demoscape.fit(study, method="abc", ess=20, max_simulations=1, workers=1, quiet=True)
    spent = _watch(IndividualSimulator, "simulate")
    options = {"method": "abc", "seed": seed, "workers": 1, "quiet": True, "overwrite": True}
    seconds = _timed(demoscape.fit, study, out, **options)[1]
    return {"simulating": sum(spent), "seconds": seconds}


def sweeps(kind: str, sizes: list[int], seed: int) -> dict:
    def fit(sizes):
        study = getattr(studies, kind)(*sizes)
        model = load_study(study, demoscape.simulate(study, seed=seed).tables)
        fitting = replace(_BRIEF, engine="augmented" if kind == "trapped" else None)
        return _timed(calibrate, model, fitting, seed, Workers(1), Deadline(60))

    fit([30, *[3] * len(sizes[1:2]), *sizes[2:]])  # compiles
    posterior, seconds = fit(sizes)
    count = _BRIEF.chains * (posterior.details["warm_up"] + posterior.details["sweeps"])
    return {"sweep": seconds / count, "draw": seconds / posterior.summary["ess"].min()}


def coupled_sweep(kind: str, times: int, seed: int) -> dict:
    """CPU seconds after a short warm-up, at so many times the area and the animals."""
    with tempfile.TemporaryDirectory() as folder:
        study = getattr(studies, kind)(times, Path(folder))
        model = load_study(study, demoscape.simulate(study, seed=seed).tables)
    target = new_target(model)
    tuned = TunedChain(start_chain(model, target, seed, 0), plan_for(model, target))
    for window in (25, 25, 50):
        learn(tuned.plan, tuned.chain, advance_chain(target, tuned, window).draws)
    tuned.warming = False
    seconds = _timed(advance_chain, target, tuned, 40)[1] / 40
    return {"sweep": seconds, "animals": tuned.chain.animals.count}


def _throughput(function, shared: tuple, tasks: list[tuple]) -> dict:
    """Tasks a second on one worker and on two, once they have started; and what must be sent."""
    found = {}
    for count in (1, 2):
        with Workers(count) as pool:
            sent = [(*held, *task) for held in [tuple(map(pool.share, shared))] for task in tasks]
            result = list(pool.map(function, sent[:4]))[-1]
            began = time.perf_counter()
            list(pool.map(function, sent, in_order=False))
            found[f"on {count}"] = len(tasks) / (time.perf_counter() - began)
    sizes = {"shared": shared, "task": (function, tasks[0]), "result": result}
    return found | {name: len(cloudpickle.dumps(value)) for name, value in sizes.items()}


def replicates(seed: int) -> dict:
    trial = new_trials(studies.SMALL_OPEN, None, None, None, False, _BRIEF, None, seed)[0]
    return _throughput(run_replicate, (trial,), [(n,) for n in range(24)])


def batches(study: str, seed: int) -> dict:
    model = load_study(Path(study))
    simulator = model.abc_simulator()
    shared = simulator, model.parameters, the_prior(len(model.parameters.free))
    return _throughput(simulate_batch, shared, [(250, seed, "abc", 0, n) for n in range(60)])


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
