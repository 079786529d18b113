"""Random combinations of models and actions, beside a forecaster written from the manual."""

import copy
import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import demoscape
from tests.scenarios.forecasts import sentences
from tests.scenarios.forecasts.combinations import combination, with_answer, with_question
from tests.scenarios.forecasts.comparisons import assert_no_drift, compare
from tests.scenarios.forecasts.plain_actions import Changes, total
from tests.scenarios.forecasts.plain_individuals import IndividualForecaster
from tests.scenarios.forecasts.plain_places import Places, actions_of
from tests.scenarios.forecasts.plain_sites import SiteForecaster
from tests.scenarios.forecasts.random_models import DYNAMICS
from tests.scenarios.forecasts.studies import ahead, at_sites, square
from tests.support import QUIET, ROOT

pytestmark = pytest.mark.slow
COMBINATIONS, QUESTIONS, PAGES = 300, 40, 5
TRAJECTORIES = 500
FALSE_ALARM = 0.01  # the chance that any comparison fails, if the two forecasters are the same


def forecast_of(study, number, trajectories):
    study["forecast"]["trajectories"] = trajectories
    return study, demoscape.forecast(study, seed=number, **QUIET)


@pytest.fixture(scope="module")
def forecasts():
    return {n: forecast_of(combination(n), n, TRAJECTORIES) for n in range(COMBINATIONS)}


@pytest.fixture(scope="module")
def questions():
    """With fewer trajectories, since each amount that is tried takes them all."""
    numbers = range(COMBINATIONS, COMBINATIONS + QUESTIONS)
    studies = {n: with_question(combination(n), n) for n in numbers}
    return {n: forecast_of(study, n, 125) for n, study in studies.items() if study}


@pytest.fixture(scope="module")
def comparisons(forecasts, questions):
    found = {n: compare(study, made.tables, n) for n, (study, made) in forecasts.items()}
    for n, (study, made) in questions.items():
        answered = with_answer(study, made.tables["limits"]["amount"].item())
        found[n] = compare(answered, made.tables, n, ["asked"])
    return pd.concat(found, names=["combination", None]).reset_index(level=0)


@pytest.fixture(scope="module")
def least_p(comparisons):
    """By Bonferroni's correction."""
    return FALSE_ALARM / len(comparisons)


def test_every_mean_risk_and_quantile_agrees(comparisons, least_p):
    print(f"{len(comparisons):,} comparisons; the least p is {comparisons['p'].min():.2g}")
    assert len(comparisons) > 40_000
    failures = comparisons[~(comparisons["p"] > least_p)]
    assert failures.empty, failures.head(40).to_string()


@pytest.mark.parametrize("scenario", ["none", "first", "second"])
def test_small_differences_do_not_add_up(comparisons, scenario):
    assert_no_drift(comparisons, scenario, 0.95 * COMBINATIONS, FALSE_ALARM)


def features(study):
    """Its keys and words, as text."""
    found = {key for key in ("intervals", "species") if key in study}
    for part in ("forecast", "population", "abundance"):
        for key, value in study.get(part, {}).items():
            found |= {f"{part}.{key}", value if isinstance(value, str) else ""}
    for scenario in study["scenarios"]:
        for kind, actions in actions_of(study, scenario).items():
            found |= {f"{kind}.{key}" for action in actions for key in action}
    found |= {term for name in study["values"] for term in re.findall(r"\w+\[.*", name)}
    return found | study["scenarios"]["second"].keys()


def test_the_combinations_cover_the_manual(forecasts):
    keys = {
        "forecast": "mating max_animals future_layers",
        "population": "age immigration removals",
        "abundance": "generations immigration gains species",
        "harvest": "number mean rate zone sex min_age max_age none_below leave leave_total at_most",
        "release": "number mean zone sex age survival only_below species",
        "translocation": "number mean rate from survival sex min_age",
        "habitat": "lose restore protect start stop every",
        "scale": "survival mortality recruitment immigration growth capacity zone sex",
        "catastrophe": "survival mortality recruitment immigration growth capacity every",
        "variation": "survival recruitment growth zone",
        "layers": "trend add value zone start stop every",
    }
    wanted = [f"{part}.{key}" for part, own in keys.items() for key in own.split()]
    wanted += [*DYNAMICS, "intervals", "species", "based_on", "independent"]
    wanted += ["survival[N]", "recruitment[N]", "survival[rain]", "density[heat]"]
    counts = Counter(one for study, _ in forecasts.values() for one in features(study))
    assert {one: counts[one] for one in wanted if counts[one] < 5} == {}


def test_the_plain_forecaster_imports_nothing_from_demoscape():
    module = "tests.scenarios.forecasts.plain_forecaster"
    code = f"import sys, {module}; sys.exit('demoscape' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def is_caught(forecasts, least_p, feature, misread=lambda study: study):
    """By the comparisons of the combinations that have the feature."""
    return any(
        compare(misread(study), made.tables, n, ["first", "second"])["p"].min() < least_p
        for n, (study, made) in forecasts.items()
        if feature in features(study)
    )


