"""A lesson's fits: what they are of, what they show, and how long they stay."""

import numpy as np
import pytest

from demoscape.inference.methods import Fitting
from demoscape.report.app.lessons import sentences
from demoscape.report.app.lessons.address import query_of
from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.lessons.fitting import FitJob, fit_job
from demoscape.report.app.lessons.lesson import read_lesson
from tests.report.app.lessons import (
    SURVEYED,
    estimate,
    finish_fits,
    lesson,
    opened,
    pictures,
    taught,
    written,
)

pytestmark = pytest.mark.slow


def covered(room, found):
    """Whether each year's interval holds the truth."""
    sizes = room.population.path.sizes[found.first : room.periods]
    truths = sizes.T if len(found.abundance) > 1 else [sizes.sum(1)]
    pairs = zip(found.abundance.values(), truths, strict=True)
    return np.concatenate([(t["q025"] - 0.5 <= n) & (n <= t["q975"] + 0.5) for t, n in pairs])


def test_an_estimate_stays_beside_the_next_and_says_which_survey_it_is_of():
    room = opened("marking", "step=2&seed=8")
    room.fits.ask(first := room.request)
    finish_fits(room)
    assert not sentences.is_of_other_survey(room, first)
    room.turn("visits", 8)
    assert sentences.is_of_other_survey(room, first)
    room.fits.ask(room.request)
    room.choose(survey="points")  # while that fit is under way
    finish_fits(room)
    few, many = (
        np.ptp(one.abundance[""][["q025", "q975"]].iloc[-1]) for one in room.fits.asked.values()
    )
    assert few > many
    legend = [one for one in pictures(room)[-1].itertext() if one.startswith("fit")]
    assert legend == [
        "fit A, 95%: nets, with rings, 3 visits a year, to year 3 (an earlier survey)",
        "fit B, 95%: nets, with rings, 8 visits a year, to year 3 (an earlier survey)",
    ]
    again = opened("marking", query_of(room))
    assert (again.fits.running, again.fits.estimates) == (None, room.fits.estimates)

    room.fits.ask(room.request)
    fit = room.fits.running
    room.turn("founders", 20)
    assert fit.done.wait(300)
    assert (room.fits.running, room.fits.asked) == (None, {})


def test_the_table_has_the_sliders_words_and_units():
    room = opened("marking", "step=4&founders=80")
    rows = {words: rest for words, *rest in estimate(room).rows}
    sliders = [one for one in room.sliders if one.name != "visits"]
    assert [*rows] == ["Abundance in year 5", *(f"{s.words} ({s.unit})" for s in sliders)]
    for slider in sliders:
        truth, middle, interval = rows[f"{slider.words} ({slider.unit})"]
        low, high = map(float, interval.split(" to "))
        assert float(truth) == pytest.approx(room.setting(slider))
        assert low < float(middle) < high < 2 * low + 0.1


def test_a_rate_that_the_fit_measures_otherwise_is_not_set_beside_the_truth():
    def words(name, query):
        return " ".join(row[0] for row in estimate(opened(name, query)).rows)

    assert "Chance of survival" in words("harvest", "step=3")
    assert "survival" not in words("harvest", "step=3&harvest=10")
    assert "Recruitment" not in words("harvest", "step=3")
    both = words("competition", "step=2")
    assert "Dominant: survival" in both and "Subordinate: survival" in both
    assert "Subordinate: density" not in both


@pytest.mark.parametrize(("name", "survey"), [("harvest", "nets"), ("counts", "points")])
def test_a_fit_at_year_25_has_a_smooth_interval(name, survey):
    room = opened(name, f"survey={survey}&step=24")
    found = estimate(room)
    table = found.abundance[""]
    assert found.converged and len(table) == 25
    # Quantiles of a few draws would jump about from year to year.
    assert np.abs(np.diff(np.log(table["q975"] / table["q500"]), 2)).max() < 0.08
    assert covered(room, found).mean() > 0.8


