"""run.json: how a run was made."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from demoscape.inference.assess.predictive_checks import misfits, predictive_checks
from demoscape.inference.assess.prior_sensitivity import prior_cautions
from demoscape.inference.chains.portable import rebuild_notice
from demoscape.model.base import Model
from demoscape.model.posterior import Posterior
from demoscape.report.common.words import describe_priors
from demoscape.report.kinds import kind_of
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.version import __version__
from demoscape.scenarios.simulation.study_copy import resolved_keys

RUN_FORMAT = 2  # format 1 had fingerprints of version 1, and no draws on the link scale
_LIBRARIES = ("numpy", "numba", "scipy", "pandas", "arviz-stats")


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"demoscape": __version__, "python": platform.python_version()} | libraries


def new_record(
    model: Model, posterior: Posterior, seed: int, seconds: dict[str, float]
) -> dict[str, Any]:
    checks, rule = predictive_checks(model, posterior, seed), model.rule
    engine = posterior.engine
    assert engine is not None
    cautions = kind_of(model).cautions(model, posterior)
    cautions += prior_cautions(model, posterior)
    cautions += map(rebuild_notice, posterior.details.get("rebuilds", ()))
    return {
        "format_version": RUN_FORMAT,
        "method": posterior.method,
        "engine": engine.name,
        "engine_reason": engine.reason,
        "seed": seed,
        "converged": posterior.shortfall is None,
        "shortfall": posterior.shortfall,
        "warnings": list(dict.fromkeys(cautions + misfits(checks))),
        "checks": checks,
        "rule": rule
        and {"name": rule.name, "parameters": dict(rule.parameters), "identity": rule.identity},
        "details": posterior.details,
        "moves": posterior.moves,
        "study": resolved_keys(model),
        "priors": describe_priors(model),
        "input_sha256": model.setting.inputs.hashes,
        "data_fingerprint": model.data_fingerprint(),
        "model_fingerprint": model.fingerprint(),
        "versions": versions(),
        "timings": seconds,
    }


def read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / "run.json").read_text("utf-8"))
        version = record["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        cause = "this is not a run folder: it has no readable run.json"
        remedy = "Give a folder that `demoscape fit` or `demoscape run` wrote."
        if inner := sorted(path.parent for path in folder.glob("models/*/run.json")):
            remedy = f"Give one of the runs in it: {listing(inner)}."
        raise refusal(folder, cause, remedy) from None
    if version not in (1, RUN_FORMAT):
        cause = f"it has format {version}, and this release reads up to {RUN_FORMAT}"
        raise refusal(folder / "run.json", cause, "Upgrade demoscape.")
    return record


def write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8")
