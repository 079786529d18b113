"""Any release goes on from a checkpoint, with every draw that it holds."""

import json
import shutil

import numpy as np
import pytest

import demoscape
from demoscape.inference.augmented import sampler
from demoscape.inference.chains import checkpoints, runner
from demoscape.inference.chains.checkpoints import Checkpoint, read_checkpoint
from demoscape.inference.marginal.sites import mcmc
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import load_study
from demoscape.model.sites.model import SiteModel
from demoscape.report.resuming import CHECKPOINT, UNFINISHED
from demoscape.runtime.files import claim
from demoscape.runtime.progress import Deadline, silent
from demoscape.runtime.workers import Workers
from tests.inference.chains.fits import contents, edited, relay, rewritten, rounds_of
from tests.support import QUIET, ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")]
STORED = ROOT / "tests/stored/checkpoints-format-2"


def upgrade(monkeypatch, release="99.0"):
    for module in (checkpoints, runner):
        monkeypatch.setattr(module, "__version__", release)
    for kind in (IndividualModel, SiteModel):  # a fingerprint changes as a release learns new keys
        monkeypatch.setattr(kind, "work_fingerprint", lambda _: release)


def as_documented(path):
    with np.load(path) as stored:
        arrays = {name: stored[name] for name in stored if not name.startswith("exact/")}
    return json.loads(arrays.pop("about").item())["chains"], arrays


def interrupted(kind, phase, folder, stored=STORED):
    claim(folder, {UNFINISHED})
    return shutil.copy(stored / kind / f"{phase}.npz", folder / UNFINISHED)


def assert_holds_the_sample(posterior, parameters, arrays):
    pending, size = arrays["pending"].copy(), len(parameters)
    pending[..., :size] = parameters.values(pending[..., :size])
    stored = np.concatenate([arrays["draws"], pending], 1)
    assert 0 < pending.shape[1] < stored.shape[1] < posterior.draws.shape[1]
    np.testing.assert_equal(posterior.draws[:, : stored.shape[1]], stored)
    # Later sweeps thin the snapshots, as they do in any fit.
    found, start, compared = {(s.chain, s.draw): s.animals for s in posterior.snapshots}, 0, 0
    for chain, sweep, rows in arrays["snapshots"]:
        for name, values in found.get((chain, sweep), {}).items():
            if f"snapshot/{name}" in arrays:
                np.testing.assert_equal(values, arrays[f"snapshot/{name}"][start : start + rows])
                compared += 1
        start += rows
    assert compared > 30


def last_abundance(snapshot):
    animals = snapshot.animals
    return animals["abundance"].sum() if "abundance" in animals else (animals["exit"] == 1).sum()


@pytest.mark.parametrize("phase", ["warm-up", "sampling"])
@pytest.mark.parametrize("kind", ["individuals", "sites"])
@pytest.mark.parametrize("version", [2, 3])
def test_stored_chains_go_on_from_where_they_stood(version, kind, phase, tmp_path, monkeypatch):
    folder = STORED.with_name(f"checkpoints-format-{version}")
    about, arrays = as_documented(interrupted(kind, phase, tmp_path / "run", folder))
    engine, began = sampler.AugmentedRunner if kind == "individuals" else mcmc.SiteRunner, []
    warm_up = engine.warm_up
    monkeypatch.setattr(
        engine, "warm_up", lambda run: (began.extend(run.positions()), warm_up(run))
    )
    upgrade(monkeypatch)
    run = demoscape.fit(folder / kind, tmp_path / "run", resume=True, ess=30, **QUIET)

    positions = [name.split("/", 2) for name in arrays if name.startswith("position/")]
    assert len(positions) >= 6
    for _, chain, name in positions:
        found, stored = began[int(chain)][name], arrays[f"position/{chain}/{name}"]
        if (kind, name) == ("sites", "coefficients"):  # by way of new coordinates
            np.testing.assert_allclose(found, stored, rtol=0, atol=1e-10)
        else:
            np.testing.assert_equal(found, stored)

    posterior, details = run._posterior, run._posterior.details
    assert (run.converged, run.seed, details["thinning"]) == (True, 3, 1)
    (said,) = (one for one in demoscape.open_run(run.folder).warnings if "rebuilt" in one)
    assert f"demoscape {about['release']}" in said
    assert details["warm_up"] > about["warm_up"] > 0
    assert posterior.draws.shape[1] == details["sweeps"]
    if phase == "sampling":
        assert_holds_the_sample(posterior, run._model.parameters, arrays)
        assert f"{about['sample']['done'] + arrays['pending'].shape[1]} sweeps" in said
    # Old and new snapshots and tallies are all of the draws that they claim to be of.
    last = posterior.names.index("N[2002]")
    drawn = posterior.values_at(posterior.snapshots)[:, last]
    np.testing.assert_equal(list(map(last_abundance, posterior.snapshots)), drawn)
    assert max(s.draw for s in posterior.snapshots) > 0.95 * details["sweeps"] - 16
    if kind == "sites":
        mean = posterior.draws[..., last].mean()
        assert posterior.moments[0, ..., -1].sum() == pytest.approx(mean, rel=1e-6)
    # It still writes all that this format holds.
    later, written = as_documented(tmp_path / "run" / CHECKPOINT)
    assert about.keys() <= later.keys() and arrays.keys() <= written.keys()


