"""A fit goes on from any checkpoint to the numbers of an unbroken run, or says why it cannot."""

import itertools
import math
import shutil

import numpy as np
import pytest

import demoscape
from demoscape.inference.chains import checkpoints, runner
from demoscape.inference.chains.checkpoints import read_checkpoint
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.individuals.latent.marginals import quadrature
from demoscape.model.individuals.latent.state import Summed
from demoscape.model.individuals.marginal.quadrature import Quadrature
from demoscape.model.loading import load_study
from demoscape.runtime.files import claim
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from tests.inference.chains.fits import (
    KINDS,
    NARROW,
    TINY,
    contents,
    edited,
    relay,
    rewritten,
    rounds_of,
)
from tests.support import QUIET, ROOT, small_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_can_be_taken_up_after_every_round(fits, kind, tmp_path, monkeypatch):
    fit = fits(kind)
    rounds_of({"individuals": 67, "marginal": 17}.get(kind, 11), monkeypatch)
    run = demoscape.open_run(fit.whole.folder)
    run._posterior, deaths = relay(fit.whole._model, Fitting(**KINDS[kind][1]), tmp_path / "c.npz")
    assert deaths > (2 if kind == "abc" else 12)
    fit.assert_unbroken(run)


def test_so_can_one_that_thins_its_draws_and_snapshots(fits, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_MOST_DRAWS", 60)
    monkeypatch.setattr(runner, "MOST_SNAPSHOTS", 20)
    # So few draws would take for ever to meet the usual R-hat.
    model, fitting = fits("individuals").whole._model, Fitting(ess=80, rhat=1.1, chains=2)
    whole = calibrate(model, fitting, 3, Workers(1), Deadline(60))
    rounds_of(131, monkeypatch)
    found, _ = relay(model, fitting, tmp_path / "c.npz")
    assert whole.details["thinning"] >= 2
    np.testing.assert_equal(found.draws, whole.draws)
    np.testing.assert_equal(*([vars(s) for s in one.snapshots] for one in (found, whole)))


@pytest.mark.parametrize("summed", [Summed.UNDETECTED, Summed.NOTHING], ids=["summed out", "held"])
def test_so_can_one_with_many_undetected_animals(summed, tmp_path, monkeypatch):
    # As if a lattice were always cheap enough; or never, which leaves sigma to `with_centres`.
    monkeypatch.setattr(quadrature, "_NODES_FOR_AN_ANIMAL", 40 if summed else 1e-3)
    values = {"density": 400, "traps.baseline": 0.07}
    priors = NARROW | {"density": "lognormal(6, 0.3)", "traps.baseline": "beta(7, 93)"}
    study = small_study(1, values=values, priors=priors, **TINY)
    model = load_study(study, demoscape.simulate(study, seed=1).tables)
    fitting, path = Fitting(ess=20, rhat=1.2, chains=2, engine="augmented"), tmp_path / "c.npz"
    whole = calibrate(model, fitting, 3, Workers(1), Deadline(60))
    rounds_of(43, monkeypatch)
    found, deaths = relay(model, fitting, path)
    assert deaths >= (whole.details["warm_up"] + whole.details["sweeps"]) / 43
    np.testing.assert_equal(found.draws, whole.draws)
    np.testing.assert_equal(*([vars(s) for s in one.snapshots] for one in (found, whole)))
    assert found.details == whole.details
    for tuned in read_checkpoint(path).state.exact["chains"]:
        chain, plan = tuned.chain, tuned.plan
        assert (chain.marginalised.kind, len(chain.discs) > 0) == (summed, True)
        assert plan.joint_block and plan.with_centres and plan.window is not None


@pytest.mark.parametrize(
    ("kind", "looks"),
    [("individuals", 2), ("individuals", 9), ("sites", 1), ("marginal", 1), ("abc", 2)],
    ids=[
        "in warm-up",
        "while sampling",
        "while finding a start",
        "or a mode",
        "within a generation",
    ],
)
def test_a_fit_that_wound_up_early_goes_on_as_if_it_had_not(
    fits, kind, looks, tmp_path, monkeypatch
):
    fit, count = fits(kind), itertools.count(1)
    with monkeypatch.context() as patch:
        rounds_of(90, patch)
        patch.setattr(
            Deadline, "reason_to_stop", lambda _: "it was interrupted" * (next(count) >= looks)
        )
        assert not fit.start(tmp_path / "run").converged
    fit.assert_unbroken(fit.resume(tmp_path / "run"))
    assert contents(tmp_path / "run").keys() == contents(fit.whole.folder).keys()


@pytest.mark.parametrize(
    ("changes", "move"),
    [
        ({"mcmc._WINDOWS": ((1, math.inf),)}, "No-U-Turn trajectory"),
        (
            {
                "mode.first_quadrature": lambda _: Quadrature(1, 5, 9.0),
                "mode.MOST_REFINEMENTS": 0,
                "mcmc.COARSE_TOLERANCE": math.inf,
                "mcmc._HIGH_ACCEPTANCE": 2.0,
            },
            "delayed acceptance",
        ),
    ],
    ids=["NUTS alone", "delayed acceptance"],
)
def test_so_can_the_marginal_engines_other_samplers(changes, move, fits, tmp_path, monkeypatch):
    model, fitting = fits("marginal").whole._model, Fitting(ess=20, rhat=1.2, chains=1)
    for name, value in changes.items():
        monkeypatch.setattr(f"demoscape.inference.marginal.individuals.{name}", value)
    whole = calibrate(model, fitting, 3, Workers(1), Deadline(60))
    rounds_of(35, monkeypatch)
    found, _ = relay(model, fitting, tmp_path / "c.npz")
    assert found.details == whole.details and move in [row["move"] for row in found.moves]
    assert (found.details["sampler"] == "nuts") == (move != "delayed acceptance")
    np.testing.assert_equal(found.draws, whole.draws)


def test_so_can_a_pseudo_marginal_chain(fits, tmp_path, monkeypatch):
    model, fitting = (
        fits("individuals").whole._model,
        Fitting(ess=20, rhat=1.2, chains=1, engine="marginal"),
    )
    whole = calibrate(model, fitting, 3, Workers(1), Deadline(60))
    rounds_of(35, monkeypatch)
    found, deaths = relay(model, fitting, tmp_path / "c.npz")
    assert deaths > 4 and read_checkpoint(tmp_path / "c.npz").state.exact["assumed"]
    np.testing.assert_equal(found.draws, whole.draws)


def test_chains_keep_the_engine_that_began_them(fits, tmp_path):
    fit, path = fits("marginal"), tmp_path / "run"
    assert not fit.start(path, engine="augmented", max_minutes=1e-9).converged
    with pytest.raises(demoscape.InputError, match="began with augmented"):
        fit.resume(path, engine="marginal")
    rewritten(lambda about: about["options"].pop("engine"))(path / "checkpoint.npz")  # as of old
    assert fit.resume(path)._record["engine"] == "augmented"


@pytest.mark.parametrize("kind", ["individuals", "marginal", "sites"])
def test_finished_chains_are_extended(fits, kind, tmp_path):
    fit = fits(kind)
    wanted, before = 1.3 * fit.whole.summary["ess"].min(), fit.whole._posterior.draws
    longer = fit.resume(fit.copied(tmp_path / "run"), ess=wanted)
    assert longer.converged
    assert demoscape.open_run(tmp_path / "run").summary["ess"].min() >= wanted
    np.testing.assert_equal(longer._posterior.draws[:, : before.shape[1]], before)
    # The new draws are those that chains which had never stopped go on to make.
    straight = calibrate(
        fit.whole._model, Fitting(ess=wanted, chains=2), 3, Workers(1), Deadline(60)
    ).draws
    shared = min(straight.shape[1], longer._posterior.draws.shape[1])
    assert shared > before.shape[1]
    np.testing.assert_equal(longer._posterior.draws[:, :shared], straight[:, :shared])


def test_a_finished_abc_fit_is_extended_to_more_particles(fits, tmp_path):
    fit = fits("abc")
    before = fit.whole._posterior.details
    short = fit.resume(fit.copied(tmp_path / "run"), ess=40, max_simulations=1)
    assert (short.converged, short._posterior.details["particles"]) == (False, 50)
    longer = fit.resume(tmp_path / "run", max_simulations=100_000)
    after, earlier = longer._posterior.details, len(before["generations"])
    assert (longer.converged, after["particles"]) == (True, 100)
    assert after["generations"][:earlier] == before["generations"]
    assert after["generations"][earlier]["stage"] == "final"


def test_resuming_a_finished_fit_changes_no_number_and_keeps_its_forecasts(fits, tmp_path):
    fit = fits("individuals")
    folder, made = fit.copied(tmp_path / "run"), []
    for seed in (1, 2):
        demoscape.forecast(folder, seed=seed, **QUIET)
        made.append((folder / "forecast.csv").read_bytes())
    fit.assert_unbroken(fit.resume(folder))
    assert [(folder / f"earlier-forecasts/{n}/forecast.csv").read_bytes() for n in (1, 2)] == made


def without_its_last_row(name):
    def edit(folder):
        (folder / name).write_text("\n".join((folder / name).read_text().splitlines()[:-1]))

    return edit


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("individuals", without_its_last_row("captures.csv"), r"changed .*\(captures.csv\)"),
        ("individuals", edited("detectors.csv", "d01,100", "d01,101"), r"\(detectors.csv\)"),
        ("sites", without_its_last_row("counts.csv"), r"\(counts.csv\)"),
        ("sites", edited("study.toml", '" = 0.3', '" = 0.4'), "key fixed.initial.sd"),
        ("abc", edited("study.toml", "beta(3, 7)", "beta(3, 8)"), "key priors.traps.baseline"),
        ("individuals", {"seed": 4}, "seed: .* began with 3, not 4"),
        ("sites", {"chains": 3}, "chains: .* began with 2, not 3"),
        ("sites", {"method": "abc"}, "method: .* began with mcmc, not abc"),
        ("abc", {"method": "mcmc"}, "method: .* began with abc, not mcmc"),
    ],
)
def test_changed_inputs_are_refused_by_name(fits, kind, change, words, tmp_path):
    fit = fits(kind)
    data, out = shutil.copytree(fit.study.parent, tmp_path / "data"), fit.copied(tmp_path / "run")
    if callable(change):
        change(data)
    with pytest.raises(demoscape.InputError, match=words):
        demoscape.fit(data, out, resume=True, **QUIET, **({} if callable(change) else change))
    assert contents(out) == contents(fit.whole.folder)


