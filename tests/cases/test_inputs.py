"""Ordinary files, each with the value that it must give."""

import mesa
import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.scenarios.simulation.study_copy import write_study
from tests.cases.support import case, changed, estimates, medians, model_of, said, warnings_of
from tests.support import QUIET, command

slow = pytest.mark.slow


def test_keep_drops_zeros():
    for study in ("study.toml", "control.toml"):
        found = estimates(case("keep-drops-zeros") / study)
        assert [found["N"], found["initial"]] == pytest.approx([45.92, 1.148], rel=1e-3)


@slow
def test_sweep_of_fixed_value(monkeypatch):
    study = str(case("sweep-of-fixed-value") / "study.toml")
    settings = {"study": [study], "recruitment": [0.05, 1.0], "seed": range(5)}
    runs = mesa.batch_run(demoscape.PopulationModel, settings, max_steps=3, display_progress=False)
    last = pd.DataFrame(runs).groupby(["recruitment", "seed"])["N"].last()
    assert last.groupby("recruitment").mean().tolist() == pytest.approx([123, 1166], rel=0.15)
    designs = {"more": {"values": {"recruitment": 1.0}}}
    with pytest.raises(demoscape.InputError, match=r"under \[fixed\]"):
        demoscape.validate(changed("sweep-of-fixed-value", monkeypatch, designs=designs), **QUIET)


def test_validate_rescaled_truth():
    folder = case("validate-rescaled-truth")
    options = {"fit_with": folder / "scaled.toml", "method": "ml", "replicates": 20, "seed": 1}
    table = demoscape.validate(folder, **options, **QUIET).table.set_index("parameter")
    assert table["truth"][:2].tolist() == pytest.approx([4.27, 0.470], abs=0.001)
    assert table["coverage"].min() >= 0.8


@slow
def test_world_projection():
    found = medians(case("world-projection"))
    assert [found["density"], found["s.sigma"]] == pytest.approx([6.09, 337], rel=0.03)


@slow
def test_neighbouring_reserves(monkeypatch):
    # With one density for both areas, the west has what it would have were they far apart.
    west = medians(case("neighbouring-reserves/areas.toml"))["N[region=west]"]
    assert west == pytest.approx(57, rel=0.08)
    keys = changed(
        "neighbouring-reserves/areas.toml", monkeypatch, population={"density": "~ session"}
    )
    assert medians(keys)["N[region=west]"] == pytest.approx(64, rel=0.08)
    assert 'sessions = "areas"' in warnings_of(case("neighbouring-reserves"))
    assert medians(case("neighbouring-reserves"))["N[west]"] == pytest.approx(125, rel=0.08)


def test_gps_fix_taken_again(monkeypatch):
    again = model_of(case("gps-fix-taken-again"))
    keys = changed(
        "gps-fix-taken-again", monkeypatch, surveys={"cams": {"detectors": "same-fix.csv"}}
    )
    assert len(again.surveys[0].names) == 16
    assert again.fingerprint() == model_of(keys).fingerprint()


def test_paired_cameras_one_event():
    assert "35 captures" in (text := said(case("paired-cameras-one-event")))
    assert "leaves 35 of 70 records" in text


@slow
def test_unknown_headers():
    assert "10 occasions" in said(case("unknown-headers"))
    assert medians(case("unknown-headers"))["density"] == pytest.approx(83.3, rel=0.05)


def test_usage_of_ten(monkeypatch):
    with pytest.raises(demoscape.InputError, match='usage = "binary" or usage = "effort"'):
        demoscape.check(case("usage-of-ten"))
    model = model_of(changed("usage-of-ten", monkeypatch, surveys={"s": {"usage": "effort"}}))
    assert model.surveys[0].effort.tolist() == [[[10] * 4]]


@pytest.mark.parametrize("name", ["wide-empty-row", "wide-empty-site"])
def test_a_site_with_no_counts_in_a_wide_table(name):
    found = estimates(case(name))[["initial[z]", "log_likelihood"]]
    assert found.tolist() == pytest.approx([0.7163, -194.5682], abs=1e-4)


def test_wide_skipped_years(monkeypatch):
    assert "y.7 to y.8 for 2013" in said(case("wide-skipped-years"))
    surveyed = {"visits": {"surveyed_periods": [2010, 2011, 2012, 2015]}}
    found = estimates(changed("wide-skipped-years", monkeypatch, surveys=surveyed))
    assert found["N[2010]"] == pytest.approx(1132, abs=1)
    assert found["log_likelihood"] == pytest.approx(-1392.266, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "density"), [("sample-fraction", 50152), ("effort-of-two", 12538)]
)
def test_the_share_of_a_circle_that_was_surveyed(name, density, tmp_path):
    assert estimates(case(name), out=tmp_path / "run")["density"] == pytest.approx(density, abs=1)
    assert estimates(tmp_path / "run/study")["density"] == pytest.approx(density, abs=1)
    assert ("not adjusted for multiplier" in warnings_of(case(name))) == (density == 50152)