@pytest.mark.parametrize(
    ("kind", "key", "change"),
    [
        ("harvest", "leave", lambda one: {"leave": 0, "leave_total": one["leave"]}),
        ("harvest", "none_below", lambda one: {"none_below": one["none_below"] + 1}),
        ("harvest", "min_age", lambda one: {"min_age": one["min_age"] - 1}),
        ("release", "survival", lambda one: {"survival": 0.6}),
        ("translocation", "survival", lambda one: {"survival": 0.8}),
        ("habitat", "stop", lambda one: {"stop": one["stop"] - 1}),
        ("scale", "survival", lambda one: {"survival": 0.95 * one["survival"]}),
        ("catastrophe", "survival", lambda one: {"chance": 0.7 * one["chance"]}),
        ("variation", "survival", lambda one: {"survival": one["survival"] / 2}),
    ],
)
def test_a_misread_action_is_caught(forecasts, least_p, kind, key, change):
    def misread(study):
        scenarios = copy.deepcopy(study["scenarios"])
        for scenario in scenarios.values():
            actions = scenario.get(kind, [])
            for action in actions if isinstance(actions, list) else [actions]:
                action |= change(action) if key in action else {}
        return study | {"scenarios": scenarios}

    assert is_caught(forecasts, least_p, f"{kind}.{key}", misread)


WRONG_RULES = {
    "mates are taken for granted": ("forecast.mating", IndividualForecaster, "mated", lambda *_: 1),
    "density dependence sees what the actions left": (
        "survival[N]",
        IndividualForecaster,
        "density_seen",
        lambda self, count, released, animals: total(animals),
    ),
    "intervals are ignored": (
        "intervals",
        IndividualForecaster,
        "per_unit_of_time",
        lambda self, survival, recruitment, immigration, intensity: (recruitment, immigration),
    ),
    "good years raise the mean": (
        "variation.growth",
        Changes,
        "factor",
        lambda self, rate, steps=1: self.times(rate) * np.exp(self.shifts.get(rate, 0)),
    ),
    "every layer is held": ("forecast.future_layers", Places, "way_on", lambda *_: "hold"),
    "crowding at sites is ignored": ("ricker", SiteForecaster, "growth", lambda *_: 0),
}


@pytest.mark.parametrize("rule", WRONG_RULES)
def test_a_wrong_rule_is_caught(forecasts, least_p, rule, monkeypatch):
    feature, *replacement = WRONG_RULES[rule]
    monkeypatch.setattr(*replacement)
    assert is_caught(forecasts, least_p, feature)


def claims_of(study, made):
    return sentences.Claims(made.tables, study["forecast"]["trajectories"])


def test_the_sentences_agree_with_the_tables(forecasts, questions):
    met = Counter()
    for n, (study, made) in (forecasts | questions).items():
        try:
            met.update(claims_of(study, made).check(sentences.in_repr(made)))
        except AssertionError as error:
            error.add_note(f"combination {n}: {sentences.in_repr(made)}")
            raise
    print(met)
    assert met.keys() >= sentences.FORMS.keys() - {"ranking", "only_none"} | {"most", "fewest"}


def test_the_answers_that_random_questions_seldom_have_agree_too():
    most = {"harvest": {"number": "largest"}, "limit": {"risk": 0.2}}
    few = ahead(square({"density": 3}), 3, 200, asked=most)
    assert "only_none" in sentences.Claims(few.tables, 200).check(sentences.in_repr(few))
    # So crowded that the population crashes unless it is thinned.
    crowded = at_sites({"initial": 10, "growth": 3, "capacity": 30}, "ricker")
    thinned = {"harvest": {"rate": "largest"}, "limit": {"risk": 0.2, "below": 150}}
    made = ahead(crowded, 1, 200, {"threshold": 150}, asked=thinned)
    assert "A smaller harvest is not always safer" in (text := sentences.in_repr(made))
    assert "extreme_amount" in sentences.Claims(made.tables, 200).check(text)


def test_the_page_has_the_same_sentences(forecasts, questions, tmp_path):
    chosen = [*forecasts.items()][:: COMBINATIONS // PAGES] + [*questions.items()][
        :: QUESTIONS // 3
    ]
    for n, (study, made) in chosen:
        made.save(tmp_path / str(n))
        text = sentences.in_page((tmp_path / f"{n}/report.html").read_text("utf-8"))
        assert "baseline" in claims_of(study, made).check(text)
        assert text == sentences.in_repr(made)


def test_any_number_or_ranking_that_is_changed_in_a_sentence_is_caught(forecasts, questions):
    changed = 0
    for study, made in [*forecasts.values()][:10] + [*questions.values()][:10]:
        text = sentences.in_repr(made)
        # The words of an action give its own rules and dates, which no table holds.
        for words in made.tables.get("limits", {}).get("words", []):
            text = text.replace(words, re.match(r"(about )?\S+", words)[0])
        wrong = [
            f"{text[: one.start()]}{int(one[0]) + 2}{text[one.end() :]}"
            for one in re.finditer(r"(?<![\d.])\d+", text)
        ]
        wrong += [text.replace("the most", "the fewest"), text.replace("the fewest", "the most")]
        for one in sorted(set(wrong) - {text}):
            with pytest.raises(AssertionError):
                claims_of(study, made).check(one)
            changed += 1
    assert changed > 300
