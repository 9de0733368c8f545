"""rbdsp inside other programs: Cython, a locked-down install, forked children and threads."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp.estimate import Estimator
from tests.scenes import trials

CSRC = Path(__file__).resolve().parents[2] / "csrc"
PACKAGE = Path(rbdsp.__file__).parent
CC = os.environ.get("CC", "cc").split()
SETUPS = [("sa1o", 1), ("sa2o", 1), ("ma1o", 10), ("ml", 1), ("ml", 4)]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=600, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    return done.stdout.decode()


DOWNSTREAM = """
from rbdsp.capi cimport Target, execute, plan_of, set_pilots, status_text

def ranges(estimator, const float complex[::1] samples):
    cdef void* plan = plan_of(estimator)
    cdef Target found[8]
    cdef int count
    with nogil:
        count = execute(plan, &samples[0], -1, found)
    if count < 0:
        raise ValueError(status_text(count).decode())
    return [found[k].range_m for k in range(count)]

def change_pilots(estimator, const double complex[::1] pilots):
    return set_pilots(plan_of(estimator), &pilots[0])
"""


def test_downstream_cython_calls_it_without_the_gil(tmp_path, monkeypatch):
    pytest.importorskip("Cython")
    (tmp_path / "downstream.pyx").write_text(DOWNSTREAM)
    environment = {**os.environ, "PYTHONPATH": str(PACKAGE.parent), "CFLAGS": "-O0"}
    run(sys.executable, "-m", "Cython.Build.Cythonize", "-i", "downstream.pyx", cwd=tmp_path, env=environment)
    monkeypatch.syspath_prepend(tmp_path)
    import downstream

    estimator = Estimator(rbdsp.System())
    frame = trials(estimator, 3, 1).frames.ravel()
    assert downstream.ranges(estimator, frame) == estimator(frame)["range_m"].tolist() != []
    with pytest.raises(ValueError, match="NaN"):
        downstream.ranges(estimator, frame * np.float32("nan"))
    with pytest.raises(TypeError, match="Estimator"):
        downstream.ranges("ml", frame)

    other = Estimator(estimator.system, pilots=rbdsp.pilots.qpsk(estimator.system))
    frame = trials(other, 3, 1).frames.ravel()
    assert downstream.change_pilots(estimator, other.pilots.ravel()) == 0
    assert downstream.ranges(estimator, frame) == pytest.approx(other(frame)["range_m"], abs=1e-3)


PRELUDE = f"""
import os, sys
import numpy as np
import rbdsp
from rbdsp.estimate import Estimator
from tests.reference import direct_echo

USER = rbdsp.targets(1.0, 150.0, 40.0)
SETUPS = {SETUPS}

def check(estimator):
    samples = direct_echo(estimator.system, USER, estimator.pilots)
    assert abs(estimator(samples, 1)["range_m"][0] - 150) < 1, estimator
"""


def run_script(script, package_parent=PACKAGE.parent, preload="", **options):
    """In a new process, so that no earlier test has warmed anything up, and with no home folder."""
    environment = {
        "PYTHONPATH": os.pathsep.join([str(package_parent), str(CSRC.parent)]),
        "HOME": "/nonexistent",
        "OPENBLAS_NUM_THREADS": "1",
        "LD_PRELOAD": str(preload),
    }
    return run(sys.executable, "-B", "-c", script, env=environment, **options)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="counting allocations needs glibc")
def test_pyfftw_allocates_nothing_for_a_frame(tmp_path):
    """`make -C csrc check` counts exactly, with the system's FFTW. Here Python makes a few of its own."""
    counter = tmp_path / "counter.so"
    run(*CC, "-shared", "-fPIC", "-x", "c", CSRC / "tests" / "counting_allocator.h", "-o", counter)
    work = """
import ctypes, pyfftw
allocations = ctypes.c_long.in_dll(ctypes.CDLL(None), "allocations")

def count(function, *arguments):
    function(*arguments)
    before = allocations.value
    function(*arguments)
    return allocations.value - before

prime = pyfftw.builders.fft(np.zeros(1009, np.complex64))
assert count(lambda: [prime.execute() for _ in range(20)]) >= 20, "FFTW is not watched"
for size in 256, 512, 579, 792, 1024, 1536, 2048, 4096:
    for method, n_rx in SETUPS:
        system = rbdsp.System(n_subcarriers=min(size, 579), n_tx=112, n_rx=n_rx, fft_size=size)
        estimator = Estimator(system, method)
        frames = np.repeat([direct_echo(system, USER, estimator.pilots)], 12, axis=0).astype(np.complex64)
        extra = count(estimator.batch, frames, 1) - count(estimator.batch, frames[:2], 1)
        assert extra < 10, (estimator, extra)
"""
    run_script(PRELUDE + work, preload=counter)


def test_a_read_only_install_with_no_home_folder(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "rbdsp", ignore=shutil.ignore_patterns("__pycache__"))
    paths = sorted([tmp_path, *tmp_path.rglob("*")])
    # Permissions do not bind root, so the script also watches for any attempt to write.
    watch = """
import os, sys
writes = []
sys.addaudithook(lambda event, arguments: writes.append(arguments) if event == "os.mkdir" or (
    event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) and arguments[0] != os.devnull) else None)
"""
    work = """
for method, n_rx in SETUPS:
    check(Estimator(rbdsp.System(n_rx=n_rx), method))
assert not writes, writes
print(rbdsp.__file__)
"""
    try:
        for path in paths:
            path.chmod(0o555)
        assert run_script(watch + PRELUDE + work, tmp_path, cwd=tmp_path).startswith(str(tmp_path))
        assert sorted([tmp_path, *tmp_path.rglob("*")]) == paths
    finally:
        for path in paths:
            path.chmod(0o755)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_uses_old_plans_and_makes_new_ones():
    work = """
inherited = [Estimator(rbdsp.System(n_rx=n_rx), method) for method, n_rx in SETUPS]
check(inherited[0])
child = os.fork()
for estimator in [*inherited, Estimator(rbdsp.System(fft_size=640))]:
    check(estimator)
if child:
    print(os.waitpid(child, 0)[1])
"""
    assert run_script(PRELUDE + work).strip() == "0"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_forking_while_another_thread_plans():
    work = """
import signal, threading
Estimator(rbdsp.System())
sizes = [720, 960, 1080, 1440] * 10
planner = threading.Thread(target=lambda: [Estimator(rbdsp.System(fft_size=n)) for n in sizes])
planner.start()
statuses = []
while not statuses or (planner.is_alive() and len(statuses) < 8):
    planner.join(0.01)
    child = os.fork()
    if not child:
        signal.alarm(30)  # a lock inherited while held would hang the child
        check(Estimator(rbdsp.System(fft_size=640)))
        os._exit(0)
    statuses.append(os.waitpid(child, 0)[1])
    if statuses[-1]:
        break
print(set(statuses))
"""
    assert run_script(PRELUDE + work).strip() == "{0}"


def test_plans_made_used_and_destroyed_in_several_threads_at_once():
    work = """
import threading
from concurrent.futures import ThreadPoolExecutor
start = threading.Barrier(len(SETUPS))

def plan_and_check(index):
    method, n_rx = SETUPS[index]
    start.wait()
    for size in np.roll([579, 640, 768, 601, 1024], index).tolist():
        check(Estimator(rbdsp.System(n_rx=n_rx, fft_size=size), method))
    return method

with ThreadPoolExecutor(len(SETUPS)) as pool:
    print(*pool.map(plan_and_check, range(len(SETUPS))))
"""
    assert run_script(PRELUDE + work).split() == [method for method, _ in SETUPS]
