"""Real failures: kill -9, no room to write, a dead worker, and two commands at one folder."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

import demoscape
from demoscape.inference.chains.checkpoints import Checkpoint, read_checkpoint
from demoscape.report.results import Run
from demoscape.report.storage import write_posterior
from demoscape.runtime.files import new_folder, reserved
from demoscape.runtime.random import normal
from demoscape.runtime.workers import Workers, WorkersLost
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.scenarios.export import write_request
from tests.inference.chains.fits import KINDS, contents
from tests.study.desk import Desk
from tests.support import QUIET, ROOT

resource = pytest.importorskip("resource", reason="the signals and caps are those of POSIX")
pytestmark = pytest.mark.slow

UNFINISHED = "checkpoint-unfinished.npz"
# The command line, which waits to be killed halfway through writing a checkpoint.
PAUSING = """
import itertools, os, sys
from demoscape import cli
from demoscape.inference.chains.checkpoints import Checkpoint

Checkpoint.due, count, replace = True, itertools.count(), os.replace

def pause(draft, path):
    if path.suffix == ".npz" and next(count) == 3:
        os.truncate(draft, 100)
        print("paused", flush=True)
        sys.stdin.read()
    replace(draft, path)

os.replace = pause
cli.main()
"""
# The command line, for which the install folder is read-only even if the tests run as root.
READ_ONLY = """
import os, sys

def guard(event, about):
    writes = event in ("os.mkdir", "os.rename") or (event == "open" and about[2] & 3)
    if writes and not isinstance(about[0], int) and os.path.abspath(about[0]).startswith(PACKAGE):
        print("written to:", about[0], file=sys.stderr)
        raise PermissionError(13, "Permission denied")

PACKAGE, sys.dont_write_bytecode = os.getcwd(), True
sys.addaudithook(guard)
from demoscape import cli
cli.main()
"""


def python(code, *arguments):
    return [sys.executable, "-c", code, *map(str, arguments)]


@pytest.mark.parametrize("kind", KINDS)
def test_kill_9_and_a_second_command(fits, kind, tmp_path):
    fit, out = fits(kind), tmp_path / "run"
    line = python(PAUSING, *fit.arguments(out, "--workers", 1, "--quiet"))
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as first:
        try:
            assert first.stdout.readline() == b"paused\n"
            before = contents(out)
            for second in (
                lambda: fit.resume(out),
                lambda: fit.start(out, overwrite=True),
                lambda: demoscape.simulate(fit.study, out, overwrite=True),
            ):
                with pytest.raises(demoscape.InputError, match="another command is writing"):
                    second()
            assert contents(out) == before
        finally:
            first.kill()
    assert first.returncode == -signal.SIGKILL
    assert read_checkpoint(out / UNFINISHED).state
    with pytest.raises(demoscape.InputError, match=r"not finished.*--resume"):
        demoscape.open_run(out)
    with pytest.raises(demoscape.InputError, match=r"unfinished fit.*--resume"):
        fit.start(out)
    if kind == "sites":
        line = python(READ_ONLY, "fit", fit.study, "--out", out, "--resume", "--workers", 1)
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            line, cwd=ROOT / "demoscape", env=environment, capture_output=True, text=True
        )
        assert (done.returncode, "written to" in done.stderr) == (0, False), done.stderr
    else:
        fit.assert_unbroken(fit.resume(out))
    found, whole = contents(out), contents(fit.whole.folder)
    assert found.keys() == whole.keys()
    assert all(found[name] == whole[name] for name in whole if name.suffix in (".csv", ".tif"))
    assert list(tmp_path.iterdir()) == [out]


KILLED_WHILE_REPLACING = """
import itertools, os, pathlib, signal, sys
from demoscape.runtime.files import new_folder

count, rename = itertools.count(), pathlib.Path.rename
def fatal(*paths):
    if next(count) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    return rename(*paths)

pathlib.Path.rename = fatal
with new_folder(pathlib.Path(sys.argv[1]), True) as draft:
    (draft / "result.txt").write_text("new")
