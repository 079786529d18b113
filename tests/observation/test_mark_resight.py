"""Mark-resight and known lists of marks: refusals, closed forms and whole fits."""

import numpy as np
import pytest
from scipy import stats

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.study.inputs import overlaid
from tests.observation.plans import SQUARE, STATIONS, refusal_of, table
from tests.support import QUIET, fitted

DETECTORS = STATIONS.rename(columns={"name": "detector"})
COUNTS, LIST = "detector,count,unread", "individual,x,y"


def resighted(counts=f"{COUNTS} A,2,1 B,0,0 C,4,2", marks=None, listed=None, **keys):
    marks = table(marks or f"{LIST} F10,210,230 F9,700,320 F2,480,500")
    cameras = {"kind": "mark-resight", "detector": "count", "detectors": DETECTORS}
    cameras |= {"captures": table("individual,detector F10,A F9,C F2,B F2,A")}
    surveys = {"list": {"kind": "known-marks", "captures": marks} | (listed or {})}
    return SQUARE | {"surveys": surveys | {"s": cameras | {"counts": table(counts)} | keys}}


def only(name, study):
    return study | {"surveys": {name: study["surveys"][name]}}


def after_traps(study):
    traps = {"kind": "traps", "detector": "count", "detectors": DETECTORS}
    traps["captures"] = table("individual,detector F9,A")
    return study | {"surveys": {"traps": traps} | study["surveys"]}


