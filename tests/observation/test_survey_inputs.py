import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.study.inputs import overlaid
from tests.observation.plans import (
    LINES,
    SQUARE,
    STATIONS,
    cameras,
    flights,
    points,
    refusal_of,
    table,
)

BINNED, SEEN = "point,distance,interval,count", "individual,occasion,x,y"
EFFORT = table("detector,effort A,1 B,0 C,2")
TRAPS = {"kind": "traps", "detector": "count", "captures": table("individual,detector ann,A")}
TRAPS["detectors"] = STATIONS.rename(columns={"name": "detector"})


def beside_traps(study):
    return study | {"surveys": {"traps": TRAPS} | study["surveys"]}


FAULTS = {
    "beyond the last break": (
        points(f"{BINNED} A,10,1,1 B,130,1,1 C,,,0"),
        "row 1",
        "'130'",
        "truncate",
    ),
    "no distance": (points(f"{BINNED} A,,1,1 B,,,0"), "row 0", "distance is missing"),
    "late interval": (points(f"{BINNED} A,10,3,1 B,,,0"), "row 0", "past the last"),
    "half empty": (points(f"{BINNED} A,10,1,1 A,60,1, B,,,0"), "rows 0", "an empty count"),
    "falling breaks": (points(distance_breaks=[0, 100, 100]), "do not rise"),
    "no surface": (points() | {"periods": [1, 2]}, "period"),
    "idle detector": (cameras("detector,count A,1 B,2", effort=EFFORT), "row 1", "not being run"),
    "fractional": (cameras("detector,count A,1.5 B,0 C,0"), "row 0", "whole number"),
    "zeros left out": (cameras("detector,count A,1"), "2 visits", "unlisted"),
    "twice": (cameras("detector,count A,1 A,0", detector="proximity"), "rows 0", "more than once"),
    "too many": (cameras("detector,count A,61 B,0", detector="proximity"), "row 0", "limit is 60"),
    "all empty": (cameras("detector,count A, B, C,"), "every count is empty"),
    "behaviour": (cameras(baseline="~ b"), "no history of captures"),
    "several species": (cameras("detector,count,species A,0,fox B,1,dog"), "by species"),
    "never marked": (
        beside_traps(cameras(captures=table("individual,detector bob,A"))),
        "'bob'",
        "before any other survey",
    ),
    "no lender": (beside_traps(cameras(sigma={"same_as": "trap.sigma"})), "traps.sigma"),
    "unlike lender": (beside_traps(cameras(sigma={"same_as": "traps.baseline"})), "same thing"),
    "no flight": (flights(f"{SEEN} ann,1,300,230 bob,2,300,230"), "row 1", "no flight"),
    "far from a line": (flights(f"{SEEN} ann,1,300,600"), "row 0", "'400' m", "truncat"),
    "ashore": (flights(f"{SEEN} ann,1,1010,230"), "row 0", "outside the habitat"),
    "twice a day": (flights(f"{SEEN} ann,1,300,230 ann,1,310,230"), "rows 0", "more than once"),
    "a lone point": (flights(lines=table(f"{LINES} c,1,5,5")), "row 5", "no length"),
    "no platform": (flights(detection={"otter": "halfnormal"}), "platform"),
    "layer in sigma": (flights(sigma="~ x"), "Only preference"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named(name):
    study, *words = FAULTS[name]
    message = refusal_of(study)
    assert all(word in message for word in words), message


def test_recruits_from_parents_have_no_expected_surface():
    study = points(f"{BINNED},period A,10,1,1,1 A,,,0,2") | {"periods": [1, 2]}
    assert 'of = "realised"' in refusal_of(study)


def test_an_empty_count_is_a_visit_that_was_not_made():
    model = load_model(points())
    assert model.surveys[0].effort.ravel().tolist() == [1, 1, 0]
    assert model.observations.counts[0].tolist() == [[2, 0, 0, 1], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("keys", "made"),
    [({"unlisted": "zero"}, 3), ({"unlisted": "missing"}, 1), ({"effort": EFFORT}, 2)],
)
def test_a_visit_with_no_row(keys, made):
    assert len(load_model(cameras("detector,count A,1", **keys)).observations.counts[0]) == made


def test_counts_give_their_own_covariates_under_the_names_of_sites():
    study = cameras("site,visit,count,wind A,1,1,3 A,2,0,5 C,1,2,4", baseline="~ wind")
    survey = load_model(study).surveys[0]
    assert sorted(survey.designs["s.baseline"].matrix[:, 1]) == [3, 4, 5]
    assert survey.effort.sum() == 3


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_lines_from_a_map_are_those_of_a_table(suffix, tmp_path):
    crs, corner = "EPSG:32617", np.array([500_000, 4_000_000])
    rows = table(LINES).astype({"x": float, "y": float})
    rows[["x", "y"]] += corner
    shapes = [shapely.LineString(own[["x", "y"]]) for _, own in rows.groupby("line")]
    features = geopandas.GeoDataFrame({"occasion": [1, 3]}, geometry=shapes, crs=crs)
    features.to_crs("EPSG:4326").to_file(tmp_path / f"lines{suffix}")
    study = flights(f"{SEEN} ann,1,500300,4000230")
    study["landscape"] = {
        "extent": [*corner, *corner + np.array([1000, 800])],
        "cell": 100,
        "crs": crs,
    }
    found = [
        load_model(overlaid(study, {"surveys": {"s": {"lines": lines}}})).surveys[0]
        for lines in (rows, tmp_path / f"lines{suffix}")
    ]
    assert found[1].ends == pytest.approx(found[0].ends, abs=1e-3)
    assert (found[1].effort == found[0].effort).all()


def test_gps_points_follow_their_numbers_not_their_rows():
    rows = table(LINES).assign(point=range(5))
    plain, shuffled = (load_model(flights(lines=own)) for own in (rows, rows.iloc[[3, 1, 4, 0, 2]]))
    assert plain.fingerprint() == shuffled.fingerprint()


LAKE = geopandas.GeoDataFrame(
    geometry=[shapely.box(0, 0, 1000, 800) - shapely.box(300, 200, 700, 600)]
)


def laid_out(kind, **layout):
    survey = {"traps": {"detector": "count"}, "transects": {"truncation": 50}}[kind]
    survey |= {"kind": kind, "layout": layout}
    study = {"landscape": {"habitat": LAKE, "cell": 100}, "surveys": {"s": survey}}
    return load_model(study, with_data=False)


def test_a_grid_fills_the_habitat_and_leaves_out_the_lake():
    model = laid_out("traps", spacing=100)
    assert sorted(model.surveys[0].xy.tolist()) == sorted(model.setting.habitat.centres.tolist())


def test_clusters_are_small_grids_far_apart():
    survey = laid_out("traps", spacing=20, rows=2, columns=3, cluster_spacing=400).surveys[0]
    assert (len(survey.names), survey.spacing) == (4 * 6 - 6, 20)  # the lake takes a quarter


@pytest.mark.parametrize("bearing", [0, 45, 90])
def test_lines_cover_the_habitat_at_their_spacing(bearing):
    model = laid_out("transects", spacing=50, bearing=bearing)
    ends = model.surveys[0].ends
    flown = np.hypot(*(ends[:, 2:] - ends[:, :2]).T).sum()
    assert flown * 50 / 1e6 == pytest.approx(model.setting.habitat.area, rel=0.02)
    assert (model.setting.habitat.cells_at(*((ends[:, :2] + ends[:, 2:]) / 2).T) >= 0).all()


def test_a_spacing_in_kilometres_is_refused_quickly():
    survey = {"kind": "traps", "detector": "count", "layout": {"spacing": 0.1}}
    assert "in metres" in refusal_of(SQUARE | {"surveys": {"s": survey}})


@pytest.mark.parametrize("name", ["range-edge", "unmarked-years", "whales"])
def test_a_simulated_study_is_read_back_as_it_was_drawn(name, tmp_path):
    study = demoscape.example(name, tmp_path / "example")
    simulation = demoscape.simulate(study, tmp_path / "out", seed=3)
    direct, stored = load_model(study, simulation.tables), load_model(tmp_path / "out")
    assert stored.data_fingerprint() == direct.data_fingerprint()
    for key, drawn in simulation.tables.items():
        if key.endswith("counts"):
            assert pd.Series(stored.observations.counts[1].ravel()).sum() == drawn["count"].sum()
