"""The files of area searches and of telemetry, in each of their forms, give the same study."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.observation.data.records import DEAD, OCCASION, PERIOD, points_of
from tests.observation.plans import refusal_of, table
from tests.observation.test_area_searches import PLOTS, searches
from tests.observation.test_telemetry import collars, unidentified
from tests.support import QUIET

R, UTM, CORNER = Path(__file__).with_name("r"), "EPSG:32633", (500_000, 5_500_000)
FINDS = pd.DataFrame(
    {
        "individual": ["ann", "ann", "bob"],
        "occasion": [1, 2, 2],
        "x": [50.5, 60, 220],
        "y": [50, 40.25, 20],
    }
)
FIXES = pd.DataFrame(
    {"individual": ["ann"] * 3, "x": [400.5, 450, 420], "y": [420, 400.25, 380]}
).assign(time=["2024-05-13 06:00:00", "2024-05-14 06:00:00", "2024-05-15 06:00:00"])


def in_degrees(frame):
    to_gps = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)
    return to_gps.transform(frame["x"] + CORNER[0], frame["y"] + CORNER[1])


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding)
    return path


def assert_same(one, other):
    one, other = load_model(one), load_model(other)
    assert one.observations.names == other.observations.names
    assert one.data_fingerprint() == other.data_fingerprint()


FORMS = {
    "plain": lambda frame: frame.to_csv(index=False),
    "semicolons": lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    "tabs": lambda frame: frame.to_csv(index=False, sep="\t", lineterminator="\r\n"),
    "reversed": lambda frame: frame[frame.columns[::-1]].to_csv(index=False),
    "capitals": lambda frame: frame.rename(columns=str.upper).to_csv(index=False),
    "titled": lambda frame: f"Field season\n\n{frame.to_csv(index=False)}\n\n",
    "row numbers": lambda frame: frame.to_csv(),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form, encoding):
    plots, finds, fixes = (
        written(tmp_path / f"{n}.csv", FORMS[form](frame), encoding)
        for n, frame in enumerate([PLOTS, FINDS, FIXES])
    )
    assert_same(with_finds(finds, plots=plots), with_finds(FINDS))
    assert_same(collars(fixes), collars(FIXES))


def with_finds(finds, **keys):
    study = searches(None, **keys)
    study["surveys"]["s"]["captures"] = finds
    return study


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_plots_from_a_map_with_finds_from_a_gps(tmp_path, suffix):
    shapes = [
        shapely.Polygon(own[["x", "y"]].to_numpy(float) + CORNER)
        for _, own in PLOTS.groupby("plot")
    ]
    frame = geopandas.GeoDataFrame({"name": ["A", "B"]}, geometry=shapes, crs=UTM)
    frame.to_crs("EPSG:4326").to_file(path := tmp_path / f"plots{suffix}")
    east, north = in_degrees(FINDS)
    finds = FINDS.drop(columns=["x", "y"]).assign(longitude=east, latitude=north)
    study = with_finds(finds, plots={"file": path, "column": "name"})
    model = load_model(study | {"landscape": {"buffer": 100}})
    assert model.surveys[0].names == ["A", "B"]
    assert shapely.area(model.surveys[0].searched.shapes) == pytest.approx([10_000, 5000])
    found = points_of(model.observations.records[0]) - CORNER
    assert found == pytest.approx(FINDS[["x", "y"]].to_numpy(), abs=1e-3)


def test_a_gps_track_is_cut_into_occasions_by_its_times(tmp_path):
    path = pd.DataFrame({"x": [0, 100, 100, 100], "y": [0, 0, 20, 70], "day": [1, 1, 3, 3]})
    points = "".join(
        f'<trkpt lat="{north}" lon="{east}"><time>2024-05-0{day}T09:00:00Z</time></trkpt>'
        for east, north, day in zip(*in_degrees(path), path["day"], strict=True)
    )
    gpx = '<gpx xmlns="http://www.topografix.com/GPX/1/1">'
    gpx += f"<trk><name>Dog</name><trkseg>{points}</trkseg></trk></gpx>"
    finds = pd.DataFrame({"individual": "ann", "x": [30, 100], "y": [0, 50]})
    finds = finds.assign(x=finds["x"] + CORNER[0], y=finds["y"] + CORNER[1])
    keys = {"plots": None, "occasions": None, "occasion_days": 1}
    study = with_finds(finds.assign(date=["2024-05-01", "2024-05-03"]), **keys)
    study["surveys"]["s"]["routes"] = written(tmp_path / "dog.gpx", gpx)
    model = load_model(study | {"landscape": {"buffer": 100, "crs": UTM}})
    assert shapely.length(model.surveys[0].searched.shapes) == pytest.approx([100, 50])
    assert model.surveys[0].effort[0].tolist() == [[1, 0], [0, 0], [0, 1]]
    assert model.observations.records[0][:, OCCASION].tolist() == [0, 2]
    study["surveys"]["s"]["routes"] = written(tmp_path / "dog.gpx", gpx[:-9])
    assert "cannot be read as GPX" in refusal_of(study)


@pytest.mark.parametrize(
    ("stem", "key", "detector"), [("plots", "plots", "count"), ("route", "routes", "multi")]
)
def test_secrs_text_files_and_its_capthist_agree(stem, key, detector):
    keys = {"plots": None, "detector": detector, "sigma": "~ mass"}
    saved = {"file": R / "located.RData", "object": stem}
    of_r = load_model(with_finds(saved, **keys | {key: saved, "occasions": None}))
    keys |= {
        key: R / f"{stem}-trap.txt",
        "format": "secr",
        "occasions": 3,
        "capture_covariates": "mass",
    }
    of_text = load_model(with_finds(R / f"{stem}-capt.txt", **keys))
    one, other = of_r.observations, of_text.observations
    assert one.names == other.names and len(one.records[0]) > 10
    assert (one.records[0][:, :DEAD] == other.records[0][:, :DEAD]).all()
    assert points_of(one.records[0]) == pytest.approx(points_of(other.records[0]), abs=1e-4)
    assert one.measures.size and (one.measures == other.measures).all()
    effort = [[1, 1], [0, 1], [1, 1]] if stem == "plots" else [[1]] * 3
    assert of_r.surveys[0].effort[0].tolist() == effort == of_text.surveys[0].effort[0].tolist()


def test_a_capthist_of_another_type_is_refused():
    saved = {"file": R / "located.RData", "object": "plots"}
    assert 'with detector = "count"' in refusal_of(with_finds(saved, plots=saved, occasions=None))


def test_secrs_telemetry():
    tidy = pd.read_csv(R / "fixes.txt", sep=" ", names=["session", "individual", "day", "x", "y"])
    assert_same(unidentified(R / "fixes.txt", format="secr"), unidentified(tidy))
    assert_same(
        unidentified({"file": R / "located.RData", "object": "collars"}), unidentified(tidy)
    )


def movebank(rows):
    frame = pd.DataFrame(rows, columns=["x", "y", "timestamp", "visible"])
    east, north = in_degrees(frame)
    frame = frame.drop(columns=["x", "y"]).assign(**{"location-long": east, "location-lat": north})
    names = {"individual-taxon-canonical-name": "Gulo gulo", "individual-local-identifier": "ann"}
    return frame.replace(np.inf, np.nan).assign(
        **{"event-id": 1, "tag-local-identifier": 7} | names
    )


@pytest.mark.parametrize("separator", ["-", ".", "_"])
def test_movebanks_file_needs_no_key(tmp_path, separator):
    rows = [
        (400, 420, "2025-05-01 12:00:00.000", "true"),
        (450, 400, "2024-05-01 12:00:00.000", "true"),
        (450, 400, "2024-05-01 12:00:00.000", "true"),
        (9000, 400, "2024-05-02 12:00:00.000", "false"),
        (np.nan, np.nan, "2024-05-03 12:00:00.000", "true"),
        (300, 300, "2024-12-03 12:00:00.000", "true"),
    ]
    frame = movebank(rows).rename(columns=lambda name: name.replace("-", separator))
    dates = {year: [f"{year}-04-01", f"{year}-09-30"] for year in ("2024", "2025")}
    survey = {"kind": "telemetry", "collared": "at-random", "period_dates": dates}
    survey["fixes"] = written(tmp_path / "study.csv", frame.to_csv(index=False))
    extent = [*CORNER, *np.add(CORNER, 1000).tolist()]
    study = {"periods": [2024, 2025], "landscape": {"extent": extent, "crs": UTM}}
    model = load_model(study | {"surveys": {"c": survey}})
    records, said = model.observations.records[0], " ".join(model.setting.inputs.understood)
    assert model.observations.names == ["ann"] and records[:, PERIOD].tolist() == [0, 1]
    assert points_of(records) - CORNER == pytest.approx(
        np.array([[450, 400], [400, 420]]), abs=1e-3
    )
    assert all(why in said for why in ("outliers", "no position", "repeat", "outside period_dates"))


def dated(*rows, **keys):
    fixes = pd.DataFrame(rows, columns=["date", "x", "y", "fate"]).assign(individual="ann")
    dates = {year: [f"{year}-04-01", f"{year}-09-30"] for year in ("2023", "2024", "2025")}
    survey = {"kind": "telemetry", "collared": "at-random", "period_dates": dates, "fixes": fixes}
    return collars(top={"periods": list(dates), "surveys": {"c": survey | keys}})


def test_a_death_between_periods_follows_the_one_before():
    fix = "2023-05-20", 400, 400, ""
    records = load_model(dated(fix, ("2023-12-20", 700, 700, "dead"))).observations.records[0]
    assert points_of(records).tolist() == [[400, 400]] and records[0, DEAD] == 2
    assert load_model(dated(fix, ("2024-04-02", None, None, "dead"))).observations.known_exits()
    # It lived through 2024, of which its collar said nothing.
    late = demoscape.check(dated(fix, ("2024-12-20", 700, 700, "dead")))
    assert any("deaths of ann" in warning for warning in late.warnings)
    assert (
        not load_model(dated(fix, ("2024-12-20", 700, 700, "dead")))
        .observations.known_exits()
        .any()
    )


def test_day_and_month_are_never_guessed():
    rows = ("05/06/2023", 400, 400, ""), ("07/08/2023", 450, 400, "")
    assert "date_order" in refusal_of(dated(*rows))
    assert len(load_model(dated(*rows, date_order="dmy")).observations.records[0]) == 2


@pytest.mark.parametrize("identified", [True, False])
def test_a_run_keeps_a_copy_that_is_the_same_study(tmp_path, identified):
    hollow = shapely.box(300, 300, 700, 700).difference(shapely.box(520, 520, 600, 600))
    search = {"kind": "area-searches", "detector": "count", "occasions": 2}
    search["plots"] = geopandas.GeoDataFrame({"plot": ["=A"]}, geometry=[hollow])
    search["tracks"] = pd.DataFrame(
        {"track": 1, "occasion": [1, 1, 2, 2], "x": [0, 999] * 2, "y": 400}
    )
    search["captures"] = FINDS.assign(x=FINDS["x"] + 300, y=FINDS["y"] + 300)
    fixes = FIXES.assign(time=["01/05/2024", "02/05/2024", "02/05/2024"])
    keys = {"date_order": "dmy", "thin": 12, "sigma": {"same_as": "t.sigma"}}
    study = (collars if identified else unidentified)(fixes, **keys)
    study["surveys"]["t"] = search
    run = demoscape.fit(study, method="ml", seed=1, **QUIET)
    run.save(tmp_path / "run")
    assert load_model(tmp_path / "run/study").fingerprint() == load_model(study).fingerprint()
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "Map of finds" in page and "Map of fixes and ranges" in page


def test_dates_that_are_not_read_are_warned_of():
    routes = pd.DataFrame({"route": "R", "x": [0, 100], "y": 50, "date": "2024-05-01"})
    warnings = demoscape.check(searches(plots=None, routes=routes)).warnings
    assert any("searched on every occasion" in one for one in warnings)


def test_dated_searches_may_find_nothing():
    keys = {"occasions": None, "occasion_days": 7}
    assert "no table has times" in refusal_of(searches("individual,date,x,y", **keys))
    study = searches(
        "individual,date,x,y", period_dates={"1": ["2024-05-01", "2024-05-21"]}, **keys
    )
    assert load_model(study).surveys[0].occasions == [3]


def weekly(captures="individual,date,x,y ann,2024-05-01,50,50", **keys):
    return searches(captures, **{"occasions": None, "occasion_days": 7} | keys)


def effort_of(study):
    return load_model(study).surveys[0].effort[0]


def test_the_days_of_one_occasion_are_not_joined_and_add_up():
    walks = "rex,2024-05-01,0,50 rex,2024-05-01,60,50 rex,2024-05-03,10,90 rex,2024-05-03,50,90"
    assert effort_of(weekly(tracks=table(f"track,date,x,y {walks}"))) == pytest.approx(
        np.array([[10, 0]])
    )
    routes = load_model(weekly(plots=None, routes=table(f"route,date,x,y {walks}"))).surveys[0]
    assert shapely.length(routes.searched.shapes) == [100]
    twice = pd.concat([PLOTS.assign(date="2024-05-01"), PLOTS[:4].assign(date="2024-05-03")])
    assert effort_of(weekly(plots=twice)).tolist() == [[2, 1]]
    effort = table("plot,date,effort A,2024-05-01,2 A,2024-05-02,0.5 B,2024-05-09,1")
    assert effort_of(weekly(effort=effort)).tolist() == [[2.5, 0], [0, 1]]


def test_a_track_past_midnight_loses_no_length():
    rows = "a,2024-05-01T23:58,0,50 a,2024-05-01T23:59,60,50 a,2024-05-02T00:00,90,50"
    tracks = table(f"track,time,x,y {rows} b,2024-05-02T09:00,5,5")
    assert effort_of(weekly(tracks=tracks, occasion_days=1)) == pytest.approx(
        np.array([[9, 0], [0, 0]])
    )


def test_occasions_that_the_dates_contradict_are_refused():
    assert "period_dates" in refusal_of(weekly(occasions=6))


def test_one_species_can_be_kept_from_a_file_of_one():
    fixes = FIXES.assign(**{"individual-taxon-canonical-name": "Lynx lynx"})
    assert_same(collars(fixes, keep={"species": "Lynx lynx"}), collars(FIXES))