def test_counts_without_rings_are_fitted_for_the_last_years_and_the_page_says_so():
    room = opened("marking", "survey=unringed&step=24")
    found = estimate(room)
    assert (found.first, len(found.abundance[""])) == (22, 3)
    assert "only the last 3 years" in found.method
    assert covered(room, found).all()


def test_a_range_is_not_fitted_without_rings():
    room = opened("moving-range", "survey=unringed&step=9")
    room.fit()
    assert "many birds in one place" in sentences.note_of(room)
    assert not room.fits.asked


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({"intervals": [2, 2, 2]}, True),
        ({"population": {"capacity": 30}}, False),
        ({"population": {"immigration": "~ 1"}, "values": {"immigration": 9}}, False),
        (
            {"population": {"sex": True, "recruitment": {"formula": "~ 1", "sex": "F"}}}
            | {"values": {"sex_ratio": 0.5}},
            False,
        ),
    ],
)
def test_a_teachers_rates_are_set_beside_the_fits_only_if_they_mean_the_same(
    changes, shown, tmp_path
):
    room = Classroom(read_lesson(taught(tmp_path, changes)))
    room.step_to(4)
    found = estimate(room)
    rows = {words.split()[0]: rest for words, *rest in found.rows}
    assert ("Survival" in rows, "Recruitment" in rows) == (shown, shown)
    assert ("knows nothing of" in found.method) != shown
    if shown:
        low, high = map(float, rows["Survival"][2].split(" to "))
        assert 0.45 < low < 0.6 < high


def test_a_lesson_whose_formula_needs_all_its_years_is_fitted_only_at_the_end(tmp_path):
    changes = {
        "population": {"survival": "~ scale(trend)"},
        "values": {"survival[scale(trend)]": -1},
    }
    room = Classroom(read_lesson(taught(tmp_path, changes)))
    room.step_to(3)
    assert not room.has_data
    room.step()
    assert room.has_data
    assert room.data().truth["N[3]"] == room.population.frames[2].abundance[0]


def test_an_estimate_beyond_a_sliders_end_is_still_a_number():
    rows = estimate(opened("marking", "capture=0.9&step=2")).rows
    truth, middle, interval = rows[-1][1:]
    assert truth == "0.900"
    assert float(middle) < float(interval.split(" to ")[1]) > 0.9


def test_too_few_animals_for_a_likelihood_are_fitted_by_mcmc():
    assert "by MCMC" in estimate(opened("chance", "step=3&founders=2&capture=0.02")).method


def test_a_users_study_is_fitted_by_its_own_model(tmp_path):
    room = Classroom(read_lesson(written(tmp_path)))
    room.step_to(3)
    found = estimate(room)
    assert "the study's own model, by MCMC" in found.method
    assert covered(room, found).mean() > 0.6


def test_no_interval_is_drawn_from_a_few_draws():
    unmarked = opened("marking", "survey=unringed&step=2")
    job = unmarked.prepare_fit(unmarked.request)[0]
    hurried = FitJob(job.study, (Fitting(chains=2, max_minutes=1e-9),), 1, job.tables)
    assert "too few independent draws" in fit_job(hurried, lambda *_: None)


@pytest.mark.long
@pytest.mark.parametrize("survey", ["nets", "points", "transects"])
def test_the_intervals_hold_the_true_abundance(survey):
    """With -rP, it prints the figures of the manual."""
    shares = {}
    for name in SURVEYED:
        rooms = [opened(name, f"survey={survey}&step=9&seed={seed}") for seed in range(1, 13)]
        shares[lesson(name).title] = np.mean([covered(one, estimate(one)) for one in rooms])
    print(survey, {name: round(float(share), 2) for name, share in shares.items()})
    assert min(shares.values()) > 0.8
    assert np.mean([*shares.values()]) > 0.9
