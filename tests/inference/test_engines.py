"""`check` and run.json name the engine, and run.json says how each move did."""

import json
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import demoscape
from demoscape.inference.augmented.moves.base import Move
from demoscape.inference.augmented.moves.collapsed import Collapsed
from demoscape.inference.augmented.scheduler import Scheduler
from demoscape.inference.chains.move_statistics import MoveStatistics, move_table
from tests.support import QUIET, fitted, small_study


def test_check_names_the_engine_and_the_reason(tmp_path):
    class Settled(demoscape.Animal):
        pass

    sites = demoscape.example("count-series", tmp_path / "sites")
    for checked, engine in (
        (demoscape.check(small_study()), "augmented"),
        (demoscape.check(small_study(1)), "marginal"),
        (demoscape.check(sites), "marginal"),
        (demoscape.check(small_study(), animal=Settled), "abc-smc"),
    ):
        assert checked.engine == engine
        said = " ".join(repr(checked).split())
        assert f"Engine: {engine}, because {checked.engine_reason}." in said


def test_the_scheduler_records_each_decision_under_its_own_move(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])

    class Fixed(Move):
        name = property(lambda self: self.called)

        def __init__(self, called, seconds, decisions):
            self.called, self.seconds, self.decisions = called, seconds, decisions

        def apply(self, target, chain):
            clock[0] += self.seconds
            chain.decisions += self.decisions

    @contextmanager
    def summed_out(target, chain):
        clock[0] += 1
        yield
        clock[0] += 2

    outer, inner = Fixed("outer", 5, [3, 1]), Fixed("inner", 6, [0, 2])
    chain, statistics = SimpleNamespace(decisions=np.array([7, 7])), MoveStatistics()
    Scheduler(None, chain, statistics).run([outer, Collapsed("sum", summed_out, [inner, inner])])
    assert [tuple(row.values()) for row in move_table([statistics])] == [
        ("inner", 4, 1.0, 12, 0.6),
        ("outer", 4, 0.25, 5, 0.25),
        ("sum", 0, None, 3, 0.15),
    ]


@pytest.mark.slow
def test_a_run_records_its_engine_and_its_moves_after_warm_up(tmp_path):
    study = small_study(1)
    tables = demoscape.simulate(study, seed=1).tables
    options = {"engine": "augmented", "ess": 50, "chains": 2, "seed": 1} | QUIET
    demoscape.fit(study, tmp_path / "run", tables=tables, **options)
    record = json.loads((tmp_path / "run/run.json").read_text("utf-8"))
    moves = {row["move"]: row for row in record["moves"]}
    walk, known = moves["random walk of a whole path"], tables["traps.captures"]["individual"]
    assert record["engine"] == "augmented"
    assert walk["proposals"] == 2 * record["details"]["sweeps"] * known.nunique()
    assert walk["acceptance"] == pytest.approx(0.35, abs=0.08)  # which warm-up aims for
    assert sum(row["share_of_time"] for row in moves.values()) == pytest.approx(1, abs=0.002)


@pytest.mark.slow
def test_the_marginal_engine_is_picked_and_records_its_quadrature(tmp_path):
    fitted(small_study(1), out=tmp_path / "run")
    record = json.loads((tmp_path / "run/run.json").read_text("utf-8"))
    assert record["engine"] == "marginal"
    assert 0 < record["details"]["quadrature"]["error"] < 0.05
    assert next(row for row in record["moves"] if "surrogate" in row["move"])["acceptance"] > 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "margnal"}, "Did you mean"),
        ({"engine": "augmented", "method": "abc"}, "does not use the augmented engine"),
    ],
)
def test_an_engine_that_cannot_serve_is_refused(options, words):
    with pytest.raises(demoscape.InputError, match=words):
        fitted(small_study(), **options)


def test_the_marginal_engine_refuses_a_natal_kernel():
    study = small_study(
        population={"natal_dispersal": "normal"}, values={"natal_dispersal.scale": 80}
    )
    with pytest.raises(demoscape.InputError, match="recruits settle near the realised parents"):
        fitted(study, engine="marginal")


@pytest.mark.slow
def test_many_animals_with_parents_are_summed_out_unless_the_weights_vary_much(monkeypatch):
    monkeypatch.setattr("demoscape.inference.engines._FEWEST_FOR_PSEUDO_MARGINAL", 10)
    record = fitted(small_study(), ess=30)._record
    assert (record["engine"], "their numbers" in record["engine_reason"]) == ("marginal", True)
    assert record["details"]["pseudo_marginal"]
    monkeypatch.setattr("demoscape.inference.marginal.individuals.mcmc.MOST_VARIANCE", 1e-6)
    record = fitted(small_study(), ess=30)._record
    assert (record["engine"], "near enough" in record["engine_reason"]) == ("augmented", True)


def _pool(**population):
    study = small_study(population={"dynamics": "pool", "pool": 40} | population)
    study["values"] = {"arrival": 0.6, "persistence": 0.7, "traps.baseline": 0.3, "traps.sigma": 50}
    return study


@pytest.mark.slow
def test_deaths_on_capture_leave_a_pool_or_are_refused(monkeypatch):
    study = _pool()
    study["surveys"]["traps"]["deaths"], study["values"]["traps.mortality"] = True, 0.3
    run = fitted(study, method="ml")
    assert run.summary.loc["visitors", "q975"] <= 40
    assert 1 <= run.summary.loc["residence", "q025"] < run.summary.loc["residence", "q975"] <= 3
    assert fitted(study)._record["engine"] == "marginal"
    with pytest.raises(demoscape.InputError, match="die on capture"):
        fitted(study, engine="augmented")
    monkeypatch.setattr("demoscape.inference.marginal.individuals.mode.MOST_VALUES", 1)
    with pytest.raises(demoscape.InputError, match="No other exact engine"):
        fitted(study)


def test_a_pool_cannot_come_and_go_by_an_age_that_rises():
    with pytest.raises(demoscape.InputError, match="an age that rises"):
        demoscape.check(_pool(arrival="~ age"))