@slow
def test_abc_below_animals_caught(tmp_path):
    options = "--method", "abc", "--ess", 60, "--seed", 1, "--workers", 1, "--quiet"
    done = command("fit", case("abc-below-animals-caught"), "--out", tmp_path / "run", *options)
    assert done.returncode == 3
    assert "No simulation came near the data" in " ".join((done.stdout + done.stderr).split())


@slow
def test_high_counts():
    run = demoscape.fit(case("high-counts"), method="ml", **QUIET)
    assert run.converged and "still rising" not in " ".join(run.warnings)
    assert run.summary["mean"]["v.probability"] == pytest.approx(0.66, abs=0.005)


@slow
@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
def test_overdispersed_counts():
    run = demoscape.fit(case("overdispersed-counts"), method="ml", **QUIET)
    assert np.isfinite(run.summary["mean"]["log_likelihood"])
    assert "overdispersed" in " ".join(run.warnings)


def test_empty_year():
    assert "found nothing in period 3" in warnings_of(case("empty-year"))


def test_huge_buffer():
    assert "about 280 m will do" in warnings_of(case("huge-buffer"))
    assert model_of(case("huge-buffer")).setting.habitat.grid.width < 65


def test_last_pass_not_made(monkeypatch):
    omitted = case("last-pass-not-made/omitted.toml")
    assert estimates(case("last-pass-not-made"))["initial"] == pytest.approx(21.99, abs=0.005)
    assert 'unlisted = "missing"' in warnings_of(omitted)
    for meaning, initial in (("missing", 21.99), ("zero", 16.12)):
        surveys = {"passes": {"unlisted": meaning}}
        keys = changed("last-pass-not-made/omitted.toml", monkeypatch, surveys=surveys)
        assert estimates(keys)["initial"] == pytest.approx(initial, abs=0.005)
        assert not warnings_of(keys)


def test_passes_as_two_surveys_with_one_rate():
    counts = pd.read_csv(case("last-pass-not-made/omitted.csv"))
    passes = counts.groupby("site")["interval"].transform("max")
    surveys = {
        name: {"kind": "point-counts", "intervals": n, "counts": counts[passes == n]}
        for name, n in (("three", 3), ("two", 2))
    }
    surveys["two"]["availability"] = {"same_as": "three.availability"}
    found = estimates({"abundance": {}, "surveys": surveys})
    assert found["initial"] == pytest.approx(21.99, abs=0.005) and "two.availability" not in found


def test_distant_reserves():
    habitat = model_of(case("distant-reserves")).setting.habitat
    assert len(habitat.centres) == pytest.approx(4600, abs=50) and habitat.mask.size < 20_000


def test_paired_cameras_apart():
    survey = model_of(case("paired-cameras-apart")).surveys[0]
    assert (len(survey.names), survey.effort.sum()) == (2, pytest.approx(16))


@pytest.mark.parametrize("days", [1, 3, 30])
def test_record_on_problem_day(days, monkeypatch):
    keys = changed("record-on-problem-day", monkeypatch, surveys={"cams": {"occasion_days": days}})
    assert "had a problem are left out (rows 7)" in warnings_of(keys)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("two-identifiers", "25 detectors, 5 occasions"),
        ("period-beside-session", "Animals caught in each period: 1, 5."),
        ("no-capture-code", "Animals caught in each period: 1, 0."),
        ("covariate-in-long-table", "initial[burnt]"),
        ("mask-as-text", "Habitat: 1.00 km² in 100 cells"),
        ("offset-and-poly", "initial[offset(log(area))] fixed at 1"),
        ("styled-geopackage", "Habitat: 15.1 km²"),
        ("age-as-letters", "s.baseline[age=j]"),
    ],
)
def test_a_file_is_read_and_its_copy_is_the_same_study(name, words, tmp_path):
    assert words in said(case(name))
    model = model_of(case(name))
    write_study(model, tmp_path)
    assert model_of(tmp_path).data_fingerprint() == model.data_fingerprint()
    assert demoscape.check(tmp_path).priors == demoscape.check(case(name)).priors


def test_observer_missing(monkeypatch):
    with pytest.raises(demoscape.InputError, match=r"fill = \{ observer") as caught:
        demoscape.check(case("observer-missing"))
    assert "Keep the visits that found nothing" in str(caught.value)
    keys = changed("observer-missing", monkeypatch, surveys={"points": {"fill": {"observer": "A"}}})
    assert "40 visits to 40 sites" in said(keys)
