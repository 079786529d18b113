"""Tiny studies of sites, one for each feature, with priors firm enough to simulate from."""

import numpy as np
import pandas as pd

from demoscape.model.sites.loading import load_sites
from demoscape.study.inputs import overlaid

SITES = pd.DataFrame(
    {
        "site": ["a", "b", "c", "d"],
        "x": [0, 100, 300, 0],
        "y": [0, 0, 100, 250],
        "wood": [-1.0, 0.2, 1.0, 0.5],
        "side": ["east", "east", "west", "west"],
    }
)
# Site a is always visited, b starts late, c skips a year, and d stops early.
VISITS = pd.DataFrame(
    [
        ("a", 1, 1),
        ("a", 1, 2),
        ("a", 2, 1),
        ("a", 3, 1),
        ("a", 3, 2),
        ("a", 3, 3),
        ("b", 2, 1),
        ("b", 3, 1),
        ("b", 3, 2),
        ("c", 1, 1),
        ("c", 3, 1),
        ("d", 1, 1),
        ("d", 1, 2),
    ],
    columns=["site", "period", "visit"],
).assign(wind=np.sin(np.arange(13)).round(2), observer=list("pqpqpqqppqqpq"))
VISITS["share"], VISITS["skipped"] = np.resize([1, 0.5, 0.25], 13), np.resize([0, 3, 2, 0], 13)
VISITS["length"] = np.resize([400, 250, 300, 500, 200], 13)
_PASSES = VISITS.merge(pd.DataFrame({"interval": [1, 2, 3]}), "cross").query("interval != skipped")
RAIN = pd.DataFrame({"period": [1, 2, 3], "rain": [0.7, -0.4, 0.1]})
_DEPENDENT = {"growth": "~ rain", "capacity": "~ wood", "immigration": "~ 1"}
_POINTS = {"kind": "point-counts", "distance_breaks": [0, 30, 60], "probability": None}
_TRAITS = pd.DataFrame({"species": ["owl", "jay", "tit"], "mass": [1.0, 0.0, -0.7]})
_DETECTIONS = {"kind": "detections", "probability": "~ wind"}
_OCCUPANCY = {"dynamics": "occupancy", "colonisation": "~ rain", "extinction": "~ wood"}
_LINES = {"kind": "line-counts", "truncation": 60, "sigma": "~ wind"}
_DENSITY = {"dynamics": "no-trend", "density": "~ wood"}
_GROUPS = {"groups": True, "max_size": 6, "size_minus_one": "~ wood", "sigma": "~ size + cue"}
_GROUPS |= {"detection_covariates": {"cue": ["call", "song"]}}

