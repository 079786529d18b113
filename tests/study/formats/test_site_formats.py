"""unmarked's wide tables and Distance's flat file, as the tidy tables that they become."""

import numpy as np
import pandas as pd
import pytest

from demoscape import InputError
from demoscape.model.files import open_study
from demoscape.study import inputs as reading
from demoscape.study.formats.writers import write_unmarked
from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.study import StudySpec
from tests.study.desk import says
from tests.study.forms import FORMS

WIDE = """site,y.1,y.2,y.3,y.4,elev,wind.1,wind.2,wind.3,wind.4
007,,,2,0,1.5,,,3,4
7,1,0,,5,2.5,0.5,1,,2
"""
FLAT = """Region.Label,Area,Sample.Label,Effort,distance,size,cover
forêt,10,1,1,12.5,1,0.5
forêt,10,1,1,12.5,1,0.5
forêt,10,2,1,,,0.25
heath,30,1,1,80,1,1
"""
TIDY = "site,period,visit,count,wind\né,2020,1,,\né,2021,1,0,1.5\nb,2021,1,3,2\n"


class _Sites(FilesSpec):
    table: str | None = None


class _Counts(FilesSpec):
    counts: str
    visits: int | None = None
    distance_breaks: list[float] | None = None
    intervals: list[float] | None = None
    merge_repeats: bool = False


class _Study(StudySpec):
    """Only the keys that the readers look at, so that no model has a say."""

    sites: _Sites
    surveys: dict[str, _Counts]


def opened(file, periods=None, **keys):
    """The tables of counts and of sites."""
    sites = {} if keys["format"] == "tidy" else {"table": file}
    study = {"sites": sites, "surveys": {"visits": {"counts": file} | keys}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "spec_for", lambda *_: _Study)
        inputs = open_study(study | ({"periods": periods} if periods else {}))
    inputs.faults.raise_any()
    counts = inputs.table(str(file), {}, "surveys", "visits", "counts")
    return counts, inputs.table(str(file), {}, "sites", "table") if sites else None


def listed(table, *columns):
    """Its rows in order, with None for a missing number."""
    cells = [
        table.text(name) if name in ("site", "period") else table.numbers(name, required=False)
        for name in columns
    ]
    table.faults.raise_any()
    rows = sorted(zip(*cells, strict=True), key=lambda row: [-1 if pd.isna(c) else c for c in row])
    return [tuple(None if pd.isna(c) else c for c in row) for row in rows]


@pytest.fixture
def read(desk):
    def read(text, **keys):
        return opened(desk.write("counts.csv", text).folder / "counts.csv", **keys)

    return read


def test_a_site_whose_first_season_is_all_missing_is_kept_and_not_zero(read):
    counts, sites = read(WIDE, format="unmarked", periods=[2020, 2021])
    assert listed(sites, "site", "elev") == [("007", 1.5), ("7", 2.5)]
    assert listed(counts, "site", "period", "visit", "count", "wind") == [
        ("007", "2020", 1, None, None),
        ("007", "2020", 2, None, None),
        ("007", "2021", 1, 2, 3),
        ("007", "2021", 2, 0, 4),
        ("7", "2020", 1, 1, 0.5),
        ("7", "2020", 2, 0, 1),
        ("7", "2021", 1, None, None),
        ("7", "2021", 2, 5, 2),
    ]


def test_columns_go_by_their_numbers_and_sites_need_no_names(read):
    header = ",".join(sorted(f"y.{n}" for n in range(1, 12)))
    counts, _ = read(f"{header}\n{header.replace('y.', '')}", format="unmarked")
    assert set(listed(counts, "site", "visit", "count")) == {("1", n, n) for n in range(1, 12)}


def test_the_columns_of_a_visit_may_be_distance_bands(read):
    counts, _ = read("site,y.1,y.2\na,4,1", format="unmarked", distance_breaks=[0, 50, 150])
    assert listed(counts, "visit", "distance", "count") == [(1, 25, 4), (1, 100, 1)]


def test_a_flat_file_keeps_empty_points_and_tells_strata_apart(read):
    counts, sites = read(FLAT, format="distance", distance_breaks=[0, 50, 100])
    assert listed(sites, "site", "cover") == [("forêt:1", 0.5), ("forêt:2", 0.25), ("heath:1", 1)]
    found = [row for row in listed(counts, "site", "distance", "count") if row[2]]
    assert found == [("forêt:1", 12.5, 1), ("forêt:1", 12.5, 1), ("heath:1", 80, 1)]
    assert ("forêt:2", 0) in listed(counts, "site", "count")


