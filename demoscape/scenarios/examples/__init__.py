"""The bundled examples. Their landscapes are invented and their data are simulated."""

import shutil
from pathlib import Path

from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.quantities import count
from demoscape.model.sites.loading import load_sites
from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.files import new_folder
from demoscape.runtime.jit.kernels import is_cached
from demoscape.runtime.workers import compiling_meanwhile
from demoscape.scenarios.examples.designs import DESIGNS
from demoscape.scenarios.examples.published import PUBLISHED_DESIGNS
from demoscape.scenarios.examples.sites import SITE_DESIGNS
from demoscape.scenarios.simulation.individuals import Simulation, simulate_study
from demoscape.scenarios.simulation.sites import simulate_sites
from demoscape.study.inputs import read_toml
from demoscape.study.tables.text import write_csv

_EXAMPLES = DESIGNS | PUBLISHED_DESIGNS | SITE_DESIGNS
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


def _write_captures(folder: Path, seed: int) -> Simulation:
    model = load_model(folder, with_data=False)
    simulation = simulate_study(model, seed)
    for survey in model.surveys:
        for key in ("captures", "counts"):
            if file := survey.file(key):
                write_csv(simulation.tables[f"{survey.name}.{key}"], folder / file)
    return simulation


def _write_counts(folder: Path, seed: int) -> Simulation:
    model = load_sites(folder, with_data=False)
    simulation = simulate_sites(model, seed)
    for name, spec in model.spec.surveys.items():
        write_csv(simulation.tables[f"{name}.counts"], folder / str(spec.counts))
    return simulation


def write_example(name: str, folder: Path, overwrite: bool, seed: int = 1) -> Path:
    if name not in _EXAMPLES:
        raise refusal("example", f"there is none called '{name}'", suggestion(name, _EXAMPLES))
    ahead = () if name in SITE_DESIGNS or is_cached(count) else _NEEDED_SOON
    with new_folder(folder, overwrite) as draft, compiling_meanwhile(ahead):
        shutil.copyfile(_study_file(name), draft / "study.toml")
        _EXAMPLES[name](draft)
        simulation = (_write_counts if name in SITE_DESIGNS else _write_captures)(draft, seed)
        write_csv(simulation.truth.reset_index(), draft / "truth.csv")
    return folder / "study.toml"
