"""Layers and regions."""

import numpy as np
import pytest
import rasterio

from tests.study.desk import EAST, UTM, boxes, says

WEST_SIDE, EAST_SIDE = (-200, -200, 50, 300), (50, -200, 300, 300)
EASTING = np.tile(np.arange(-175.0, 300, 50), (10, 1))


def laid(desk, layer):
    """The layer's values [period, cell], and each cell's x."""
    setting = desk.set("landscape.layers", elev=layer).load().setting
    return setting.layers["elev"].in_cells(setting.habitat), setting.habitat.centres[:, 0]


def test_a_raster_on_the_same_grid_is_read_exactly_and_the_right_way_up(desk):
    desk.raster("e.tif", EASTING.T[::-1]).set("landscape.layers", elev="e.tif")
    setting = desk.load().setting
    values = setting.layers["elev"].in_cells(setting.habitat)
    np.testing.assert_equal(values[0], setting.habitat.centres[:, 1])


def test_a_raster_on_another_grid_is_interpolated(desk):
    desk.raster("e.tif", np.tile(np.arange(-340, 500, 120), (7, 1)), (-400, 500), (120, 120))
    values, x = laid(desk, "e.tif")
    np.testing.assert_allclose(values[0], x, atol=1e-6)


def test_a_raster_in_degrees_is_reprojected(desk):
    longitude = np.tile(np.arange(-0.0095, 0.01, 0.001), (20, 1))
    desk.in_utm().raster("e.tif", longitude, (-81.01, 36.155), (0.001, 0.001), "EPSG:4326")
    assert "give [landscape] a crs" in desk.set("landscape.layers", elev="e.tif").fault()
    values, x = laid(desk.set("landscape", crs=UTM), "e.tif")
    np.testing.assert_allclose(values[0] * 89_960, x - EAST, atol=1)  # metres in a degree there


def test_a_packed_raster_is_unpacked(desk):
    with rasterio.open(desk.raster("e.tif", EASTING).folder / "e.tif", "r+") as raster:
        raster.scales, raster.offsets = [0.1], [5]
    values, x = laid(desk, "e.tif")
    np.testing.assert_allclose(values[0], x / 10 + 5)


def test_a_layer_by_period_comes_from_files_bands_or_columns(desk):
    stack = [np.sign(EASTING - 50) * n for n in (1, 2, 3)]
    for period, image in enumerate(stack, 2020):
        desk.raster(f"e{period}.tif", image)
    columns = {f"e{2019 + n}": [-n, n] for n in (1, 2, 3)}
    desk.raster("e.tif", stack).polygons("e.gpkg", boxes(WEST_SIDE, EAST_SIDE, **columns))
    for layer in (
        "e{period}.tif",
        {"file": "e.tif", "band_per_period": True},
        {"file": "e.gpkg", "column": "e{period}"},
    ):
        values, x = laid(desk, layer)
        np.testing.assert_equal(values, np.outer([1, 2, 3], np.sign(x - 50)))


def test_categories_come_from_codes_or_text_and_are_never_blended(desk):
    desk.raster("e.tif", [[10, 2]], (-250, 350), (300, 600)).population(density="~ elev")
    desk.polygons("e.gpkg", boxes(WEST_SIDE, EAST_SIDE, kind=["wood", "bog"]))
    for layer, west, east in (
        ({"file": "e.tif", "categorical": True}, "10", "2"),
        ({"file": "e.tif", "levels": {"10": "wood", "2": "bog"}}, "wood", "bog"),
        ({"file": "e.gpkg", "column": "kind"}, "wood", "bog"),
    ):
        values, x = laid(desk, layer)
        assert values[0].tolist() == np.where(x < 50, west, east).tolist()
        assert desk.names()[:2] == ["density", f"density[elev={west}]"]


def test_a_detector_takes_the_layer_of_its_nearest_cell(desk):
    desk.raster("e.tif", EASTING).write(
        "detectors.csv", "detector,x,y\nA,1,1\nB,99,1\nC,1,99\nD,99,99"
    )
    desk.raster("h.tif", np.ones((10, 10))).set("landscape", habitat="h.tif")
    model = desk.set("landscape.layers", elev="e.tif").nets(sigma="~ elev").load()
    assert model.surveys[0].designs["nets.sigma"].matrix[:, 1].tolist() == [25, 75]


@pytest.mark.parametrize("gap", [np.nan, -9999, -3.4e38])
def test_a_gap_inside_habitat_says_where_and_how_many_cells(desk, gap):
    image = EASTING.copy()
    image[0, 0] = image[4, 4:6] = gap  # the corner is not habitat
    desk.raster("e.tif", image).set("landscape.layers", elev="e.tif").population(density="~ elev")
    assert says(desk.fault(), "layers.elev", "in 2 of the", "x 25 to 75 and y 75 to 75")


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        ("half.tif", ["no value in 44 of the 88", "x 75 to 275"]),
        ({"file": "e.gpkg", "column": "gappy"}, ["no value in 44 of the 88"]),
        ({"file": "e.gpkg", "column": "hieght"}, ["Did you mean 'height'?"]),
        ("e.gpkg", ["'column' is missing"]),
        ({"file": "e.gpkg", "column": "height"}, ["overlap in 10 of"]),
        ({"file": "e.tif", "column": "height"}, ["has no columns"]),
        ({"file": "e.tif", "band_per_period": True}, ["1 bands, not 3"]),
        ({"file": "e.tif", "levels": {"25": "low"}}, ["levels does not name"]),
        ("absent.tif", ["does not exist"]),
    ],
)
def test_a_bad_layer_is_one_fault(desk, layer, words):
    corners = WEST_SIDE, EAST_SIDE, (0, -200, 50, 300)
    desk.polygons("e.gpkg", boxes(*corners, gappy=["a", None, "a"], height=[1, 2, 3]))
    desk.raster("e.tif", EASTING).raster("half.tif", EASTING[:, :5]).population(survival="~ elev")
    assert says(desk.set("landscape.layers", elev=layer).fault(), "layers.elev", *words)


@pytest.mark.parametrize("name", ["x", "age", "bk"])
def test_a_layer_cannot_take_a_built_in_name(desk, name):
    desk.raster("e.tif", EASTING).set("landscape.layers", **{name: "e.tif"})
    assert "built in" in desk.fault()


def test_regions_are_named_and_may_overlap_or_come_in_parts(desk):
    corners = WEST_SIDE, EAST_SIDE, (0, 0, 100, 100)
    desk.polygons("r.gpkg", boxes(*corners, unit=["all", "all", "007"]))
    assert 'column = "..."' in desk.set("landscape", regions="r.gpkg").fault()
    model = desk.set("landscape", regions={"file": "r.gpkg", "column": "unit"}).load()
    assert {name: cells.sum() for name, cells in model.regions.items()} == {"all": 88, "007": 4}


def test_a_region_outside_the_habitat_is_refused(desk):
    desk.polygons("r.gpkg", boxes((900, 900, 999, 999), name=["far"]))
    assert "centre in 'far'" in desk.set("landscape", regions="r.gpkg").fault()
