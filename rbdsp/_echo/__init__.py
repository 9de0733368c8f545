"""The echo model that the simulator, the bound, `Radio` and the calibration share.

The paper's echo and the physical one both implement `EchoModel`, and nothing outside this package knows
which is in use.
"""

import threading
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.frame import Frame, Oscillator
from rbdsp._echo.paper import PaperEcho
from rbdsp._model.paths import Paths, checked_system
from rbdsp._model.system import System

__all__ = ["EchoModel", "Frame", "Oscillator", "echo_model", "ideal_model"]

_SYSTEMS_KEPT = 4


class EchoModel(Protocol):
    """One system with one transmitter. A model holds scratch space, so it belongs to one thread."""

    system: System

    def add_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        """Add the users' echoes to (n_symbols, n_rx, fft_size). False for a bad value or an overflow."""

    def receive(self, paths: Paths, frame: Frame) -> NDArray[np.complex128]:
        """What one antenna receives over paths that do not change: (n_symbols, fft_size)."""

    def derivatives(self, users: NDArray[np.void], frame: Frame) -> NDArray[np.complex128]:
        """(rows, 4, n_users): each echo for a gain of one, and its derivatives by cos θ, τ·Δf and ε.

        The rows are not samples, but far fewer numbers with the same inner products. The hardware is ideal.
        """


def echo_model(system: System, transmitter: Paths | None = None, sharp_edges: bool = False) -> EchoModel:
    """The system's model. `transmitter` holds real delay lines and phase shifters in place of the design's.

    `sharp_edges` lets the paper's model see a short prefix, which the physical model always does.
    """
    if checked_system(system).model == "paper":
        return PaperEcho(system, transmitter, sharp_edges)
    from rbdsp._echo.physical import PhysicalEcho  # loads SciPy, which the paper's closed form does not need

    return PhysicalEcho(system, transmitter)


class _Recent(threading.local):
    def __init__(self) -> None:
        self.models: list[EchoModel] = []


_recent = _Recent()


def ideal_model(system: System) -> EchoModel:
    """This thread's model of the system with ideal hardware, which is kept for the next call."""
    kept = _recent.models
    for model in kept:
        if model.system is system or model.system == system:
            return model
    kept[:] = [echo_model(system), *kept[: _SYSTEMS_KEPT - 1]]
    return kept[0]
