"""Line counts and detections of individuals: refusals, closed forms and whole fits."""

import geopandas
import numpy as np
import pytest
import shapely

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.study.inputs import overlaid
from tests.observation.plans import SQUARE, STATIONS, points, refusal_of, table
from tests.support import QUIET, fitted

LINES = "line,x,y a,0,200 a,1000,200 b,0,600 b,600,600 b,900,200"
FOUND = "line,distance,count"
BANDS = {"distance_breaks": [0, 30, 60, 100]}


def walks(counts=f"{FOUND} a,12,1 a,40,2 b,75,1 b,130,1", **keys):
    survey = {"kind": "line-counts", "lines": table(LINES), "truncation": 100}
    return SQUARE | {"surveys": {"s": survey | {"counts": table(counts)} | keys}}


def listens(counts="site,visit,count A,1,1 A,2,0 B,1,0 B,2,1 C,1,0 C,2,", **keys):
    survey = {"kind": "detections", "points": STATIONS.rename(columns={"name": "site"})}
    survey |= {"truncation": 100, "counts": table(counts)}
    return SQUARE | {"surveys": {"s": survey | keys}}


FAULTS = {
    "negative": (walks(f"{FOUND} a,12,1 b,-5,1"), "row 1", "'-5' is negative"),
    "no distance": (walks(f"{FOUND} a,12,1 b,,1"), "row 1", "distance is missing"),
    "one of two not measured": (walks("line,distance a,12 a, b,"), "row 1:", "distance is missing"),
    "kilometres off": (walks(f"{FOUND} a,0.02,9 b,0.05,3"), "look like kilometres"),
    "kilometres long": (walks(lines=table("line,x,y a,0,0 a,1,0 b,0,1 b,1,1")), "kilometres"),
    "unknown line": (walks(f"{FOUND} a,12,1 c,5,1"), "row 1", "line 'c' is unknown"),
    "a lone point": (walks(lines=table(f"{LINES} c,5,5")), "row 5", "no length"),
    "off the habitat": (
        walks(f"{FOUND} a,1,1 c,,0", lines=table(f"{LINES} c,0,900 c,900,900")),
        "row 5",
        "outside the habitat",
    ),
    "no truncation": (walks(truncation=None), "how far off"),
    "inside a band": (walks(distance_breaks=[0, 60, 120]), "not the far edge"),
    "exact and realised": (walks(of="realised"), "exact distances cannot be fitted"),
    "bent and realised": (walks(of="realised", **BANDS), "row 2", "not straight"),
    "groups": (walks(f"{FOUND},size a,12,1,1 b,5,1,4"), "row 1", "groups cannot be fitted"),
    "changing": (
        walks(lines=table(LINES).assign(cover=[1, 1, 2, 3, 2]), sigma="~ cover"),
        "row 3",
        "changes along a line",
    ),
    "not 0 or 1": (listens("point,count A,1 B,2 C,0"), "row 1", "'2', not 0 or 1"),
    "half": (listens("point,count A,1 B,0.5 C,0"), "row 1", "'0.5'"),
    "twice": (listens("point,count A,1 A,0 C,0"), "rows 0", "more than once"),
    "no range": (listens(home_range="~ 1"), 'needs of = "realised"'),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named(name):
    study, *words = FAULTS[name]
    message = refusal_of(study)
    assert all(word in message for word in words), message


def test_faults_are_named_together():
    message = refusal_of(walks(f"{FOUND} a,-1,1 b,,1 b,x,1"))
    assert all(words in message for words in ("negative", "missing", "not a number"))


def test_distances_beyond_the_truncation_are_dropped_and_counted():
    exact, banded = load_model(walks()), load_model(walks(distance_breaks=[0, 40, 100, 150]))
    assert exact.observations.distances[0].tolist() == [12, 40, 40, 75]
    assert banded.observations.counts[0].tolist() == [[3, 0], [0, 1]]
    for model in (exact, banded):
        assert "1 of 5 distances are beyond" in " ".join(model.setting.inputs.understood)


def test_a_row_for_each_animal_needs_no_count():
    listed = walks("distance,site 75,b 40,a 12,a 40,a")
    assert load_model(listed).fingerprint() == load_model(walks()).fingerprint()
    nearer = walks(f"{FOUND} a,11,1 a,40,2 b,75,1")
    assert load_model(nearer).fingerprint() != load_model(walks()).fingerprint()


def test_lines_from_a_map_keep_their_names_and_their_gaps(tmp_path):
    parts = shapely.MultiLineString([[(0, 600), (300, 600)], [(500, 600), (900, 600)]])
    shapes = [parts, shapely.LineString([(0, 200), (1000, 200)])]
    lines = geopandas.GeoDataFrame({"ID": ["b", "a"]}, geometry=shapes)
    study = walks(lines=lines, columns={"line": "ID"}) | {"values": {"density": 50, "s.sigma": 40}}
    assert load_model(study).surveys[0].lengths.tolist() == [1000, 700]
    demoscape.simulate(study, tmp_path / "copy", seed=1)
    assert load_model(tmp_path / "copy").surveys[0].lengths.tolist() == [1000, 700]


def test_detections_alone_warn_that_density_is_not_told_from_probability():
    assert "only the product" in " ".join(load_model(listens()).setting.inputs.notes)
    assert not load_model(listens(of="realised")).setting.inputs.notes


def _estimates(study):
    return demoscape.fit(study, method="ml", seed=1, **QUIET).summary["mean"]


@pytest.mark.slow
def test_half_normal_distances_have_a_closed_form():
    """Buckland and others (2001), with a truncation too far off to matter."""
    squares = np.mean(np.square([12, 40, 40, 75, 130]))
    found = _estimates(walks(truncation=700))
    assert found["s.sigma"] == pytest.approx(np.sqrt(squares), rel=1e-3)
    assert found["density"] == pytest.approx(5e6 / 2100 / np.sqrt(2 * np.pi * squares), rel=1e-3)
    counts = "point,distance,count A,12,1 A,40,2 B,75,1 C,130,1"
    found = _estimates(points(counts, distance_breaks=None, intervals=None, truncation=700))
    assert found["s.sigma"] == pytest.approx(np.sqrt(squares / 2), rel=1e-3)
    assert found["density"] == pytest.approx(5e6 / 3 / (np.pi * squares), rel=1e-3)


@pytest.mark.slow
def test_detections_of_known_probability_have_a_closed_form():
    found = _estimates(listens() | {"fixed": {"s.probability": 0.5}})
    assert found["density"] == pytest.approx(-np.log(3 / 5) / (0.5 * np.pi * 0.1**2), rel=1e-3)


def joined(**keys):
    lines = {"kind": "line-counts", "layout": {"spacing": 200, "bearing": 0}, "truncation": 100}
    heard = {"kind": "detections", "layout": {"spacing": 130}, "truncation": 60, "occasions": 3}
    values = {"density": 100, "density[scale(x)]": 0.8, "lines.sigma": 40, "heard.probability": 0.4}
    study = {"population": {"density": "~ scale(x)"}, "values": values}
    return overlaid(
        SQUARE | study | {"surveys": {"lines": lines | {"occasions": 2}, "heard": heard}}, keys
    )


REALISED = joined(
    surveys={
        "lines": BANDS | {"of": "realised", "layout": {"bearing": 90}},
        "heard": {"of": "realised", "home_range": {"same_as": "lines.home_range"}},
    },
    values={"density": 40, "lines.home_range": 40},
    priors={"lines.home_range": "lognormal(3.7, 0.3)"},
)


@pytest.mark.slow
@pytest.mark.parametrize("study", [joined(), pytest.param(REALISED, marks=pytest.mark.long)])
def test_both_are_simulated_saved_fitted_and_reported(study, tmp_path):
    simulation = demoscape.simulate(study, tmp_path / "data", seed=1)
    direct = load_model(study, simulation.tables)
    assert direct.data_fingerprint() == load_model(tmp_path / "data").data_fingerprint()
    run = demoscape.fit(tmp_path / "data", tmp_path / "run", seed=1, ess=100, **QUIET)
    found = run.summary.loc[simulation.truth.index]
    assert (abs(found["mean"] - simulation.truth) < 3.5 * found["sd"]).all()
    page = (tmp_path / "run/report.html").read_text("utf-8")
    for words in ("Survey: lines", "Survey: heard", "over the distances observed"):
        assert words in page


@pytest.mark.slow
def test_the_true_model_is_ranked_first():
    flat = SQUARE | {"surveys": joined()["surveys"]}
    ranking = demoscape.compare(fitted(flat, true_study=joined()), fitted(joined()), seed=1).ranking
    assert ranking["run"].iloc[0].endswith("2")
    assert ranking["difference"].iloc[1] < -2 * ranking["difference_se"].iloc[1]


@pytest.mark.long
def test_abc_agrees_on_lines_and_detections():
    fits = fitted(joined(), ess=400), fitted(joined(), method="abc", ess=200)
    assert demoscape.compare(*fits, seed=1).agreement["verdict"].str.startswith("agrees").all()
