"""The bundled examples. Their landscapes are invented and their data are simulated."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.inference.model import load_model
from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.files import new_folder
from demoscape.scenarios.simulation import simulate_study
from demoscape.study.inputs import read_toml
from demoscape.study.text import write_csv

_SEED = 1


def detector_grid(columns: int, rows: int, spacing: float, corner: float = 0) -> pd.DataFrame:
    row, column = np.divmod(np.arange(rows * columns), columns)
    names = [f"{chr(ord('A') + r)}{c + 1:02}" for r, c in zip(row, column, strict=True)]
    return pd.DataFrame(
        {"detector": names, "x": corner + spacing * column, "y": corner + spacing * row}
    )


def _quickstart(folder: Path) -> None:
    write_csv(detector_grid(9, 8, 1000), folder / "detectors.csv")


# What each example needs beside its study file and its captures.
_DESIGNS: dict[str, Callable[[Path], None]] = {"quickstart": _quickstart}


def _study_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")


def titles() -> dict[str, str]:
    return {name: read_toml(_study_file(name))[0]["title"] for name in _DESIGNS}


def write_example(name: str, folder: Path, overwrite: bool) -> Path:
    if name not in _DESIGNS:
        raise refusal("example", f"there is none called '{name}'", suggestion(name, _DESIGNS))
    with new_folder(folder, overwrite) as draft:
        shutil.copyfile(_study_file(name), draft / "study.toml")
        _DESIGNS[name](draft)
        model = load_model(draft, with_data=False)
        simulation = simulate_study(model, _SEED)
        for survey in model.surveys:
            write_csv(
                simulation.tables[f"{survey.name}.captures"], draft / str(survey.spec.captures)
            )
        write_csv(simulation.truth.reset_index(), draft / "truth.csv")
    return folder / "study.toml"
