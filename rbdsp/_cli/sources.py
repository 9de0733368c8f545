"""A recording as frames, with all that the options say about the radio that made it."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import diagnosing, finding, options, timing
from rbdsp._cli.hardware_file import read_settings
from rbdsp._cli.receiver import Estimating, Reading, planned
from rbdsp._files.settings import Settings
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp._samples.nr import is_nr

if TYPE_CHECKING:
    from rbdsp.estimate import Estimator
    from rbdsp.recording import Frames, Recording, SampleReader


@dataclasses.dataclass
class Source:
    """Frames from a recording or a stream, and what is needed to estimate from them."""

    system: System
    pilots: NDArray
    known: dict[str, Any]
    """The Estimator's keyword arguments that describe the radio and what it sends."""
    estimating: Estimating
    period_samples: int
    cp: str
    blocks: Iterator["Frames"]
    n_frames: int | None = None
    recorded_speed_mps: float | None = None
    stored: Settings = dataclasses.field(default_factory=options.stored_settings)
    """The options in the system file and the recording. `estimating` already has its own."""

    @property
    def period_s(self) -> float:
        """From one frame's start to the next, with any prefixes that were removed."""
        times_s = self.estimating.symbol_times_s
        if times_s is not None and self.cp == "removed":
            period_s = np.ptp(times_s) + (
                np.diff(times_s).mean() if len(times_s) > 1 else self.system.symbol_s
            )
            warnings.warn(
                "the symbols' times do not say when the next frame begins, so it is taken to be "
                f"{period_s:.6g} s later; give --period",
                ConfigurationWarning,
                stacklevel=1,
            )
            return float(period_s)
        if self.estimating.domain == "channel":
            return self.period_samples / self.system.n_subcarriers * self.system.symbol_s
        n_removed = len(self.pilots) * self.system.cp_fraction * self.system.fft_size * (self.cp == "removed")
        return (self.period_samples + n_removed) / self.system.sample_rate_hz

    @property
    def estimator(self) -> "Estimator":
        return self._planned[0]

    @functools.cached_property
    def estimators(self) -> list["Estimator"]:
        """One for each worker, all alike."""
        first, n_more = self.estimator, self.estimating.workers - 1
        with warnings.catch_warnings(action="ignore"):  # the first has given them
            return [first, *(planned(self.system, self.pilots, self.settings, None) for _ in range(n_more))]

    @property
    def settings(self) -> dict[str, Any]:
        """All of the Estimator's keyword arguments but the pilots."""
        return self._planned[1]

    def diagnose(self, is_live: bool = False) -> None:
        """Names and mends the radio's faults. A recording is looked at now, so its pilots may change."""
        if self.estimating.mend is None:
            return
        watch = diagnosing.Watch(self.estimator, self.known, self.estimating)
        if is_live:
            self.blocks = watch.over(self.blocks)
            return
        self.blocks, pilots = watch.begin(self.blocks)
        if pilots is not None and not np.array_equal(pilots, self.pilots):
            self.pilots = pilots
            self.estimator.set_pilots(pilots)

    @functools.cached_property
    def _planned(self) -> tuple["Estimator", dict[str, Any]]:
        settings = self.known | self.estimating.search_settings()
        return planned(self.system, self.pilots, settings, self.recorded_speed_mps), settings


@contextlib.contextmanager
def recorded(
    paths: Sequence[Path],
    system: System | None,
    pilots: str | None,
    reading: Reading,
    estimating: Estimating,
    native: bool = False,
) -> Iterator[Source]:
    """With `native`, the blocks are views of the stored samples, which only an Estimator can take."""
    from rbdsp.recording import Recording

    estimating = estimating.with_defaults(options.stored_settings())
    system, given, reading = _described(paths, system, pilots, reading, estimating)
    reading = _with_long_prefix(paths, system, given, reading, estimating)
    with _opened(paths, system, given, reading, estimating) as recording:
        estimating = estimating.with_defaults(recording.settings)
        reading.refuse_to_search(estimating.domain)
        system = options.with_choices(recording.system, estimating.model, estimating.grid)
        grid = _pilots_of(recording)
        if isinstance(recording, Recording):
            sent = timing.of_recording(recording, system, grid, estimating)
        else:
            sent = timing.of_samples(recording, system, grid, estimating)
        known = known_radio(system, grid, reading, estimating, sent, recording.preceding)
        if isinstance(recording, Recording):
            finding.check_start(recording.reader, grid, sent, known)
        blocks, n_frames = _frames(recording, grid, sent, known, native)
        source = Source(
            system,
            sent.pilots(grid),
            known,
            sent.applied(estimating),
            sent.framing.period,
            sent.cp,
            blocks,
            n_frames,
            recording.max_speed_mps,
            recording.settings | options.stored_settings(),
        )
        source.diagnose()
        yield source


def _pilots_of(recording: "Recording | SampleReader") -> NDArray:
    shape = (recording.frame_shape[0], recording.system.n_subcarriers)
    return np.ones(shape, np.complex128) if recording.pilots is None else recording.pilots


def _with_long_prefix(
    paths: Sequence[Path],
    system: System | None,
    pilots: NDArray | None,
    reading: Reading,
    estimating: Estimating,
) -> Reading:
    """Frames at fixed places are tried in silence first, since NR's longer prefix would move them."""
    from rbdsp.recording import Recording

    if (
        reading.cp != "included"
        or reading.start_samples is None
        or (system is not None and not is_nr(system))
    ):
        return reading
    with (
        warnings.catch_warnings(action="ignore"),
        _opened(paths, system, pilots, reading, estimating) as tried,
    ):
        assert isinstance(tried, Recording)
        return dataclasses.replace(reading, **timing.long_prefix(tried, _pilots_of(tried)))


