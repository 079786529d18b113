import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.inference.abc import adjustment, schedule
from demoscape.inference.abc.adjustment import Candidates
from demoscape.inference.abc.generation import truncated
from demoscape.inference.abc.proposals import Proposal, normal_posterior
from demoscape.inference.abc.reduction import fit_locally, fit_with_network
from tests.inference.abc.studies import NARROW, TINY, abc, exact_density
from tests.support import QUIET, small_study

pytestmark = pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")


def unadjusted(monkeypatch):
    accept = Candidates.accept

    def as_simulated(self, at, *arguments, **options):
        found = accept(self, at, *arguments, **options)
        return adjustment.Accepted(found.rows, found.distances, self.targets[found.rows, : len(at)])

    monkeypatch.setattr(Candidates, "accept", as_simulated)


@pytest.mark.slow
def test_it_reaches_a_known_posterior_as_the_tolerance_falls(monkeypatch):
    runs = []
    unadjusted(monkeypatch)
    for acceptance in (0.9, 0.4):  # one generation each, from the prior
        monkeypatch.setitem(schedule.ACCEPTANCE, schedule.PILOT, acceptance)
        runs.append(abc(TINY, ess=800, max_simulations=1))
    monkeypatch.undo()
    runs.append(abc(TINY, ess=800))
    exact = exact_density(runs[0])
    gaps = [stats.kstest(run.draws["density"].values.ravel(), exact.cdf).statistic for run in runs]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[0] > 0.15
    assert gaps[2] < 0.05
    assert runs[2].converged
    assert runs[2].summary.loc["density", "sd"] == pytest.approx(exact.std(), rel=0.08)


def test_adjusted_and_weighted_particles_are_the_posterior_of_23_normal_means():
    rng, size, error = np.random.default_rng(1), 23, 0.1
    data, proposal = rng.normal(size=size), Proposal(np.zeros(size), np.eye(size))
    for count in (2000, 2000, 2000, 20_000):
        used, scores = proposal, proposal.draw(rng, 2 * count)
        statistics = scores + error * rng.normal(size=scores.shape)
        reduction = fit_locally(statistics[:count], data, scores[:count], size)
        candidates = Candidates(scores[count:], reduction.estimates(statistics[count:]), size)
        particles = candidates.accept(reduction.of_data(), count // 5).adjusted
        proposal = normal_posterior(used, particles).tempered(4)
    weights = np.exp(used.log_weights(particles))
    mean = np.average(particles, 0, weights)
    sd, exact_sd = np.average((particles - mean) ** 2, 0, weights) ** 0.5, (1 + error**-2) ** -0.5
    assert weights.sum() ** 2 / np.sum(weights**2) > len(weights) / 4
    assert mean == pytest.approx(data / (1 + error**2), abs=0.15 * exact_sd)
    assert np.mean(sd) == pytest.approx(exact_sd, rel=0.03)  # without the weights it is 0.89 of it


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({"max_simulations": 1500}, "budget of 1,500 simulations"),
        ({"max_minutes": 1e-9}, "limit of 1e-09 minutes"),
    ],
)
def test_it_ends_by_budget_and_says_so(options, ending):
    run = abc(small_study(1, priors=NARROW), **options)
    assert ending in str(run)
    assert not run.converged


@pytest.mark.slow
def test_data_that_say_nothing_give_back_the_prior():
    certain = small_study(
        1, fixed={"traps.baseline": 0.0, "traps.sigma": 50}, priors={"density": "uniform(1, 99)"}
    )
    run = abc(certain)  # nothing is ever caught, so every particle matches the data
    assert run.converged
    assert run.summary.loc["density", "mean"] == pytest.approx(50, abs=8)
    assert run.summary.loc["density", "sd"] == pytest.approx(98 / 12**0.5, rel=0.15)


@pytest.mark.slow
def test_generations_that_never_agree_end_as_a_failure(monkeypatch):
    monkeypatch.setattr(schedule, "has_moved", lambda *_: True)
    monkeypatch.setattr(schedule, "_MOST_PILOTS", 2)
    run = abc(TINY, ess=20)
    stages = [row["stage"] for row in run._posterior.details["generations"]]
    assert stages == ["pilot"] * 2 + ["final"] * 3
    assert not run.converged and "did not agree" in str(run)


