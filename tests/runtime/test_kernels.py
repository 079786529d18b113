import copy
import importlib.util
import math
import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

from demoscape import MethodError
from demoscape.ibm.state.animals import Animals, add_blank_row, new_animals
from demoscape.inference.augmented import sampler
from demoscape.observation.common.detection import one_hazard
from demoscape.runtime.jit import cache, simd, undo_log
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Struct
from demoscape.scenarios import examples
from demoscape.scenarios.forecasts import running
from tests.support import ROOT


class Part(Struct):
    values: Floats2
    visits: int


class Whole(Struct):
    parts: tuple[Part, ...]
    total: float


@kernel
def add_up(whole: Whole) -> None:
    for n in range(len(whole.parts)):
        whole.parts[n].visits += 1
        whole.total += whole.parts[n].values[1, 2]


@kernel
def exp_and_log(values: Floats, exps: Floats, logs: Floats) -> None:
    for at in range(0, len(values), simd.WIDTH):
        simd.store(exps, at, math.exp(simd.load(values, at)))
        simd.store(logs, at, math.log(simd.load(exps, at)))


@kernel
def write_then_undo(log: undo_log.UndoLog, values: Floats) -> float:
    rise = undo_log.write(log, values, 0, 5.0)
    undo_log.add(log, values, 0, -math.inf)
    undo_log.undo(log)
    return rise


def new_whole():
    return Whole(
        parts=[Part(values=np.arange(6).reshape(2, 3) * n, visits=0) for n in (1, 10)], total=0.5
    )


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda whole: pickle.loads(pickle.dumps(whole))])
def test_a_kernel_changes_a_bundle_and_not_its_copy(clone):
    whole = new_whole()
    other = clone(whole)
    add_up(other)
    assert (other.total, other.parts[1].visits) == (55.5, 1)
    assert (whole.total, whole.parts[1].visits) == (0.5, 0)


def test_a_bundle_refuses_what_would_corrupt_memory():
    with pytest.raises(TypeError, match="axes"):
        Part(values=np.zeros(3), visits=0)
    with pytest.raises(TypeError, match="visits"):
        Part(values=np.zeros((1, 1)))
    with pytest.raises(TypeError, match="expected"):
        Whole(parts=[new_whole()], total=0)


def test_a_kernel_refuses_a_struct_of_another_class():
    add_up(new_whole())
    with pytest.raises(TypeError, match="No matching definition"):
        add_up(new_whole().parts[0])


def test_lanes_keep_their_stated_accuracy():
    values = np.r_[np.linspace(-499, 499, 4000), np.linspace(-1, 1, 4000)]
    exps, logs = np.zeros((2, len(values)))
    exp_and_log(values, exps, logs)
    np.testing.assert_allclose(exps, np.exp(values), rtol=1e-12)
    np.testing.assert_allclose(logs, np.log(exps), atol=1e-12, rtol=0)


def test_one_hazard_keeps_its_stated_accuracy():
    chances = np.geomspace(1e-30, 0.999, 2000)
    found = [one_hazard(1, chance) for chance in chances]
    np.testing.assert_allclose(found, -np.log1p(-chances), rtol=1e-12)


def test_the_journal_undoes_an_infinity_exactly():
    values = np.array([0.1])
    assert write_then_undo(undo_log.new_undo_log(2), values) == 4.9
    assert values[0] == 0.1


def test_a_full_journal_stops_the_move_before_it_writes():
    values = np.array([0.1])
    with pytest.raises(MethodError, match="undo log"):
        write_then_undo(undo_log.new_undo_log(0), values)
    assert values[0] == 0.1


@kernel
def add_rows(animals: Animals, count: int) -> None:
    for _ in range(count):
        add_blank_row(animals, 0, 0)


def test_a_full_table_of_animals_stops_the_move():
    with pytest.raises(MethodError, match="no room"):
        add_rows(animals := new_animals(3, 1, 0), 4)
    assert animals.count == 3


@kernel
def _last_of(values: Floats, at: int) -> float:
    return values[at]


