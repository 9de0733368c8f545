"""What the caller knows about a recording, and how it is to be read."""

import dataclasses
from collections.abc import Sequence

from rbdsp._model.system import System


@dataclasses.dataclass(frozen=True)
class Request:
    system: System | None
    n_channels: int
    """In one file."""
    n_symbols: int | None
    """None where a channel-domain array is to tell."""
    domain: str | None
    cp: str | None
    period_samples: int | None
    sample_type: str | None
    axes: str | Sequence[str] | None
    variable: str | None
    trust_type: bool


def as_stored(system: System, domain: str | None) -> System:
    """A system whose `fft_size` is the number of values that are stored for a symbol."""
    return system.replace(fft_size=system.n_subcarriers, cp_fraction=0) if domain == "channel" else system


def needs_system(name: str) -> ValueError:
    return ValueError(f"{name} does not describe its radar; give the system (--system system.toml)")
