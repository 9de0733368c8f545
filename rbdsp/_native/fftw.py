"""FFTW plans from pyFFTW, without the second that importing its SciPy and Dask wrappers takes."""

import importlib.machinery
import importlib.util
import os
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

# rbdsp._core calls a plan through the method table of this series' FFTW class.
_SERIES = "0.15."


def _load(name: str, folders: list[str]) -> ModuleType:
    """One module of pyFFTW, without running the package's __init__."""
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.machinery.PathFinder.find_spec(name, folders)
    if spec is None or spec.loader is None:  # an unusual install, such as a frozen application
        return importlib.import_module(name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    # Cython registers a module by itself. Undo that, so that a later `import pyfftw` binds it as usual.
    if "pyfftw" not in sys.modules:
        sys.modules.pop(name, None)
    return module


def _load_core() -> ModuleType:
    package = importlib.util.find_spec("pyfftw")
    if package is None:
        raise ImportError(f"rbdsp needs pyFFTW {_SERIES}x, which is not installed")
    folders = list(package.submodule_search_locations or ())
    stamp = _load("pyfftw._version", folders)
    version = getattr(stamp, "__version__", None) or stamp.get_versions()["version"]  # the latter in 0.15.0
    if not version.startswith(_SERIES):
        raise ImportError(f"rbdsp needs pyFFTW {_SERIES}x, found {version} in {Path(folders[0]).parent}")
    return _load("pyfftw.pyfftw", folders)


_pyfftw = _load_core()

# pyFFTW makes and destroys plans under a lock of its own, which a child forked meanwhile would inherit held.
# So both happen only under this lock, and a fork waits for it.
_planning = threading.RLock()
os.register_at_fork(
    before=_planning.acquire, after_in_parent=_planning.release, after_in_child=_planning.release
)


class _Plan(_pyfftw.FFTW):  # type: ignore[name-defined]
    """No lock can be held around an object's own end, so each plan is kept for the next one to destroy."""

    _lock = _planning
    _retired: ClassVar[list["_Plan"]] = []

    def __del__(self) -> None:
        if self._lock.acquire(blocking=False):
            try:
                self._retired.clear()
            finally:
                self._lock.release()
        self._retired.append(self)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """An array that begins on a cache line, as the widest vectors need."""
    return _pyfftw.zeros_aligned(shape, dtype, n=64)


def plan(source: NDArray, result: NDArray, **options: Any) -> Any:
    """A pyfftw.FFTW. All of rbdsp's plans come from here."""
    with _planning:
        return _Plan(source, result, threads=1, **options)


def forward_plan(length: int, count: int) -> Any:
    """A plan for `count` out-of-place complex64 transforms."""
    source, result = (aligned_zeros((count, length), np.complex64) for _ in range(2))
    # Measured plans are a tenth faster at best, and differ from run to run, as would the results' last bits.
    return plan(source, result, flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"))
