"""A recording of any format, as frames for an estimator."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.text import FilePath
from rbdsp._model.system import System
from rbdsp._samples.framing import Frames, Framing, finite_frames
from rbdsp._samples.report import warn
from rbdsp.recording._reader import BLOCK_SAMPLES, Run, SampleReader
from rbdsp.recording._request import as_stored

MAX_READ_BYTES = 1 << 30

_MAX_REPORTS = 10


class _Span(NamedTuple):
    """Whole frames in one run."""

    numbers: range
    first_sample: int


class Recording:
    """A recording in any format, opened for reading frames in bounded memory.

    Use it in a `with` block, from one thread. A fault that spoils the whole file raises ValueError. One that
    spoils a part gives a `RecordingWarning`, and the rest is read.

    Parameters
    ----------
    path : str, path or a sequence of them
        One file, one file for each channel, or the parts of a split SigMF recording.
    system : System, str or path, optional
        The radar, or its file. It may be left out if the recording describes itself.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The transmitted symbols, in place of those stored in the recording.
    preceding : array_like, shape (n, n_subcarriers), optional
        The symbols sent just before each frame, in place of those stored in the recording.
    n_symbols : int, optional
        Symbols in a frame: by default as many as there are pilots or symbol times, or as an array in the
        channel domain has, or else one.
    cp : {"included", "removed", "nr"}, optional
        Whether each symbol still has its cyclic prefix: by default what the file says, or else "removed".
        "nr" is included, with the longer prefix that 5G NR has each half subframe.
    start_samples, period_samples : int, optional
        Frame k begins at sample `start_samples + k·period_samples`. By default the frames lie back to back.
    sample_type : str, optional
        The type of headerless samples, such as "cf32" or "ci16".
    axes : str or sequence of str, optional
        An array's axes in order, such as "frame,rx,sample", where their sizes do not decide them.
    variable : str, optional
        One of a file's several arrays or recordings, or two real arrays as "I,Q".
    trust_type : bool, optional
        Read on although the bytes look like another type, or the file states another sample rate.
    domain : {"samples", "channel"}, optional
        "channel" if a symbol is stored as its n_subcarriers values, in rising frequency. By default what the
        system's file or the recording says, or else "samples".
    symbol_times_s : array_like, shape (n_symbols,), optional
        When each symbol was sent, in place of the times stored in the system's file or the recording.
    first_symbol : int, optional
        With cp "nr": the place of frame 0's first symbol in its half subframe. `start_samples` is then one
        normal prefix before that symbol. By default a half subframe begins at `start_samples`.

    Attributes
    ----------
    system : System
        The one given, or else the recording's own.
    pilots, preceding : ndarray of complex128 or None
        Those given or stored in the recording; None if neither.
    max_speed_mps : float or None
        The speed that the recording says no user exceeds.
    frame_shape : tuple of int
        (n_symbols, n_rx, fft_size), or (n_symbols, n_rx, n_subcarriers) in the channel domain.
    settings : Settings
        The estimator's and the tracker's options that were given or stored.
    domain, symbol_times_s, max_range_m
        Three of those. The last two are None if nothing sets them.
    cp : {"included", "removed", "nr"}
        As given, or as the file says, or else "removed".
    period_samples : int
        From one frame's start to the next: as given, or as the file says, or else a frame's length.
    n_frames : int
        The whole frames in the file, those with NaN samples included.
    reader, stream : SampleReader
        The same samples, not cut into frames, by either name.
    framing : object
        `framing.first_sample(k)` is where frame k begins, and `framing.symbol_starts(numbers)` each symbol.

    Examples
    --------
    >>> from rbdsp.recording import Recording
    >>> np.zeros(3 * 579, np.complex64).tofile("capture.cf32")
    >>> recording = Recording("capture.cf32", rbdsp.System())
    >>> recording.read().samples.shape
    (3, 1, 1, 579)
    >>> [numbers.tolist() for numbers, samples in recording.blocks()]
    [[0, 1, 2]]
    >>> recording.close()
    """

    system: System
    pilots: NDArray[np.complex128] | None
    preceding: NDArray[np.complex128] | None
    max_speed_mps: float | None
    frame_shape: tuple[int, int, int]
    cp: str
    period_samples: int
    n_frames: int

    def __init__(
        self,
        path: FilePath | Sequence[FilePath],
        system: System | FilePath | None = None,
        *,
        pilots: ArrayLike | None = None,
        preceding: ArrayLike | None = None,
        n_symbols: int | None = None,
        cp: Literal["included", "removed", "nr"] | None = None,
        start_samples: int = 0,
        period_samples: int | None = None,
        sample_type: str | None = None,
        axes: str | Sequence[str] | None = None,
        variable: str | None = None,
        trust_type: bool = False,
        domain: Literal["samples", "channel"] | None = None,
        symbol_times_s: ArrayLike | None = None,
        first_symbol: int | None = None,
    ) -> None:
        self.reader = self.stream = reader = SampleReader(
            path,
            system,
            pilots=pilots,
            preceding=preceding,
            n_symbols=n_symbols,
            cp=cp,
            period_samples=period_samples,
            sample_type=sample_type,
            axes=axes,
            variable=variable,
            trust_type=trust_type,
            domain=domain,
            symbol_times_s=symbol_times_s,
        )
        self.system, self.pilots, self.preceding = reader.system, reader.pilots, reader.preceding
        self.max_speed_mps, self.frame_shape = reader.max_speed_mps, reader.frame_shape
        self.cp, self.period_samples = reader.cp, reader.period_samples
        self.settings, self.domain = reader.settings, reader.domain
        self.symbol_times_s, self.max_range_m = reader.symbol_times_s, reader.max_range_m
        try:
            stored, n_symbols = as_stored(self.system, self.domain), self.frame_shape[0]
            self.framing = Framing.of(
                stored, n_symbols, self.cp, start_samples, self.period_samples, first_symbol
            )
            self._spans = self._find_frames(is_period_given=period_samples is not None)
            self.n_frames = sum(len(span.numbers) for span in self._spans)
            reader._check_prefix(self._spans[0].first_sample)
        except BaseException:
            reader.close()
            raise

    def blocks(self, *, native: bool = False) -> Iterator[Frames]:
        """Read all the frames, a few megabytes at a time.

        Parameters
        ----------
        native : bool, optional
            Give read-only strided views of the stored bytes where `Estimator.batch` takes them as they are:
            complex64, or int16 with a last axis for I and Q. They stay valid after the recording is closed.

        Returns
        -------
        iterator of Frames
            Frames with NaN or infinite samples are left out, with a warning.
        """
        bad = _Reports(self.reader.name, "NaN or infinite samples")
        n_good = 0
        framing = self.framing
        per_block = max(1, BLOCK_SAMPLES // (framing.period * self.system.n_rx))
        for span, first_sample in self._spans:
            for first in span[::per_block]:
                count = min(per_block, span.stop - first)
                start = first_sample + framing.first_sample(first) - framing.first_sample(span.start)
                stored = self.reader.read(
                    start, framing.samples_of(range(first, first + count)), native=native
                )
                samples = framing.view(stored, first) if native else framing.cut(stored, first)
                numbers, good = np.arange(first, first + count), finite_frames(samples)
                if not good.all() and self.domain == "channel" and self.pilots is not None:
                    samples = np.where(
                        self.pilots[:, np.newaxis] == 0, 0, samples
                    )  # NaN between a comb's teeth
                    good = finite_frames(samples)
                if not good.all():
                    for number in numbers[~good].tolist():
                        bad.add(number, number + 1)
                    numbers, samples = numbers[good], samples[good]
                if numbers.size:
                    n_good += numbers.size
                    yield Frames(numbers, samples)
        if not n_good:
            raise ValueError(f"every frame of {self.reader.name} has NaN or infinite samples")
        bad.finish()

    def read(self) -> Frames:
        """Read all the frames at once.

        Returns
        -------
        Frames
            What `blocks` gives, joined. More than 1 GiB raises ValueError.
        """
        n_bytes = 8 * self.n_frames * math.prod(self.frame_shape)
        if n_bytes > MAX_READ_BYTES:
            raise ValueError(
                f"{self.reader.name} has {n_bytes / 2**30:.1f} GiB of frames, past the limit of "
                f"{MAX_READ_BYTES >> 30} GiB for read(); use blocks()"
            )
        numbers = np.empty(self.n_frames, np.int64)
        samples = np.empty((self.n_frames, *self.frame_shape), np.complex64)
        count = 0
        for block in self.blocks():
            filled = slice(count, count := count + block.numbers.size)
            numbers[filled], samples[filled] = block
        return Frames(numbers[:count], samples[:count])

    def close(self) -> None:
        """Close the files, as leaving a `with` block does."""
        self.reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _find_frames(self, is_period_given: bool) -> list[_Span]:
        reader, framing = self.reader, self.framing
        if reader.offset_samples % framing.period and not framing.start:
            warn(
                f"{reader.name} continues a longer recording from its sample {reader.offset_samples} "
                f"(core:offset), but frames are counted from this file's start. If they began at sample 0, "
                f"give --start {-reader.offset_samples % framing.period}, or name all the parts"
            )
        if (first_capture := reader._first_capture) % framing.period and not framing.start:
            warn(
                f"{reader.name}: its first capture segment begins at sample {first_capture}, but frames are "
                f"counted from the file's start. If they begin with the segment, give --start {first_capture}"
            )
        spans, lost = [], _Reports(reader.name, "samples were lost in recording")
        shift = end = n_whole = 0  # frames are numbered on an axis that lies `shift` behind the samples' own
        is_resumed, may_resume = (
            False,
            is_period_given or (reader._source.may_be_triggered and _seem_triggered(reader.runs)),
        )
        for first, stop, is_aligned in reader.runs:
            if not is_aligned:
                if end % framing.period or not may_resume:
                    warn(
                        f"{reader.name}: the samples after its jump in time are left out, since nothing says "
                        "where their frames begin. --start auto finds them; if each segment begins with a "
                        "frame and lasts whole periods, say so by giving --period"
                    )
                    end = 0
                    break
                n_whole = max(end // framing.period, (first + framing.period // 2) // framing.period)
                shift, is_resumed = first - n_whole * framing.period, True
            end = stop - shift
            if numbers := framing.frames_within(first - shift, end):
                lost.add(n_whole, numbers.start)
                spans.append(_Span(numbers, framing.first_sample(numbers.start) + shift))
                n_whole = numbers.stop
        if not spans:
            raise ValueError(
                f"{reader.name} holds no whole frame: it has {reader.n_samples} samples a channel, and the "
                f"first frame needs {framing.length} unbroken ones from sample {framing.start}"
            )
        if n_whole >= 2**63:
            raise ValueError(f"{reader.name} has sample indices too large to number its frames")
        last = framing.frames_within(0, end).stop
        lost.add(n_whole, last)
        lost.finish()
        if is_resumed:
            warn(
                f"{reader.name}: after a jump in time, frames are taken to begin with the segment, as in "
                "triggered captures. If they do not, their ranges are wrong: use --start auto"
            )
        if (n_left := end - framing.first_sample(last)) > 0:
            warn(
                f"{reader.name}: the last frame, {last}, is cut short ({n_left} of {framing.length} "
                "samples) and is left out. If the file is whole, check the system, the number of symbols "
                "and the CP"
            )
        return spans


def _seem_triggered(runs: Sequence[Run]) -> bool:
    """Triggered captures have one length, unless the last is cut. Overflows come at any time."""
    *lengths, last = (run.stop - run.first for run in runs)
    return len(set(lengths)) == 1 and last <= lengths[0]


class _Reports:
    """Warns of left-out frames by ranges, and only counts them once that would flood the screen."""

    def __init__(self, name: str, reason: str) -> None:
        self._name, self._reason = name, reason
        self._first = self._stop = self._n_ranges = self._n_frames = 0

    def add(self, first: int, stop: int) -> None:
        if first < stop:
            if first != self._stop:
                self._report()
                self._first = first
            self._stop = stop
            self._n_frames += stop - first

    def finish(self) -> None:
        self._report()
        if self._n_ranges > _MAX_REPORTS:
            warn(f"{self._name}: {self._n_frames} frames in all are left out: {self._reason}")

    def _report(self) -> None:
        first, last = self._first, self._stop - 1
        self._n_ranges += first <= last
        if first <= last and self._n_ranges <= _MAX_REPORTS:
            which = f"frame {first} is" if first == last else f"frames {first} to {last} are"
            warn(f"{self._name}: {which} left out: {self._reason}")