FAULTS = {
    "no marking": (only("s", resighted()), "how the animals came to be marked"),
    "no resighting": (only("list", resighted()), "no survey looks for these marks"),
    "no places": (resighted(marks="individual,sex F10,F F9,F F2,F"), "does not say where"),
    "one place missing": (resighted(marks=f"{LIST} F10,1,1 F9,,1 F2,1,1"), "row 1", "x is missing"),
    "far away": (resighted(marks=f"{LIST} F10,1,1 F9,9000,1 F2,1,1"), "row 1", "far from the"),
    "twice": (resighted(marks=f"{LIST} F10,1,1 F9,1,1 F2,1,1 F9,5,5"), "rows 1", "more than once"),
    "not listed": (resighted(marks=f"{LIST} F10,1,1 F2,1,1"), "'F9'", "before any other survey"),
    "marked already": (after_traps(resighted()), "row 1", "already marked"),
    "negative": (resighted(f"{COUNTS} A,2,-1 B,0,1 C,0,0"), "row 0", "unread is '-1'"),
    "blank": (resighted(f"{COUNTS} A,2, B,0,1 C,0,0"), "row 0", "unread is missing"),
    "no visit": (
        resighted(f"{COUNTS},occasion A,2,0,1 B,0,0,1 C,0,0,1 C,,1,2"),
        "row 3",
        "not made",
    ),
    "more than are marked": (
        resighted(detector="proximity", counts=f"{COUNTS} A,0,2 B,0,2 C,0,0"),
        "row 0:",
        "more marks",
    ),
    "no column": (resighted("detector,count A,1 B,0 C,0", mark_read="~ 1"), "no column 'unread'"),
    "all read": (resighted(mark_read=1), "rows 0", "mark_read is 1"),
    "no probability": (resighted(mark_read=80), "mark_read"),
    "by sex": (resighted(mark_read="~ sex"), "an unread mark does not show"),
    "no marks": (only("s", resighted(kind="unmarked-traps", captures=None)), "looks for none"),
    "secr's key": (resighted(markocc=[1, 0]), "for secr's files"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named(name):
    study, *words = FAULTS[name]
    message = refusal_of(study)
    assert all(word in message for word in words), message


def test_mark_read_is_one_unless_a_mark_was_not_read():
    assert "s.mark_read" in load_model(resighted()).parameters.names
    read = load_model(resighted(f"{COUNTS} A,2,0 B,0,0 C,1,0"))
    assert "s.mark_read" not in read.parameters.names
    known = load_model(resighted(mark_read=0.8)).parameters
    assert known[known.names.index("s.mark_read")].fixed == 0.8


def test_the_older_name_takes_the_same_keys():
    old, new = (load_model(resighted(kind=kind)) for kind in ("unmarked-traps", "mark-resight"))
    assert old.data_fingerprint() == new.data_fingerprint()
    assert old.parameters.names == new.parameters.names


def test_marks_follow_their_numbers_or_their_order_and_not_their_rows():
    assert load_model(resighted()).surveys[0].xy[:, 0].tolist() == [480, 700, 210]
    ordered = resighted(marks=f"{LIST},order F10,210,230,2 F9,700,320,1 F2,480,500,3")
    assert load_model(ordered).surveys[0].xy[:, 0].tolist() == [700, 210, 480]


@pytest.mark.slow
def test_a_random_sample_seen_from_everywhere_has_a_closed_form():
    """The unmarked are seen as a Poisson count, and marks are read as a binomial one."""
    study = resighted(listed={"at_random": True})
    study["fixed"] = {"density": 10, "s.sigma": 1e6, "s.baseline": 0.5}
    summary, total = demoscape.fit(study, seed=1, ess=1000, **QUIET).summary, np.arange(3, 80)
    weights = stats.poisson.pmf(total, 8) * stats.poisson.pmf(6, 1.5 * (total - 3))
    abundance = stats.rv_discrete(values=(total, weights / weights.sum()))
    for name, exact in (("N", abundance), ("s.mark_read", stats.beta(1 + 4, 1 + 3))):
        found = summary.loc[name]
        assert abs(found["mean"] - exact.mean()) < 3.5 * exact.std() / np.sqrt(found["ess"])
        assert found["sd"] == pytest.approx(exact.std(), rel=0.1)


def listed_study():
    rng = np.random.default_rng(1)
    marks = table(LIST).assign(individual=range(15), x=rng.uniform(300, 700, 15))
    cameras = {"kind": "mark-resight", "detector": "count", "layout": {"spacing": 160}}
    cameras |= {"occasions": 4, "sigma": {"same_as": "list.sigma"}}
    listed = {"kind": "known-marks", "captures": marks.assign(y=rng.uniform(250, 550, 15))}
    values = {"density": 60, "list.sigma": 70, "s.baseline": 0.4, "s.mark_read": 0.7}
    return SQUARE | {"surveys": {"list": listed, "s": cameras}, "values": values}


@pytest.mark.slow
def test_a_list_is_simulated_saved_fitted_and_reported(tmp_path):
    simulation = demoscape.simulate(study := listed_study(), tmp_path / "data", seed=1)
    direct = load_model(study, simulation.tables)
    assert direct.data_fingerprint() == load_model(tmp_path / "data").data_fingerprint()
    assert (direct.surveys[0].xy == load_model(study, with_data=False).surveys[0].xy).all()
    run = demoscape.fit(tmp_path / "data", tmp_path / "run", seed=1, ess=100, **QUIET)
    found = run.summary.loc[simulation.truth.index]
    assert (abs(found["mean"] - simulation.truth) < 3.5 * found["sd"]).all()
    page = (tmp_path / "run/report.html").read_text("utf-8")
    for words in ("<h2>Survey: list</h2>", "<h2>Survey: s</h2>", "marks seen but not read"):
        assert words in page
    wide = {"fixed": {"list.sigma": 4 * simulation.truth["list.sigma"]}}
    wrong = demoscape.fit(overlaid(study, wide), tables=simulation.tables, seed=1, ess=100, **QUIET)
    comparison = demoscape.compare(run, wrong, seed=1)
    assert "run predicts the sightings clearly best" in comparison.verdict


@pytest.mark.long
def test_abc_agrees_on_mark_resight():
    priors = {"density": "lognormal(4, 0.7)", "list.sigma": "lognormal(4.3, 0.5)"}
    study = overlaid(listed_study(), {"priors": priors | {"s.baseline": "lognormal(-1, 0.7)"}})
    fits = fitted(study, ess=400), fitted(study, method="abc", ess=200)
    assert demoscape.compare(*fits, seed=1).agreement["verdict"].str.startswith("agrees").all()
