"""Faults in scenarios are found before anything runs, and all at once."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from tests.scenarios.forecasts.studies import ZONES, at_sites, boxes, halves, square

LAYERS = {"layers": {"heat": halves(1, 2), "cover": halves("field", "wood"), "idle": halves(0, 1)}}
PLAIN = square(landscape=LAYERS, population={"survival": "~ log(heat) + cover"})
AGED = square(population={"age": {"oldest": 3}}, periods=[2019, 2020])
RIVALS = square(species={"owl": {}, "crow": {"dynamics": "independent"}}, periods=[2019, 2020])
RIVALS["values"] = {}
SITES = at_sites(abundance={"survival": "~ heat"})
UNPLACED = SITES | {"sites": {"table": SITES["sites"]["table"].drop(columns="x")}}
FAR = boxes((5000, 5000, 6000, 6000))
ONE = {"number": 1}


def heat(**change):
    return {"layers": {"heat": change}}


def faults_of(study, scenario, **options):
    keys = {"forecast": {"zones": ZONES, "horizon": 5} | options, "scenarios": {"a": scenario}}
    with pytest.raises(demoscape.InputError) as caught:
        demoscape.check(study | keys)
    return caught.value.faults


@pytest.mark.parametrize(
    ("study", "scenario", "key", "words"),
    [
        (PLAIN, {"harvest": ONE | {"zone": FAR}}, "harvest.zone", "is outside the landscape"),
        (PLAIN, {"harvest": ONE | {"zone": "beyond"}}, "harvest.zone", "is outside the landscape"),
        (PLAIN, {"harvest": ONE | {"zone": "wets"}}, "harvest.zone", "Did you mean 'west'?"),
        (PLAIN, {"harvest": ONE | {"zone": "no.gpkg"}}, "harvest.zone", "does not exist"),
        (PLAIN, {"harvest": ONE | {"sex": "M"}}, "harvest", "the model has no sex"),
        (PLAIN, {"release": ONE | {"age": 1}}, "release", "the model has no age"),
        (PLAIN, {"harvest": ONE | {"species": "owl"}}, "harvest", "no species 'owl'"),
        (PLAIN, {"harvest": [ONE, {"rat": 0.1}]}, "harvest.1.rat", "Did you mean 'rate'?"),
        (PLAIN, {"harvest": [ONE, {"rate": 10}]}, "harvest.1.rate", "from 0 to 1"),
        (PLAIN, {"harvest": [ONE, {}]}, "harvest.1", "in one way"),
        (PLAIN, {"harvest": 5}, "harvest", "should be a table"),
        (PLAIN, {"harvest": ONE | {"start": 2019}}, "harvest.start", "2020, 2021, 2022"),
        (PLAIN, {"harvest": ONE | {"start": 2023, "stop": 2021}}, "harvest", "before it starts"),
        (PLAIN, {"harvest": {"mean": "largest"}}, "harvest", "what risk is acceptable"),
        (PLAIN, {"release": {"mean": "largest"}}, "release.mean", '"smallest"'),
        (PLAIN, {"harvest": ONE, "limit": {"risk": 0.1}}, "limit", "no amount to find"),
        (PLAIN, {"harvest": {"mean": "largest"}, "limit": {"risk": 1e-4}}, "limit", "50,000"),
        (PLAIN, {"translocation": ONE}, "translocation", "'to' is missing"),
        (PLAIN, {"catastrophe": [{"survival": 0.5}]}, "catastrophe.0", "'chance' is missing"),
        (PLAIN, {"scale": {"capacity": 0.5}}, "scale", "the model has no capacity"),
        (PLAIN, {"scale": {}}, "scale", "changes no rate"),
        (PLAIN, {"removal": {}}, "removal", "no species competes"),
        (PLAIN, {"based_on": "a"}, "based_on", "leads back to itself"),
        (PLAIN, {"based_on": "b"}, "based_on", "no scenario 'b'"),
        (PLAIN, {"habitat": {"lose": ["west", "east"]}}, "a", "no habitat is left in 2020"),
        (PLAIN, {"habitat": {"restore": "west"}}, "habitat", "is habitat already"),
        (PLAIN, {"habitat": {"restore": FAR}}, "habitat.restore", "5.0 km outside"),
        (PLAIN, {"habitat": {"restore": "beyond"}}, "a", "no value in 200 of the restored cells"),
        (PLAIN, {"habitat": {"lose": "west"}, "release": ONE | {"zone": "west"}}, "release", "put"),
        (PLAIN, {"layers": {"idle": {"add": 1}}}, "layers.idle", "no rate that steers the future"),
        (PLAIN, {"layers": {"cover": {"trend": 1}}}, "layers.cover", "holds categories"),
        (PLAIN, {"layers": {"cover": {"value": "bog"}}}, "layers.cover", "not a category"),
        (PLAIN, heat(add=1, trend=1), "layers.heat", "in one way"),
        (PLAIN, heat(trend=-0.5), "population.survival", "in 2022 of the scenario a"),
        (PLAIN, heat(files={2023: halves(1, 2)["file"]}, column="value"), "heat", "stop in 2023"),
        (PLAIN, heat(files={2025: FAR.assign(v=1)}, column="v"), "heat", "no value in 400 of"),
        (AGED, {"harvest": ONE | {"min_age": 4}}, "harvest.min_age", "'3 and older'"),
        (AGED, {"harvest": ONE | {"max_age": 3}}, "harvest.max_age", "'3 and older'"),
        (RIVALS, {"harvest": ONE}, "harvest", "of which species"),
        (RIVALS, {"removal": {"species": "craw"}}, "removal", "Did you mean 'crow'?"),
        (RIVALS, {"release": ONE | {"species": "crow"}}, "release", "changes nothing"),
        (RIVALS, {"scale": {"species": "crow", "survival": 0.5}}, "scale", "no survival for crow"),
        (SITES, {"harvest": ONE | {"sex": "F"}}, "harvest", "the model has no sex"),
        (SITES, {"harvest": ONE | {"zone": FAR}}, "harvest.zone", "holds none of the sites"),
        (SITES, {"scale": {"growth": 0.5}}, "scale", "the model has no growth"),
        (SITES, heat(file=pd.DataFrame({"period": [2022], "heat": [1]})), "heat", "stop in 2022"),
        (UNPLACED, {"harvest": ONE | {"zone": "west"}}, "harvest.zone", "where the sites are"),
    ],
)
def test_a_fault_names_its_key_and_cause(study, scenario, key, words):
    (fault,) = faults_of(study, scenario)
    assert fault.where.endswith(key)
    assert words in str(fault)


def test_files_by_period_that_stop_early_say_when(tmp_path):
    grid = Grid(0, 0, 50, 50, (20, 20), None)
    for year in (2021, 2022):
        write_raster(tmp_path / f"{year}.tif", grid, {"": np.ones((20, 20))}, "float32")
    (fault,) = faults_of(PLAIN, heat(file=tmp_path / "{period}.tif"))
    assert "its files stop in 2022" in fault.cause
    held = heat(file=tmp_path / "{period}.tif", stop=2022)
    assert "No faults found" in repr(demoscape.check(PLAIN | {"scenarios": {"a": held}}))


def test_all_faults_come_together():
    scenario = {"harvest": ONE | {"sex": "F"}, "release": ONE | {"zone": FAR}, "scal": {}}
    options = {"baseline": "b", "along": "cover", "focus": "owl", "threshold": {"owl": 3}}
    options |= {"trajectories": 1_000_000, "horizon": 500}
    keys = {fault.where.rpartition(" ")[2] for fault in faults_of(PLAIN, scenario, **options)}
    assert keys >= {f"forecast.{key}" for key in options.keys() - {"horizon"}}
    assert keys >= {"scenarios.a.harvest", "scenarios.a.release.zone", "scenarios.a.scal"}
