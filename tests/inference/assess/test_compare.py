from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp

import demoscape
from demoscape.inference.assess.animal_scores import score
from demoscape.inference.assess.comparison import Fit, agreement
from demoscape.inference.assess.diagnostics import summarise
from demoscape.study.inputs import overlaid
from tests.support import QUIET, command, fitted, small_study

CLOSED = small_study(
    1,
    values={"density": 100},
    priors={
        "density": "lognormal(4.5, 0.5)",
        "traps.baseline": "beta(3, 7)",
        "traps.sigma": "uniform(30, 90)",
    },
)


def with_effect(study, section, formulas, values):
    changes = {"surveys": {"traps": formulas}} if section == "traps" else {"population": formulas}
    return overlaid(study, changes | {"values": values})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
def test_abc_agrees_with_a_sound_sampler_and_exposes_a_broken_one(monkeypatch, tmp_path):
    sound = fitted(CLOSED, ess=400)
    check = fitted(CLOSED, method="abc", ess=200, max_simulations=40_000)
    agreed = demoscape.compare(check, sound, out=tmp_path / "page")
    assert agreed.agrees
    assert "(ABC) agrees with" in agreed.verdict
    assert "data:image/png" in (tmp_path / "page/report.html").read_text("utf-8")

    # This sampler never proposes an undetected animal, yet its chains agree with each other.
    monkeypatch.setattr("demoscape.inference.augmented.move_order.ROUNDS_OF_BIRTHS", 1)
    monkeypatch.setattr(
        "demoscape.inference.augmented.scheduler.follow_undetected", lambda *_: None
    )
    broken = fitted(CLOSED, ess=400, engine="augmented")
    assert broken.converged
    exposed = demoscape.compare(broken, check)
    assert not exposed.agrees
    assert "DISAGREES" in exposed.verdict
    assert "is shifted" in exposed.verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "section", "formulas", "values"),
    [
        (1, "traps", {"baseline": "~ bk"}, {"traps.baseline[bk]": 3, "density": 500}),
        (1, "population", {"density": "~ scale(x)"}, {"density[scale(x)]": 1.5}),
        pytest.param(
            3,
            "population",
            {"movement": "normal"},
            {"movement.scale": 70, "density": 450},
            marks=pytest.mark.long,
        ),
        (3, "population", {"survival": "~ sex"}, {"survival[sex=M]": -4, "survival": 0.9}),
    ],
)
def test_the_true_model_is_preferred_when_its_effect_is_strong(periods, section, formulas, values):
    plain = small_study(
        periods, population={"sex": True}, values={"density": 200, "sex_ratio": 0.5}
    )
    true = with_effect(plain, section, formulas, values)
    comparison = demoscape.compare(fitted(plain, true_study=true, chains=2), fitted(true, chains=2))
    assert comparison.ranking["run"].tolist() == ["run 2", "run 1"]
    assert "run 2 predicts the captures clearly best" in comparison.verdict


@pytest.mark.slow
def test_a_needless_term_is_not_clearly_preferred():
    larger = with_effect(CLOSED, "traps", {"sigma": "~ scale(x) + scale(y)"}, {})
    comparison = demoscape.compare(fitted(CLOSED), fitted(larger, true_study=CLOSED))
    assert "run 2 predicts the captures clearly best" not in comparison.verdict
    assert comparison.ranking["difference"].min() > -4


@pytest.mark.slow
def test_the_score_is_stable_where_a_recruit_depends_on_one_parent():
    study = small_study(
        population={"natal_dispersal": "normal"}, values={"natal_dispersal.scale": 25}
    )
    runs = [fitted(study, seed=seed, ess=40, chains=2) for seed in (1, 2)]
    first, second = (score(run._model, run._posterior, 1).sum() for run in runs)
    assert first == pytest.approx(second, abs=3)