def test_a_flat_file_may_have_bands_kilometres_and_several_visits(read):
    text = "Sample.Label,Effort,distbegin,distend,visit\na,2,0.05,0.15,2\nb,1,NA,NA,NA"
    counts, _ = read(text, format="distance", distance_breaks=[0, 50, 150], length_unit="km")
    assert listed(counts, "site", "visit", "distance", "count") == [
        ("a", 1, None, 0),
        ("a", 2, None, 0),
        ("a", 2, 100, 1),
        ("b", 1, None, 0),
    ]


@pytest.mark.parametrize(
    ("text", "keys", "columns"),
    [
        (TIDY, {"format": "tidy", "periods": [2020, 2021]}, ["period", "wind"]),
        (WIDE, {"format": "unmarked", "periods": [2020, 2021]}, ["period", "wind", "elev"]),
        (FLAT, {"format": "distance", "distance_breaks": [0, 50, 100]}, ["distance", "cover"]),
    ],
    ids=["tidy", "unmarked", "Distance"],
)
def test_every_form(read, text, keys, columns):
    text, columns = text.replace("007", "b"), ["site", "visit", "count", *columns]
    plain = listed(read(text, **keys)[0], *columns)
    for form, respell in FORMS.items():
        assert listed(read(respell(text), **keys)[0], *columns) == plain, form


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (WIDE.replace("y.3", "y.5"), {}, ["not numbered 1 to 4"]),
        (WIDE, {"periods": [1, 2, 3]}, ["4 columns", "not 3 periods"]),
        (WIDE + "7,1,1,1,1", {}, ["rows 3, 4", "listed twice"]),
        (WIDE + "Sum,1,0,2,5", {}, ["row 4", "totals"]),
        (WIDE + "Counted by the river crew", {}, ["row 4", "no counts"]),
        (TIDY, {}, ["no columns y.1"]),
        (FLAT + "heath,30,2,2.5,10,1,1", {}, ["row 6", "line transects"]),
        (FLAT + "heath,30,2,2,10,1,1", {}, ["row 6", "on which visit"]),
        (FLAT + "heath,30,2,1,10,4,1", {}, ["row 6", "size is not 1"]),
        (FLAT + "heath,30,1,1,,1,1", {}, ["row 6", "distance is missing"]),
        (FLAT.replace("12.5", "0.01").replace("80", "0.08"), {}, ['length_unit = "km"']),
    ],
)
def test_a_slip_is_one_fault(read, text, keys, words):
    flat = {"format": "distance", "distance_breaks": [0, 50, 100]}
    with pytest.raises(InputError) as caught:
        read(text, **(flat if "Effort" in text else {"format": "unmarked"}) | keys)
    assert len(caught.value.faults) == 1
    assert says(str(caught.value), "counts.csv", *words)


@pytest.mark.parametrize("seed", range(10))
def test_a_wide_table_is_read_back_as_it_was_written(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(["007", "7", "=1+1", "a,b", "é", "-x", "<script>"], 4, replace=False)
    periods, breaks = ["2020", "2021"][: rng.integers(1, 3)], [0, 10, 30][: rng.integers(2, 4)]
    levels = [names, periods, range(1, rng.integers(2, 12)), [5.0, 20.0][: len(breaks) - 1]]
    keys = ["site", "period", "visit", "distance"]
    counts = pd.MultiIndex.from_product(levels, names=keys).to_frame(index=False)
    visit = counts.groupby(keys[:3]).ngroup()
    counts["wind"] = rng.normal(size=len(counts)).round(3)[visit]
    counts["count"] = np.where(visit % 5, rng.poisson(2, len(counts)), np.nan)
    sites = pd.DataFrame({"site": names, "elev": rng.uniform(1, 9, 4).round(3)})
    write_unmarked(tmp_path / "wide.csv", counts.sample(frac=1, random_state=1), sites, periods)
    found = opened(tmp_path / "wide.csv", periods, format="unmarked", distance_breaks=breaks)
    for table, frame in zip(found, (counts, sites), strict=True):
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
        assert set(listed(table, *frame.columns)) == set(rows)
