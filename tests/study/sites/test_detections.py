"""Detections at sites: closed forms, files as people save them, refusals and forecasts."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.sites.loading import load_sites
from demoscape.runtime.faults import InputError
from demoscape.study.inputs import overlaid
from tests.support import QUIET, ROOT

TIDY = "site,visit,count\na,1,1\na,2,0\nb,1,0\nb,2,\nc,1,1\nc,2,1\n"
ML = {"method": "ml", "seed": 1, **QUIET}
OCCUPANCY = {"dynamics": "occupancy"}
SEASONS = {
    "periods": [1, 2, 3],
    "sites": {"number": 100},
    "abundance": OCCUPANCY,
    "surveys": {"visits": {"kind": "detections", "visits": 3}},
    "values": {"initial": 0.8, "colonisation": 0.1, "extinction": 0.3, "visits.probability": 0.5},
    "forecast": {"horizon": 4, "trajectories": 1000},
}


def study_of(counts, abundance=(), **keys):
    survey = {"kind": "detections", "counts": counts} | keys
    return {"abundance": dict(abundance), "surveys": {"visits": survey}}


def of_histories(histories, **abundance):
    rows = [list(map(int, history)) for history, times in histories.items() for _ in range(times)]
    wide = pd.DataFrame(rows).rename(columns=lambda n: f"y.{n + 1}")
    return study_of(wide, abundance, format="unmarked")


@pytest.fixture
def load(tmp_path):
    def loaded(text=TIDY, abundance=(), encoding="utf-8", **keys):
        (tmp_path / "found.csv").write_text(text, encoding)
        return load_sites(study_of(tmp_path / "found.csv", abundance, **keys))

    return loaded


def test_occupancy_from_two_visits_has_its_closed_form():
    run = demoscape.fit(of_histories({"11": 20, "10": 12, "01": 8, "00": 60}, **OCCUPANCY), **ML)
    p = 2 * 20 / (2 * 20 + 20)
    occupancy = 0.4 / (1 - (1 - p) ** 2)
    found = run.summary.loc[["visits.probability", "initial", "occupancy", "N"], "mean"]
    np.testing.assert_allclose(found, [p, occupancy, occupancy, 100 * occupancy], 1e-4)
    assert 40 <= run.summary.loc["N", "q025"] < 45 < run.summary.loc["N", "q975"] <= 100


def test_turnover_with_certain_detection_is_that_which_was_seen():
    study = of_histories({"11": 30, "10": 10, "01": 15, "00": 45}, **OCCUPANCY)
    run = demoscape.fit(study | {"periods": [1, 2], "fixed": {"visits.probability": 1}}, **ML)
    rows = run.summary.loc[["initial", "extinction", "colonisation"]]
    shares, sites = np.array([0.4, 0.25, 0.25]), np.array([100, 40, 60])
    np.testing.assert_allclose(rows["mean"], shares, 1e-4)
    np.testing.assert_allclose(rows["sd"], np.sqrt(shares * (1 - shares) / sites), 1e-3)


def test_abundance_from_two_visits_has_its_closed_form():
    """A site is missed once with chance exp(-mean p), and twice with exp(-mean p (2 - p))."""
    run = demoscape.fit(of_histories({"11": 30, "10": 15, "01": 15, "00": 40}), **ML)
    p = 2 - np.log(0.4) / np.log(0.55)
    found = run.summary.loc[["visits.probability", "initial"], "mean"]
    np.testing.assert_allclose(found, [p, -np.log(0.55) / p], 1e-4)


def test_hundreds_of_detections_at_a_site_do_not_overflow():
    model = load_sites(of_histories({"1" * 400 + "0" * 100: 1}))
    n = np.arange(1, 3000)
    poisson = np.cumsum(np.log(200 / n)) - 200
    exact = np.logaddexp.reduce(poisson + 400 * np.log1p(-(0.99**n)) + 100 * n * np.log(0.99))
    coefficients = model.parameters.coefficients(np.array([200, 0.01]))
    assert model.likelihood()(coefficients)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (TIDY.replace(",", ";"), {"encoding": "utf-16"}),
        ("Detected,Visit,Site\nTRUE,1,a\nFALSE,2,a\nno,1,b\nNA,2,b\nY,1,c\n1.0,2,c\n", {}),
        ("site,y.1,y.2\nc,1,1\na,1,0\nb,0,NA\n", {"format": "unmarked"}),
        ("site\ty1\ty2\na\t3\t0\nb\t0\t\nc\t1\t2\n", {"format": "unmarked", "from_counts": True}),
        (TIDY + "c,2,1\n", {"merge_repeats": True}),
    ],
)
def test_other_forms_of_a_file_are_the_same_data(load, text, keys):
    assert load(text, **keys).data_fingerprint() == load().data_fingerprint()


def test_unmarked_s_frame_of_occupancy_is_read():
    saved = ROOT / "tests/study/formats/r"
    visits = (
        load_sites(study_of({"file": saved / "frames.RData", "object": "seen"})).surveys[0].visits
    )
    counts = (
        pd.read_csv(saved / "frames.csv").dropna(subset="count").sort_values(["site", "column"])
    )
    assert visits.counts.ravel().tolist() == (counts["count"] > 0).tolist()


@pytest.mark.parametrize(
    ("text", "abundance", "keys", "words"),
    [
        (TIDY + "d,1,3\n", {}, {}, ["row 8", "'3', not 0 or 1", "from_counts"]),
        (TIDY + "d,1,0.5\nd,2,-1\n", {}, {"from_counts": True}, ["rows 8, 9", "not 0 or 1"]),
        (TIDY + "d,1,2\nd,2,maybe\n", {}, {}, ["not 0 or 1", "not a number"]),
        (TIDY, OCCUPANCY, {"kind": "counts"}, ["occupancy dynamics", "from_counts"]),
        (TIDY, OCCUPANCY | {"density": "~ 1"}, {}, ["have no density"]),
        (TIDY, OCCUPANCY | {"initial": {"distribution": "zero-inflated"}}, {}, ["no distribution"]),
        (TIDY, OCCUPANCY | {"extinction": "~ 1"}, {}, ["within one period"]),
    ],
)
def test_bad_input_is_refused(load, text, abundance, keys, words):
    with pytest.raises(InputError) as caught:
        load(text, abundance, **keys)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_forecast_of_occupancy_follows_the_markov_chain():
    scenarios = {"none": {}, "help": {"scale": {"colonisation": 3, "extinction": 0.5}}}
    made = demoscape.forecast(SEASONS | {"scenarios": scenarios}, seed=1, **QUIET)
    last = made.table.groupby("scenario")["mean"].last()

    def after(share, colonisation, extinction, steps):
        steady = colonisation / (colonisation + extinction)
        return steady + (share - steady) * (1 - colonisation - extinction) ** steps

    now = after(0.8, 0.1, 0.3, 2)
    expected = [100 * after(now, 0.1, 0.3, 4), 100 * after(now, 0.3, 0.15, 4)]
    np.testing.assert_allclose(last[["none", "help"]], expected, atol=4 * 5 / 1000**0.5)
    assert "occupied sites" in repr(made) and "nimals" not in repr(made)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ({"harvest": {"rate": 0.1}}, "takes no harvest"),
        ({"release": {"number": 5}}, "takes no release"),
        ({"variation": {"survival": 0.3}}, "takes no variation"),
        ({"scale": {"survival": 0.5}}, "no survival. Give any of: colonisation, extinction"),
    ],
)
def test_actions_on_animals_are_refused_for_occupancy(action, words):
    with pytest.raises(InputError, match=words):
        load_sites(SEASONS | {"scenarios": {"act": action}}, with_data=False)


@pytest.mark.parametrize(("factor", "helps"), [(2, False), (0.5, True)])
def test_a_catastrophe_raises_extinction(factor, helps):
    study = SEASONS | {"scenarios": {"act": {"catastrophe": {"chance": 0.1, "extinction": factor}}}}
    notes = load_sites(study, with_data=False).setting.inputs.request.notes
    assert any("helps" in note for note in notes) == helps


def test_occupied_sites_are_not_averaged_with_animals():
    study = of_histories({"110": 20, "100": 12, "011": 8, "111": 15, "000": 45})
    study = overlaid(study, {"models": {"animals": {}, "sites": {"abundance": OCCUPANCY}}})
    ranked = demoscape.compare(study, **ML)
    assert len(ranked.ranking) == 2
    assert not {"N", "initial", "visits.probability"} & set(ranked.averaged.index)


def test_occupied_sites_are_not_scored_against_a_number_of_animals():
    design = {"sites": {"number": 50}, "surveys": SEASONS["surveys"]}
    true = design | {"values": {"initial": 1, "visits.probability": 0.4}}
    other = design | {"abundance": OCCUPANCY}
    found = demoscape.validate(true, fit_with=other, replicates=2, **ML)
    assert "N" not in set(found.table["parameter"])


@pytest.mark.slow
def test_the_report_of_occupancy_does_not_speak_of_animals(tmp_path):
    study = SEASONS | {"scenarios": {"none": {}}}
    demoscape.fit(study, tmp_path / "run", tables=demoscape.simulate(study, seed=1).tables, **ML)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "of the 100 sites were occupied" in page and "Estimated occupancy in each" in page
    assert "MacKenzie et al. 2003" in page and "nimals" not in page
