"""Past each limit the refusal names it, and comes within a cap on memory and processor time."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import rasterio

from tests.study.desk import CAPTURES, Desk
from tests.support import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux"),
]

CAPPED = """
import json, resource, sys, time
from pathlib import Path
import demoscape.api, geopandas

held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**30,) * 2)
hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
for study in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30, hard))
    try:
        answer = str(demoscape.check(study))
    except (demoscape.InputError, MemoryError) as error:
        answer = f"{type(error).__name__}: {error}"
    print(json.dumps([study, answer]), flush=True)
"""


def hollow(desk, name, megabytes):
    """A file of that size that takes no room on the disk."""
    with (desk.folder / name).open("wb") as file:
        file.truncate(megabytes * 1_000_000)
    return desk


def detectors(desk, count):
    rows = (f"d{n},{n % 500},{n // 500},c{n}" for n in range(count))
    desk.write("detectors.csv", "\n".join(["detector,x,y,cover", *rows]))
    return desk.write("captures.csv", "individual,period,occasion,detector\nann,2020,1,d0")


def swollen_workbook(desk):
    with (
        zipfile.ZipFile(desk.folder / "captures.csv", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(101):
            sheet.write(b" " * 1_000_000)


def fine_raster(desk):
    transform = rasterio.Affine(0.01, 0, -200, 0, -0.01, 300)
    shape = {"width": 50_000, "height": 50_000, "count": 1, "dtype": "uint8", "tiled": True}
    rasterio.open(desk.folder / "e.tif", "w", transform=transform, sparse_ok=True, **shape).close()
    desk.set("landscape", layers={"elev": "e.tif"})


def many_categories(desk):
    desk.raster("e.tif", np.arange(400).reshape(20, 20), cell=(25, 25))
    desk.set("landscape", cell=25, layers={"soil": {"file": "e.tif", "categorical": True}})


def long_usage(desk):
    desk.write("trap.txt", "\n".join(f"d{n} {n} 0 {'1' * 2000}" for n in range(400)))
    desk.nets(format="secr", detectors="trap.txt", captures=None, occasions=None)


def study_text(text):
    return lambda desk: desk.write("own.toml", text)


LIMITS = {
    "cell in km": (lambda d: d.set("landscape", cell=0.05), "limit is 25,000,000", "cell = 50."),
    "habitat cells": (lambda d: d.set("landscape", cell=0.1), "limit is 5,000,000", "cell = 100."),
    "detectors": (lambda d: detectors(d, 250_001), "detectors, and the limit is 250,000"),
    "animals": (
        lambda d: d.captures(*(f"{n},2020,1,A" for n in range(100_000))),
        "animals, and the limit is 100,000",
    ),
    "study file": (study_text("#" * 1_000_001), "limit is 1 MB"),
    "table file": (lambda d: hollow(d, "captures.csv", 101), "limit is 100 MB"),
    "workbook": (swollen_workbook, "unpacked", "limit is 100 MB"),
    "polygon file": (
        lambda d: hollow(d, "h.gpkg", 251).set("landscape", habitat="h.gpkg"),
        "limit is 250 MB",
    ),
    "raster file": (
        lambda d: hollow(d, "h.tif", 4001).set("landscape", habitat="h.tif"),
        "limit is 4,000 MB",
    ),
    "pixels": (fine_raster, "pixels", "limit is 50,000,000"),
    "rows": (lambda d: d.captures("a,b\n" * 2_000_000), "rows, and the limit is 2,000,000"),
    "columns": (lambda d: d.captures("a," * 20_001), "columns, and the limit is 20,000"),
    "one endless row": (lambda d: d.captures("ab," * 30_000_000), "limit is 20,000"),
    "table cells": (
        lambda d: d.captures(("a," * 1000 + "\n") * 21_000),
        "cells, and the limit is 20,000,000",
    ),
    "usage": (long_usage, "detector and occasion", "limit is 2,000,000"),
    "formula length": (lambda d: d.nets(sigma="~ x" + " + x" * 100_000), "1000 characters"),
    "formula nesting": (lambda d: d.nets(sigma=f"~ {'I(' * 150}x{')' * 150}"), "than 20 deep"),
    "formula brackets": (lambda d: d.nets(sigma=f"~ {'(' * 490}x{')' * 490}"), "than 20 deep"),
    "formula terms": (lambda d: d.nets(sigma="~ x" + " * y" * 30), "200 terms"),
    "nested lists": (study_text("a = " + "[" * 100_000), "deeper than the limit of 20"),
    "nested keys": (study_text("a." * 100_000 + "a = 1"), "deeper than the limit of 20"),
    "periods": (lambda d: d.set("", periods={"first": 1, "last": 10**15}), "at most 1000"),
    "occasions": (lambda d: d.nets(occasions=10**9), "equal to 10000"),
    "detector-occasions": (lambda d: detectors(d, 2000).nets(occasions=10_000), "50,000,000"),
    "counted captures": (
        lambda d: d.nets(detector="count").write(
            "captures.csv", CAPTURES.replace("weight", "count").replace(",,", ",,900000000")
        ),
        "5,000,000 captures",
    ),
    "categories": (many_categories, "categories, and the limit is 200"),
    "levels": (lambda d: detectors(d, 2001).nets(sigma="~ cover"), "2,000"),
    "groups": (
        lambda d: d.population(age={"oldest": 100}, survival="~ sex + age + h2 + tag").set(
            "population.covariates.tag", levels=["a", "b", "c"]
        ),
        "400",
    ),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """One process tries them all, since it takes longer to start than to refuse."""
    studies = {}
    for name, (arrange, *_) in LIMITS.items():
        arrange(desk := Desk(tmp_path_factory.mktemp("limit")))
        own = desk.folder / "own.toml"
        studies[str(own if own.exists() else desk.study)] = name
    command = [sys.executable, "-c", CAPPED, *studies]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    found = {studies[study]: text for study, text in map(json.loads, done.stdout.splitlines())}
    return {name: found.get(name, f"exit {done.returncode}: {done.stderr}") for name in LIMITS}


@pytest.mark.parametrize("limit", LIMITS)
def test_the_refusal_names_the_limit(answers, limit):
    assert answers[limit].startswith("InputError"), answers[limit][-500:]
    assert all(words in answers[limit] for words in LIMITS[limit][1:]), answers[limit][:500]
