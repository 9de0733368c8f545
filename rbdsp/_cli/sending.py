"""The options that make pilots, which `pilots`, `waveform` and `simulate` share."""

import dataclasses
import io
import re
from typing import Any, Self

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options
from rbdsp._model.system import System
from rbdsp.pilots import with_nulls

pilot_options = options.group(
    options.pilots,
    click.option(
        "--symbols",
        "n_symbols",
        type=click.IntRange(1, options.MAX_SYMBOLS),
        metavar="N",
        help="In a frame.  [default: 1, or the file's]",
    ),
    click.option(
        "--repeat", is_flag=True, help="Send the first symbol in every symbol, which is quickest to estimate."
    ),
    click.option("--null-dc", is_flag=True, help="Switch off the subcarrier at the carrier frequency."),
    click.option(
        "--off",
        metavar="LIST",
        help="Switch off these subcarriers, counted from 0 at the lowest: 0-3,200,788-791.",
    ),
)

nr_timing = click.option(
    "--nr-timing",
    is_flag=True,
    help="Send as 5G NR does: a longer prefix in each half subframe, and each symbol's phase compensation.",
)


@dataclasses.dataclass(frozen=True)
class Sending:
    """The values of `pilot_options`."""

    pilots: str | None
    n_symbols: int | None
    repeat: bool
    null_dc: bool
    off: str | None

    @classmethod
    def take(cls, arguments: dict[str, Any]) -> Self:
        """Remove this class's fields from a command's arguments."""
        return cls(**{field.name: arguments.pop(field.name) for field in dataclasses.fields(cls)})

    def grid(self, system: System, default_symbols: int = 1) -> NDArray[np.complex128]:
        """The pilots, which are the recommended ones unless others are named."""
        grid = options.resolve_pilots(self.pilots or "recommended", system, self.n_symbols or default_symbols)
        assert grid is not None
        if self.repeat:
            grid = np.repeat(grid[:1], self.n_symbols or len(grid), axis=0)
        if self.n_symbols not in (None, len(grid)):
            raise ValueError(
                f"--symbols is {self.n_symbols}, but the pilots have {len(grid)}; --repeat sends their first "
                f"symbol that often"
            )
        off = [] if self.off is None else _listed(self.off, system.n_subcarriers)
        return with_nulls(system, grid, off, dc=self.null_dc) if off or self.null_dc else grid


def pilots_npy(grid: NDArray) -> bytes:
    np.save(stored := io.BytesIO(), grid)
    return stored.getvalue()


def _listed(text: str, count: int) -> list[int]:
    indices: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (count, count)
        if not first <= last < count:
            raise ValueError(
                f"--off must list subcarriers from 0 to {count - 1}, singly or as LOW-HIGH, got {part!r}"
            )
        indices += range(first, last + 1)
    return indices
