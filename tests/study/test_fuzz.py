"""Whatever the input, the answer is a model or a refusal with its reasons."""

import copy
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import demoscape
from demoscape.observation.registry import IndividualStudySpec
from demoscape.observation.surveys.traps.keys import TrapsSpec
from demoscape.study.schema import study
from tests.study.desk import CAPTURES, DETECTORS, Desk, boxes

bounded = settings(
    max_examples=int(os.environ.get("DEMOSCAPE_FUZZ", "60")),
    derandomize=True,
    deadline=None,
    database=None,
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SECTIONS = {
    "": IndividualStudySpec,
    "landscape": study.LandscapeSpec,
    "landscape.layers.elev": study.LayerSpec,
    "population": study.PopulationSpec,
    "population.recruitment": study.RecruitmentSpec,
    "population.movement": study.DispersalSpec,
    "population.age": study.AgeSpec,
    "population.covariates.weight": study.CovariateSpec,
    "surveys.nets": TrapsSpec,
}
KEYS = [
    (section, field.alias or name)
    for section, spec in SECTIONS.items()
    for name, field in spec.model_fields.items()
]
WORDS = "cjs independent expected normal selection multi count logit logistic identity F elev local"
FILES = "captures.csv detectors.csv effort.csv taken.csv e.tif r.gpkg . e{period}.tif"
VALUES = [
    *WORDS.split(),
    *FILES.split(),
    *(None, True, 0, 1, 3, -1, 75.5, 1e-300, 1e300, 10**30, float("nan"), "", "\0", "x" * 300),
    *("~ 1", "~ sex * age", "~ elev + N", "~ weight", "~ (1 | period)", "~ 0 + trend"),
    *([], [1], [0, 0, 0], ["a", "b"], [[]], {}, {"a": {}}, {1: 2}, {"radius": 80}, {"x": "y"}),
]
TERMS = "height cover x period trend sex age weight elev N b h2 occasion detector 0 1 2 1e400"
TOKENS = [*TERMS.split(), *"+-*/:^()|`,.", "I(", "log(", "scale(", "factor(", "exp(", "(1|"]
CELLS = [
    "",
    "NA",
    "0",
    "-1",
    "1.5",
    "1e29",
    "1e999",
    "2021",
    "A",
    "ann",
    "M",
    "dead",
    "x",
    "é",
    "'",
]
CELLS += [",", ";", '"', "\n", "\0", "period", "count", "species", "age", "fate"]
TABLES = {
    "detectors.csv": DETECTORS,
    "captures.csv": CAPTURES,
    "effort.csv": "detector,effort,wind\nA,1,3\nB,1,4\nC,2,3\nD,1,0\n",
    "taken.csv": "individual,period,sex,age\nbob,2022,M,2\n,2020,F,1\n",
}

names = st.sampled_from(TERMS.split())
terms = st.recursive(
    names,
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*/:^"), inner),
        st.builds("{}{})".format, st.sampled_from([t for t in TOKENS if "(" in t]), inner),
    ),
    max_leaves=4,
)
formulas = terms | st.lists(st.sampled_from(TOKENS), max_size=7).map(" ".join)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("fuzz")).raster("e.tif", np.arange(100).reshape(10, 10))
    desk.polygons("r.gpkg", boxes((0, 0, 100, 100), name=["core"]))
    for name, text in TABLES.items():
        desk.write(name, text)
    desk.set("landscape.layers.elev", file="e.tif")
    desk.population(survival="~ sex + age", removals="taken.csv", movement={"kernel": "normal"})
    desk.nets(effort="effort.csv", baseline="~ wind + cover", sigma="~ weight")
    assert desk.names()
    return desk


def ends_cleanly(desk, keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(desk.folder)
        try:
            return "No faults found" in str(demoscape.check(keys))
        except demoscape.InputError as error:
            return bool(error.faults) and all(
                f.where and f.cause and f.remedy for f in error.faults
            )


@bounded
@given(st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(VALUES)), min_size=1, max_size=3))
def test_any_keys(full, changes):
    keys = copy.deepcopy(full.keys)
    for (section, key), value in changes:
        table = keys
        for step in filter(None, section.split(".")):
            if not isinstance(table.get(step), dict):
                table[step] = {}
            table = table[step]
        table[key] = copy.deepcopy(value)
    assert ends_cleanly(full, keys)


@bounded
@given(formulas, st.sampled_from(["density", "recruitment", "sigma"]))
def test_any_formula(full, formula, rate):
    keys = copy.deepcopy(full.keys)
    (keys["surveys"]["nets"] if rate == "sigma" else keys["population"])[rate] = f"~ {formula}"
    assert ends_cleanly(full, keys)


@bounded
@given(
    st.sampled_from(list(TABLES)),
    st.integers(0, 7),
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 5), st.sampled_from(CELLS)), max_size=4),
)
def test_any_table(full, name, dropped, changes):
    rows = [line.split(",") for line in TABLES[name].splitlines()]
    rows = rows[: max(len(rows) - dropped, 1)] if dropped % 2 else rows
    for row, column, cell in changes:
        rows[row % len(rows)][column % len(rows[0])] = cell
    try:
        assert ends_cleanly(full.write(name, "\n".join(map(",".join, rows))), full.keys)
    finally:
        full.write(name, TABLES[name])
