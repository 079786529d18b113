"""Small studies of counts and transects, with data that a test can spoil."""

import pandas as pd
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.study.inputs import overlaid

SQUARE = {"landscape": {"extent": [0, 0, 1000, 800], "cell": 100}}
STATIONS = pd.DataFrame({"x": [200, 500, 800], "y": [200, 600, 300], "name": list("ABC")})


def table(text):
    header, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=header)


def _study(defaults, keys):
    return overlaid(SQUARE, {"surveys": {"s": defaults | keys}})


def points(counts="point,distance,interval,count A,10,1,2 A,70,2,1 B,,,0 C,,,", **keys):
    places = STATIONS.rename(columns={"name": "point"})
    defaults = {"kind": "point-counts", "points": places, "counts": table(counts)}
    return _study(defaults | {"distance_breaks": [0, 50, 100], "intervals": 2}, keys)


def cameras(counts="detector,count A,2 B,0 C,1", **keys):
    places = STATIONS.rename(columns={"name": "detector"})
    defaults = {"kind": "unmarked-traps", "detector": "count", "detectors": places}
    return _study(defaults | {"counts": table(counts)}, keys)


LINES = "line,occasion,x,y a,1,0,200 a,1,1000,200 b,3,0,600 b,3,500,600 b,3,900,700"


def flights(sightings="individual,occasion,x,y ann,1,300,230 ann,3,420,560", **keys):
    defaults = {"kind": "transects", "lines": table(LINES), "truncation": 150}
    return _study(defaults | {"captures": table(sightings)}, keys)


def refusal_of(study):
    with pytest.raises(demoscape.InputError) as caught:
        load_model(study)
    return str(caught.value)