"""


@pytest.mark.parametrize(("step", "left"), [(0, "old"), (1, "old"), (2, "new")])
def test_a_kill_while_a_folder_is_replaced_leaves_one_whole(tmp_path, step, left):
    with new_folder(out := tmp_path / "run", False) as draft:
        (draft / "result.txt").write_text("old")
    done = subprocess.run(python(KILLED_WHILE_REPLACING, out, step), cwd=ROOT)
    assert done.returncode == -signal.SIGKILL
    with reserved(out):
        assert (out / "result.txt").read_text() == left
    assert list(tmp_path.iterdir()) == [out]


def test_every_command_that_writes_respects_a_folder_in_use(fits, tmp_path):
    fit = fits("individuals")
    out = fit.copied(tmp_path / "run")
    commands = (
        lambda: demoscape.forecast(out, **QUIET),
        lambda: demoscape.validate(fit.study, out, replicates=1, overwrite=True, **QUIET),
        lambda: demoscape.example("quickstart", out, overwrite=True),
    )
    with reserved(out), ThreadPoolExecutor(1) as other:
        for command in commands:
            with pytest.raises(demoscape.InputError, match="another command is writing"):
                other.submit(command).result()
    assert contents(out) == contents(fit.whole.folder)


@contextmanager
def room_for(size):
    """The system cuts any longer file short, and fails the write as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_disk_during_the_fit_and_then_during_the_report(fits, kind, tmp_path, monkeypatch):
    fit, keep, write = fits(kind), Checkpoint.keep, Run._write
    out = fit.copied(tmp_path / "run")  # earlier results, which must outlast both

    def cramped_keep(checkpoint, state):
        with room_for(1000 if checkpoint.has_state else 10**9):
            keep(checkpoint, state)

    def cramped_write(*arguments):
        with room_for(20_000):
            write(*arguments)

    monkeypatch.setattr(Checkpoint, "due", True)
    for owner, name, cramped, command in (
        (Checkpoint, "keep", cramped_keep, lambda: fit.start(out, overwrite=True)),
        (Run, "_write", cramped_write, lambda: fit.resume(out)),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, cramped)
            with pytest.raises(demoscape.InputError, match=r"cannot be written.*--resume"):
                command()
        assert read_checkpoint(out / UNFINISHED).state
        found, whole = contents(out), contents(fit.whole.folder)
        changed = {path.name for path in found if found[path] != whole.get(path)}
        assert changed == {".demoscape", UNFINISHED}
    fit.assert_unbroken(fit.resume(out))
    assert list(tmp_path.iterdir()) == [out]


def test_no_library_hides_a_full_disk(fits, tmp_path):
    noise = {"noise": np.random.default_rng(1).random((100, 100))}
    (plots,) = Desk(tmp_path).with_plots().load().setting.inputs.polygons.values()
    posterior = fits("individuals").whole._posterior
    features = SimpleNamespace(sites=[], crs=None)
    request = SimpleNamespace(
        features=features, zones={"west": shapely.box(0, 0, 1, 1)}, scenarios=[]
    )
    for write in (
        lambda: write_raster(
            tmp_path / "a.tif", Grid(0, 0, 1, 1, (100, 100), None), noise, "float32"
        ),
        lambda: write_posterior(posterior, tmp_path / "a.nc"),
        lambda: plots.write(tmp_path / "a.gpkg", None),
        lambda: write_request(request, {}, tmp_path, lambda stem, suffix: stem + suffix),
    ):
        with pytest.raises(OSError, match="too large"), room_for(20_000):
            write()


def test_a_kernel_runs_though_there_is_no_room_to_cache_it(tmp_path):
    code = "import resource; from demoscape.runtime.random import normal\n"
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)); print(normal(1))"
    environment = os.environ | {"DEMOSCAPE_CACHE": str(tmp_path)}
    found = subprocess.check_output(python(code), env=environment, cwd=ROOT)
    assert float(found) == normal(1)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("in_order", [True, False])
def test_tasks_that_die_with_their_worker_are_run_again(tmp_path, in_order):
    def square(n):
        if n in (2, 9) and not (mark := tmp_path / str(n)).exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return n * n

    with Workers(2) as workers:
        found = list(workers.map(square, [(n,) for n in range(12)], in_order))
    assert (found if in_order else sorted(found)) == [n * n for n in range(12)]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("kind", KINDS)
def test_workers_that_keep_dying_end_a_fit_that_can_be_resumed(fits, kind, tmp_path, monkeypatch):
    fit, usual = fits(kind), Workers.map

    def fatal(workers, function, tasks):
        if not read_checkpoint(tmp_path / "run" / UNFINISHED).state:
            return usual(workers, function, tasks)
        with Workers(2) as doomed:
            return list(usual(doomed, signal.raise_signal, [(signal.SIGKILL,)]))

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "due", True)
        patch.setattr(Workers, "map", fatal)
        with pytest.raises(WorkersLost, match=r"died 3 times.*fewer --workers.*--resume"):
            fit.start(tmp_path / "run")
    fit.assert_unbroken(fit.resume(tmp_path / "run"))


@pytest.mark.parametrize(
    "kind", ["individuals", *(pytest.param(k, marks=pytest.mark.long) for k in ("sites", "abc"))]
)
def test_a_fit_outlives_one_dead_worker(fits, kind, monkeypatch):
    fit, usual, killed = fits(kind), Workers.map, []

    def fatal(workers, function, tasks):
        for result in usual(workers, function, tasks):
            if not killed:
                killed.append(next(iter(workers._others.executor._processes)))
                os.kill(killed[0], signal.SIGKILL)
            yield result

    monkeypatch.setattr(Workers, "map", fatal)
    fit.assert_unbroken(fit.start(None, workers=2))
    assert killed
