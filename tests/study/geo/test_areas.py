"""Separate areas, masks, GeoPackages and projections."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.study_copy import write_study
from demoscape.study.tables.projection import moved
from tests.study.desk import boxes, essence, says
from tests.study.formats.test_secr import secr, two_areas
from tests.support import QUIET, detector_grid, small_study


def reserves(apart, **changes):
    grid = detector_grid(4)
    east = grid.assign(detector="e" + grid["detector"], x=grid["x"] + apart, reserve="east")
    detectors = pd.concat([grid.assign(reserve="West/1"), east])
    return small_study(1, **{"surveys": {"traps": {"detectors": detectors}}} | changes)


@pytest.mark.parametrize("apart", [0, 350, 3_000_000])
def test_no_animal_is_caught_in_two_areas_and_each_has_the_habitat_of_its_buffer(apart):
    simulation = demoscape.simulate(reserves(apart, landscape={"areas": "reserve"}), seed=1)
    model, captures = simulation._model, simulation.tables["traps.captures"]
    assert (captures["detector"].str[0].groupby(captures["individual"]).nunique() == 1).all()
    alone = load_model(
        small_study(1, surveys={"traps": {"detectors": detector_grid(4)}}), None, False
    )
    for name, shift in (("West/1", 0), ("east", apart)):
        own = model.setting.habitat.on_ground[model.regions[name]]
        np.testing.assert_allclose(own - (shift, 0), alone.setting.habitat.centres)
    assert simulation.animals["x"].max() == pytest.approx(apart + 400, abs=90)


@pytest.mark.slow
def test_a_run_of_areas_has_layers_maps_and_a_copy_in_their_true_places(tmp_path):
    wet = {
        "file": boxes((-500, -500, 200, 900), (200, -500, 2000, 900), v=[0.0, 1.0]),
        "column": "v",
    }
    study = reserves(
        350,
        landscape={"areas": "reserve", "layers": {"wet": wet}},
        population={"density": "~ wet"},
        values={"density[wet]": 0.3},
        fixed={"survival": 0.8, "recruitment": 0.2},
        forecast={
            "horizon": 1,
            "trajectories": 40,
            "zones": boxes((700, -500, 999, 999), name=["z"]),
        },
        scenarios={"none": {}, "cull": {"harvest": {"rate": 1.0, "zone": "z"}}},
    )
    tables = demoscape.simulate(study, seed=1).tables
    demoscape.run(study, tmp_path / "run", tables=tables, ess=30, seed=1, **QUIET)
    run = demoscape.open_run(tmp_path / "run")
    setting, summary = run._model.setting, run.summary["mean"]
    np.testing.assert_equal(
        setting.layers["wet"].in_cells(setting.habitat)[0], setting.habitat.on_ground[:, 0] > 200
    )
    with rasterio.open(tmp_path / "run/maps/density@east.tif") as east:
        assert east.bounds.left == 350 - 180
        assert np.nansum(east.read(1)) * 4e-4 == pytest.approx(summary["N[region=east]"], rel=0.1)
    taken = run.forecast.tables["outcomes"]["harvested"][1]
    assert 0 < taken < 0.4 * summary["N[region=east]"]


def test_distant_grids_become_areas_unless_an_animal_is_in_both_or_can_travel(tmp_path):
    study = reserves(0)
    detectors = study["surveys"]["traps"]["detectors"]
    detectors[["x", "y"]] += 200_000 * (detectors[["reserve"]] == "east").to_numpy()
    simulation = demoscape.simulate(study, tmp_path / "s", seed=1)
    model = load_model(study, simulation.tables)
    assert list(model.regions) == ["area 1", "area 2"] and model.setting.habitat.mask.size < 5000
    np.testing.assert_equal(essence(load_model(tmp_path / "s")), essence(model))
    twice = pd.DataFrame({"individual": "a", "occasion": 1, "detector": ["d00", "ed00"]})
    with pytest.raises(demoscape.InputError, match="more than one of the separate areas"):
        load_model(study, {"traps.captures": twice})
    with pytest.raises(demoscape.InputError, match="would number"):
        load_model(study | {"periods": [1, 2], "population": {"movement": "normal"}}, None, False)


@pytest.mark.parametrize("apart", [0, 5000])
def test_areas_take_their_sessions_covariates(desk, apart, tmp_path_factory):
    desk.write("sessions.csv", "session,burnt\nwest,no\neast,yes")
    two_areas(desk, apart).nets(session_covariates="sessions.csv", baseline="~ burnt")
    model = desk.population(density="~ burnt").load()
    burnt = model.setting.layers["burnt"].in_cells(model.setting.habitat)[0]
    np.testing.assert_equal(burnt == "yes", model.regions["east"])
    write_study(model, copy := tmp_path_factory.mktemp("copy"))
    np.testing.assert_equal(essence(load_model(copy)), essence(model))


def test_each_area_may_have_its_own_mask(desk):
    for name, rows in (("west", 3), ("east", 5)):
        points = [f"{x * 100} {y * 100} {rows + y}" for x in range(2) for y in range(rows)]
        desk.write(f"mask-{name}.txt", "\n".join(points))
    two_areas(desk, 0).set("", landscape={"habitat": "mask-{area}.txt"})
    model = desk.population(density="~ V1").load()
    assert model.setting.layers["V1"].in_cells(model.setting.habitat).sum() == 2 * (12 + 35)
    assert {name: cells.sum() for name, cells in model.regions.items()} == {"east": 10, "west": 6}


def test_periods_take_their_sessions_covariates_in_order(desk):
    desk.write("sessions.csv", "mast\n1\n5\n2")
    model = secr(desk, session_covariates="sessions.csv").population(survival="~ mast").load()
    assert model.built.designs["survival"].matrix[:, 1].tolist() == [1, 5]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_mask_gives_its_cells_and_the_covariates_that_formulas_name(desk, separator):
    x, y = np.round(np.indices((6, 6)).reshape(2, -1)[:, 1:] * 100 / 3 - 20, 2)
    mask = pd.DataFrame({"x": x, "y": y, "elev": x / 10, "soil": np.where(y > 50, "peat", "sand")})
    desk.write(
        "mask.txt",
        "# Habitat mask points\nMade in May\n"
        + mask.assign(no="?").to_csv(sep=separator, index=False),
    )
    model = (
        desk.set("", landscape={"habitat": "mask.txt"}).population(density="~ elev + soil").load()
    )
    habitat, layers = model.setting.habitat, model.setting.layers
    assert habitat.area == pytest.approx(35 / 900, rel=1e-3) and set(layers) == {"elev", "soil"}
    np.testing.assert_allclose(
        layers["elev"].in_cells(habitat)[0], habitat.centres[:, 0] / 10, atol=0.01
    )


def test_a_key_picks_among_the_layers_of_a_geopackage(desk):
    for layer, side in (("forest", 400), ("park", 500)):
        shapes = boxes((-100, -100, side - 100, side - 100), crs="EPSG:32617", name=[layer])
        shapes.to_file(desk.folder / "all.gpkg", layer=layer)
    desk.in_utm().set("", landscape={"habitat": "all.gpkg", "cell": 50})
    assert says(desk.fault(), "several layers (forest, park)", 'layer = "forest"')
    desk.set("landscape", habitat={"file": "all.gpkg", "layer": "park"})
    model = desk.set("landscape", regions={"file": "all.gpkg", "layer": "forest"}).load()
    assert (model.setting.habitat.area, model.regions["forest"].sum()) == (0.25, 64)
    assert (
        "Did you mean 'park'?"
        in desk.set("landscape", regions=None, habitat={"file": "all.gpkg", "layer": "prk"}).fault()
    )


WYOMING = np.array([500_000, 4_900_000])
PROJECTIONS = ["EPSG:3857", "EPSG:6933", "ESRI:54008", "ESRI:54009", "EPSG:5070", "EPSG:32615"]


def ground_in(crs, named, **landscape):
    """One square of habitat with its detectors, and a rise to the north."""

    def placed(*squares, **columns):
        shapes = [shapely.box(*(np.reshape(s, (2, 2)) + WYOMING).ravel()) for s in squares]
        frame = geopandas.GeoDataFrame(columns, geometry=shapes, crs="EPSG:32612").to_crs(crs)
        return frame.set_crs(None, allow_override=True) if named else frame

    grid = detector_grid()
    grid[["x", "y"]] = moved(grid[["x", "y"]].to_numpy() + WYOMING, "EPSG:32612", crs)
    high = placed((-400, -400, 800, 200), (-400, 200, 800, 800), v=[0.0, 1.0])
    landscape |= {"habitat": placed((-200, -200, 600, 600)), "cell": 10}
    landscape |= {"layers": {"high": {"file": high, "column": "v"}}} | (
        {"crs": crs} if named else {}
    )
    study = small_study(1, surveys={"traps": {"detectors": grid}}, population={"density": "~ high"})
    return study | {"landscape": landscape, "values": study["values"] | {"density[high]": 0.5}}


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("crs", PROJECTIONS)
def test_lengths_and_areas_are_true_in_any_projection(crs, named):
    model = load_model(ground_in(crs, named), with_data=False)
    habitat, xy = model.setting.habitat, model.surveys[0].xy
    assert habitat.area == pytest.approx(0.64, rel=0.02)
    assert np.hypot(*(xy[[4, 20]] - xy[0]).T) == pytest.approx(400, rel=0.01)
    assert model.setting.layers["high"].in_cells(habitat).mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_the_same_ground_in_another_projection_gives_the_same_abundance():
    tables = demoscape.simulate(ground_in("EPSG:32612", False), seed=1).tables
    first, *others = (
        demoscape.fit(ground_in(crs, False), tables=tables, ess=1500, seed=1, **QUIET).summary[
            "mean"
        ]
        for crs in ("EPSG:32612", "EPSG:3857", "ESRI:54008")
    )
    for other in others:
        np.testing.assert_allclose(
            other[["N", "traps.sigma"]], first[["N", "traps.sigma"]], rtol=0.02
        )


def test_a_distorting_projection_can_be_kept_with_a_warning():
    described = demoscape.check(ground_in("EPSG:3857", True, keep_crs=True))
    assert described._model.setting.habitat.area > 1.2 and "distorted" in described.warnings[0]


def test_a_layout_and_an_extent_in_a_distorting_projection_are_in_true_metres():
    corners = moved(WYOMING + np.array([[0, 0], [1000, 1000]]), "EPSG:32612", "EPSG:3857")
    study = small_study(1)
    study["landscape"] = {"extent": corners.ravel().tolist(), "crs": "EPSG:3857"}
    study["surveys"]["traps"] = {"kind": "traps", "detector": "multi", "layout": {"spacing": 240}}
    model = load_model(study, with_data=False)
    assert model.setting.habitat.area == pytest.approx(1, rel=0.02)
    assert (len(model.surveys[0].names), model.surveys[0].spacing) == (16, 240)


@pytest.mark.parametrize("west", [-110, -0.001, 179.999])
def test_longitudes_may_run_to_360(desk, west):
    def load(turn):
        longitudes = (west + np.array([0, 0.002, 0, 0.002])) % turn
        rows = [
            f"{n},{x},{45 + 0.001 * (n > 'B')}" for n, x in zip("ABCD", longitudes, strict=True)
        ]
        desk.write("detectors.csv", "\n".join(["detector,longitude,latitude", *rows]))
        heat = np.tile(np.cos(np.radians(np.arange(0.5, 360) + (turn < 0) * 180)), (20, 1))
        desk.raster("heat.tif", heat, (-180 * (turn < 0), 55), (1, 1), "EPSG:4326")
        model = desk.set("landscape", layers={"heat": "heat.tif"}).load()
        return model.surveys[0].xy, model.setting.layers["heat"].in_cells(model.setting.habitat)

    for one, other in zip(load(360), load(-360), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-3)
