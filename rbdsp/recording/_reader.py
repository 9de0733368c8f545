"""A recording of any format, as samples on one time axis."""

import bisect
import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.settings import checked_settings
from rbdsp._files.system_file import load_system_file
from rbdsp._files.text import FilePath
from rbdsp._model.checks import one_of, whole_number
from rbdsp._model.system import System
from rbdsp._samples.framing import CP_CHOICES, Framing, seems_to_hold_cp, whole_cp_samples
from rbdsp.recording._formats import open_source
from rbdsp.recording._request import Request, as_stored
from rbdsp.recording._settle import (
    settle_settings,
    settle_symbol_count,
    settle_symbols,
    settle_system,
    symbol_grid,
)
from rbdsp.recording._storage import Files

BLOCK_SAMPLES = 1 << 19  # on all channels: 4 MiB

_PROBE_SAMPLES = 1 << 16


class Run(NamedTuple):
    """The samples [first, stop), without a gap. `is_aligned` is as in `SampleBlock`."""

    first: int
    stop: int
    is_aligned: bool


class SampleBlock(NamedTuple):
    """Consecutive samples of a recording.

    Attributes
    ----------
    first : int
        The index of the first one. It counts from the recording's start, lost samples included.
    samples : ndarray of complex64, shape (n_rx, n)
        As recorded, with any NaN. If `native` was asked for, it may be int16 of shape (n_rx, n, 2).
    is_aligned : bool
        False if the block follows a gap whose length is only estimated: the frames must be found again.

    Examples
    --------
    >>> block = rbdsp.recording.SampleBlock(1000, np.zeros((2, 64), np.complex64), True)
    >>> block.first + block.samples.shape[1]  # where the next block begins, unless samples were lost
    1064
    """

    first: int
    samples: NDArray
    is_aligned: bool


