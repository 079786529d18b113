"""The copy of a study in a run or a simulation loads again as the same model."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.study_copy import write_study
from tests.study.desk import CAPTURES, DETECTORS, UTM, boxes, essence

AWKWARD = ["=1+1", "<script>", "../a", "007", "1601.42010", "@x", 'a,"b";c', "-5", "é\nø"]


def as_csv(*rows):
    stream = io.StringIO()
    csv.writer(stream).writerows(rows)
    return stream.getvalue()


def plain(desk):
    desk.nets(occasions=None).set("fixed", survival=0.8).set("priors.nets", sigma="gamma(2, 0.1)")


def mapped(desk):
    image = np.random.default_rng(1).random((3, 30, 30))
    desk.in_utm().raster("h.tif", image[0] > 0.2, (-301.7, 403.3), (30.1, 25.3), UTM)
    desk.raster("e.tif", image, (-500, 600), (40, 40), UTM)
    halves = boxes((-400, -400, 0, 500), (0, -400, 500, 500), crs=UTM, unit=AWKWARD[:2])
    desk.polygons("u.geojson", halves.to_crs(4326))
    by_unit = {"file": "u.geojson", "column": "unit"}
    layers = {"../a": {"file": "e.tif", "band_per_period": True}, "habitat": by_unit}
    desk.set("landscape", habitat="h.tif", cell=None, layers=layers, regions=by_unit)
    desk.population(density="~ habitat", survival="~ scale(`../a`)")
    desk.population(movement={"kernel": "normal", "gradient": "../a"})


def own_projection(desk):
    desk.set("landscape", crs="+proj=laea +lat_0=52 +lon_0=10 +ellps=GRS80", cell=None)


def with_traits(desk):
    desk.write(
        "captures.csv", CAPTURES.replace("individual", "ring").replace(",", ";") + "d;2020;1;A;;1,5"
    )
    desk.write("taken.csv", "year,sex,age\n2020,M,2\n2020,,\n2021,F,1")
    desk.population(survival="~ sex + age", removals="taken.csv", columns={"period": "year"})
    desk.effort("detector,effort,crew", "A,1,007", "B,0.5,07", "C,2,007", "D,1,07")
    desk.nets(columns={"individual": "ring"}, detector="multi", detection="hazard-rate")
    desk.nets(sigma="~ scale(weight) + h2", baseline="~ bk + (1 | crew) + scale(height)")


def awkward_text(desk):
    places = [(name, 30 * n, 40 * (n % 3), name) for n, name in enumerate(AWKWARD)]
    desk.write("detectors.csv", as_csv(("detector", "x", "y", "=cover"), *places))
    captures = [(name, AWKWARD[n % 3], 1, name, name) for n, name in enumerate(AWKWARD)]
    header = "individual", "period", "occasion", "detector", "tag"
    desk.write("captures.csv", as_csv(header, *captures))
    desk.nets(baseline="~ factor(`=cover`)", sigma="~ factor(tag)")
    survey = desk.keys["surveys"]["nets"]
    desk.set("", title=" ".join(AWKWARD), periods=AWKWARD[:3])
    desk.set("", surveys={"../a": survey, "../A": survey})


def in_plots(desk):
    desk.with_plots().population(juvenile_survival="~ 1")
    desk.write("found.csv", "individual,period,plot,x,y\nann,2021,01,60,10\nbob,2021,02,,")
    desk.set("surveys.search", probability="~ kind")


def first_capture(desk):
    desk.population(dynamics="cjs")


def one_period(desk):
    desk.write("captures.csv", "individual,detector,count,fate\nann,A,2,\nbob,B,1,dead")
    desk.set("", periods=None).nets(occasions=None, detector="count")


STUDIES = [
    plain,
    mapped,
    own_projection,
    with_traits,
    awkward_text,
    in_plots,
    first_capture,
    one_period,
]


@pytest.mark.parametrize("arrange", STUDIES)
def test_the_copy_stands_alone_and_is_the_same_model(desk, tmp_path_factory, arrange):
    arrange(desk)
    model, outer = desk.load(), tmp_path_factory.mktemp("outer")
    (outer / "copy").mkdir()
    write_study(model, outer / "copy")
    for file in desk.folder.iterdir():
        file.unlink()
    again = load_model(outer / "copy")
    np.testing.assert_equal(essence(again), essence(model))
    assert again.spec.title == model.spec.title
    assert [path.name for path in outer.iterdir()] == ["copy"]


@pytest.mark.slow
@pytest.mark.parametrize("arrange", STUDIES)
def test_a_simulation_loads_alike_from_its_folder_and_its_dataframes(desk, arrange):
    arrange(desk)
    typical = {p.name: float(p.prior_quantile(0.5)) for p in desk.load().parameters if p.prior}
    simulation = demoscape.simulate(
        desk.set("values", **typical).study, desk.folder / "sim", seed=1
    )
    saved = load_model(desk.folder / "sim")
    direct = desk.load(tables=simulation.tables)
    assert saved.data_fingerprint() == direct.data_fingerprint()
    assert saved.parameters.names == list(simulation.truth.index[: len(saved.parameters)])
    np.testing.assert_equal(saved.observations.levels, direct.observations.levels)


def test_text_stays_text_and_no_cell_is_a_spreadsheet_formula(desk, tmp_path_factory):
    awkward_text(desk)
    write_study(desk.load(), copy := tmp_path_factory.mktemp("copy"))
    assert load_model(copy).observations.names == sorted(AWKWARD)
    files = list(copy.glob("*.csv"))
    cells = {
        cell for f in files for row in csv.reader(io.StringIO(f.read_text("utf-8"))) for cell in row
    }
    assert "'=1+1" in cells
    assert not any(cell.startswith(("=", "+", "@")) for cell in cells)


def test_dataframes_are_written_out(desk, tmp_path_factory):
    tables = {"nets.detectors": pd.read_csv(io.StringIO(DETECTORS)).eval("height = height / 3")}
    model = desk.nets(sigma="~ height").load(tables=tables)
    write_study(model, copy := tmp_path_factory.mktemp("copy"))
    np.testing.assert_equal(essence(load_model(copy)), essence(model))
