"""Degrees, feet, swapped axes, and maps that are not quite right."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.study_copy import write_study
from tests.study.desk import EAST, NORTH, UTM, boxes, essence, says

SQUARE = np.array([(0, 0), (100, 0), (0, 100), (100, 100)])
IN_UTM = np.add(SQUARE, (EAST, NORTH))
FEET = "EPSG:2264"  # North Carolina's state plane
WOOD = boxes((-200, -200, 300, 300), crs=UTM)


def placed(desk, xy, header="x,y"):
    rows = [f"{name},{x!r},{y!r}" for name, (x, y) in zip("ABCD", xy.tolist(), strict=True)]
    return desk.write("detectors.csv", "\n".join([f"detector,{header}", *rows]))


def in_crs(crs):
    return np.column_stack(
        pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(*IN_UTM.T)
    )


def in_the_wood(desk, wood=WOOD):
    return desk.polygons("wood.gpkg", wood).set("landscape", habitat="wood.gpkg", buffer=None)


@pytest.mark.parametrize(
    ("crs", "header", "section"),
    [
        ("EPSG:4326", "Longitude,Latitude", None),
        ("EPSG:4326", "decimalLongitude,decimalLatitude", None),
        ("EPSG:4326", "x,y", "landscape"),
        ("EPSG:4326", "x,y", "surveys.nets"),
        (FEET, "x,y", "landscape"),
        ("EPSG:3857", "x,y", "surveys.nets"),
    ],
)
def test_other_coordinates_are_projected_and_check_says_so(desk, crs, header, section):
    placed(desk, in_crs(crs), header).set(section or "", crs=crs if section else None)
    model = desk.load()
    np.testing.assert_allclose(model.surveys[0].xy, IN_UTM, atol=1e-3, rtol=0)
    assert says(" ".join(demoscape.check(desk.study).data), "projected from", "UTM zone 17N")
    (copy := desk.folder / "copy").mkdir()
    write_study(model, copy)
    np.testing.assert_equal(essence(load_model(copy)), essence(model))


@pytest.mark.parametrize(
    ("degrees", "name"),
    [
        ([(179.9995, -17), (-179.9995, -17), (179.9995, -17.001), (179.999, -17)], "zone 60S"),
        ([(10, 86), (10.01, 86), (10, 86.001), (10.01, 86.001)], "equal-area"),
    ],
    ids=["across the date line", "near the pole"],
)
def test_distances_are_true_anywhere(desk, degrees, name):
    model = placed(desk, np.array(degrees), "lon,lat").load()
    true = pyproj.Geod(ellps="WGS84").inv(*degrees[0], *degrees[1])[2]
    assert np.hypot(*np.diff(model.surveys[0].xy[:2], axis=0)[0]) == pytest.approx(true, rel=2e-3)
    assert name in model.setting.habitat.grid.crs_name


def test_tables_and_maps_may_each_have_their_own_crs(desk):
    in_the_wood(placed(desk, in_crs(4326), "lon,lat"), WOOD.to_crs(FEET))
    habitat = desk.load().setting.habitat
    assert habitat.grid.crs_name == "WGS 84 / UTM zone 17N"
    assert habitat.area == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("xy", "header", "words"),
    [
        (in_crs(4326), "x,y", ["look like longitude and latitude", "EPSG:4326"]),
        (IN_UTM[:, ::-1], "x,y", ["nowhere near", "swapped"]),
        (in_crs(4326)[:, ::-1], "lon,lat", ["not swapped"]),
        (in_crs(4326) * (-1, 1), "lon,lat", ["signs"]),
        (IN_UTM / 0.3048, "x,y", ["nowhere near", "as feet"]),
        (IN_UTM + 5e4, "x,y", ["nowhere near", "same CRS"]),
    ],
    ids=["degrees", "swapped", "degrees swapped", "east for west", "feet", "far away"],
)
def test_coordinates_that_cannot_be_meant_are_one_fault(desk, xy, header, words):
    assert says(in_the_wood(placed(desk, xy, header)).fault(), *words)


def test_a_habitat_in_feet_is_not_taken_for_metres(desk):
    in_the_wood(placed(desk, in_crs(FEET)), WOOD.to_crs(FEET))
    assert says(desk.fault(), "CRS of x and y in detectors.csv is not known", "foot")
    assert desk.nets(crs=FEET).load().surveys[0].spacing == pytest.approx(100)


def test_a_header_that_names_another_unit_is_asked_about(desk):
    placed(desk, SQUARE / 0.3048, "x_ft,y_ft").nets(columns={"x": "x_ft", "y": "y_ft"})
    assert 'length_unit = "ft"' in desk.fault()
    np.testing.assert_allclose(desk.nets(length_unit="ft").load().surveys[0].xy, SQUARE)


def test_kilometres_are_not_taken_for_metres(desk):
    assert "kilometres" in placed(desk, SQUARE / 1000).fault()
    np.testing.assert_allclose(desk.nets(length_unit="km").load().surveys[0].xy, SQUARE)


def test_a_small_local_grid_runs_as_written(desk):
    model = placed(desk, SQUARE * 0.07).set("landscape", buffer=21, cell=3.5).load()
    np.testing.assert_equal(model.surveys[0].xy, SQUARE * 0.07)
    assert model.setting.habitat.grid.crs is None


def test_a_polygon_that_crosses_itself_keeps_both_halves(desk):
    bow = shapely.Polygon([(-200, -200), (300, 300), (300, -200), (-200, 300)])
    in_the_wood(desk, geopandas.GeoDataFrame(geometry=[bow])).set("landscape", cell=2)
    assert desk.load().setting.habitat.area == pytest.approx(0.125, rel=0.01)
    assert "cross or overlap themselves" in desk.notes()


def test_a_feature_with_no_shape_is_not_dropped_unsaid(desk):
    in_the_wood(desk, geopandas.GeoDataFrame(geometry=[shapely.box(-200, -200, 300, 300), None]))
    assert "no shape or no area are left out: 1" in desk.notes()


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    "corner", ["xllcorner -200.25\nyllcorner -150.75", "xllcenter -125.0\nyllcenter -75.5"]
)
def test_a_raster_whose_header_has_decimal_coordinates(desk, corner, mark):
    text = f"ncols 3\nnrows 2\n{corner}\ncellsize 150.5\nNODATA_value -9999\n1 0 1\n1 1 -9999\n"
    desk.write("h.asc", text.replace(".", mark))
    habitat = desk.set("landscape", habitat="h.asc", buffer=None, cell=None).load().setting.habitat
    assert habitat.centres.tolist() == [[-125, -75.5], [25.5, -75.5], [-125, 75], [176, 75]]


def test_a_layer_missing_at_the_rim_borrows_from_beside_it(desk):
    image = np.tile(np.arange(10.0), (10, 1))
    image[4:7, 0] = np.nan
    desk.raster("h.tif", np.ones((10, 10))).raster("e.tif", image)
    desk.set("landscape", habitat="h.tif", buffer=None, layers={"elev": "e.tif"})
    found = desk.load().setting.layers["elev"].images[0, ::-1]
    assert set(found[4:7, 0]) <= {0, 1}
    np.testing.assert_equal(found[:, 1:], image[:, 1:])
    assert says(desk.notes(), "rim", "3 of the 100 habitat cells")
    image[4:7, 1] = np.nan
    assert says(desk.raster("e.tif", image).fault(), "no value in 6 of the 100")
