"""What `estimate`, `listen` and `calibrate` share: their options, and the objects that those describe."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options
from rbdsp._cli.hardware_file import read_settings
from rbdsp._system import System

if TYPE_CHECKING:
    from rbdsp.estimate import Estimator
    from rbdsp.recording import Recording

symbols = click.option(
    "--symbols",
    "n_symbols",
    type=click.IntRange(1, options.MAX_SYMBOLS),
    metavar="N",
    help="Symbols in a frame.  [default: the pilots'; else 2 for sa2o and 1 for the rest]",
)
framing_options = options.group(
    symbols,
    click.option(
        "--cp",
        type=click.Choice(["included", "removed"], case_sensitive=False),
        help="Whether the samples still have each symbol's cyclic prefix.  [default: removed]",
    ),
    click.option(
        "--start",
        "start_samples",
        type=click.IntRange(min=0),
        default=0,
        metavar="SAMPLES",
        help="Where frame 0 begins.",
    ),
    click.option(
        "--period",
        "period_samples",
        type=click.IntRange(min=1),
        metavar="SAMPLES",
        help="From one frame's start to the next.  [default: back to back]",
    ),
    click.option(
        "--sample-type", metavar="TYPE", help="Of headerless samples: cf32, ci16, ci8, cu8, ci16_be, ..."
    ),
    click.option("--trust-type", is_flag=True, help="Read samples even if they look like another type."),
)
file_options = options.group(
    click.option(
        "--axes", metavar="NAMES", help="An array's axes in order, from frame, symbol, rx, sample, iq."
    ),
    click.option("--variable", metavar="NAME", help="Which array or recording of a file that holds several."),
)
hardware = click.option(
    "--hardware",
    type=options.INPUT_FILE,
    help="A CSV of the real delays and phases, laid out as by `rbdsp design --hardware`.",
)
background = click.option(
    "--background",
    type=click.Path(path_type=Path),
    metavar="CAPTURE",
    help="A recording of the empty scene, read with the same options. Its mean frame is subtracted.",
)
estimator_options = options.group(
    options.method,
    click.option(
        "--targets",
        "n_targets",
        type=click.IntRange(min=1),
        metavar="K",
        help="Report exactly this many in each frame.  [default: as many as are detected]",
    ),
    options.max_speed,
    click.option(
        "--false-alarm",
        type=float,
        default=1e-4,
        show_default=True,
        metavar="RATE",
        help="The chance that a frame of noise gives a target.",
    ),
    click.option(
        "--max-targets", type=click.IntRange(min=1), metavar="K", help="The most to look for.  [default: 8]"
    ),
    click.option("--calibration", type=options.INPUT_FILE, help="A file from `rbdsp calibrate`."),
    background,
    hardware,
)


@dataclasses.dataclass(frozen=True)
class _Options:
    @classmethod
    def take(cls, arguments: dict[str, Any]) -> Self:
        """Remove this class's fields from a command's arguments."""
        return cls(**{f.name: arguments.pop(f.name) for f in dataclasses.fields(cls) if f.name in arguments})


@dataclasses.dataclass(frozen=True)
class Reading(_Options):
    """The values of `framing_options` and `file_options`: Recording's arguments."""

    n_symbols: int | None
    cp: str | None
    start_samples: int
    period_samples: int | None
    sample_type: str | None
    trust_type: bool
    axes: str | None = None
    variable: str | None = None

    def open(
        self, paths: Sequence[Path], system: System | None, pilots: str | None, method: str
    ) -> "Recording":
        from rbdsp.recording import Recording

        arguments = dataclasses.asdict(self)
        n_symbols = self.n_symbols or (2 if method == "sa2o" else None)
        grid = None
        if system is None and (pilots is not None or n_symbols != self.n_symbols):
            with warnings.catch_warnings(action="ignore"), Recording(paths, **arguments) as described:
                system, grid = described.system, described.pilots
                n_symbols = n_symbols if grid is None else len(grid)
        if system is not None and pilots is not None:
            grid = options.resolve_pilots(pilots, system, n_symbols or 1)
        arguments["n_symbols"] = n_symbols if grid is None else self.n_symbols
        return Recording(paths, system, pilots=grid, **arguments)

    def imperfections(
        self, system: System, pilots: NDArray, hardware: Path | None, background: Path | None
    ) -> dict[str, Any]:
        """The keyword arguments that `--hardware` and `--background` stand for."""
        arguments: dict[str, Any] = {} if hardware is None else read_settings(hardware, system)
        if background is not None:
            arguments["background"] = self._background(background, system, pilots)
        return arguments

    def _background(self, path: Path, system: System, pilots: NDArray) -> NDArray[np.complex64]:
        from rbdsp.recording import Recording

        with Recording(path, system, **{**dataclasses.asdict(self), "n_symbols": len(pilots)}) as recording:
            if recording.pilots is not None and not np.allclose(recording.pilots, pilots, atol=1e-5):
                raise ValueError(
                    f"the background {path} was recorded with other pilots, so it would not cancel"
                )
            return mean_frame(recording)


def mean_frame(recording: "Recording") -> NDArray[np.complex64]:
    total, count = np.zeros(recording.frame_shape, np.complex128), 0
    for block in recording.blocks():
        total += block.samples.sum(axis=0, dtype=np.complex128)
        count += block.numbers.size
    return (total / count).astype(np.complex64)


def pilots_of(recording: "Recording") -> NDArray:
    ones = np.ones((recording.frame_shape[0], recording.system.n_subcarriers))
    return ones if recording.pilots is None else recording.pilots


@dataclasses.dataclass(frozen=True)
class Estimating(_Options):
    """The values of `estimator_options`."""

    method: str
    n_targets: int | None
    max_speed_mps: float | None
    false_alarm: float
    max_targets: int | None
    calibration: Path | None
    background: Path | None
    hardware: Path | None

    def estimator(
        self, system: System, pilots: NDArray, reading: Reading, recorded_speed_mps: float | None = None
    ) -> "Estimator":
        """`recorded_speed_mps` widens the default speed limit, where the method can follow."""
        from rbdsp.estimate import Estimator

        extras = reading.imperfections(system, pilots, self.hardware, self.background)
        extras["max_targets"] = self.max_targets or max(8, self.n_targets or 0)
        if self.calibration is not None:
            from rbdsp.hardware import Calibration

            extras["calibration"] = Calibration.load(self.calibration)
        estimator = Estimator(system, self.method, pilots, self.max_speed_mps, self.false_alarm, **extras)
        if self.max_speed_mps is None and (recorded_speed_mps or 0) > estimator.max_speed_mps:
            try:
                return Estimator(system, self.method, pilots, recorded_speed_mps, self.false_alarm, **extras)
            except ValueError:
                warnings.warn(
                    f"the recording's users reach {recorded_speed_mps:g} m/s, and {self.method} searches "
                    f"up to {estimator.max_speed_mps:.0f} m/s with these pilots: faster users come out wrong",
                    stacklevel=1,
                )
        return estimator