@pytest.mark.parametrize("kind", ["individuals", "sites"])
def test_nothing_is_lost_if_chains_are_stopped_while_they_are_tuned_again(
    kind, tmp_path, monkeypatch
):
    model, fitting = load_study(STORED / kind), Fitting(ess=10, rhat=1.5, chains=2)
    stored, path = STORED / kind / "sampling.npz", tmp_path / "c.npz"

    def fit_from(source, deadline, show=silent):
        checkpoint = Checkpoint(path, {}, read_checkpoint(source).state, 0)
        return calibrate(model, fitting, 3, Workers(1), deadline, show, checkpoint)

    upgrade(monkeypatch)
    rounds_of(150, monkeypatch)
    whole = fit_from(stored, Deadline(60))
    found, deaths = relay(model, fitting, shutil.copy(stored, path))
    assert deaths > 3
    np.testing.assert_equal(found.draws, whole.draws)
    np.testing.assert_equal(*(getattr(one, "moments", None) for one in (found, whole)))
    assert found.details == whole.details

    # Ctrl-C in the first round, and then yet another release.
    impatient, shown = Deadline(60), []
    impatient.reason_to_stop = lambda: (
        "it was interrupted" * any(said.startswith("Warming up") for said in shown)
    )
    wound_up = fit_from(stored, impatient, lambda message, _: shown.append(message))
    np.testing.assert_equal(wound_up.draws[:, :200], as_documented(stored)[1]["draws"])
    upgrade(monkeypatch, "100.0")
    found = fit_from(path, Deadline(60))
    assert_holds_the_sample(found, model.parameters, as_documented(stored)[1])
    assert [one["release"] for one in found.details["rebuilds"]] == ["0.1.0", "99.0"]


def fields_of(about, name):
    return next(node for node in about["exact"]["nodes"] if node[2:3] == [name])[3]


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("individuals", lambda about: fields_of(about, "Plan").popitem()),
        ("individuals", lambda about: fields_of(about, "Chain").update(coefficients=0.0)),
        ("sites", lambda about: fields_of(about, "Progress").update(gone=1)),
    ],
    ids=["a new field", "a field of another type", "a field that is gone"],
)
def test_the_same_release_with_other_fields_rebuilds_too(fits, kind, change, tmp_path):
    fit = fits(kind)
    rewritten(change)(fit.copied(tmp_path / "run") / CHECKPOINT)
    run = fit.resume(tmp_path / "run")
    found, whole = run._posterior, fit.whole._posterior
    assert [one["sweeps"] for one in found.details["rebuilds"]] == [whole.details["sweeps"]]
    np.testing.assert_equal(found.draws, whole.draws)
    np.testing.assert_equal(*([vars(s) for s in one.snapshots] for one in (found, whole)))
    np.testing.assert_equal(*(getattr(one, "moments", None) for one in (found, whole)))


def test_abc_goes_on_in_another_release_as_in_its_own(fits, tmp_path, monkeypatch):
    fit = fits("abc")
    upgrade(monkeypatch)
    fit.assert_unbroken(fit.resume(fit.copied(tmp_path / "run")))


def test_another_release_still_refuses_other_data(tmp_path, monkeypatch):
    data = shutil.copytree(STORED / "individuals", tmp_path / "data")
    (data / "detectors.csv").rename(data / "renamed.csv")
    edited("study.toml", "detectors.csv", "renamed.csv")(data)
    edited("renamed.csv", "d01,100", "d01,101")(data)
    interrupted("individuals", "sampling", tmp_path / "run")
    before = contents(tmp_path / "run")
    upgrade(monkeypatch)
    with pytest.raises(demoscape.InputError, match="the study changed"):
        demoscape.fit(data, tmp_path / "run", resume=True, **QUIET)
    assert contents(tmp_path / "run") == before


@pytest.mark.parametrize("kind", ["individuals", "sites"])
@pytest.mark.parametrize("words", ["other quantities", "rules out"])
def test_chains_of_another_model_are_refused_and_kept(kind, words, tmp_path, monkeypatch):
    path = interrupted(kind, "sampling", tmp_path / "run")
    if words == "other quantities":
        rewritten(lambda about: about["chains"]["names"].pop())(path)
    else:
        with np.load(path) as stored:
            arrays = dict(stored)
        arrays["position/1/coefficients"][0] = 1e6
        np.savez(path, **arrays)
    before = as_documented(path)
    upgrade(monkeypatch)
    with pytest.raises(demoscape.InputError, match=words):
        demoscape.fit(STORED / kind, tmp_path / "run", resume=True, **QUIET)
    np.testing.assert_equal(as_documented(path), before)