def test_the_score_with_known_parameters_is_the_likelihood_by_quadrature():
    run = fitted(CLOSED | {"fixed": {"density": 100, "traps.baseline": 0.3, "traps.sigma": 50}})
    model, habitat = run._model, run._model.setting.habitat
    offsets = np.stack(np.meshgrid(*[np.arange(-7.5, 10, 5)] * 2), -1).reshape(-1, 2)
    points = (habitat.centres[:, None] + offsets).reshape(-1, 2)
    p = 0.3 * np.exp(-((points[:, None] - model.surveys[0].xy) ** 2).sum(-1) / (2 * 50**2))
    caught = np.zeros((len(model.observations.names), 25))
    np.add.at(caught, tuple(model.observations.records[0][:, [0, 3]].T), 1)
    each = 100 * habitat.area / len(points)
    histories = logsumexp(caught @ np.log(p).T + (4 - caught) @ np.log1p(-p).T, 1) + np.log(each)
    expected = histories.sum() - each * (1 - np.prod((1 - p) ** 4, 1)).sum()
    assert score(model, run._posterior, 1).sum() == pytest.approx(expected, abs=0.4)


def test_runs_of_different_data_are_refused():
    first = fitted(CLOSED, ess=30)
    with pytest.raises(demoscape.InputError, match="fitted to different data"):
        demoscape.compare(first, fitted(CLOSED, data_seed=2, ess=30))
    sexed = overlaid(CLOSED, {"population": {"sex": True}, "values": {"sex_ratio": 0.5}})
    with pytest.raises(demoscape.InputError, match="only one uses the records of sex"):
        demoscape.compare(fitted(CLOSED, true_study=sexed, ess=30), fitted(sexed, ess=30))
    with pytest.raises(demoscape.InputError, match="at least two"):
        demoscape.compare(first)


def test_a_run_that_rests_on_one_particle_is_not_said_to_agree():
    def fit(name, draws):
        summary = summarise(["N"], draws[None, :, None], np.zeros((1, len(draws), 0)), 1)
        posterior = SimpleNamespace(summary=summary, method=name)
        return Fit(name, None, posterior, "one model")

    with pytest.raises(demoscape.InputError, match="abc: its draws are all the same"):
        agreement(fit("mcmc", np.arange(9.0)), fit("abc", np.ones(9)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
def test_a_comparison_with_a_short_run_says_so_first_and_exits_with_3(tmp_path):
    sound = fitted(CLOSED, out=tmp_path / "sound")
    fitted(CLOSED, out=tmp_path / "short", method="abc", ess=20, max_simulations=1)
    assert demoscape.compare(sound, sound).converged
    done = command("compare", "short", "sound", "--quiet", cwd=tmp_path)
    assert (done.returncode, done.stderr.startswith("NOT CONVERGED")) == (3, True)
    assert (tmp_path / "comparison/report.html").exists()


def test_runs_with_other_records_of_sex_are_refused():
    study = overlaid(CLOSED, {"population": {"sex": True}, "values": {"sex_ratio": 0.5}})
    captures = demoscape.simulate(study, seed=1).tables["traps.captures"]
    tables = [{"traps.captures": table} for table in (captures, captures.assign(sex="F"))]
    runs = [demoscape.fit(study, tables=one, seed=1, ess=30, chains=1, **QUIET) for one in tables]
    with pytest.raises(demoscape.InputError, match="fitted to different data"):
        demoscape.compare(*runs)


def _drawn(method, draws, name="N"):
    summary = summarise([name], draws[None, :, None], np.zeros((1, len(draws), 0)), 400)
    return Fit(method, None, SimpleNamespace(summary=summary, method=method), "one model")


def test_the_detectable_bias_is_found_and_half_of_it_is_not():
    rng = np.random.default_rng(1)
    exact, by_abc = rng.normal(0, 1, 4000), _drawn("abc", rng.normal(0, 1.4, 4000), "slope")
    bias = agreement(_drawn("mcmc", exact, "slope"), by_abc)["detectable_bias"][0]
    assert bias == pytest.approx((3.5 + 1.28) * (1.4**2 - 1) ** 0.5, rel=0.1)
    verdicts = [
        agreement(_drawn("mcmc", exact + shift, "slope"), by_abc)["verdict"][0]
        for shift in (bias / 2, bias)
    ]
    assert verdicts == ["agrees", "shifted"]


def test_abc_is_too_narrow_by_its_interval_and_not_by_a_far_tail():
    counts = np.random.default_rng(1).poisson(60, 4000).astype(float)
    exact = _drawn("mcmc", np.r_[counts[:-4], [2000] * 4])
    assert agreement(exact, _drawn("abc", counts))["verdict"][0] == "agrees"
    assert agreement(exact, _drawn("abc", 45 + counts / 4))["verdict"][0] == "too narrow"