@kernel
def through_a_call(values: Floats, at: int) -> float:
    return _last_of(values, at)


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="the checks are off")
def test_bounds_are_checked_when_that_is_asked():
    with pytest.raises(IndexError):
        through_a_call(np.zeros(3), 3)


def run_copy(folder, cache, code="from demoscape.runtime.random import normal; print(normal(1))"):
    environment = os.environ | {"PYTHONPATH": str(folder), "DEMOSCAPE_CACHE": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return float(done.stdout)


@pytest.mark.slow
def test_the_cache_follows_any_kernel_source_and_may_be_unwritable(tmp_path):
    shutil.copytree(ROOT / "demoscape", tmp_path / "demoscape")
    first = run_copy(tmp_path, tmp_path / "cache")
    with (tmp_path / "demoscape/ibm/processes/survival.py").open("a") as other_file:
        other_file.write("# changed\n")
    assert run_copy(tmp_path, tmp_path / "cache") == first
    assert len(list((tmp_path / "cache").iterdir())) == 2
    assert run_copy(tmp_path, tmp_path / "demoscape/py.typed/not-a-folder") == first
    assert not list((tmp_path / "demoscape").rglob("*.nbc"))


def test_the_modules_that_a_worker_compiles_exist():
    names = sampler._NEEDED_LATER + examples._NEEDED_SOON + running._NEEDED_LATER
    assert all(map(importlib.util.find_spec, names))


@pytest.mark.slow
def test_what_one_process_compiles_ahead_is_cached_for_the_next(tmp_path):
    ask = "from demoscape.runtime import random; from demoscape.runtime.jit import kernels; "
    ask += "print(1 * kernels.is_cached(random.normal))"
    ahead = ask + "; kernels.compile_modules((random.__name__,))"
    assert [run_copy(ROOT, tmp_path, code) for code in (ahead, ask)] == [0, 1]


@pytest.mark.slow
def test_cached_code_is_loaded_without_the_compiler_and_can_be_called_by_new_code(tmp_path):
    draw = "from demoscape.runtime import random; import sys; random.normal(1); "
    ask = draw + "print(1 * ('numba.np.linalg' in sys.modules))"
    assert [run_copy(ROOT, tmp_path, ask) for _ in range(2)] == [1, 0]
    (tmp_path / "caller.py").write_text(
        "from demoscape.runtime import random\n"
        "from demoscape.runtime.jit.kernels import kernel\n"
        "@kernel\n"
        "def call(key: int) -> float:\n"
        "    return random.normal(key) + random.uniform(key)\n"
    )
    compare = f"sys.path.append({str(tmp_path)!r}); from caller import call; "
    compare += "print(call(1) - random.normal(1) - random.uniform(1))"
    assert run_copy(ROOT, tmp_path, draw + compare) == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_code_cached_for_another_signature_is_not_loaded(tmp_path):
    start = "from demoscape.observation.common.detection import log_closeness as close; "
    both = start + "close(0, 1, 1.0); print(close(0, 3.0, 1.0))"
    assert run_copy(ROOT, tmp_path, both) == -1.5
    first, second = sorted(tmp_path.rglob("*log_closeness*.nbc"))
    second.write_bytes(first.read_bytes())
    assert run_copy(ROOT, tmp_path, start + "print(close(0, 3.0, 1.0))") == -1.5


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-99] + bytes(99)])
def test_a_damaged_cache_is_rebuilt(tmp_path, damage):
    first = run_copy(ROOT, tmp_path)
    sound = {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}
    for path, content in sound.items():
        path.write_bytes(damage(content))
    assert sound and run_copy(ROOT, tmp_path) == first
    assert all(path.read_bytes() != damage(content) for path, content in sound.items())


def test_each_kind_of_processor_has_its_own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DEMOSCAPE_CACHE", str(tmp_path))
    own = cache.cache_folder.__wrapped__()
    monkeypatch.setattr(cache.binding, "get_host_cpu_name", lambda: "another")
    assert cache.cache_folder.__wrapped__() != own
