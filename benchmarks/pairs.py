"""Rows that set demoscape beside a peer. Times count only if both reach the same answer."""

import json
import re
import shutil
import statistics
import sys
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from measure import (
    HERE,
    Row,
    Setup,
    figure,
    fits,
    in_r,
    must_agree,
    once_compiled,
    probe,
    run,
    spread,
)
from studies import SMALL_OPEN

import demoscape
from demoscape.inference.assess.diagnostics import summarise

# CPU seconds on another machine, from the yardstick's notes.
_RECORDED = {"ovenbirds": 13, "voles": 280, "counts-ricker": 28, "counts-elevation": 867}
_EFFICIENCY = "least effective draws a CPU second"
_ROWS, _ADAPTING, _ITERATIONS = 220, 300, 2500  # of JAGS


_YARDSTICKS = {"Y": ("bear_sampler.py", 31000), "V": ("vole_likelihood.py", 3000)}
_TERMS = {"b": "b", "bk": "bk", "occasion": "t", "h2": "h2"}  # with secr's names for them


@cache
def _yardstick(shared: Path, unit: str) -> float:
    script, iterations = _YARDSTICKS[unit]
    printed = run(sys.executable, shared / "yardstick" / script, iterations, 2).printed
    return json.loads(printed.splitlines()[-1])["min_ess_per_s"]


def _rates(setup: Setup, study: Path, ess: int = 2000) -> tuple[list[float], pd.DataFrame]:
    found = fits(setup, "fit", study, "--ess", ess, "--workers", 1)
    return [summary["ess"].min() / cost.cpu for cost, summary in found], found[-1][1]


def beside_the_yardstick(name: str, unit: str, setup: Setup, ess: int = 2000) -> Iterator[Row]:
    y, (rates, summary) = _yardstick(setup.shared, unit), _rates(setup, setup.study(name), ess)
    expected = pd.read_csv(setup.study(name).with_name("expected.csv"))
    for row in expected[(expected["study"] == name) & (expected["method"] == "mcmc")].itertuples():
        if row.column in summary:
            ours = summary.loc[row.parameter, row.column]
            must_agree(f"{row.parameter} {row.column}", ours, row.value, row.tolerance)
    ratios = [rate / y for rate in rates]
    yield Row(_EFFICIENCY, spread(rates), f"{unit} = {y:.1f}", spread(ratios, f" {unit}"))


def _as_r(values: dict) -> str:
    lines = []
    for name, value in values.items():
        numbers = f"c({', '.join(map(str, np.ravel(value, 'F').tolist()))})"
        if np.ndim(value) > 1:
            numbers = f"structure({numbers}, .Dim = c({', '.join(map(str, np.shape(value)))}))"
        lines.append(f"{name} <- {numbers}\n")
    return "".join(lines)


def _by_jags(folder: Path) -> tuple[float, pd.DataFrame, str]:
    """Its rate while it samples: the share of its time that goes on adapting is left out."""
    captures = pd.read_csv(folder / "captures.csv")
    traps = pd.read_csv(folder / "detectors.csv", index_col="detector")
    animal = pd.factorize(captures["individual"])[0]
    trap = traps.index.get_indexer(captures.detector)
    caught = np.zeros((_ROWS, len(traps), periods := SMALL_OPEN["periods"]["last"]), int)
    np.add.at(caught, (animal, trap, captures["period"] - 1), 1)
    seen, at_trap = caught.any(1), caught.sum(2) + 1e-6
    data = {"caught": caught, "east": traps["x"], "north": traps["y"], "side": 1000}
    data |= {"rows": _ROWS, "traps": len(traps), "periods": periods, "occasions": 5}
    start = {name.removeprefix("traps."): value for name, value in SMALL_OPEN["values"].items()}
    start |= {axis: at_trap @ traps[axis] / at_trap.sum(1) for axis in "xy"}
    start["alive"] = (seen.cumsum(1) * seen[:, ::-1].cumsum(1)[:, ::-1] > 0).astype(int)
    (folder / "data.R").write_text(_as_r(data))
    generator = '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'
    (folder / "start.R").write_text(_as_r(start) + generator)
    watched = "density", "survival", "recruitment", "baseline", "sigma", "N"
    script = ['model in "open.jags"', 'data in "data.R"', "compile", 'parameters in "start.R"']
    script += ["initialize", f"adapt {_ADAPTING}", *(f"monitor {name}" for name in watched)]
    (folder / "script").write_text("\n".join([*script, f"update {_ITERATIONS}", "coda *\n"]))
    shutil.copy(HERE / "peers/open.jags", folder)
    cost = run("jags", "script", cwd=folder)
    names = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
    draws = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(len(names), -1).T
    names = [re.sub("^(baseline|sigma)", r"traps.\1", name) for name in names]
    summary = summarise(names, draws[None], draws[None, :, :0])
    seconds = cost.cpu * _ITERATIONS / (_ITERATIONS + _ADAPTING)
    return summary["ess"].min() / seconds, summary, re.search(r"JAGS [\d.]+", cost.printed)[0]


