"""The bundled examples. Their landscapes are invented and their data are simulated."""

import shutil
from collections.abc import Callable
from pathlib import Path

from demoscape.model.individuals.quantities import count
from demoscape.model.loading import load_study
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.files import new_folder
from demoscape.runtime.jit.kernels import is_cached
from demoscape.runtime.workers import compiling_meanwhile
from demoscape.scenarios.examples.designs import DESIGNS
from demoscape.scenarios.examples.sites import SITE_DESIGNS
from demoscape.scenarios.simulation.individuals import simulate_study
from demoscape.scenarios.simulation.sites import simulate_sites
from demoscape.study.inputs import read_toml
from demoscape.study.tables.text import write_csv

_WITHOUT_SURVEYS = ("reintroduction",)
_EXAMPLES = DESIGNS | SITE_DESIGNS | dict.fromkeys(_WITHOUT_SURVEYS)
# On a new machine: what a simulation needs last, and then what the example's fit will need first.
_NEEDED_SOON = tuple(
    f"demoscape.{name}"
    for name in (
        "model.individuals.quantities",
        "observation.surveys.traps.likelihood",
        "model.individuals.latent.log_density",
        "model.individuals.latent.proposals.animal_updates",
        "inference.augmented.moves.animals",
        "ibm.logdensity.terms",
    )
)


def _study_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")


def titles() -> dict[str, str]:
    return {name: read_toml(_study_file(name))[0]["title"] for name in _EXAMPLES}


def _write_data(folder: Path, seed: int) -> None:
    """Into the files that the study names, with the truth beside them."""
    model = load_study(folder, with_data=False)
    simulate: Callable = simulate_sites if isinstance(model, SiteModel) else simulate_study
    simulation = simulate(model, seed)
    for name, survey in model.spec.surveys.items():
        for key in ("captures", "counts", "fixes"):
            if file := getattr(survey, key, None):
                write_csv(simulation.tables[f"{name}.{key}"], folder / file)
    write_csv(simulation.truth.reset_index(), folder / "truth.csv")


def write_example(name: str, folder: Path, overwrite: bool, seed: int = 1) -> Path:
    if name not in _EXAMPLES:
        raise refusal("example", f"there is none called '{name}'", suggestion(name, _EXAMPLES))
    ahead = () if name not in DESIGNS or is_cached(count) else _NEEDED_SOON
    with new_folder(folder, overwrite) as draft, compiling_meanwhile(ahead):
        shutil.copyfile(_study_file(name), draft / "study.toml")
        if write_design := _EXAMPLES[name]:
            write_design(draft)
            _write_data(draft, seed)
    return folder / "study.toml"
