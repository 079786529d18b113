"""A zero stays a zero and a gap a gap, in every form of counts."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from tests.cases.support import estimates, model_of, warnings_of
from tests.scenarios.forecasts.studies import at_sites, boxes, halves
from tests.support import detector_grid


def rows(*lines):
    header, *cells = (line.split(",") for line in lines)
    return pd.DataFrame(cells, columns=header)


def counted(table, kind="counts", **keys):
    return {"abundance": {}, "surveys": {"v": {"kind": kind, "counts": table} | keys}}


def visits_of(study):
    model = model_of(study)
    visits = model.surveys[0].visits
    names = visits.listed.iloc[visits.among_listed]
    return dict(zip(names["site"] + names["visit"], visits.counts[0].tolist(), strict=True))


FINDS = rows(
    "site,visit,bird,observer,year,count",
    "a,1,owl,Ana,2020,2",
    "a,1,jay,Ana,2020,1",
    "a,2,jay,Bo,2020,3",
    "b,1,jay,Ana,2020,",
    "b,2,,Ana,2020,0",
    "c,1,owl,Bo,2020,4",
)


def test_a_filter_on_animals_leaves_zeros_and_one_on_visits_leaves_gaps():
    named = {"columns": {"species": "bird"}}
    owls = counted(FINDS, keep={"species": "owl"}, **named)
    assert visits_of(owls) == {"a1": [2], "a2": [0], "b2": [0], "c1": [4]}
    both = counted(FINDS, keep={"species": "owl", "observer": "Ana"}, **named)
    assert visits_of(both) == {"a1": [2], "b2": [0]}
    assert not warnings_of(both)


def test_a_filter_on_a_column_of_unknown_meaning_says_what_it_assumed():
    guessed = counted(FINDS, keep={"bird": "owl"})
    assert len(visits_of(guessed)) == 4 and "taken as zeros" in warnings_of(guessed)
    told = counted(FINDS, keep={"bird": "owl"}, unkept="missing")
    assert visits_of(told) == {"a1": [2], "c1": [4]} and not warnings_of(told)


def test_a_filter_on_the_year_does_not_invent_zeros():
    table = rows("site,year,count", "a,2020,1", "a,2021,2", "b,2021,3")
    assert visits_of(counted(table, keep={"year": 2020})) == {"a1": [1]}


def test_a_pass_that_found_only_other_species_was_made():
    table = rows("site,interval,species,count", "a,1,eel,3", "a,2,roach,5", "b,1,eel,2")
    study = counted(table, "point-counts", intervals=2, keep={"species": "eel"}, unlisted="missing")
    assert model_of(study).surveys[0].visits.gaps[0].tolist() == [[False, False], [False, True]]


def test_a_wide_table_keeps_the_sites_where_only_others_were_found():
    table = rows("site,species,y.1,y.2", "a,owl,1,2", "a,jay,3,3", "b,jay,4,NA")
    study = counted(table, format="unmarked", keep={"species": "owl"})
    assert visits_of(study) == {"a1": [1], "a2": [2], "b1": [0]}


def test_a_filter_does_not_renumber_the_rows_of_a_wide_table():
    study = counted(rows("habitat,y.1", "wood,5", "bog,6", "wood,7"), format="unmarked")
    study["surveys"]["v"]["keep"] = {"habitat": "wood"}
    assert visits_of(study | {"sites": {"table": rows("site", "1", "2", "3")}}) == {
        "11": [5],
        "31": [7],
    }


def test_a_filter_on_a_flat_file_tells_visits_from_animals():
    table = rows(
        "Sample.Label,Effort,distance,species,observer",
        "p,1,3,owl,Ana",
        "q,1,4,jay,Ana",
        "r,1,2,owl,Bo",
    )
    keep = {"species": "owl", "observer": "Ana"}
    study = counted(table, "point-counts", format="distance", distance_breaks=[0, 5], keep=keep)
    assert visits_of(study) == {"p1": [1], "q1": [0]}


def test_counts_of_unmarked_individuals_keep_their_zeros_too():
    table = rows("detector,species,count", "d00,owl,2", "d01,jay,1", "d02,,0")
    survey = {"kind": "unmarked-traps", "detector": "count", "detectors": detector_grid(2)}
    survey |= {"counts": table, "keep": {"species": "owl"}}
    model = model_of({"landscape": {"buffer": 100}, "surveys": {"v": survey}})
    assert model.observations.counts[0].ravel().tolist() == [2, 0, 0]


def test_an_empty_band_is_a_gap():
    """Two sites that each surveyed one band say what one site that surveyed both does."""
    keys = {"kind": "point-counts", "distance_breaks": [0, 20, 50]}
    whole = counted(rows("site,distance,count", "a,10,9", "a,30,14"), **keys)
    split = counted(rows("site,distance,count", "a,10,9", "a,30,", "b,10,", "b,30,14"), **keys)
    names = ["initial", "v.sigma"]
    np.testing.assert_allclose(estimates(split)[names], estimates(whole)[names], rtol=1e-3)
    with pytest.raises(demoscape.InputError, match="other rows of that visit and bin have one"):
        model_of(counted(rows("site,distance,count", "a,10,9", "a,,"), **keys))


def test_gaps_stay_gaps_in_simulated_counts():
    table = rows("site,interval,count", "a,1,3", "a,2,", "b,1,3", "b,2,1")
    study = counted(table, "point-counts", intervals=2)
    simulated = demoscape.simulate(
        study | {"values": {"initial": 9, "v.availability": 0.5}}, seed=1
    )
    assert simulated.tables["v.counts"]["count"].isna().tolist() == [False, True, False, False]


def test_a_covariate_of_the_years_may_be_repeated_in_the_counts(tmp_path):
    table = pd.DataFrame(
        [(site, year, year % 3, 2 + site + year % 2) for site in range(4) for year in range(4)],
        columns=["site", "period", "snow", "count"],
    )
    keys = {"periods": [0, 1, 2, 3], "abundance": {"dynamics": "expected", "growth": "~ snow"}}
    study = counted(table) | keys | {"fixed": {"v.probability": 0.5}}
    apart = study | {"sites": {"covariates": table[["period", "snow"]][:4]}}
    found = estimates(study, out=tmp_path / "run")
    np.testing.assert_allclose(found, estimates(apart))
    np.testing.assert_allclose(found, estimates(tmp_path / "run/study"))


def test_detections_are_told_from_counts():
    def table(*counts):
        return pd.DataFrame({"site": range(len(counts)), "count": counts})

    assert "is 0 or 1" in warnings_of(counted(table(*[0, 1] * 20)))
    assert not warnings_of(counted(table(*[0] * 36, 1, 1, 1)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("geometry", ["line", "point"])
def test_distances_from_lines_are_told_from_those_from_points(geometry, seed):
    rng = np.random.default_rng(seed)
    metres = abs(rng.normal(0, 30, 120)) if geometry == "line" else rng.rayleigh(30, 120)
    table = pd.DataFrame({"site": np.arange(120), "distance": metres.clip(0, 99), "count": 1})
    study = counted(table, "point-counts", distance_breaks=[0, 15, 30, 50, 100])
    assert ("from a line" in warnings_of(study)) == (geometry == "line")


def test_a_period_of_zeros_among_good_ones_is_queried():
    table = pd.DataFrame({"site": [1, 2] * 3, "period": np.repeat([1, 2, 3], 2), "count": 9})
    study = counted(table.assign(count=table["count"] * (table["period"] != 2)))
    assert "found nothing in period 2" in warnings_of(study | {"periods": [1, 2, 3]})


def test_a_map_that_is_left_out_is_named():
    landscape = {"habitat": boxes((0, 0, 1000, 1000)), "layers": {"cover": halves(0.0, 1.0)}}
    study = at_sites(landscape=landscape, abundance={"initial": "~ cover + heat"})
    assert "no map of initial, as it needs a layer of heat" in warnings_of(study)


def test_sites_and_categories_that_nearly_agree_are_queried():
    table = rows("site,soil,count", "a1,peat,3", "A1,Peat,4", "b,sand,2")
    said = warnings_of(counted(table) | {"abundance": {"initial": "~ soil"}})
    assert "sites: 'A1' and 'a1'" in said and "soil: 'Peat' and 'peat'" in said
