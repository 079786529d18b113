"""A real Dask scheduler and two workers on loopback, which share no folder with the caller."""

import os
import subprocess
import sys
import threading
import time

import distributed
import pandas as pd
import pytest

import demoscape
from demoscape.runtime import workers
from tests.support import QUIET, ROOT, small_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")]

STUDY = small_study(
    2,
    priors={"density": "lognormal(4, 0.5)", "traps.sigma": "uniform(30, 90)"},
    forecast={"horizon": 5, "trajectories": 1500},
    scenarios={"take": {"harvest": {"mean": 2}}},
)


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.start(
            "scheduler",
            "--host",
            "127.0.0.1",
            "--port",
            "0",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            file,
        )
        self.client = distributed.Client(
            scheduler_file=str(file), set_as_default=False, timeout=120
        )
        self.address = self.client.scheduler.address

    def start(self, *arguments):
        own = self.folder / str(len(self.processes))
        own.mkdir()
        environment = os.environ | {"TMPDIR": str(own), "PYTHONPATH": str(ROOT)}
        line = [sys.executable, "-m", "dask", *map(str, arguments)]
        self.processes.append(
            subprocess.Popen(line, cwd=own, env=environment, stderr=subprocess.DEVNULL)
        )

    def with_two_workers(self):
        while sum(process.poll() is None for process in self.processes[1:]) < 2:
            self.start(
                "worker",
                self.address,
                "--host",
                "127.0.0.1",
                "--nthreads",
                "2",
                "--no-nanny",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            )
        self.client.wait_for_workers(2, timeout=120)
        return self.client.run(os.getpid)

    def losing_a_worker(self, job):
        """Run `job`, and kill a worker while it has some of the job's tasks in hand."""
        pids, finished, killed = self.with_two_workers(), threading.Event(), []

        def kill_a_busy_one():
            while not killed and not finished.wait(0.01):
                for worker, tasks in self.client.processing().items():
                    if not killed and any("_call" in str(task) for task in tasks):
                        victim = next(p for p in self.processes if p.pid == pids[worker])
                        victim.kill()
                        killed.append(victim.wait())

        killer = threading.Thread(target=kill_a_busy_one)
        killer.start()
        try:
            result = job(scheduler=self.address, quiet=True)
        finally:
            finished.set()
            killer.join()
        assert killed
        while len(self.client.nthreads()) > 1:
            time.sleep(0.05)
        return result


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.client.close()
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def data():
    return demoscape.simulate(STUDY, seed=1).tables


def test_chains_and_forecasts(cluster, data):
    def job(**where):
        return demoscape.run(STUDY, tables=data, seed=3, ess=50, **where)

    here, there = job(**QUIET), cluster.losing_a_worker(job)
    pd.testing.assert_frame_equal(there.summary, here.summary, check_exact=True)
    pd.testing.assert_frame_equal(there.forecast.table, here.forecast.table, check_exact=True)


def test_abc_batches(cluster, data):
    def job(**where):
        return demoscape.fit(
            STUDY, tables=data, method="abc", seed=3, ess=40, max_simulations=6000, **where
        ).summary

    here = job(**QUIET)
    pd.testing.assert_frame_equal(cluster.losing_a_worker(job), here, check_exact=True)
    pd.testing.assert_frame_equal(job(workers=2, quiet=True), here, check_exact=True)


def test_replicates_differ_from_each_other_and_repeat_on_every_kind_of_worker(cluster, tmp_path):
    demoscape.simulate(small_study(1), tmp_path / "data", seed=1)

    def job(**where):
        return demoscape.validate(
            tmp_path / "data/study.toml", replicates=6, seed=3, ess=30, chains=2, **where
        ).estimates

    here = job(**QUIET)
    assert here.query("parameter == 'traps.sigma'")["estimate"].nunique() == 6
    pd.testing.assert_frame_equal(cluster.losing_a_worker(job), here, check_exact=True)
    pd.testing.assert_frame_equal(job(workers=2, quiet=True), here, check_exact=True)


def test_an_address_that_is_not_one_is_a_fault_in_the_input(monkeypatch, data):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 1)
    with pytest.raises(demoscape.InputError, match="cannot be reached"):
        demoscape.fit(STUDY, tables=data, scheduler="nonsense://scheduler")
