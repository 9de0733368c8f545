"""The echo over paths. It goes out by one of a point's paths and back by any, so it is a product of two sums.

That costs the number of paths, and not its square. The channel is taken at a few Chebyshev nodes in time,
and interpolated to every sample.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from rbdsp._echo.frame import Frame
from rbdsp._echo.response import Band, Response, Side
from rbdsp._echo.signal import Signal, own_cycles
from rbdsp._model.paths import phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System

_INTERPOLATION_ERROR = 1e-5  # −100 dB
_MOST_TURN_RAD = 3.0  # of the fastest echo, from the middle to the end of a run of symbols; needs 12 nodes
_MOST_SYMBOL_TURN_RAD = 30.0  # the same within one symbol, which cannot be split
_VALUES_AT_ONCE = 1 << 20  # bounds the memory of a long frame, and of many paths


def echo(system: System, paths: NDArray[np.void], frame: Frame, is_channel: bool) -> NDArray[np.complex64]:
    """`paths` are in the order of their points. The product of two of their gains is an echo's."""
    pilots, starts_s = frame.pilots, frame.starts_s(system)
    size = system.n_subcarriers if is_channel else system.fft_size
    received = np.zeros((len(pilots), system.n_rx, size), np.complex64)
    if not len(paths):
        return received
    within_s = np.arange(1 if is_channel else size) / system.sample_rate_hz
    fastest_hz = np.abs(paths["doppler_hz"]).max()
    turn_radps = 4 * math.pi * fastest_hz * (1 + system.sample_rate_hz / system.carrier_hz)
    if turn_radps * within_s[-1] / 2 > _MOST_SYMBOL_TURN_RAD:
        raise ValueError(f"doppler_hz of {fastest_hz:g} is too many subcarriers to simulate; is it in hertz?")

    delays_s = _delay_limits_s(system, paths, starts_s[-1] + within_s[-1])
    is_circular = is_channel or frame.times_s is not None or system.model == "paper"
    is_circular = is_circular or 0 <= delays_s[0] <= delays_s[1] <= system.cp_s
    signal = None if is_circular else Signal(system, frame)
    for symbols in _runs(starts_s, turn_radps, max(1, _VALUES_AT_ONCE // (system.n_rx * size))):
        run = slice(symbols.start, symbols.stop)
        tones = own_cycles(system, pilots[run]) if signal is None else signal.excerpts(symbols, *delays_s)
        middle_s = (starts_s[run][0] + starts_s[run][-1] + within_s[-1]) / 2
        half_s = max(middle_s - starts_s[run][0], system.symbol_s / 2)
        n_nodes = _node_count(turn_radps * half_s)
        responses = _responses(system, paths, tones.band, middle_s, half_s, n_nodes)
        if is_channel:
            weights = _lagrange(n_nodes, (starts_s[run] - middle_s) / half_s)
            received[run] = np.tensordot(weights, responses, 1) * pilots[run, np.newaxis]
        else:
            n_within = _node_count(turn_radps * within_s[-1] / 2)
            times_s = starts_s[run, np.newaxis] + within_s[-1] * (1 + chebyshev.chebpts1(n_within)) / 2
            by_symbol = _lagrange(n_nodes, (times_s - middle_s) / half_s)
            received[run] = tones.through(
                responses, by_symbol, _lagrange(n_within, np.linspace(-1, 1, size)).T
            )
    return received


def _delay_limits_s(system: System, paths: NDArray[np.void], duration_s: float) -> tuple[float, float]:
    """No echo, through any pair of antennas, is earlier or later."""
    moved_s = paths["delay_s"] - paths["doppler_hz"] * duration_s / system.carrier_hz
    flights_s = np.concatenate([paths["delay_s"], moved_s])
    shortest_s = longest_s = system.delay_offset_s
    for array in system.tx_array, system.rx_array:
        reach_s = np.hypot(*array.positions_m.T).max() / SPEED_OF_LIGHT_MPS
        shortest_s += max(0.0, flights_s.min() - reach_s) + array.delays_s.min()
        longest_s += flights_s.max() + reach_s + array.delays_s.max()
    return shortest_s, longest_s


def _runs(starts_s: NDArray, turn_radps: float, most: int) -> Iterator[range]:
    longest_s, first = 2 * _MOST_TURN_RAD / turn_radps if turn_radps else math.inf, 0
    while first < len(starts_s):
        stop = min(first + most, int(np.searchsorted(starts_s, starts_s[first] + longest_s, "right")))
        yield range(first, stop)
        first = stop


def _responses(
    system: System, paths: NDArray[np.void], band: Band, middle_s: float, half_s: float, n_nodes: int
) -> NDArray[np.complex64]:
    """The channel (n_nodes, n_rx, n_tones) at Chebyshev nodes within `half_s` of `middle_s`."""
    is_physical, nodes = system.model == "physical", chebyshev.chebpts1(n_nodes)
    antennas, paths = Response(system), paths.copy()
    paths["gain"] *= phasor(paths["doppler_hz"] * middle_s)
    if is_physical:
        paths["delay_s"] -= paths["doppler_hz"] * middle_s / system.carrier_hz
    responses = np.zeros((n_nodes, system.n_rx, band.n_tones), np.complex64)
    changes = np.flatnonzero(np.diff(paths["user"]) | np.diff(paths["point"])) + 1
    for first, stop in itertools.pairwise([0, *changes, len(paths)]):
        out = _leg(antennas.tx, 1, paths[first:stop], band, nodes * half_s)
        responses += out * _leg(
            antennas.rx, system.n_rx, paths[first:stop], band._replace(delay_s=0.0), nodes * half_s
        )
    if not is_physical:
        return responses
    # A path shortens as well as turns, so that time runs faster at a higher frequency.
    weights = _lagrange(n_nodes, np.outer(1 + band.frequencies_hz / system.carrier_hz, nodes)).astype(
        np.float32
    )
    parts = np.ascontiguousarray(responses.transpose(2, 0, 1)).view(np.float32)
    return np.ascontiguousarray((weights @ parts).view(np.complex64).transpose(1, 2, 0))


def _leg(side: Side, n_channels: int, paths: NDArray[np.void], band: Band, times_s: NDArray) -> NDArray:
    """The sum over one point's paths, out or back: (n_times, n_channels, n_tones)."""
    total = np.zeros((len(times_s), n_channels * band.n_tones), np.complex64)
    step = max(1, _VALUES_AT_ONCE // total.shape[1])
    for first in range(0, len(paths), step):
        some = paths[first : first + step]
        beams = side.gains(some["angle_rad"], SPEED_OF_LIGHT_MPS * some["delay_s"], band, some["delay_s"])
        turned = some["gain"] * phasor(np.outer(times_s, some["doppler_hz"]))
        total += turned.astype(np.complex64) @ beams.reshape(len(some), -1).astype(np.complex64)
    return total.reshape(len(times_s), n_channels, band.n_tones)


def _node_count(turn_rad: float) -> int:
    """Interpolating exp(j·turn·x) on n Chebyshev nodes errs by at most 2·(turn/2)ⁿ/n!."""
    return next(
        n for n in itertools.count(1) if 2 * (turn_rad / 2) ** n <= _INTERPOLATION_ERROR * math.factorial(n)
    )


def _lagrange(count: int, places: NDArray) -> NDArray[np.float64]:
    """Each Chebyshev node's weight at these places in [−1, 1]: (*places.shape, count)."""
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
    return chebyshev.chebvander(places, count - 1) @ np.linalg.inv(at_nodes)