@pytest.mark.slow
def test_populations_that_explode_are_cut_short_and_rejected():
    study = small_study(priors=NARROW | {"recruitment": "lognormal(1, 3)"})
    run = abc(study, max_simulations=6000)
    assert run.summary.loc["N[2003]", "q975"] < 30 * len(run._model.observations.names)
    hopeless = small_study(priors={"density": "uniform(1e8, 1e9)"})
    with pytest.raises(demoscape.InputError, match="explodes"):
        abc(hopeless)


@pytest.mark.slow
def test_no_particle_is_adjusted_to_where_a_rate_leaves_its_range():
    baseline = {"formula": "~ occasion", "link": "log"}  # so it can pass 1
    study = small_study(1, surveys={"traps": {"occasions": 2, "baseline": baseline}})
    name = "traps.baseline[occasion=2]"
    study["values"] |= {"traps.baseline": 0.6, name: 0.5}
    study |= {"priors": {name: "normal(0.5, 0.3)"}, "fixed": {"traps.sigma": 50, "density": 60}}
    run = abc(study)
    draws = run.draws["traps.baseline"] * np.exp(run.draws[name])
    assert 0.97 < draws.max() <= 1
    assert (run._posterior.particles[".weight"].iloc[-150:] == 0).any()


@pytest.mark.slow
def test_a_resumed_fit_equals_an_unbroken_one_and_refuses_another_study(tmp_path):
    study = small_study(1, priors=NARROW)
    whole = abc(study, max_simulations=12_000)
    abc(study, out=tmp_path / "run", max_simulations=1)
    with pytest.raises(demoscape.InputError, match="--resume"):
        abc(study, out=tmp_path / "run")
    with pytest.raises(demoscape.InputError, match="the study changed"):
        abc(study, out=tmp_path / "run", resume=True, data_seed=2)
    with pytest.raises(demoscape.InputError, match="began with other statistics"):
        abc(study, out=tmp_path / "run", resume=True, statistics=lambda tables: {"one": 1})
    resumed = abc(study, out=tmp_path / "run", max_simulations=12_000, resume=True, seed=None)
    assert whole.converged
    pd.testing.assert_frame_equal(resumed.summary, whole.summary, check_exact=True)
    pd.testing.assert_frame_equal(resumed._posterior.particles, whole._posterior.particles)
    record = json.loads((tmp_path / "run/run.json").read_text("utf-8"))
    assert len(record["details"]["generations"]) > 2


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("abc") / "run"
    abc(small_study(priors=NARROW), out=folder)
    return demoscape.open_run(folder)


