"""A run folder while its fit is under way: which checkpoint to go on from, and whether one may."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from demoscape.inference.chains.checkpoints import Checkpoint, Stored, read_checkpoint
from demoscape.inference.methods import Fitting, engine_that_began
from demoscape.model.legacy_fingerprints import is_fingerprint_of
from demoscape.model.loading import AnyModel
from demoscape.runtime.faults import Fault, InputError, listing, refusal
from demoscape.runtime.files import WriteError, claim, release
from demoscape.runtime.workers import WorkersLost
from demoscape.scenarios.simulation.study_copy import resolved_keys
from demoscape.study.schema.section import flattened

# Two names, so that earlier results keep their own checkpoint until new ones replace them.
CHECKPOINT, UNFINISHED = "checkpoint.npz", "checkpoint-unfinished.npz"
_OPTIONS = ("method", "ess", "chains", "max_simulations", "engine")
_OF_FORECASTS = ".mating", ".mate_radius", ".lethal_equivalents", ".recessive_share"
_NOT_FITTED = ["format_version", "title", "values", "forecast", "scenarios"]
_NOT_FITTED += ["designs", "models", "planning"]


def earlier_fit(folder: Path | None, resume: bool, overwrite: bool) -> Stored | None:
    """The fit to go on with. One that would be lost unasked is refused."""
    if folder is None:
        if resume:
            raise refusal("resume", "there is no folder to resume from", "Give out.")
        return None
    # `isfile` never raises, so an impossible folder is reported with the study's faults.
    path = next(filter(os.path.isfile, (folder / UNFINISHED, folder / CHECKPOINT)), None)
    if resume:
        if path is None:
            remedy = "Give the folder of an MCMC or ABC fit, or start afresh without --resume."
            raise refusal(folder, "there is no checkpoint to resume from", remedy)
        return read_checkpoint(path)
    if path and not overwrite:
        held = "an unfinished fit" if path.name == UNFINISHED else "results"
        remedy = "Pass --resume to go on or --overwrite to start again, or choose a new folder."
        raise refusal(folder, f"already holds {held}", remedy)
    return None


def _identity(model: AnyModel, fitting: Fitting, seed: int) -> dict[str, Any]:
    inputs = model.setting.inputs
    fitted = {key: value for key, value in resolved_keys(model).items() if key not in _NOT_FITTED}
    # What a file holds counts, not where it lies. The study file counts by its keys.
    keys = {
        key: value
        for key, value in flattened(fitted)
        if not (isinstance(value, str) and value in inputs.hashes)
        and not key.endswith(_OF_FORECASTS)
    }
    files = {file: sha for file, sha in inputs.hashes.items() if file != Path(inputs.name).name}
    return {
        "seed": seed,
        "options": {name: getattr(fitting, name) for name in _OPTIONS},
        "statistics": fitting.statistics and fitting.statistics.identity,
        "study": model.work_fingerprint(),
        "keys": {key: json.dumps(value, default=str) for key, value in keys.items()},
        "files": files,
        # Another release may word or order the model otherwise, but these are the same in all.
        "inputs": {
            "named": {
                key: files[v] for key, v in flattened(fitted) if isinstance(v, str) and v in files
            },
            "read": sorted(set(files.values())),
            "data": model.data_fingerprint(),
            "rule": model.rule and model.rule.identity,
        },
    }


def _has_same_inputs(model: AnyModel, old: dict[str, Any] | None, new: dict[str, Any]) -> bool:
    if old is None or old | {"data": new["data"]} != new:
        return False
    return is_fingerprint_of(model, "data", old["data"])


def _check_unchanged(folder: Path, model: AnyModel, earlier: Stored, new: dict[str, Any]) -> None:
    faults, old = [], earlier.about
    fixed = ("method", "chains") if old["options"]["method"] == "mcmc" else ("method",)
    pairs = {name: (old["options"][name], new["options"][name]) for name in fixed}
    if (began := engine_that_began(model, earlier.state)) and new["options"]["engine"]:
        pairs["engine"] = began, new["options"]["engine"]
    for name, (before, now) in (pairs | {"seed": (old["seed"], new["seed"])}).items():
        if before != now:
            cause = f"the fit in {folder} began with {before}, not {now}"
            faults.append(Fault(name, cause, "Leave it out, or start afresh in a new folder."))
    if old.get("statistics") != new["statistics"]:
        cause = f"the fit in {folder} began with other statistics"
        remedy = "Pass the same function as then, if any, or start afresh in a new folder."
        faults.append(Fault("statistics", cause, remedy))
    changed = [file for file, sha in new["files"].items() if old["files"].get(file, sha) != sha]
    if old["keys"] is not None:
        keys = sorted({key for key, _ in old["keys"].items() ^ new["keys"].items()})
        changed += [f"key {key}" for key in keys]
    same_inputs = earlier.is_foreign and _has_same_inputs(model, old.get("inputs"), new["inputs"])
    if changed or not (same_inputs or is_fingerprint_of(model, "work", old["study"])):
        cause = "the study changed since this fit began" + f" ({listing(changed)})" * bool(changed)
        faults.append(
            Fault(str(folder), cause, "Undo the change, or start afresh in a new folder.")
        )
    if faults:
        raise InputError(*faults)


@contextmanager
def under_way(
    folder: Path | None, model: AnyModel, fitting: Fitting, seed: int, earlier: Stored | None
) -> Iterator[Checkpoint | None]:
    """The fit's checkpoint. If the machine fails it, the error says how to go on."""
    about = _identity(model, fitting, seed) if folder else {}
    if folder and earlier:
        _check_unchanged(folder, model, earlier, about)
    if folder is None or fitting.method == "ml":
        yield None
        return
    state, seconds = (earlier.state, earlier.about["seconds"]) if earlier else (None, 0.0)
    checkpoint = Checkpoint(folder / UNFINISHED, about, state, seconds)
    begun = False
    try:
        claim(folder, {UNFINISHED})
        checkpoint.keep(state)  # so that the seed and the options are safe from the start
        begun = True
        yield checkpoint
    except BaseException as error:
        if isinstance(error, WriteError | WorkersLost) and (begun or earlier):
            where, cause = error.faults[0].where, error.faults[0].cause
            remedy = "Make room" if isinstance(error, WriteError) else error.faults[0].remedy[:-1]
            remedy += f". Then add --resume to go on from the checkpoint in {folder}."
            raise type(error)(Fault(where, cause, remedy)) from None
        if not (checkpoint.has_state or earlier):  # then it would only stand in the next fit's way
            release(folder, UNFINISHED if begun else None)
        raise
