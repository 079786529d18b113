"""What is ordinary data in a study of sites, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.sites.loading import load_sites
from demoscape.scenarios.simulation.study_copy import write_study
from demoscape.study.inputs import overlaid
from tests.inference.marginal.studies import FEATURES, drawn_from_prior, tiny_study
from tests.support import QUIET

COUNTS = "site,period,visit,wind,count\n007,1,1,0,2\n007,1,2,1,1\n7,1,1,2,0\n7,2,1,1,3\n007,2,1,,\n"
STUDY = {
    "periods": [1, 2],
    "sites": {"table": "sites.csv"},
    "surveys": {"visits": {"kind": "counts", "counts": "counts.csv", "probability": "~ wind"}},
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def loaded(counts=COUNTS, sites="site,wood\n007,1\n7,2\nnever,3\n", **changes):
        (tmp_path / "counts.csv").write_text(counts)
        (tmp_path / "sites.csv").write_text(sites)
        return load_sites(overlaid(STUDY, changes))

    return loaded


def test_an_empty_count_is_no_visit_and_needs_no_covariate(load):
    visits = load().surveys[0].visits
    assert visits.site.tolist() == [0, 0, 1, 1]
    assert visits.counts.ravel().tolist() == [2, 1, 0, 3]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("7,2,2,1,-1", "row 7: count"),
        ("7,2,2,1,1.5", "row 7: count"),
        ("7,2,1,1,2", "rows? .*7: the same visit is given twice"),
        ("8,2,1,1,2", "row 7: site '8' is unknown"),
        ("7,3,1,1,2", "row 7: period '3' is unknown"),
        ("7,2,2,,0", "row 7: wind is missing"),
        ("7,2,2,1,200000", "row 7: count is '200000', above the limit"),
    ],
)
def test_a_bad_row_is_named(load, row, words):
    with pytest.raises(demoscape.InputError, match=rf"counts\.csv, {words}") as caught:
        load(f"{COUNTS}{row}\n")
    assert len(caught.value.faults) == 1


def test_all_faults_are_reported_at_once(load):
    with pytest.raises(demoscape.InputError) as caught:
        load(f"{COUNTS}8,2,1,1,-2\n7,2,2,,0\n", abundance={"growth": "~ 1", "survival": "~ wod"})
    for words in ("site '8'", "count is", "row 8: wind is missing", "have no growth", "wood"):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"abundance": {"survival": "~ wind"}}, "known only for visits"),
        ({"abundance": {"survival": "~ N"}}, "ricker"),
        ({"abundance": {"initial": "~ period"}}, "one period alone"),
        ({"abundance": {"density": "~ 1"}}, "area of a site is not known"),
        ({"abundance": {"immigration": "~ 1"}}, "constant dynamics have no immigration"),
        ({"abundance": {"initial": {"size": "~ 1"}}}, "has no size"),
        ({"abundance": {"noise": "distance"}}, "no column 'x'"),
        ({"abundance": {"species": ["owl", "jay"]}}, "no column 'owl'"),
        ({"abundance": {"dynamics": "riker"}}, "ricker"),
        ({"intervals": [2]}, "whole steps"),
        ({"species": {"owl": {}}}, "species of individuals"),
        ({"population": {"density": "~ 1"}}, "either of individuals or of counts"),
        (
            {"surveys": {"more": {"kind": "point-counts", "counts": "counts.csv"}}},
            "distance_breaks",
        ),
        ({"surveys": {"visits": {"probability": "~ count"}}}, "not a covariate"),
        (
            {
                "abundance": {"initial": {"distribution": "negative-binomial"}},
                "fixed": {"initial.size": 0},
            },
            "no size of 0",
        ),
        ({"fixed": {"survival": 2}}, "outside the possible values"),
    ],
)
def test_a_bad_key_is_named(load, changes, words):
    with pytest.raises(demoscape.InputError, match=words):
        load(**changes)


def test_a_site_with_no_covariate_is_named(load):
    with pytest.raises(demoscape.InputError, match=r"sites\.csv, row 3: wood is missing"):
        load(sites="site,wood\n007,1\n7,\n", abundance={"initial": "~ wood"})


def test_species_may_be_rows_or_columns(load):
    changes = {"abundance": {"species": ["owl", "jay"]}}
    wide = load("site,period,wind,owl,jay\n7,1,0,2,0\n7,2,1,1,4\n007,1,2,,1\n", **changes)
    rows = "7,1,0,owl,2\n7,2,1,owl,1\n7,2,1,jay,4\n007,1,2,owl,\n007,1,2,jay,1\n"
    long = load(f"site,period,wind,species,count\n{rows}", **changes)
    assert wide.surveys[0].visits.made.tolist() == [[False, True, True], [True, True, True]]
    assert long.fingerprint() == wide.fingerprint()


def test_distances_fall_in_their_bands_and_intervals():
    rows = [
        ("a", 10, 1, 1),
        ("a", 30, 2, 2),
        ("a", 31, 1, 1),
        ("a", 99, 1, 5),
        ("b", None, None, 0),
    ]
    counts = pd.DataFrame(rows, columns=["site", "distance", "interval", "count"])
    survey = {"kind": "point-counts", "counts": counts, "distance_breaks": [0, 30, 60]}
    model = load_sites({"sites": {}, "surveys": {"points": survey | {"intervals": 2}}})
    assert model.surveys[0].visits.counts[0].tolist() == [[1, 2, 1, 0], [0, 0, 0, 0]]
    assert "outside distance_breaks" in model.setting.inputs.notes[0]


@pytest.mark.parametrize(
    ("feature", "words"),
    [
        ("observers", r"random effect \(1 \| observer\)"),
        ("noise by site", "environmental noise"),
        ("noise by region", "environmental noise"),
        ("community", "a community"),
    ],
)
def test_maximum_likelihood_refuses_by_name(feature, words):
    tables = {
        "visits.counts": tiny_study(feature)["surveys"]["visits"]["counts"].assign(
            count=1, owl=1, jay=0, tit=2
        )
    }
    with pytest.raises(demoscape.InputError, match=f"maximum likelihood cannot fit.*{words}"):
        demoscape.fit(tiny_study(feature), tables=tables, method="ml", **QUIET)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_study_and_its_simulated_counts_are_written_and_read_back(feature, tmp_path):
    model = load_sites(tiny_study(feature), with_data=False)
    drawn = drawn_from_prior(model, np.random.default_rng(1))[3]
    species = model.setting.community.listed
    tables = {f"{s.name}.counts": s.table(s.visits.counts, species) for s in drawn.surveys}
    write_study(model, tmp_path, tables)
    assert load_sites(tmp_path).fingerprint() == drawn.fingerprint()
