"""The options that the commands which receive share, and the objects that those describe."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options
from rbdsp._model.checks import positive_number
from rbdsp._model.system import Domain, Grid, Model, System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp._samples.framing import CP_CHOICES

if TYPE_CHECKING:
    from rbdsp.estimate import Estimator, Method

_MAX_WORKERS = 256
_OBJECT_SIZE_M = 6.0
_STORED_OPTIONS = ("max_range_m", "domain", "symbol_times_s")


def _start(_context: click.Context, _option: click.Parameter, text: str) -> int | None:
    if text.strip().lower() == "auto":
        return None
    with contextlib.suppress(ValueError):
        if int(text) >= 0:
            return int(text)
    raise click.BadParameter(f"{text!r} is neither auto nor a count of samples.")


symbols = click.option(
    "--symbols",
    "n_symbols",
    type=click.IntRange(1, options.MAX_SYMBOLS),
    metavar="N",
    help="In a frame.  [default: as the pilots, the times or a channel array have; else 1, or 2 for sa2o]",
)
framing_options = options.group(
    symbols,
    click.option(
        "--cp",
        type=click.Choice(CP_CHOICES, case_sensitive=False),
        help="Whether the samples still have each symbol's cyclic prefix. nr is included, with 5G NR's "
        "longer one each half subframe.  [default: removed, but included with --start auto]",
    ),
    click.option(
        "--phase-compensation/--no-phase-compensation",
        default=None,
        help="Whether the carrier's phase restarts in each symbol, as in 5G NR.  [default: found out]",
    ),
    click.option(
        "--start",
        "start_samples",
        callback=_start,
        default="0",
        metavar="SAMPLES|auto",
        help="Where frame 0 begins. auto finds the frames from the direct leakage.  [default: 0]",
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
echo_options = options.group(options.model, options.grid, options.preceding)
estimator_options = options.group(
    echo_options,
    options.method,
    click.option(
        "--targets",
        "n_targets",
        type=click.IntRange(min=1),
        metavar="K",
        help="Report exactly this many in each frame.  [default: as many as are detected]",
    ),
    options.max_speed,
    options.max_range,
    options.domain,
    options.symbol_times,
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
    click.option(
        "--reject-static",
        is_flag=True,
        help="Ignore leakage, walls and whatever else does not move. It needs several symbols.",
    ),
    click.option(
        "--max-work",
        type=float,
        metavar="FRAMES",
        help="Cut a frame short and flag it after the work of this many usual frames.  [default: no cap]",
    ),
    click.option("--calibration", type=options.INPUT_FILE, help="A file from `rbdsp calibrate`."),
    background,
    hardware,
    click.option(
        "--mend/--no-mend",
        default=True,
        help="Correct the radio's faults that the first frames show, or only name them.  [default: mend]",
    ),
)
workers = click.option(
    "--workers",
    type=click.IntRange(1, _MAX_WORKERS),
    default=1,
    show_default=True,
    metavar="N",
    help="Threads that share the frames. The results do not depend on it.",
)
object_options = options.group(
    click.option(
        "--objects", is_flag=True, help="Merge points that move together into objects, such as cars."
    ),
    click.option(
        "--object-size",
        "object_size_m",
        type=float,
        metavar="M",
        help=f"The length of the largest object. It implies --objects.  [default: {_OBJECT_SIZE_M:g}]",
    ),
)


@dataclasses.dataclass(frozen=True)
class Options:
    @classmethod
    def take(cls, arguments: dict[str, Any]) -> Self:
        """Remove this class's fields from a command's arguments."""
        return cls(**{f.name: arguments.pop(f.name) for f in dataclasses.fields(cls) if f.name in arguments})


@dataclasses.dataclass(frozen=True)
class Reading(Options):
    """The values of `framing_options` and `file_options`: Recording's arguments."""

    n_symbols: int | None
    cp: str | None
    start_samples: int | None
    """None for `--start auto`."""
    period_samples: int | None
    sample_type: str | None
    trust_type: bool
    axes: str | None = None
    variable: str | None = None
    first_symbol: int | None = None

    def refuse_to_search(self, domain: Domain | None) -> None:
        if domain == "channel" and self.start_samples is None:
            raise ValueError("--start auto finds frames among time samples; channel values need no finding")