def beside_jags(setup: Setup) -> Iterator[Row]:
    demoscape.simulate(SMALL_OPEN, folder := setup.folder / "open", seed=1, overwrite=True)
    rates, ours = _rates(setup, folder / "study.toml")
    if not shutil.which("jags"):
        yield Row(_EFFICIENCY, spread(rates), "JAGS is absent, and has no recorded figure")
        return
    rate, theirs, version = _by_jags(folder)
    for name, row in theirs.iterrows():
        tolerance = row["sd"] * (0.2 + 3.5 / row["ess"] ** 0.5)
        must_agree(name, ours.loc[name, "mean"], row["mean"], tolerance)
    ratios = [own / rate for own in rates]
    yield Row(_EFFICIENCY, spread(rates), f"{version}: {figure(rate)}", spread(ratios, "×"))


def _peer(package: str, name: str, said: dict | None) -> tuple[float, str]:
    if said is None:
        return _RECORDED[name], f"{package} is absent; its recorded figure is {_RECORDED[name]} s"
    seconds = float(said["seconds"][0])
    return seconds, f"{package} {said['version'][0]}: {figure(seconds)} s"


def beside_open_cr(name: str, setup: Setup) -> Iterator[Row]:
    keys = tomllib.loads(setup.study(name).read_text("utf-8"))
    found = fits(setup, "fit", setup.study(name), "--workers", 1)
    land, (survey,) = keys["landscape"], keys["surveys"]
    said = in_r("openCR", setup.shared / "data" / name, land["buffer"], land["cell"])
    for rate in ("survival", "recruitment", "sigma") if said else ():
        ours = found[-1][1].loc[f"{survey}.sigma" if rate == "sigma" else rate, "q500"]
        must_agree(rate, ours, float(said[rate][0]), float(said[rate][1]))
    (theirs, beside), seconds = _peer("openCR", name, said), [cost.cpu for cost, _ in found]
    measure, ratios = "CPU time to a converged posterior", [theirs / own for own in seconds]
    yield Row(measure, spread(seconds, " s"), beside, spread(ratios, "×"))


def beside_secr(setup: Setup) -> Iterator[Row]:
    study, data = setup.study("deer-mice"), setup.shared / "data/deer-mice"

    def row(measure: str, seconds: list[float], said: dict | None, key: str = "seconds") -> Row:
        if said is None:
            return Row(measure, spread(seconds, " s"), "secr is absent")
        theirs = float(said[key][0])
        beside = f"secr {said['version'][0]}: {figure(theirs)} s"
        return Row(
            measure, spread(seconds, " s"), beside, spread([theirs / own for own in seconds], "×")
        )

    def alone(method: str, term: str, said: dict | None) -> list[float]:
        overrides = {"surveys": {"grid": {"baseline": f"~ {term}"}}}
        ours = probe("fit_alone", study, setup.repeats, method, overrides)[1]
        if said:
            theirs, error = map(float, said["density"])
            must_agree(
                "density",
                ours["means"]["density"],
                theirs,
                error * (0.1 if method == "ml" else 0.5),
            )
        return ours["seconds"]

    said, whole = in_r("secr", data, 1), [cost.cpu for cost, _ in fits(setup, "fit", study)]
    yield row("CPU time of the whole `fit`, beside the whole script", whole, said, "whole")
    yield row(
        "CPU time of a converged posterior, in a running process", alone("mcmc", "1", said), said
    )
    for term, theirs in _TERMS.items():
        said = in_r("secr", data, theirs)
        yield row(
            f"with `{term}`: CPU time of the fit by maximum likelihood",
            alone("ml", term, said),
            said,
        )
    yield row("with `h2`: CPU time of a converged posterior", alone("mcmc", "h2", said), said)


