"""Options that several commands share. Each is a decorator; the comment gives what the command receives."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._files.settings import Settings
from rbdsp._files.system_file import load_system_file
from rbdsp._model import checks
from rbdsp._model.system import GRIDS, MODELS, Grid, Model, System

METHODS = ("ml", "sa1o", "sa2o", "ma1o")
PILOT_NAMES = ("ones", "qpsk", "recommended")
MAX_SYMBOLS = checks.MAX_SYMBOLS

INPUT_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)
OUTPUT_FOLDER = click.Path(file_okay=False, path_type=Path)

_STORED = "rbdsp.settings"  # a key of click's Context.meta


def _system(context: click.Context, _option: click.Parameter, path: Path | None) -> System | None:
    if path is None:
        return None
    loaded, context.meta[_STORED] = load_system_file(path)
    return loaded


def stored_settings() -> Settings:
    """The options that the `--system` file holds beside the system."""
    context = click.get_current_context(silent=True)
    return Settings() if context is None else context.meta.get(_STORED, Settings())


def _symbol_times(_context: click.Context, _option: click.Parameter, text: str | None) -> NDArray | None:
    if text is None:
        return None
    if os.path.exists(text):
        from rbdsp.recording import load_symbol_times

        times_s = load_symbol_times(text)
    else:
        try:
            times_s = np.array(text.strip("[] ").replace(",", " ").split() or [""], float)
        except ValueError:
            raise ValueError(
                f"--symbol-times must be a file, or seconds with commas between them, got {text!r:.80}"
            ) from None
    if times_s.size > 1 and np.diff(times_s).min() >= 1:  # no echo stays coherent for a second
        raise ValueError(
            f"--symbol-times must be in seconds, got {times_s[0]:g}, {times_s[1]:g}, ...; multiply symbol "
            "numbers by a symbol's length with its prefix"
        )
    return times_s


# system: System | None, and stored_settings()
system = click.option(
    "--system",
    type=INPUT_FILE,
    callback=_system,
    help="A TOML file of System's arguments; `rbdsp design --out` writes one.",
)

# pilots: str | None, for resolve_pilots()
pilots = click.option(
    "--pilots",
    metavar="FILE|NAME",
    help=f"A file of shape (n_symbols, n_subcarriers), or one of {', '.join(PILOT_NAMES)}.",
)

# preceding: str | None, for resolve_preceding()
preceding = click.option(
    "--preceding",
    metavar="FILE|silence|loop",
    help="What was sent just before each frame, for the physical model: a file of shape (n, n_subcarriers) "
    "with the oldest symbol first, nothing, or the frame itself.  [default: the recording's, else loop]",
)

# model: str | None, for with_choices()
model = click.option(
    "--model",
    type=click.Choice(MODELS, case_sensitive=False),
    help="The paper's echo, or the physical one with near users and a real prefix.  [default: the system's]",
)

# grid: str | None, for with_choices()
grid = click.option(
    "--grid",
    type=click.Choice(GRIDS, case_sensitive=False),
    help="Where an even number of subcarriers lies: symmetric about the carrier, or on a plain FFT's bins as "
    "in 5G NR.  [default: the system's]",
)

# method: str
method = click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="ml",
    show_default=True,
    help="Maximum likelihood, or one of the paper's three schemes.",
)

# max_speed_mps: float | None
max_speed = click.option(
    "--max-speed",
    "max_speed_mps",
    type=float,
    metavar="M/S",
    help="The highest radial speed to search.  [default: what the method and pilots resolve]",
)

# max_range_m: float | None
max_range = click.option(
    "--max-range",
    "max_range_m",
    type=float,
    metavar="M",
    help="List only what is nearer; long frames are then far quicker.  [default: the files', else inf]",
)

# domain: str | None
domain = click.option(
    "--domain",
    type=click.Choice(["samples", "channel"], case_sensitive=False),
    help="What a symbol holds: time samples, or pilots × channel on each subcarrier in rising frequency, as "
    "a resource grid or channel estimates do.  [default: the files', else samples]",
)

# symbol_times_s: NDArray | None
symbol_times = click.option(
    "--symbol-times",
    "symbol_times_s",
    callback=_symbol_times,
    metavar="FILE|S,S,...",
    help="When each symbol of a frame was sent, in seconds.  [default: the files', else back to back]",
)

# seed: int
seed = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seeds everything random."
)

# force: bool, for refuse_overwrite()
force = click.option("--force", is_flag=True, help="Overwrite existing output files.")


def group(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Several options as one decorator, listed in this order."""

    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def resolve_pilots(choice: str | None, system: System, n_symbols: int = 1) -> NDArray | None:
    """The pilots that `--pilots` names. `n_symbols` applies to a named sequence; a file has its own."""
    if choice is None:
        return None
    if choice in PILOT_NAMES:
        import rbdsp.pilots

        return np.asarray(getattr(rbdsp.pilots, choice)(system, n_symbols))
    if not Path(choice).exists():
        raise ValueError(f"--pilots must be a file or one of {', '.join(PILOT_NAMES)}, got {choice!r}")
    from rbdsp.recording import load_pilots

    return load_pilots(choice, system)


def resolve_preceding(choice: str | None, system: System) -> NDArray | None:
    """The symbols that `--preceding` names; None for a frame that is sent in a loop."""
    if choice is None or choice == "loop":
        return None
    if choice == "silence":
        longest_s = 1 / system.spacing_hz + system.delay_spread_s  # at the unambiguous range
        return np.zeros((math.ceil(longest_s / system.symbol_s), system.n_subcarriers), np.complex128)
    if not Path(choice).exists():
        raise ValueError(f"--preceding must be a file, silence or loop, got {choice!r}")
    from rbdsp.recording import load_pilots

    return load_pilots(choice, system, "preceding")


def with_choices(system: System | None, model: str | None, grid: str | None) -> System:
    """The system with `--model` and `--grid` applied. The default is the paper's Table I."""
    if system is None:
        # Table I's own 579 samples leave its prefix at 72.375 of them.
        system = System(fft_size=1024) if model == "physical" else System()
    return system.replace(model=cast(Model, model or system.model), grid=cast(Grid, grid or system.grid))


def refuse_overwrite(*paths: Path, force: bool) -> None:
    """Call before the work starts, so that nobody waits for a result that cannot be saved."""
    for path in paths:
        if not force and (path.exists() or path.is_symlink()):
            raise ValueError(f"{path} exists; choose another name, or add --force to overwrite it")