class SampleReader:
    """A recording in any format as one run of samples, for those who find the frames themselves.

    Use it in a `with` block, from one thread.

    Parameters
    ----------
    path, system, pilots, preceding, n_symbols, cp, period_samples, sample_type, axes, variable, trust_type
        As for `Recording`.
    domain, symbol_times_s
        Likewise.

    Attributes
    ----------
    name : str
        What messages call the recording.
    system, pilots, preceding, max_speed_mps, frame_shape, cp, period_samples
        As in `Recording`.
    domain, symbol_times_s, max_range_m, settings
        Likewise.
    n_samples : int
        On each channel, without those lost.
    offset_samples : int
        The samples that earlier parts of a split recording hold; otherwise 0.
    runs : list of (first, stop, is_aligned)
        Each stretch without a gap, in order. See `SampleBlock`.

    Examples
    --------
    >>> from rbdsp.recording import SampleReader
    >>> np.zeros(1000, np.complex64).tofile("capture.cf32")
    >>> reader = SampleReader("capture.cf32", rbdsp.System())
    >>> [(block.first, block.samples.shape) for block in reader.blocks(600)]
    [(0, (1, 600)), (600, (1, 400))]
    >>> reader.read(30, 579).shape
    (1, 579)
    >>> reader.close()
    """

    def __init__(
        self,
        path: FilePath | Sequence[FilePath],
        system: System | FilePath | None = None,
        *,
        pilots: ArrayLike | None = None,
        preceding: ArrayLike | None = None,
        n_symbols: int | None = None,
        cp: Literal["included", "removed", "nr"] | None = None,
        period_samples: int | None = None,
        sample_type: str | None = None,
        axes: str | Sequence[str] | None = None,
        variable: str | None = None,
        trust_type: bool = False,
        domain: Literal["samples", "channel"] | None = None,
        symbol_times_s: ArrayLike | None = None,
    ) -> None:
        paths = _checked_paths(path)
        given = checked_settings({"domain": domain, "symbol_times_s": symbol_times_s})
        if isinstance(system, str | os.PathLike):
            system, stored = load_system_file(system)
            given = stored | given
        if not isinstance(system, System | None):
            raise ValueError(f"system must be an rbdsp.System or its file, got {type(system).__name__}")
        if cp is not None:
            one_of("cp", cp, CP_CHOICES)
        _check_no_prefix(given.get("domain"), cp)
        grid = None if pilots is None or system is None else symbol_grid("pilots", pilots, system)
        n_channels, count = system.n_rx if system else 1, settle_symbol_count(n_symbols, grid, given)
        request = Request(
            system,
            n_channels,
            count,
            given.get("domain"),
            cp,
            period_samples,
            sample_type,
            axes,
            variable,
            trust_type,
        )

        with contextlib.ExitStack() as on_fault:
            files = on_fault.enter_context(Files())
            self._source = source = open_source(paths, files, request)
            self._files: Files | None = files
            self.name, described = source.name, source.description
            self.settings = settle_settings(given, source)
            self.domain = self.settings.get("domain", "samples")
            self.max_range_m, self.symbol_times_s = (
                self.settings.get("max_range_m"),
                self.settings.get("symbol_times_s"),
            )
            self.system = settle_system(system, source, trust_type, self.domain)
            self.pilots = settle_symbols("pilots", pilots, self.system, source)
            self.preceding = settle_symbols("preceding", preceding, self.system, source)
            self.max_speed_mps, self.offset_samples = described.max_speed_mps, described.offset
            self._first_capture = described.first_capture
            if cp and described.cp and cp != described.cp:
                raise ValueError(f"cp is {cp!r}, but {source.name} has its CP {described.cp}")
            self.cp, self._is_cp_stated = cp or described.cp or "removed", bool(cp or described.cp)
            _check_no_prefix(self.domain, self.cp)
            count = settle_symbol_count(n_symbols, self.pilots, self.settings) or described.n_symbols or 1
            period = described.period_samples if period_samples is None else period_samples
            framing = Framing.of(as_stored(self.system, self.domain), count, self.cp, 0, period)
            self.frame_shape, self.period_samples = framing.shape, framing.period
            self.runs = [
                Run(first - source.origin, stop - source.origin, first not in source.breaks)
                for first, stop in source.runs
            ]
            self.n_samples = sum(run.stop - run.first for run in self.runs)
            self._check_complex()
            on_fault.pop_all()

    def read(self, first: int, count: int, *, native: bool = False) -> NDArray:
        """Read samples from anywhere in the recording.

        Parameters
        ----------
        first, count : int
            The first sample's index, and how many. They must lie within one of the `runs`.
        native : bool, optional
            As for `Recording.blocks`.

        Returns
        -------
        ndarray of complex64, shape (n_rx, count)
            The samples, with integers scaled to ±1. If `native`, they may be int16 of shape (n_rx, count, 2).
        """
        if self._files is None:
            raise ValueError(f"{self.name} has been closed")
        first, count = whole_number("first", first, 0), whole_number("count", count, 1)
        if count > self._available(first):
            raise ValueError(f"{self.name} does not have all the samples from {first} to {first + count - 1}")
        return self._source.read(self._source.origin + first, count, native)

    def blocks(self, size: int | None = None, *, native: bool = False) -> Iterator[SampleBlock]:
        """Read all the samples in order. No block spans a gap.

        Parameters
        ----------
        size : int, optional
            The most samples of each channel in a block; by default a few megabytes' worth.
        native : bool, optional
            As for `Recording.blocks`.

        Returns
        -------
        iterator of SampleBlock
            Samples were lost wherever a block does not begin at the end of the one before.
        """
        size = max(1, BLOCK_SAMPLES // self.system.n_rx) if size is None else whole_number("size", size, 1)
        for run in self.runs:
            for first in range(run.first, run.stop, size):
                samples = self.read(first, min(size, run.stop - first), native=native)
                yield SampleBlock(first, samples, run.is_aligned or first > run.first)

    def close(self) -> None:
        """Close the files, as leaving a `with` block does."""
        if self._files is not None:
            self._files.close()
            self._files = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _available(self, first: int) -> int:
        run = self.runs[max(0, bisect.bisect_right(self.runs, first, key=lambda run: run.first) - 1)]
        return run.stop - first if run.first <= first else 0

    def _probe(self, first: int) -> NDArray[np.complex64]:
        wanted = max(8 * self.system.fft_size, _PROBE_SAMPLES // self.system.n_rx)
        return self.read(first, min(self._available(first), wanted))

    def _check_complex(self) -> None:
        samples = self._probe(self.runs[0].first)
        finite = samples[np.isfinite(samples)]
        if finite.size and (finite.imag == finite.imag[0]).all() and len(np.unique(finite.real)) > 8:
            raise ValueError(f"{self.name} holds real samples (Q never changes); an echo needs both I and Q")

    def _check_prefix(self, frame_start: int) -> None:
        """Where nobody said whether the prefix is there, stops if it seems to be."""
        n_cp = whole_cp_samples(self.system)
        if self._is_cp_stated or not n_cp or self.domain == "channel":
            return
        if seems_to_hold_cp(self._probe(frame_start)[0], self.system.fft_size, n_cp):
            raise ValueError(
                f"{self.name} seems to include the CP: each symbol's first {n_cp} samples repeat at its "
                "end. Say whether it does (--cp included or --cp removed)"
            )


def _check_no_prefix(domain: str | None, cp: str | None) -> None:
    if domain == "channel" and cp not in (None, "removed"):
        raise ValueError(f"cp is {cp!r}, but frames in the channel domain have no prefix")


def _checked_paths(path: object) -> list[Path]:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not (isinstance(paths, Sequence) and paths and all(isinstance(p, str | os.PathLike) for p in paths)):
        raise ValueError(f"path must be a file, or a list of one file for each channel, got {path!r:.80}")
    return [Path(path) for path in paths]