def models_beside_secr(setup: Setup) -> Iterator[Row]:
    line = "compare", setup.study("deer-mice-models"), "--method", "ml", "--overwrite"
    ours = [
        once_compiled(*line, "--out", setup.folder / "set", "--seed", n).cpu for n in setup.seeds
    ]
    fitted = [in_r("secr", setup.shared / "data/deer-mice", term) for term in ("1", "b", "bk", "t")]
    measure = "CPU time of the whole `compare --method ml`, beside the four fits alone"
    if None in fitted:
        yield Row(measure, spread(ours, " s"), "secr is absent")
        return
    theirs = sum(float(said["seconds"][0]) for said in fitted)
    beside = f"secr {fitted[0]['version'][0]}: {figure(theirs)} s"
    yield Row(measure, spread(ours, " s"), beside, spread([theirs / own for own in ours], "×"))


def beside_unmarked(name: str, setup: Setup) -> Iterator[Row]:
    ours = probe("fit_alone", setup.study(name), setup.repeats, "ml")[1]
    said = in_r("unmarked", setup.shared / "data/hubbard-brook", name.removeprefix("counts-"))
    if said:
        theirs = float(said["log_likelihood"][0])
        must_agree("log-likelihood", ours["means"]["log_likelihood"], theirs, 0.05)
    theirs, beside = _peer("unmarked", name, said)
    ratios = [theirs / own for own in ours["seconds"]]
    yield Row("CPU time of the fit", spread(ours["seconds"], " s"), beside, spread(ratios, "×"))


def located(name: str, sigma: str, setup: Setup) -> Iterator[Row]:
    """Area searches and telemetry."""
    study, measure = setup.study(name), "CPU time of the fit"
    ours = probe("fit_alone", study, max(setup.repeats, 3), "ml")[1]
    if said := in_r("secr", setup.shared / "data" / name, script="secr_located"):
        estimate, error = map(float, said["sigma"])
        must_agree(sigma, ours["means"][sigma], estimate, 0.25 * error)
        theirs = float(said["seconds"][0])
        beside = f"secr {said['version'][0]}: {figure(theirs)} s"
        ratios = [theirs / own for own in ours["seconds"]]
        yield Row(measure, spread(ours["seconds"], " s"), beside, spread(ratios, "×"))
    else:
        yield Row(measure, spread(ours["seconds"], " s"), "secr is absent")
    yield _posterior(setup, study)


def _posterior(setup: Setup, study: Path) -> Row:
    found = fits(setup, "fit", study, "--workers", 2)
    return Row("`fit` by MCMC, on two cores", spread([cost.wall for cost, _ in found], " s"))


def at_sites(name: str, package: str, setup: Setup) -> Iterator[Row]:
    """Detections and line counts. Each program has fitted the study before it is timed."""
    study, is_of_lines = setup.study(name), package == "Distance"
    ours = probe("fit_alone", study, max(setup.repeats, 5), "ml")[1]
    data, script = setup.shared / "data" / name, "" if is_of_lines else "detections"
    measure, milliseconds = "CPU time of the fit", [1000 * own for own in ours["seconds"]]
    if said := in_r(package, data, name, script=script):
        answer = "density" if is_of_lines else "log_likelihood"
        must_agree(answer, ours["means"][answer], float(said[answer][0]), 0.05)
        theirs = 1000 * float(said["seconds"][0])
        beside = f"{package} {said['version'][0]}: {figure(theirs)} ms"
        ratios = [theirs / own for own in milliseconds]
        yield Row(measure, spread(milliseconds, " ms"), beside, spread(ratios, "×"))
    else:
        yield Row(measure, spread(milliseconds, " ms"), f"{package} is absent")
    yield _posterior(setup, study)


def beside_mesa(setup: Setup) -> Iterator[Row]:
    rates, pairs = {"forward": [], "forward_in_mesa": []}, []
    for seed in setup.seeds:
        pairs.append([probe(name, 50_000, 15, seed)[1] for name in rates])
        for own, found in zip(rates.values(), pairs[-1], strict=True):
            own.append(sum(found["sizes"][:-1]) / found["seconds"] / 1e6)
        ours, theirs = (found["sizes"][-1] for found in pairs[-1])
        must_agree("the last abundance", ours, theirs, 0.05 * theirs)
    ours, theirs = rates.values()
    beside = f"Mesa {pairs[0][1]['version']}: {statistics.median(theirs):.3f}"
    ratios = np.divide(ours, theirs).tolist()
    yield Row("million animal-periods a CPU second", spread(ours), beside, spread(ratios, "×"))
