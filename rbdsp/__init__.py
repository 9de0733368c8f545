"""Rainbow-beam radar: users' angles, ranges and velocities from one OFDM symbol."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from rbdsp._model.array import Array
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.targets import Flag, targets
from rbdsp._model.warnings import ConfigurationWarning, HardwareWarning, RbdspWarning
from rbdsp._version import __version__

__all__ = [
    "SPEED_OF_LIGHT_MPS",
    "Array",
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
    "design",
    "diagnosis",
    "doa",
    "estimate",
    "hardware",
    "maps",
    "multipath",
    "paper",
    "pilots",
    "recording",
    "simulate",
    "stream",
    "study",
    "sync",
    "track",
)

if TYPE_CHECKING:  # a type checker would let any name through `__getattr__`
    from rbdsp import baselines as baselines
    from rbdsp import beams as beams
    from rbdsp import bounds as bounds
    from rbdsp import comm as comm
    from rbdsp import design as design
    from rbdsp import diagnosis as diagnosis
    from rbdsp import doa as doa
    from rbdsp import estimate as estimate
    from rbdsp import hardware as hardware
    from rbdsp import maps as maps
    from rbdsp import multipath as multipath
    from rbdsp import paper as paper
    from rbdsp import pilots as pilots
    from rbdsp import recording as recording
    from rbdsp import simulate as simulate
    from rbdsp import stream as stream
    from rbdsp import study as study
    from rbdsp import sync as sync
    from rbdsp import track as track
else:

    def __getattr__(name: str) -> ModuleType:
        if name in _SUBMODULES:
            return importlib.import_module(f"rbdsp.{name}")
        raise AttributeError(f"module 'rbdsp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
