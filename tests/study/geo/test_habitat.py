"""Habitat from rasters, polygons and buffers."""

import numpy as np
import pytest
import shapely

from demoscape.model.individuals.loading import load_model
from tests.study.desk import EAST, NORTH, UTM, boxes, says

SQUARE = (-100, -100, 200, 200)


def habitat_of(desk, habitat, **keys):
    return (
        desk.set("landscape", **{"habitat": habitat, "buffer": None} | keys).load().setting.habitat
    )


def test_a_buffer_keeps_the_cells_whose_centres_it_reaches(desk):
    model = desk.load()
    centres = np.mgrid[-175:300:50, -175:300:50].reshape(2, -1).T
    near = np.linalg.norm(centres[:, None] - model.surveys[0].points(), axis=2).min(1) <= 200
    assert sorted(model.setting.habitat.centres.tolist()) == centres[near].tolist()
    assert model.setting.habitat.grid.crs is None


def test_a_raster_keeps_its_own_cells_even_if_they_are_not_square(desk):
    desk.raster("h.tif", [[1, 0, np.nan], [1, 1, -9999]], corner=(0, 100), cell=(40, 50))
    habitat = habitat_of(desk, "h.tif", cell=None)
    assert habitat.centres.tolist() == [[20, 25], [60, 25], [20, 75]]
    assert habitat.area == pytest.approx(3 * 40 * 50 / 1e6)


@pytest.mark.parametrize("crs", [None, UTM])
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_polygons_are_read_with_or_without_a_crs(desk, suffix, crs):
    frame = boxes(SQUARE, crs=UTM).set_crs(crs, allow_override=True)
    habitat = habitat_of(desk.in_utm().polygons(f"h.{suffix}", frame), f"h.{suffix}")
    assert habitat.area == pytest.approx(0.09)
    assert ("UTM zone 17N" in habitat.grid.crs_name) == bool(crs)


def test_a_hole_is_not_habitat_and_a_detector_may_stand_in_it(desk):
    lake = boxes(SQUARE).difference(shapely.box(-50, -50, 50, 50)).to_frame("geometry")
    habitat = load_model(
        desk.nets(detectors=desk.folder / "detectors.csv", captures=desk.folder / "captures.csv")
        .set("landscape", habitat=lake, buffer=None)
        .keys
    ).setting.habitat
    assert habitat.area == pytest.approx(0.08)
    assert habitat.cells_at(np.zeros(1), np.zeros(1)) == -1


def test_files_and_buffer_intersect(desk):
    desk.raster("h.tif", np.tril(np.ones((10, 10)))).polygons("h.gpkg", boxes((-200, 0, 300, 100)))
    parts = [
        habitat_of(desk, "h.tif"),
        habitat_of(desk, "h.gpkg"),
        habitat_of(desk, [], buffer=150),
    ]
    expected = set.intersection(*({*map(tuple, part.centres)} for part in parts))
    both = habitat_of(desk, ["h.tif", "h.gpkg"], buffer=150)
    assert {*map(tuple, both.centres)} == expected != set()


def test_polygons_in_degrees_are_reprojected_once_the_crs_is_known(desk):
    desk.in_utm().polygons("h.geojson", boxes(SQUARE, crs=UTM).to_crs(4326))
    desk.set("landscape", habitat="h.geojson")
    assert says(desk.fault(), "landscape.crs", "degree", "EPSG:32617")
    habitat = habitat_of(desk, "h.geojson", crs=UTM)
    assert habitat.centres.mean(0) == pytest.approx([EAST + 50, NORTH + 50], abs=0.1)
    desk.raster("h.tif", np.ones((10, 10)), crs=UTM)
    assert habitat_of(desk, ["h.geojson", "h.tif"], crs=None).area == pytest.approx(0.09)


def test_a_raster_in_degrees_is_reprojected(desk):
    # UTM zone 17's meridian, 81 W, runs through the first detector.
    desk.in_utm().raster("h.tif", [[0, 1]], (-81.01, 36.15), (0.01, 0.01), "EPSG:4326")
    habitat = habitat_of(desk, "h.tif", crs=UTM, buffer=200)
    assert 0 < habitat.centres[:, 0].min() - EAST <= 50


@pytest.mark.parametrize("buffer", [None, 200])
def test_habitat_nowhere_near_the_detectors_shows_where_both_are(desk, buffer):
    desk.raster("h.tif", np.ones((4, 4)), crs=UTM).population(density="~ scale(x)")
    fault = desk.set("landscape", habitat="h.tif", buffer=buffer).fault()
    assert says(fault, "landscape.habitat", "nowhere near", "x 499,800", "x 0 to 100")


@pytest.mark.parametrize(
    ("values", "words"),
    [([[1, 2]], "other than 0 and 1 (2.0)"), ([[0, 0]], "no cell"), ([[[1]], [[0]]], "2 bands")],
)
def test_a_raster_must_mark_habitat(desk, values, words):
    assert words in desk.raster("h.tif", values, (0, 50)).set("landscape", habitat="h.tif").fault()


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("h.tif", "cannot be read as a raster"),
        ("h.gpkg", "cannot be read as polygons"),
        ("h.geojson", "cannot be read as polygons"),
        ("h.shp", ".shx"),
        ("h.kml", "not a kind of map"),
    ],
)
def test_a_file_that_is_no_map_is_refused(desk, file, words):
    assert words in desk.write(file, "{ notes").set("landscape", habitat=file).fault()


def test_a_map_cannot_point_at_another_file(desk):
    real = desk.polygons("real.gpkg", boxes(SQUARE)).folder / "real.gpkg"
    layer = f'<OGRVRTLayer name="real"><SrcDataSource>{real}</SrcDataSource></OGRVRTLayer>'
    desk.write("h.geojson", f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    assert "cannot be read as polygons" in desk.set("landscape", habitat="h.geojson").fault()


def test_lines_are_not_habitat(desk):
    desk.polygons("h.gpkg", boxes(SQUARE).boundary.to_frame("geometry"))
    assert "LineString" in desk.set("landscape", habitat="h.gpkg").fault()
