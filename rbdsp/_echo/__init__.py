"""The echo model that the simulator, the bound, `Radio` and the calibration share.

The paper's echo, the physical one and a channel's all implement `EchoModel` on one `Response` of the
antennas, and nothing outside this package knows which is in use.
"""

import threading
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.channel import ChannelEcho
from rbdsp._echo.frame import Frame, Oscillator
from rbdsp._echo.paper import PaperEcho
from rbdsp._echo.response import Band, Response, is_linear
from rbdsp._model.checks import one_of
from rbdsp._model.paths import Paths, checked_system
from rbdsp._model.system import DOMAINS, Domain, System

__all__ = ["Band", "EchoModel", "Frame", "Oscillator", "Response", "echo_model", "ideal_model", "is_linear"]

_SYSTEMS_KEPT = 4


class EchoModel(Protocol):
    """One system with one transmitter. A model holds scratch space, so it belongs to one thread."""

    system: System

    def add_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        """Add the users' echoes to a frame of the model's domain. False for a bad value or an overflow."""

    def receive(self, paths: Paths, frame: Frame) -> NDArray[np.complex128]:
        """What one antenna receives over paths that do not change: a frame without its channel axis."""

    def derivatives(self, users: NDArray[np.void], frame: Frame) -> NDArray[np.complex128]:
        """(rows, 4, n_users): each echo for a gain of one, and its derivatives by direction, τ·Δf and ε.

        The rows are not samples, but far fewer numbers with the same inner products. The hardware is ideal.
        `is_linear` says what the direction is.
        """


def echo_model(
    system: System,
    transmitter: Paths | None = None,
    sharp_edges: bool = False,
    *,
    pitch_scale: float = 1.0,
    domain: Domain = "samples",
) -> EchoModel:
    """The system's model. `transmitter` holds real delay lines and phase shifters in place of the design's.

    `sharp_edges` lets the paper's model see a short prefix, which the physical model always does.
    `pitch_scale` multiplies the positions of all antennas.
    """
    response = Response(checked_system(system), transmitter, pitch_scale)
    if one_of("domain", domain, DOMAINS) == "channel":
        return ChannelEcho(system, response)
    if system.model == "paper":
        is_ideal = transmitter is None and pitch_scale == 1
        return PaperEcho(system, response, sharp_edges, is_ideal and system.tx is None and system.rx is None)
    from rbdsp._echo.physical import PhysicalEcho  # loads SciPy, which the paper's closed form does not need

    return PhysicalEcho(system, response)


class _Recent(threading.local):
    def __init__(self) -> None:
        self.models: list[tuple[Domain, EchoModel]] = []


_recent = _Recent()


def ideal_model(system: System, domain: Domain = "samples") -> EchoModel:
    """This thread's model of the system with ideal hardware, which is kept for the next call."""
    kept = _recent.models
    for its_domain, model in kept:
        if its_domain == domain and (model.system is system or model.system == system):
            return model
    kept[:] = [(domain, echo_model(system, domain=domain)), *kept[: _SYSTEMS_KEPT - 1]]
    return kept[0][1]
