"""Rainbow-beam radar: users' angles, ranges and velocities from one OFDM symbol."""

import importlib
from types import ModuleType

from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.targets import Flag, targets
from rbdsp._model.warnings import ConfigurationWarning, HardwareWarning, RbdspWarning
from rbdsp._version import __version__

__all__ = [
    "SPEED_OF_LIGHT_MPS",
    "ConfigurationWarning",
    "Flag",
    "HardwareWarning",
    "RbdspWarning",
    "System",
    "__version__",
    "targets",
]

# Loaded on first use, so that a receiver never pays for Numba, CVXPY or Matplotlib.
_SUBMODULES = (
    "baselines",
    "beams",
    "bounds",
    "comm",
    "doa",
    "estimate",
    "hardware",
    "maps",
    "paper",
    "pilots",
    "recording",
    "simulate",
    "stream",
    "study",
    "sync",
    "track",
)


def __getattr__(name: str) -> ModuleType:
    if name in _SUBMODULES:
        return importlib.import_module(f"rbdsp.{name}")
    raise AttributeError(f"module 'rbdsp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
