"""Spoilt files of other programs give a model or a refusal with its reasons, and nothing else."""

import contextlib
import os
import random
import re

import pytest
import tomli_w

import demoscape
from demoscape.study.schema.files import FilesSpec
from tests.study.desk import CAPTURES, DETECTORS, workbook
from tests.study.formats import test_cameras, test_secr, test_site_formats
from tests.study.forms import rows_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRIES = int(os.environ.get("DEMOSCAPE_FUZZ", "60"))

WORDS = ["", "NA", "0", "1", "-1", "01", "1.5", "1,5", "1.250", "1e29", "1e999", "9" * 30, "nan"]
WORDS += ["A", "é", "NONE", "x", "y", "y.1", "lon", "lat", "Station", "count", "fate", "period"]
WORDS += [
    "31/02/2024",
    "1/2/24",
    "2024-05-02",
    "1801-01-01",
    "2024-05-02T25:00+99",
    "2021",
    "10:00",
]
WORDS += [*" \t\n,;/#\"'\0", "\n\n", "  ", "#REF!"]
VALUES = [*WORDS[:8], "secr", "oscr", "camtrapr", "unmarked", "areas", "coordinates", "km", ","]
VALUES += [
    "EPSG:4326",
    "EPSG:2264",
    "EPSG:4978",
    "local",
    "cp1250",
    "utf-16",
    "hex",
    "mdy",
    0.01,
    7,
]
VALUES += [[], ["a"], ["x", "x"], ["sex", "fate"], {"x": "y"}, {"sex": "F"}, {"sex": {"F": ""}}]
VALUES += [{"2020": "detectors.csv"}, {"1": ["2024-05-02", "2024-05-03"]}, {"1": ["2024", "a"]}]
VALUES += [{"1": ["2020-05-02", "2020-05-03"]}, {"detector": "x"}, {"date": "Station"}]

DATED = {"occasion_days": 7, "occasions": None}
AT_TRAPS = {
    "tidy": (DETECTORS, CAPTURES, {}),
    "secr": (test_secr.with_usage("11", "01", "10", "11"), test_secr.CAPTS, {}),
    "oscr": (test_secr.TDF, test_secr.EDF, {"baseline": "~ wind + sex"}),
    "camtrapr": (test_cameras.STATIONS, test_cameras.RECORDS, DATED),
    "camtrap-dp": (test_cameras.DEPLOYMENTS, test_cameras.OBSERVATIONS, DATED),
}


def spoilt(text, rng):
    """With a few of its words, marks or rows changed."""
    for _ in range(rng.randint(1, 3)):
        how = rng.random()
        parts = re.split(r"([,\s])", text) if how < 0.75 else text.splitlines(True) or [""]
        at = rng.randrange(len(parts))
        if how < 0.7:
            parts[at] = rng.choice(WORDS)
        elif how < 0.75:
            parts = [rng.choice(WORDS) if part == parts[at] else part for part in parts]
        elif how < 0.9:
            parts[at] = rng.choice([*parts, ""])
        else:
            parts = parts[:at]
        text = "".join(parts)
    return text


def damaged(content, rng):
    at = rng.randrange(len(content))
    return content[:at] + rng.randbytes(rng.randint(0, 2)) + content[at + rng.choice([1, 9999]) :]


@contextlib.contextmanager
def ending_cleanly(ends, *case):
    try:
        yield
        ends.add("read")
    except demoscape.InputError as error:
        assert error.faults, case
        assert all(fault.where and fault.cause and fault.remedy for fault in error.faults), case
        ends.add("refused")
    except Exception as error:
        error.add_note(repr(case))
        raise


def arranged(desk, format):
    detectors, captures, keys = AT_TRAPS[format]
    desk.write("detectors.csv", detectors).write("captures.csv", captures).nets(format=format)
    return desk.nets(**keys).set("", periods=None) if keys is DATED else desk.nets(**keys)


@pytest.mark.parametrize("format", AT_TRAPS)
def test_any_tables_at_traps(desk, format):
    rng, ends, study = random.Random(1), set(), arranged(desk, format).study
    for _ in range(TRIES):
        texts, which = list(AT_TRAPS[format][:2]), rng.randrange(2)
        texts[which] = spoilt(texts[which], rng)
        desk.write("detectors.csv", texts[0]).write("captures.csv", texts[1])
        with ending_cleanly(ends, texts[which]):
            demoscape.check(study)
    assert ends == {"read", "refused"}


@pytest.mark.parametrize("format", AT_TRAPS)
def test_any_keys_about_files(desk, format):
    rng, ends, keys = random.Random(1), set(), arranged(desk, format).section("surveys.nets")
    for _ in range(2 * TRIES):
        changes = {rng.choice(list(FilesSpec.model_fields)): rng.choice(VALUES)}
        desk.set("surveys", nets=keys | changes)
        with ending_cleanly(ends, changes):
            demoscape.check(desk.study)
    assert ends == {"read", "refused"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (test_site_formats.WIDE, {"format": "unmarked", "periods": [1, 2]}),
        (test_site_formats.FLAT, {"format": "distance", "distance_breaks": [0, 50, 100]}),
    ],
    ids=["unmarked", "Distance"],
)
def test_any_table_of_sites(desk, text, keys):
    rng, ends = random.Random(1), set()
    for _ in range(TRIES):
        desk.write("counts.csv", changed := spoilt(text, rng))
        with ending_cleanly(ends, changed):
            test_site_formats.opened(desk.folder / "counts.csv", **keys)
    assert ends == {"read", "refused"}


def test_any_bytes(desk):
    rng, ends, study = random.Random(1), set(), desk.study
    sound = {"study.toml": tomli_w.dumps(desk.keys).encode(), "captures.csv": CAPTURES.encode()}
    samples = [*sound.items(), ("study.toml", tomli_w.dumps(desk.keys).encode("utf-16"))]
    samples += [("captures.csv", CAPTURES.encode("utf-16"))]
    samples += [("captures.csv", workbook(one=rows_of(CAPTURES)))]
    for _ in range(2 * TRIES):
        name, content = rng.choice(samples)
        with ending_cleanly(ends, name, changed := damaged(content, rng)):
            demoscape.check(desk.write(name, changed).folder / study.name)
        desk.write(name, sound[name])
    assert ends == {"read", "refused"}