def test_a_study_may_move_and_take_a_new_title(fits, tmp_path):
    fit = fits("abc")
    data = shutil.copytree(fit.study.parent, tmp_path / "elsewhere")
    edited("study.toml", "A small study", "Another name")(data)
    fit.assert_unbroken(demoscape.fit(data, fit.copied(tmp_path / "run"), resume=True, **QUIET))


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "no checkpoint"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (flip_a_bit, "damaged"),
        (rewritten(lambda about: about.update(format_version=99)), "format 99.*Upgrade"),
        (rewritten(lambda about: about["chains"].pop("names")), "damaged"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_is_refused_and_the_results_stay(
    fits, spoil, words, tmp_path
):
    fit = fits("individuals")
    spoil(fit.copied(tmp_path / "run") / "checkpoint.npz")
    before = contents(tmp_path / "run")
    with pytest.raises(demoscape.InputError, match=words):
        fit.resume(tmp_path / "run")
    assert contents(tmp_path / "run") == before


def test_an_abc_checkpoint_of_format_1_is_resumed(tmp_path):
    study = small_study(1, priors=NARROW)
    tables = demoscape.simulate(study, seed=1).tables
    claim(tmp_path / "run", {"checkpoint.npz"})
    path = shutil.copy(
        ROOT / "tests/stored/abc-checkpoint-format-1.npz", tmp_path / "run/checkpoint.npz"
    )
    first = read_checkpoint(path).state.log
    # A fingerprint covers every key that a release knows, so it changes as keys are added.
    rewritten(lambda about: about.update(study=load_study(study, tables).work_fingerprint()))(path)
    run = demoscape.fit(study, tmp_path / "run", tables=tables, resume=True, **QUIET)
    details = run._posterior.details
    assert (run.converged, run.seed, details["particles"]) == (True, 1, 50)
    assert details["generations"][:1] == first
    assert read_checkpoint(path).about["format_version"] == checkpoints.CHECKPOINT_FORMAT


def test_a_fit_that_is_refused_before_it_has_any_draws_leaves_nothing(tmp_path):
    tables = demoscape.simulate(small_study(1), seed=1).tables
    with pytest.raises(demoscape.InputError, match="explodes"):
        hopeless = small_study(1, priors={"density": "uniform(1e8, 1e9)"})
        demoscape.fit(hopeless, tmp_path / "run", tables=tables, method="abc", ess=1, **QUIET)
    assert not list(tmp_path.iterdir())
