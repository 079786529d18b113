"""secr's mark-resight data, as text and as objects of R's."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.study.inputs import overlaid
from tests.observation.plans import refusal_of

HERE = Path(__file__).parent / "sightings"
TOTALS = pd.read_csv(HERE / "totals.csv", index_col=0)
LANDSCAPE = {"landscape": {"buffer": 100, "cell": 20}}


def saved(name, first=None, detector="count"):
    captures = {"captures": {"file": HERE / "sightings.RData", "object": name}}
    first = first or {"kind": "traps", "detector": "count"}
    second = {"kind": "mark-resight", "detector": detector}
    return LANDSCAPE | {"surveys": {"first": first | captures, "second": second | captures}}


def text(folder=HERE, **keys):
    both = {"format": "secr", "detector": "count", "markocc": [1, 1, 0, 0, 0]}
    both |= {"detectors": folder / "traps.txt", "captures": folder / "captures.txt"}
    second = {"kind": "mark-resight", "counts": folder / "Tu.txt", "unread": folder / "Tm.txt"}
    surveys = {"first": both | {"kind": "traps"}, "second": both | second | keys}
    return LANDSCAPE | {"surveys": surveys}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(HERE, tmp_path / "files"))


def rewrite(path, change):
    rows = change([line.split() for line in path.read_text().splitlines()])
    path.write_text("".join(" ".join(row) + "\n" for row in rows))


AT_RANDOM = {"kind": "known-marks", "at_random": True}
NETS = {"kind": "traps", "detector": "multi"}


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("marked", text()),
        ("marked", saved("marked")),
        ("binary", saved("binary", NETS, "proximity")),
        ("listed", saved("listed", AT_RANDOM)),
    ],
)
def test_the_totals_are_secrs(name, study):
    model, totals = load_model(study), TOTALS.loc[name]
    seen, sightings = model.observations, model.surveys[1]
    marked = totals["captures"] or totals["animals"]
    assert [len(seen.names), *map(len, seen.records)] == [totals["animals"], marked, totals["read"]]
    assert seen.counts[1].sum(0).tolist() == [totals["unmarked"], totals["unread"]]
    last_at_b2 = sightings.visit_numbers()[0, -1, sightings.names.index("B2")]
    assert seen.counts[1][last_at_b2, 0] == totals["last_at_B2"]
    assert sightings.spec.binary == (name == "binary")


def test_text_and_object_and_a_tidy_copy_are_one_study(tmp_path):
    model = load_model(text())
    assert model.fingerprint() == load_model(saved("marked")).fingerprint()
    values = {"density": 800, "first.baseline": 0.4, "first.sigma": 25, "second.sigma": 25}
    values |= {"second.baseline": 0.4, "second.mark_read": 0.7}
    for n, study in enumerate((text(), saved("marked"))):
        drawn = demoscape.simulate(study | {"values": values}, tmp_path / str(n), seed=1)
        direct = load_model(study, drawn.tables).data_fingerprint()
        assert direct == load_model(tmp_path / str(n)).data_fingerprint()
        assert direct != model.data_fingerprint()


def test_sessions_are_periods():
    study = saved("years") | {"periods": ["a", "b"], "population": {"dynamics": "independent"}}
    model = load_model(study)
    period = model.surveys[1].visits[:, 0]
    for at, name in enumerate(("marked", "b")):
        found = model.observations.counts[1][period == at].sum(0).tolist()
        assert found == TOTALS.loc[name, ["unmarked", "unread"]].tolist()


def test_all_zero_histories_in_text_are_on_the_list(folder):
    rewrite(folder / "captures.txt", lambda rows: [*rows, ["1", "never", "0", "0"]])
    study = text(folder, markocc=[0] * 5)
    study["surveys"]["first"] = AT_RANDOM | {"format": "secr", "captures": folder / "captures.txt"}
    seen = load_model(study).observations
    assert "never" in seen.names
    assert len(seen.records[0]) == TOTALS.loc["marked", "animals"] + 1
    assert len(seen.records[1]) == TOTALS.loc["marked", ["captures", "read"]].sum()
    assert "never detected" in refusal_of(text(folder))


def _named_and_reversed(rows):
    names = [line.split()[0] for line in (HERE / "traps.txt").read_text().splitlines()]
    return [[name, *row[1:]] for name, row in zip(names, rows, strict=True)][::-1]


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: [["Session", "V1", "V2", "V3", "V4", "V5"], *rows],
        lambda rows: [["session", *"12345"], *rows],
        lambda rows: [["# Unmarked"], *([",".join(row)] for row in rows)],
        lambda rows: [[";".join(row)] for row in rows],
        _named_and_reversed,
    ],
)
def test_counts_saved_in_other_ways(change, folder):
    rewrite(folder / "Tu.txt", change)
    assert load_model(text(folder)).fingerprint() == load_model(text()).fingerprint()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows[1:], "24 rows for 25 detectors"),
        (lambda rows: [row[1:] for row in rows], "5 fields"),
        (lambda rows: [["S1", *"10000"], *rows[1:]], "row 1: it has sightings on an occasion of"),
        (lambda rows: [*rows[:-1], ["S1", *"0000", "-2"]], "row 25: occasion 5 is '-2'"),
    ],
)
def test_faulty_counts_are_named(change, words, folder):
    rewrite(folder / "Tm.txt", change)
    message = refusal_of(text(folder))
    assert "Tm.txt" in message
    assert words in message


def _without(study, name):
    return study | {"surveys": {k: v for k, v in study["surveys"].items() if k != name}}


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (_without(text(), "second"), "which no survey takes"),
        (_without(saved("marked"), "second"), "mark-resight"),
        (_without(saved("marked"), "first"), "how the animals came to be marked"),
        (text(markocc=[1, 0, 1, 0, 0]), "marking after an occasion of sighting"),
        (text(markocc=[1, 1, 0, 0, -1]), "look alike"),
        (text(markocc=None), "which occasions are of sighting"),
        (saved("pooled"), "totals cannot be fitted"),
        (saved("marked", AT_RANDOM), "marked by capture"),
        (saved("listed", {"kind": "known-marks"}), "does not say where"),
        (overlaid(saved("marked"), {"surveys": {"first": {"markocc": [1, 0]}}}), "has 1, 1, 0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(study, words):
    assert words in refusal_of(study)


def test_a_list_takes_its_places_from_the_animals_covariates(folder):
    rewrite(folder / "captures.txt", lambda rows: [[*row, row[1], "60"] for row in rows])
    study = text(folder, markocc=[0] * 5, capture_covariates=["x", "y"])
    listed = {"kind": "known-marks", "format": "secr", "capture_covariates": ["x", "y"]}
    study["surveys"]["first"] = listed | {"captures": folder / "captures.txt"}
    model = load_model(study)
    numbers = sorted(map(int, model.observations.names))
    assert model.surveys[0].xy.tolist() == [[number, 60] for number in numbers]
