"""The bundled examples. Their landscapes are invented and their data are simulated."""

import shutil
from pathlib import Path

from demoscape.inference.loading import load_model
from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.files import new_folder
from demoscape.scenarios.examples.designs import DESIGNS
from demoscape.scenarios.simulation import simulate_study
from demoscape.study.inputs import read_toml
from demoscape.study.text import write_csv


def _study_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")


def titles() -> dict[str, str]:
    return {name: read_toml(_study_file(name))[0]["title"] for name in DESIGNS}


def write_example(name: str, folder: Path, overwrite: bool, seed: int = 1) -> Path:
    if name not in DESIGNS:
        raise refusal("example", f"there is none called '{name}'", suggestion(name, DESIGNS))
    with new_folder(folder, overwrite) as draft:
        shutil.copyfile(_study_file(name), draft / "study.toml")
        DESIGNS[name](draft)
        model = load_model(draft, with_data=False)
        simulation = simulate_study(model, seed)
        for survey in model.surveys:
            write_csv(
                simulation.tables[f"{survey.name}.captures"], draft / str(survey.spec.captures)
            )
        write_csv(simulation.truth.reset_index(), draft / "truth.csv")
    return folder / "study.toml"