@pytest.mark.slow
def test_a_forecast_starts_from_as_many_animals_as_its_draw_has(opened):
    posterior = opened._posterior
    sizes = posterior.values_at(posterior.snapshots)[:, posterior.names.index("N[2003]")]
    assert sizes.tolist() == [(s.animals["exit"] == 2).sum() for s in posterior.snapshots]
    row = opened.summary.loc["N[2003]"]
    assert (sizes.mean(), sizes.std()) == pytest.approx(row[["mean", "sd"]].tolist(), abs=0.6)
    assert opened.draws["N[2001]"].min() >= opened._model.fewest_animals()[""][0]
    scenarios = {"forecast": {"horizon": 2, "trajectories": 200}}
    assert len(demoscape.forecast(opened, scenarios=scenarios, **QUIET).table) == 2
    assert "is a particle" in (opened.folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_report_gives_the_method_and_the_calibration(opened):
    page, last = (opened.folder / "report.html").read_text("utf-8"), last_generation(opened)
    assert "moved by regression adjustment" in page and "Beaumont et al. 2002" in page
    coverage = last["calibration"]["coverage"]
    assert list(coverage) == opened._model.parameters.names and min(coverage.values()) >= 0.9
    assert f"held the true value in {np.mean([*coverage.values()]):.0%} of them" in page
    assert not last["outside"] and not opened._posterior.details["doubts"]


def last_generation(run):
    return run._posterior.details["generations"][-1]


@pytest.mark.slow
def test_it_says_when_its_own_intervals_are_too_narrow(monkeypatch):
    accept = Candidates.accept

    def halved(*arguments, **options):
        found = accept(*arguments, **options)
        found.adjusted[:] = (found.adjusted + found.adjusted.mean(0)) / 2
        return found

    monkeypatch.setattr(Candidates, "accept", halved)
    run = abc(TINY)
    assert last_generation(run)["calibration"]["coverage"]["density"] < 0.8
    assert any("too seldom for density" in warning for warning in run.warnings)


@pytest.mark.slow
def test_it_says_when_the_data_lie_outside_all_that_was_simulated():
    study = small_study(1, fixed={"traps.baseline": 0.3, "traps.sigma": 50})
    captures = demoscape.simulate(study, seed=1).tables["traps.captures"]
    early = captures.assign(occasion=1).drop_duplicates()  # no model of equal occasions does that
    options = {"method": "abc", "ess": 40, "seed": 1} | QUIET
    run = demoscape.fit(study, tables={"traps.captures": early}, **options)
    assert "timing of captures (0 early, 1 late)" in [
        one["statistic"] for one in last_generation(run)["outside"]
    ]
    assert "CAUTION. The data lie outside all that ABC simulated" in str(run)


@pytest.mark.slow
def test_it_says_when_a_rule_takes_rates_out_of_range():
    class Careless(demoscape.AnimalArrays):
        def survival(self):
            return 0.7 if self.rng.random() < 0.8 else np.nan

    fixed = {"traps.baseline": 0.3, "traps.sigma": 50, "survival": 0.7, "recruitment": 0.3}
    study = small_study(2, priors={"density": "uniform(30, 90)"}, fixed=fixed)
    run = abc(study, animal=Careless, max_simulations=1)
    assert any("a rate left its range or was not a number" in said for said in run.warnings)


@pytest.mark.slow
def test_a_run_opens_as_a_history_that_pyabc_plots(opened, tmp_path):
    import matplotlib.pyplot as plt
    from pyabc import visualization

    history, log = opened.history(tmp_path / "run.db"), opened._posterior.details["generations"]
    assert history.n_populations == len(log)
    assert history.total_nr_simulations == sum(row["simulations"] for row in log)
    frame, weights = history.get_distribution()
    assert weights @ frame["survival"] == pytest.approx(opened.summary["mean"]["survival"], 0.01)
    axis = visualization.plot_epsilons(history)
    assert axis.lines[0].get_ydata() == pytest.approx([row["tolerance"] for row in log])
    visualization.plot_kde_1d(frame, weights, "survival")
    visualization.plot_credible_intervals(history, par_names=["survival"])
    visualization.plot_effective_sample_sizes(history)
    visualization.plot_sample_numbers(history)
    plt.close("all")
    with pytest.raises(demoscape.InputError, match="already exists"):
        opened.history(tmp_path / "run.db")


def test_a_vast_weight_does_not_raise_its_own_limit():
    usual = np.random.default_rng(1).normal(size=400)
    np.testing.assert_array_equal(truncated(usual / 2), usual / 2)
    weights = np.exp(truncated(np.r_[50, 30, usual[2:]]))
    assert weights[:2] == pytest.approx(20 * weights.mean())
    assert weights[2:] == pytest.approx(np.exp(usual[2:]).clip(max=weights[0]))


def test_a_statistic_that_is_mostly_zero_keeps_its_weight_and_noise_gets_none():
    rng = np.random.default_rng(1)
    rate = rng.exponential(0.3, 5000)
    statistics = np.column_stack([rng.poisson(rate), 1e6 * rng.normal(size=5000), np.zeros(5000)])
    assert np.median(statistics[:, 0]) == 0
    reduction = fit_locally(statistics, np.zeros(3), rate[:, None], 1)
    rare, noise, constant = abs(reduction.estimates(np.diag([1, 1e6, 1])) - reduction.of_data())
    assert rare > 10 * noise
    assert constant == 0


def test_the_network_is_used_only_where_it_beats_the_linear_regression():
    rng = np.random.default_rng(1)
    statistics = rng.uniform(-1, 1, size=(6000, 2))
    means = np.column_stack([statistics.prod(1), statistics[:, 0]])
    targets = means + [0.05, 0.5] * rng.normal(size=means.shape)
    reduction = fit_with_network(statistics, np.zeros(2), targets, 2, 1)
    assert [reduction.uses_network(n) for n in (0, 1)] == [True, False]
    assert np.std(reduction.estimates(statistics)[:, 0] - means[:, 0]) < 0.3 * means[:, 0].std()
