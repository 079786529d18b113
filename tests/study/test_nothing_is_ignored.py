"""Each key and column of each example bears on the results, or `check` names it as unused."""

import copy
import shutil
import tomllib
import typing

import numpy as np
import pandas as pd
import pytest
import tomli_w

import demoscape
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.fingerprint import fingerprint_of
from demoscape.scenarios.examples import titles, write_example
from demoscape.study.tables.text import is_number
from tests.support import QUIET

pytestmark = pytest.mark.slow


def leaves(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
            yield from leaves(value, (*path, key))
        else:
            yield (*path, key), value


def choices(spec, path):
    """The words that the schema allows for a key."""
    for key in path[:-1]:
        spec = _inside(spec, key)
    fields = getattr(type(spec), "model_fields", {})
    field = next((f for name, f in fields.items() if path[-1] in (name, f.alias)), None)
    kinds = [field.annotation, *typing.get_args(field.annotation)] if field else []
    return [w for kind in kinds if typing.get_origin(kind) is typing.Literal for w in kind.__args__]


def _inside(spec, key):
    if isinstance(spec, list) and not isinstance(key, int):
        spec = spec[0]
    if isinstance(spec, list):
        return spec[key]
    return spec.get(key) if isinstance(spec, dict) else getattr(spec, key, None)


def other_values(value, words):
    """None takes the key out."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int | float):
        return [value - 1 if 1900 < value < 2200 else type(value)(value / 2), value + 1]
    if isinstance(value, list):
        return [value[:-1] if isinstance(value[0], str) else [*value[:-1], 2 * value[-1] + 1]]
    if words:
        return [word for word in words if word != value] or [None]
    return ["~ trend"] if value == "~ 1" else [None, "EPSG:32601" if "EPSG" in value else "x"]


def with_key(keys, path, value):
    table = keys = copy.deepcopy(keys)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    if value is None:
        del table[path[-1]]
    return keys


def data_as_read(model):
    if isinstance(model, SiteModel):
        return [
            model.data_fingerprint(),
            [one.design and one.design.matrix for one in model.predictors],
        ]
    seen, designs = model.observations, model.designs.values()
    return [model.data_fingerprint(), seen.levels, seen.measures, [one.matrix for one in designs]]


def simulated(study):
    simulation = demoscape.simulate(study, seed=1)
    return [table.to_csv() for table in (simulation.truth, *simulation.tables.values())]


def forecast(study):
    made = demoscape.forecast(study, seed=1, **QUIET)
    return [repr(made), *(table.to_csv() for table in (made.table, *made.tables.values()))]


def results(study, is_of_forecasts):
    """From the cheapest. They are what the model does, so a key cannot pass just by being kept."""
    described = demoscape.check(study)
    model = described._model
    yield fingerprint_of(title=model.spec.title, priors=described.priors, data=data_as_read(model))
    yield forecast(study) if is_of_forecasts else simulated(study)


def bears(study, before, name, is_of_forecasts=False):
    try:
        pairs = zip(results(study, is_of_forecasts), before, strict=True)
        if any(new != old for new, old in pairs):
            return True
    except demoscape.InputError:
        return True
    described = demoscape.check(study)
    said = [line for line in described.data + described.warnings if "use" in line]
    return any(name in line for line in said)


@pytest.fixture(params=sorted(titles()))
def example(request, tmp_path):
    study = write_example(request.param, tmp_path / "example", False)
    keys = tomllib.loads(study.read_text())
    if "scenarios" in keys:
        keys["forecast"] = keys.get("forecast", {}) | {"trajectories": 100}
    study.write_text(tomli_w.dumps(keys))
    return study, keys


def test_every_key_bears_on_the_results(example):
    (study, keys), ignored = example, []
    spec, before = demoscape.check(study)._model.spec, {False: list(results(study, False))}
    before[True] = "scenarios" in keys and list(results(study, True))
    for path, value in leaves(keys):
        ahead = path[0] in ("forecast", "scenarios") or "surveys" not in keys
        for other in other_values(value, choices(spec, path)):
            study.write_text(tomli_w.dumps(with_key(keys, path, other)))
            if path[0] == "designs" or bears(study, before[ahead], path[-1], ahead):
                break  # the tests of `validate` vary designs
        else:
            ignored.append(".".join(map(str, path)))
    assert not ignored


def other_cells(cells):
    if cells.nunique() > 1:
        return [np.roll(cells, len(cells) // 3 + 1), cells[0]]
    return [str(int(float(cells[0])) // 2) if is_number(cells[0]) else cells + "x"]


def test_every_column_bears_on_the_results(example):
    (study, keys), ignored = example, []
    before = list(results(study, False))
    named = {value for _, value in leaves(keys) if str(value).endswith(".csv")}
    assert named or "surveys" not in keys
    for file in (study.with_name(name) for name in sorted(named)):
        table = pd.read_csv(file, dtype=str, keep_default_na=False)
        kept = shutil.copyfile(file, file.with_suffix(".kept"))
        for column in table:
            for cells in other_cells(table[column]):
                table.assign(**{column: cells}).to_csv(file, index=False)
                if bears(study, before, column):
                    break
            else:
                ignored.append(f"{file.name}: {column}")
        shutil.copyfile(kept, file)
    assert not ignored
