"""Area searches against closed forms, and their refusals."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, stats

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.observation.data.records import PLACE, points_of
from demoscape.observation.surveys.area_searches.geometry import draw_point, new_outlines, overlap
from demoscape.observation.surveys.area_searches.places import Places
from demoscape.runtime.random import named_key
from tests.exactness import plain_located
from tests.exactness.field import AREAS, BOTTOM, LEFT, ROUTES
from tests.observation.plans import refusal_of, table
from tests.support import QUIET

PLOTS = table("plot,x,y A,0,0 A,100,0 A,100,100 A,0,100 B,200,0 B,300,0 B,200,100")
ROUTE = table("route,x,y R,0,0 R,100,0 R,100,100")
FOUND = "individual,occasion,x,y"


def searches(captures=f"{FOUND} ann,1,50,50", top=None, **keys):
    survey = {"kind": "area-searches", "detector": "multi", "occasions": 2, "plots": PLOTS}
    survey |= {"captures": table(captures)} if captures else {}
    survey = {key: value for key, value in (survey | keys).items() if value is not None}
    landscape = {"buffer": 100, "cell": 20, "crs": "local"}
    return {"landscape": landscape, "surveys": {"s": survey}} | (top or {})


def outlines_of(*shapes):
    edges = Places(None, None, None, np.array(shapes, object), None, None, None).edges()
    return new_outlines(*edges, shapely.get_dimensions(shapes[0]) == 1)


@pytest.mark.parametrize("sigma", [0.3, 20, 4000])
@pytest.mark.parametrize("centre", [(30, 20), (0, 0), (100, 25), (0.1, 49.9), (-30, 70), (50, 50)])
def test_the_share_in_a_rectangle_is_a_product(centre, sigma):
    """Some centres are on an edge or a corner, and its sides have many vertices."""
    outlines = outlines_of(shapely.segmentize(shapely.box(0, 0, 100, 50), 3))
    ends = stats.norm.cdf([[100, 50], [0, 0]], centre, sigma)
    found = overlap(outlines, 0, *map(float, centre), float(sigma), False)[0]
    assert found == pytest.approx((ends[0] - ends[1]).prod(), abs=1e-9)


@pytest.mark.parametrize("offset", [0, 15, 60])
def test_along_a_long_route_the_overlap_is_half_normal(offset):
    outlines = outlines_of(shapely.LineString([(-900, 0), (3, 0), (900, 0)]))
    found = overlap(outlines, 0, 10.0, float(offset), 20.0, False)[0]
    assert found == pytest.approx(np.exp(-(offset**2) / 800))


@pytest.mark.parametrize("shape", [*AREAS.geometry, *ROUTES.geometry], ids=range(5))
def test_points_are_drawn_as_the_kernel_falls_in_the_place(shape):
    outlines, centre, sigma = outlines_of(shape), (LEFT + 750, BOTTOM + 600), 170.0
    xy = np.array([draw_point(outlines, 0, *centre, sigma, named_key(n)) for n in range(4000)])
    assert shapely.distance(shape, shapely.points(xy)).max() < 1e-6
    whole = plain_located.overlap(shape, np.array(centre), sigma)
    for quantile in (0.2, 0.5, 0.8):
        east, north = np.quantile(xy[:500], quantile, 0) + 1e-3
        part = shape.intersection(shapely.box(-1e5, -1e5, east, north))
        share = 0 if part.is_empty else plain_located.overlap(part, np.array(centre), sigma) / whole
        inside = (xy[500:] <= (east, north)).all(1).sum()
        p_value = stats.binomtest(inside, 3500, min(share, 1)).pvalue
        assert p_value > 1e-4, "the points do not follow the kernel"


@pytest.mark.parametrize("detector", ["count", "multi"])
def test_a_search_of_everything_has_closed_estimates(detector):
    """Every animal has the same hazard, and the finds are far from the habitat's edge."""
    rng, finds, occasions = np.random.default_rng(1), np.repeat([1, 2, 3], [9, 6, 3]), 5
    animal = np.repeat(np.arange(len(finds)), finds)
    xy = (
        rng.uniform(200, 400, (len(finds), 2))[animal] + rng.normal(0, 20, (len(animal), 2))
    ).round(2)
    captures = pd.DataFrame({"individual": animal, "x": xy[:, 0], "y": xy[:, 1]})
    captures["occasion"] = captures.groupby("individual").cumcount() + 1
    study = searches(None, detector=detector, occasions=occasions)
    study["surveys"]["s"] |= {"captures": captures}
    study["surveys"]["s"]["plots"] = table(
        "plot,x,y A,-999,-999 A,1999,-999 A,1999,1999 A,-999,1999"
    )
    study["landscape"] = {"extent": [0, 0, 600, 600], "cell": 20, "crs": "local"}
    found = demoscape.fit(study, method="ml", seed=1, **QUIET).summary["mean"]

    def excess(hazard):
        each = hazard if detector == "count" else -np.expm1(-hazard)
        return occasions * each / -np.expm1(-occasions * hazard) - finds.mean()

    hazard = optimize.brentq(excess, 1e-3, 5)
    squares = ((xy - captures.groupby("individual")[["x", "y"]].transform("mean")) ** 2).sum().sum()
    assert found["s.baseline"] == pytest.approx(hazard, rel=2e-3)
    assert found["density"] == pytest.approx(18 / 0.36 / -np.expm1(-occasions * hazard), rel=2e-3)
    assert found["s.sigma"] == pytest.approx((squares / (2 * (finds - 1).sum())) ** 0.5, rel=2e-3)


