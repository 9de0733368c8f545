"""What the caller knows about a recording, and how it is to be read."""

import dataclasses
from collections.abc import Sequence

from rbdsp._model.system import System


@dataclasses.dataclass(frozen=True)
class Request:
    system: System | None
    n_channels: int
    """In one file."""
    n_symbols: int
    cp: str | None
    period_samples: int | None
    sample_type: str | None
    axes: str | Sequence[str] | None
    variable: str | None
    trust_type: bool


def needs_system(name: str) -> ValueError:
    return ValueError(f"{name} does not describe its radar; give the system (--system system.toml)")
