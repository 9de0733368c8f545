"""FFTW plans from pyFFTW, without the second that importing its SciPy and Dask wrappers takes."""

import importlib.machinery
import importlib.util
import os
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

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
    version = _load("pyfftw._version", folders).__version__
    if not version.startswith(_SERIES):
        raise ImportError(f"rbdsp needs pyFFTW {_SERIES}x, found {version} in {Path(folders[0]).parent}")
    return _load("pyfftw.pyfftw", folders)


_pyfftw = _load_core()

# pyFFTW plans under a lock, without the GIL. A child forked meanwhile would inherit it held, and hang.
_planning = threading.RLock()
os.register_at_fork(
    before=_planning.acquire, after_in_parent=_planning.release, after_in_child=_planning.release
)


def forward_plan(length: int, count: int) -> Any:
    """A pyfftw.FFTW for `count` out-of-place complex64 transforms."""
    buffers = [_pyfftw.zeros_aligned((count, length), np.complex64, n=64) for _ in range(2)]
    # Measured plans are a tenth faster at best, and differ from run to run, as would the results' last bits.
    with _planning:
        return _pyfftw.FFTW(*buffers, flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"), threads=1)
