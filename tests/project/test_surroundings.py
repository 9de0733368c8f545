"""Faults around the program, not in its input: Numba's cache, and a fork at a bad moment."""

import gc
import importlib.util
import os
import subprocess
import sys
import threading
import weakref

import numba
import numpy as np
import pytest

from rbdsp._native import fftw

KERNEL = """
from rbdsp._echo.jit import jit

@jit
def twice(x):
    return 2 * x
"""


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would find it, with its cache in tmp_path/cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text(KERNEL)

    def load():
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        monkeypatch.setitem(sys.modules, "kernel", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["kernel"])
        return sys.modules["kernel"].twice

    return load


def zeroed_middle(data):
    return data[: len(data) // 8] + bytes(len(data) // 4) + data[len(data) // 8 + len(data) // 4 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[: len(data) // 2], zeroed_middle])
def test_a_damaged_cache_costs_one_compilation(tmp_path, fresh_kernel, suffix, damage):
    assert fresh_kernel()(3) == 6
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for n_hits in (0, 1):
        twice = fresh_kernel()
        assert twice(4) == 8
        assert sum(twice.stats.cache_hits.values()) == n_hits


def test_entries_that_changed_places_are_not_run(tmp_path, fresh_kernel):
    twice = fresh_kernel()
    assert (twice(3), twice(0.25)) == (6, 0.5)
    first, second = tmp_path.rglob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert fresh_kernel()(0.25) == 0.5


def test_a_cache_that_can_be_neither_read_nor_written(tmp_path, fresh_kernel):
    fresh_kernel()(3)
    for path in list(tmp_path.rglob("*.nb[ic]")):  # permissions would not bind root
        path.unlink()
        path.mkdir()
    assert fresh_kernel()(4) == 8


def test_a_plan_is_not_destroyed_while_a_fork_may_happen_and_is_not_kept_for_long():
    plan = fftw.forward_plan(16, 1)
    buffer, holder = weakref.ref(plan.input_array), [plan]
    del plan
    with fftw._planning:
        dropper = threading.Thread(target=holder.clear)
        dropper.start()
        dropper.join()
        gc.collect()
        assert buffer() is not None
    fftw.forward_plan(16, 1)
    assert buffer() is None


def test_plans_transform_as_numpy_does():
    plan = fftw.forward_plan(12, 2)
    plan.input_array[:] = values = np.exp(1j * np.arange(24.0) ** 2).reshape(2, 12)
    plan.execute()
    np.testing.assert_allclose(plan.output_array, np.fft.fft(values), atol=1e-5)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
@pytest.mark.parametrize(
    "work",
    [
        "rbdsp.simulate.echo(rbdsp.System(fft_size=600 + 10 * (n % 100)), rbdsp.targets(1.2, 150, 20))",
        "jit(lambda x: x + 1)(n)",
    ],
    ids=["planning", "compiling"],
)
def test_a_fork_while_another_thread_is(work):
    script = f"""
import itertools, os, signal, threading, time
import rbdsp
from rbdsp._echo.jit import jit

def work(n):
    {work}

work(0)
threading.Thread(target=lambda: [work(n) for n in itertools.count(1)], daemon=True).start()
for attempt in range(8):
    time.sleep(0.003)
    if not (child := os.fork()):
        signal.alarm(20)  # a lock inherited while held would hang the child
        work(50)
        os._exit(0)
    if os.waitpid(child, 0)[1]:
        os._exit(1)
os._exit(0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
