"""Numba's compiler, with a disk cache whose faults cost only the time to compile again."""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, compiler_lock, serialize

import rbdsp._native.fftw  # noqa: F401 - a fork must take its lock last, and takes them in reverse order of import

# A child forked while another thread compiles would inherit the compiler's lock held, and hang.
_compiling = compiler_lock.global_compiler_lock
os.register_at_fork(
    before=_compiling.acquire, after_in_parent=_compiling.release, after_in_child=_compiling.release
)


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. Division by zero gives infinity, as in NumPy, so that loops vectorise."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable, or the source is not on disk
        compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFile(self._cache_file)  # type: ignore[has-type]

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk, or a folder that is no longer writable
            super().save_overload(signature, result)


class _CheckedFile:
    """Adds a checksum to each entry: Numba would run damaged machine code, and fails on a damaged index."""

    def __init__(self, file: Any) -> None:
        self._file, self.flush = file, file.flush

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling may raise anything
            checksum, entry = self._file.load(key)
            if hashlib.sha256(entry).digest() == checksum:
                stored_key, data = pickle.loads(entry)
                return data if stored_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((key, data))
        checked = hashlib.sha256(entry).digest(), entry
        try:
            self._file.save(key, checked)
        except Exception:  # a damaged index is replaced, so that the next run is quick again
            self.flush()
            self._file.save(key, checked)
