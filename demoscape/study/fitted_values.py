"""Reads the draws of each value that is written as fit(RUN, QUANTITY)."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.fingerprint import fingerprint_of
from demoscape.study.inputs import Inputs
from demoscape.study.schema.section import Section
from demoscape.study.schema.uncertain import Uncertain
from demoscape.study.tables.text import write_csv

_FEWEST_DRAWS = 20


def _bare(name: str) -> str:
    return "".join(name.split())


def _of_run(inputs: Inputs, value: Uncertain, folder: Path, where: str) -> NDArray[np.float64]:
    try:
        record = json.loads((folder / "run.json").read_text("utf-8"))
        converged = record["converged"]
        with h5netcdf.File(folder / "posterior.nc", "r") as file:
            variables = file["posterior"].variables.values()
            named = {one.attrs["parameter"]: one for one in variables if "parameter" in one.attrs}
            found = [
                one[...] for name, one in named.items() if _bare(name) == _bare(value.quantity)
            ]
    except (OSError, ValueError, KeyError, TypeError):
        cause = f"'{value.source}' is not the folder of a finished fit"
        raise refusal(where, cause, "Name one that `demoscape fit` wrote, or a table.") from None
    if not found:
        cause = f"the fit in '{value.source}' has no quantity '{value.quantity}'"
        alike = [name for name in named if name.startswith(f"{value.quantity}[")]
        remedy = f"Did you mean '{alike[-1]}'?" if alike else suggestion(value.quantity, named)
        raise refusal(where, cause, remedy)
    note = f"The fit in '{value.source}' did not converge, so its values are not to be relied on."
    inputs.notes += [note] * (not converged and note not in inputs.notes)
    return np.ravel(found[0]).astype(float)


def _of_table(inputs: Inputs, value: Uncertain, key: tuple[str, ...]) -> NDArray[np.float64]:
    table = inputs.table(value.source, {}, *key, "fit")
    del inputs.tables[*key, "fit"]  # `write_draws` copies it
    return table.numbers_as_written(value.quantity)


def _with_draws(inputs: Inputs, value: Uncertain, key: tuple[str, ...]) -> Uncertain:
    path, where = inputs.folder / value.source, inputs.where(*key)
    draws = _of_table(inputs, value, key) if path.is_file() else _of_run(inputs, value, path, where)
    if len(draws) < _FEWEST_DRAWS or not np.isfinite(draws).all():
        cause = f"'{value.source}' has missing draws of {value.quantity}, or under {_FEWEST_DRAWS}"
        raise refusal(where, cause, "Fit by MCMC, or give a distribution.")
    # However its path is spelt, one fit gives one draw to all its values.
    sources = (one.source for one in inputs.fitted.values())
    same = (source for source in sources if (inputs.folder / source).resolve() == path.resolve())
    # Its random numbers follow from its draws, so a study that is moved or copied gives the same.
    stream = inputs.fit_streams.setdefault(path.resolve(), fingerprint_of(draws=draws))
    try:
        found = value.changed(draws=draws, source=next(same, value.source), stream=stream)
        found = found.within(*value.limits)
    except ValueError as error:
        raise refusal(where, f'"{value.text}" will not do', f"Change it: {error}.") from None
    inputs.fitted[value.text] = found
    return found


def take_from_fits(inputs: Inputs, value: Any, key: tuple[str, ...] = ()) -> Any:
    """Give all such values among the keys their draws, in place."""
    if isinstance(value, Uncertain) and value.source:
        with inputs.faults.gathering():
            return _with_draws(inputs, value, key)
        inputs.lost.add(key)
    elif isinstance(value, Section):
        for name in sorted(value.model_fields_set):
            vars(value)[name] = take_from_fits(inputs, getattr(value, name), (*key, name))
    elif isinstance(value, dict):
        value |= {name: take_from_fits(inputs, one, (*key, name)) for name, one in value.items()}
    elif isinstance(value, list):
        value[:] = [take_from_fits(inputs, one, key) for one in value]
    return value


def _replaced(value: Any, texts: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {name: _replaced(one, texts) for name, one in value.items()}
    if isinstance(value, list):
        return [_replaced(one, texts) for one in value]
    return texts.get(value, value) if isinstance(value, str) else value


def write_draws(
    inputs: Inputs, keys: dict[str, Any], folder: Path, name: Callable[[str, str], str]
) -> dict[str, Any]:
    """Write a table for each fit, and return the keys with those tables in the fits' places."""
    texts: dict[str, str] = {}
    for source in dict.fromkeys(value.source for value in inputs.fitted.values()):
        own = [value for value in inputs.fitted.values() if value.source == source]
        file = name("draws", ".csv")
        write_csv(pd.DataFrame({value.quantity: value.draws for value in own}), folder / file)
        texts |= {value.text: f"fit({file}, {value.quantity})" for value in own}
    return dict(_replaced(keys, texts))