@dataclasses.dataclass(frozen=True)
class Estimating(Options):
    """The values of `estimator_options`, `workers` and `object_options`."""

    model: Model | None = None
    grid: Grid | None = None
    preceding: str | None = None
    method: "Method" = "ml"
    n_targets: int | None = None
    max_speed_mps: float | None = None
    max_range_m: float | None = None
    domain: Domain | None = None
    symbol_times_s: NDArray | None = None
    false_alarm: float = 1e-4
    max_targets: int | None = None
    reject_static: bool = False
    max_work: float | None = None
    calibration: Path | None = None
    background: Path | None = None
    hardware: Path | None = None
    phase_compensation: bool | None = None
    mend: bool | None = None
    """None for a command that makes no diagnosis."""
    workers: int = 1
    objects: bool = False
    object_size_m: float | None = None
    """None unless objects are wanted."""

    def __post_init__(self) -> None:
        if self.object_size_m is not None:
            positive_number("object_size_m", self.object_size_m)
        elif self.objects:
            object.__setattr__(self, "object_size_m", _OBJECT_SIZE_M)

    @property
    def noun(self) -> str:
        return "target" if self.object_size_m is None else "object"

    def search_settings(self) -> dict[str, Any]:
        """The Estimator's keyword arguments that need no file."""
        names = ("method", "max_speed_mps", "false_alarm", "reject_static", "max_work")
        most = self.max_targets or max(8, self.n_targets or 0)
        settings = {name: getattr(self, name) for name in names} | {"max_targets": most} | self.layout
        return (
            settings if self.max_range_m in (None, math.inf) else settings | {"max_range_m": self.max_range_m}
        )

    @property
    def layout(self) -> dict[str, Any]:
        """The keyword arguments that say what a frame holds, where that is not samples back to back."""
        times = {} if self.symbol_times_s is None else {"symbol_times_s": self.symbol_times_s}
        return times | ({"domain": self.domain} if self.domain == "channel" else {})

    @property
    def n_symbols(self) -> int | None:
        """The symbols in a frame, if the times or the method say so."""
        if self.symbol_times_s is not None:
            return len(self.symbol_times_s)
        return 2 if self.method == "sa2o" else None

    def with_defaults(self, stored: Mapping[str, Any]) -> Self:
        """What a system file or a recording stores, for each option that was not given."""
        missing = (name for name in _STORED_OPTIONS if getattr(self, name) is None)
        defaults: dict[str, Any] = {name: stored.get(name) for name in missing}
        return dataclasses.replace(self, **defaults)

    def grouped(self, points: NDArray[np.void]) -> NDArray[np.void]:
        """Objects if they are wanted, and else the points themselves."""
        from rbdsp.estimate import group

        return points if self.object_size_m is None else group(points, self.object_size_m)


def planned(
    system: System, pilots: NDArray, settings: dict[str, Any], recorded_speed_mps: float | None
) -> "Estimator":
    """`recorded_speed_mps` widens the default speed limit, in `settings` too, where the method can follow."""
    from rbdsp.estimate import Estimator

    estimator = Estimator(system, pilots=pilots, **settings)
    if settings["max_speed_mps"] is None and (recorded_speed_mps or 0) > estimator.max_speed_mps:
        try:
            wider: dict[str, Any] = settings | {"max_speed_mps": recorded_speed_mps}
            estimator = Estimator(system, pilots=pilots, **wider)
            settings["max_speed_mps"] = recorded_speed_mps
        except ValueError:
            warnings.warn(
                f"the recording's users reach {recorded_speed_mps:g} m/s, and {estimator.method} searches "
                f"up to {estimator.max_speed_mps:.0f} m/s with these pilots: faster users come out wrong",
                ConfigurationWarning,
                stacklevel=1,
            )
    return estimator