def known_radio(
    system: System,
    pilots: NDArray,
    reading: Reading,
    estimating: Estimating,
    sent: timing.Timing | None = None,
    preceding: NDArray | None = None,
) -> dict[str, Any]:
    """`preceding` is the recording's own, which the option overrides. A scenario has no `sent`."""
    known: dict[str, Any] = {} if estimating.hardware is None else read_settings(estimating.hardware, system)
    if estimating.preceding is not None:
        preceding = options.resolve_preceding(estimating.preceding, system)
        if preceding is not None and system.model != "physical":
            raise ValueError(
                "--preceding needs the physical model, as the paper's ignores it; add --model physical"
            )
    elif (
        preceding is None
        and _has_pauses(system, len(pilots), reading)
        and not estimating.layout
        and not (sent and sent.cp == "nr")
    ):
        warnings.warn(
            "the frames do not lie back to back, but each is taken to follow a copy of itself, which matters "
            f"for echoes from beyond {system.cp_range_m:.3g} m; say what is sent before it with --preceding, "
            "such as --preceding silence",
            ConfigurationWarning,
            stacklevel=1,
        )
    if preceding is not None and system.model == "physical":
        known["preceding"] = preceding
    if estimating.calibration is not None:
        from rbdsp.hardware import Calibration

        known["calibration"] = Calibration.load(estimating.calibration)
        if reading.start_samples is None and known["calibration"].leakage is None:
            warnings.warn(
                f"{estimating.calibration} holds no leakage to align to, so its range offset may not fit the "
                "start that is found; calibrate with --start auto",
                ConfigurationWarning,
                stacklevel=1,
            )
    if estimating.background is not None and sent is not None:
        known["background"] = _background(estimating.background, sent, pilots, reading, estimating, known)
    return known


def _has_pauses(system: System, n_symbols: int, reading: Reading) -> bool:
    """A period of whole frames, with their prefixes or without, may be a loop of which some are kept."""
    if system.model != "physical":  # the paper's model ignores what comes before a frame
        return False
    lengths = (system.fft_size, round(system.fft_size * (1 + system.cp_fraction)))
    return all((reading.period_samples or 0) % (n_symbols * length) for length in lengths)


def mean_frame(blocks: Iterator["Frames"]) -> NDArray[np.complex64]:
    total, count = np.zeros((), np.complex128), 0
    for block in blocks:
        total = total + block.samples.sum(axis=0, dtype=np.complex128)
        count += block.numbers.size
    return (total / count).astype(np.complex64)


def _background(
    path: Path,
    sent: timing.Timing,
    pilots: NDArray,
    reading: Reading,
    estimating: Estimating,
    known: dict[str, Any],
) -> NDArray[np.complex64]:
    reading = dataclasses.replace(reading, n_symbols=len(pilots))
    with _opened([path], sent.system, None, reading, estimating) as recording:
        if recording.pilots is not None and not np.allclose(recording.pilots, pilots, atol=1e-5):
            raise ValueError(f"the background {path} was recorded with other pilots, so it would not cancel")
        return mean_frame(_frames(recording, pilots, sent, known)[0])


def _described(
    paths: Sequence[Path], system: System | None, pilots: str | None, reading: Reading, estimating: Estimating
) -> tuple[System | None, NDArray | None, Reading]:
    """Named pilots need a system and a number of symbols, which only the recording may know."""
    n_symbols = reading.n_symbols or estimating.n_symbols
    grid = None
    needs_system = system is None and (pilots is not None or n_symbols != reading.n_symbols)
    needs_count = n_symbols is None and pilots in options.PILOT_NAMES and estimating.domain == "channel"
    if needs_system or needs_count:
        with (
            warnings.catch_warnings(action="ignore"),
            _opened(paths, system, None, reading, estimating) as described,
        ):
            system, grid = described.system, described.pilots
            n_symbols = (n_symbols or described.frame_shape[0]) if grid is None else len(grid)
    if system is not None and pilots is not None:
        chosen = options.with_choices(system, estimating.model, estimating.grid)
        grid = options.resolve_pilots(pilots, chosen, n_symbols or 1)
    return system, grid, dataclasses.replace(reading, n_symbols=n_symbols) if grid is None else reading


def _opened(
    paths: Sequence[Path],
    system: System | None,
    pilots: NDArray | None,
    reading: Reading,
    estimating: Estimating,
) -> "Recording | SampleReader":
    from rbdsp.recording import Recording

    arguments: dict[str, Any] = dataclasses.asdict(reading) | {"pilots": pilots}
    arguments |= {"domain": estimating.domain, "symbol_times_s": estimating.symbol_times_s}
    reading.refuse_to_search(estimating.domain)
    if reading.start_samples is None:
        return finding.opened(paths, system, arguments)
    return Recording(paths, system, **arguments)


def _frames(
    recording: "Recording | SampleReader",
    pilots: NDArray,
    sent: timing.Timing,
    known: dict[str, Any],
    native: bool = False,
) -> tuple[Iterator["Frames"], int | None]:
    from rbdsp.recording import Recording

    if isinstance(recording, Recording):
        return sent.turned(recording.blocks(native=native)), recording.n_frames
    return finding.frames(recording, pilots, sent, known, native), None