def test_a_buffer_surrounds_the_whole_of_a_wide_plot():
    plot = table("plot,x,y A,0,0 A,1000,0 A,1000,1000 A,0,1000")
    study = searches(plots=plot, top={"landscape": {"buffer": 50, "cell": 5, "crs": "local"}})
    assert load_model(study).setting.habitat.area == pytest.approx(1.2 + np.pi * 0.05**2, rel=1e-3)


def test_tracks_give_effort_and_ground_walked_twice_counts_twice():
    tracks = table("track,occasion,x,y T,1,-50,50 T,1,100,50 T,1,50,50 U,2,200,10 U,2,250,10")
    model = load_model(searches(tracks=tracks, occasions=None))
    assert model.surveys[0].effort[0] == pytest.approx(
        np.array([[0.15 / 0.01, 0], [0, 0.05 / 0.005]])
    )


def test_a_route_can_be_drawn_anew_for_each_occasion():
    routes = table("route,occasion,x,y R,1,0,0 R,1,100,0 R,2,0,50 R,2,100,50")
    finds = f"{FOUND},route ann,1,30,10,R ann,2,60,50,R"
    model = load_model(searches(finds, plots=None, routes=routes))
    survey, records = model.surveys[0], model.observations.records[0]
    assert survey.names == ["R (1)", "R (2)"] and survey.effort[0].tolist() == [[1, 0], [0, 1]]
    assert records[:, PLACE].tolist() == [0, 1]
    assert points_of(records).tolist() == [[30, 0], [60, 50]]
    assert any("by at most 10.0 m" in said for said in model.setting.inputs.understood)


def test_a_column_tells_overlapping_plots_apart():
    plots = pd.concat([PLOTS, table("plot,x,y C,40,40 C,90,40 C,40,90")], ignore_index=True)
    assert "lies in two plots" in refusal_of(searches(plots=plots))
    model = load_model(searches(f"{FOUND},plot ann,1,50,50,C", plots=plots))
    assert model.observations.records[0][:, PLACE].tolist() == [2]


_HOLLOW = shapely.box(0, 0, 100, 100).difference(shapely.box(40, 40, 60, 60))
_TRACKS = table("track,x,y T,0,50 T,100,50")
FAULTS = {
    "outside": (searches(f"{FOUND} ann,1,50,50 bob,2,130,50"), "row 1", "'30.0' m", "tolerance"),
    "in a hole": (searches(plots=geopandas.GeoDataFrame(geometry=[_HOLLOW])), "row 0", "'10.0' m"),
    "off a route": (searches(plots=None, routes=ROUTE), "row 0", "'50.0' m from the nearest route"),
    "not searched": (
        searches(effort=table("plot,occasion,effort A,2,1 B,2,1")),
        "row 0",
        "was not searched",
    ),
    "twice": (searches(f"{FOUND} ann,1,50,50 ann,1,60,50"), "rows 0, 1", 'detector = "count"'),
    "repeated": (searches(f"{FOUND} ann,1,50,50 ann,1,50,50"), "rows 0, 1", "merge_repeats"),
    "unknown plot": (searches(f"{FOUND},plot ann,1,50,50,Z"), "plot 'Z' is unknown"),
    "dead": (searches(f"{FOUND},fate ann,1,50,50,dead"), "only living animals"),
    "no area": (searches(plots=table("plot,x,y A,0,0 A,100,100")), "plot 'A' has no area"),
    "no length": (searches(plots=None, routes=table("route,x,y R,5,5")), "has no length"),
    "both": (searches(routes=ROUTE), "either plots or routes"),
    "neither": (searches(plots=None), "either plots or routes"),
    "undated tracks": (searches(tracks=_TRACKS), "when each track was made"),
    "tracks elsewhere": (searches(tracks=_TRACKS.assign(y=900), occasions=1), "no track enters"),
    "tracks on routes": (
        searches(plots=None, routes=ROUTE, tracks=_TRACKS),
        "give those as routes",
    ),
    "bk": (searches(baseline="~ bk"), "the only response to capture is b"),
    "covariate": (
        searches(plots=PLOTS.assign(cover=list("aabbccc")), baseline="~ cover"),
        "plot 'A' differ in cover",
    ),
    "degrees": (
        searches(
            plots=table("plot,x,y A,8,50 A,8.01,50 A,8,50.01"), top={"landscape": {"buffer": 99}}
        ),
        "look like longitude and latitude",
    ),
    "another's format": (searches(format="camtrapr"), "no such files", "tidy, secr"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_faults_are_named(name):
    study, *words = FAULTS[name]
    said = refusal_of(study)
    assert all(word in said for word in words), said


def test_all_faults_are_reported_at_once():
    said = refusal_of(searches(f"{FOUND} ann,1,500,50 bob,3,50,50 cat,1,fifty,50", sigma="~ wind"))
    assert all(word in said for word in ("'206.2' m", "past the last", "'fifty'", "'wind'")), said