# Each has keys for [abundance], keys for the survey, and perhaps further surveys.
FEATURES = {
    "constant": ({"survival": "~ wood", "recruitment": "~ rain"}, {"probability": "~ wind"}),
    "autoregressive": (
        {"dynamics": "autoregressive", "survival": "~ rain", "immigration": "~ wood"},
        {},
    ),
    "no-trend": ({"dynamics": "no-trend", "initial": "~ wood"}, {}),
    "exponential": ({"dynamics": "exponential", "growth": "~ wood", "immigration": "~ 1"}, {}),
    "ricker": ({"dynamics": "ricker", **_DEPENDENT}, {}),
    "gompertz": ({"dynamics": "gompertz", **_DEPENDENT}, {}),
    "expected": ({"dynamics": "expected", "growth": "~ rain", "initial": "~ wood"}, {}),
    "negative-binomial": (
        {"dynamics": "expected", "initial": {"distribution": "negative-binomial"}},
        {},
    ),
    "zero-inflated": ({"initial": {"distribution": "zero-inflated", "zero": "~ wood"}}, {}),
    "gains by period": ({"dynamics": "autoregressive", "gains": {"zero_inflated": "period"}}, {}),
    "gains by site": ({"gains": {"zero_inflated": "site"}}, {}),
    "generations": ({"dynamics": "gompertz", "generations": 2}, {}),
    "noise by site": ({"dynamics": "ricker", "noise": "site"}, {}),
    "noise by distance": ({"dynamics": "expected", "noise": "distance"}, {}),
    "noise by region": ({"noise": {"by": "region", "column": "side"}}, {}),
    "observers": ({"dynamics": "exponential"}, {"probability": "~ (1 | observer)"}),
    "distance and removal": ({}, _POINTS | {"intervals": [1, 2], "sigma": "~ wind"}),
    "passes not made": (
        {"dynamics": "expected"},
        _POINTS | {"intervals": [1, 2, 1], "counts": _PASSES, "unlisted": "missing"},
    ),
    "part of the circle": ({}, _POINTS | {"sample_fraction": "share"}),
    "hazard-rate": ({"dynamics": "expected"}, _POINTS | {"detection": "hazard-rate"}),
    "exponential detection": ({"dynamics": "expected"}, _POINTS | {"detection": "exponential"}),
    "community": (
        {
            "dynamics": "expected",
            "species": ["owl", "jay", "tit"],
            "traits": {"table": _TRAITS, "formula": "~ mass"},
        },
        {},
    ),
    "community with survival": ({"species": ["owl", "jay"]}, {}),
    "detections": ({"dynamics": "expected"}, _DETECTIONS),
    "detections with gains by site": ({"gains": {"zero_inflated": "site"}}, _DETECTIONS),
    "occupancy": (_OCCUPANCY | {"initial": "~ wood"}, _DETECTIONS),
    "occupancy of a community": ({"dynamics": "occupancy", "species": ["owl", "jay"]}, _DETECTIONS),
    "lines in bands": (_DENSITY, _LINES | {"distance_breaks": [0, 20, 60]}),
    "exact lines": (_DENSITY | {"dynamics": "expected"}, _LINES | {"detection": "hazard-rate"}),
    "exact points": ({}, {"kind": "point-counts", "truncation": 60, "sample_fraction": "share"}),
    "groups at lines": (_DENSITY, _LINES | _GROUPS | {"detection": "exponential"}),
    "groups in bands": (
        {},
        _POINTS | _GROUPS | {"sigma": "~ cue", "distance_breaks": [10, 30, 60]},
    ),
    "lines, points and detections": (
        _DENSITY | {"species": ["owl", "jay"]},
        _LINES,
        {"points": _POINTS, "calls": _DETECTIONS},
    ),
}
WITH_RECORDS = [
    *("exact lines", "exact points", "groups at lines", "groups in bands"),
    "lines, points and detections",
]


def _prior(parameter):
    name = parameter.name
    if name.endswith(".sd") or ".sd[" in name:
        return "uniform(0.1, 0.5)"
    if name.endswith("sigma[size]"):
        return "normal(0, 0.1)"
    if "[" in name or parameter.limits[0] < 0:
        return "normal(0, 0.2)"
    if parameter.limits == (0, 1):
        return "beta(5, 5)"
    typical = {"initial": 0.7, "capacity": 1.2, "visits.sigma": 3.7, "noise.range": 5}
    typical |= {
        "density": 4,
        "points.sigma": 3.7,
        "visits.size_minus_one": 0,
        "visits.dispersion": 1,
    }
    return f"lognormal({(typical | {'initial.size': 1, 'visits.shape': 1}).get(name, -1)}, 0.25)"


def tiny_study(*features):
    abundance, survey = {}, {"kind": "counts", "counts": VISITS}
    others = {}
    for feature in features:
        others |= dict(*FEATURES[feature][2:])
        abundance, survey = abundance | FEATURES[feature][0], survey | FEATURES[feature][1]
    study = {
        "periods": [1, 2, 3],
        "sites": {"table": SITES, "covariates": RAIN},
        "abundance": abundance,
        "surveys": {
            name: {key: one for key, one in ({"counts": VISITS} | own).items() if one is not None}
            for name, own in ({"visits": survey} | others).items()
        },
    }
    parameters = load_sites(study, with_data=False).parameters
    return study | {"priors": {p.name: _prior(p) for p in parameters if p.prior}}


def tiny_model(*features):
    return load_sites(tiny_study(*features), with_data=False)


def drawn_from_prior(model, rng):
    """Coefficients, the noise's shocks, N, and the model with the counts that they gave."""
    coefficients, key = model.parameters.draw(rng, 1), int(rng.integers(2**63))
    drawn = model.draw(coefficients, np.array([key]))
    shocks = np.random.default_rng(key).normal(size=model.process.shocks_shape)
    return (
        coefficients[0],
        shocks,
        drawn.abundance[0],
        model.observing_drawn(drawn),
    )


def series(**changes):
    """Forty sites, watched well for five years. A fit by ML takes a moment."""
    study = {
        "title": "A series",
        "periods": list(range(2001, 2006)),
        "sites": {"number": 40},
        "abundance": {"dynamics": "exponential"},
        "surveys": {"visits": {"kind": "counts", "visits": 3}},
        "values": {"initial": 4, "growth": -0.05, "visits.probability": 0.5},
    }
    return overlaid(study, changes)
