"""Faults between the receive channels: their order, their timing and their gains.

Under a rainbow one channel alone gives each echo's angle, and so what the other channels should hold.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.diagnosis._finding import Fault, Finding, decibels
from rbdsp.diagnosis._fit import SIGNIFICANT, Fit, Radar, energy, least_squares, likeness, noise_and_excess

RowsOf = Callable[[System, NDArray], NDArray[np.void]]
"""Estimates from one channel of a whole frame, for a system that has only that one."""

_MOST_CHANNELS, _MOST_ECHOES, _MOST_PERMUTED = 32, 6, 5
_POOR_FIT = 0.02  # of the echoes' energy: two channels 16° apart leave as much
_GOOD_FIT = 0.15  # on one channel, of a radio that may be uncalibrated
_ALONE = 0.3  # the most likeness to another echo
_MOST_PHASE_STD_RAD = 0.05  # that the angle's own error may put on a channel
_BETTER = 4.0
_MOST_SNR = 3000.0  # stronger echoes get no more say, since the model's own errors limit them
_SKEW_STEPS = 16  # to a sample
_LEAST_SKEW, _WHOLE_SKEW = 0.25, 0.125  # radios mostly slip by whole samples
_TRIED_DEG = 10.0
_WEAK_DB = -6.0


class _Echo(NamedTuple):
    received: NDArray
    """(n_rx, n_subcarriers): its share of each channel, matched to one channel's model."""
    expected: NDArray
    """(n_rx,): each channel's gain, over that one's."""
    noise: float


def channels(fit: Fit, frames: NDArray, rows_of: RowsOf) -> Fault | None:
    radar = fit.radar
    working = np.flatnonzero(radar.is_working)
    if not 2 <= working.size == radar.system.n_rx <= _MOST_CHANNELS:
        return None
    if not fit.is_doubted:
        return None
    best = int(
        np.argmax([noise_and_excess(radar, each[:, np.newaxis])[1] for each in fit.spectra.swapaxes(0, 1)])
    )
    echoes = [echo for frame in frames for echo in _echoes(radar, frame, best, rows_of)]
    if not echoes:
        return None
    received, expected = (
        np.array([each.received for each in echoes]),
        np.array([each.expected for each in echoes]),
    )
    gains = received.sum(axis=2)
    by_skew = _by_skew(radar.system, received)
    total = float(np.sum(np.abs(by_skew).max(axis=2) ** 2))
    noise = max(each.noise for each in echoes) * gains.size

    def misfit(values: NDArray, model: NDArray) -> float:
        fitted = np.abs(np.sum(model.conj() * values, axis=1)) ** 2 / np.sum(np.abs(model) ** 2, axis=1)
        return total - float(fitted.sum()) + noise

    plain = misfit(gains, expected)
    if plain < _POOR_FIT * total + _BETTER * noise:
        return None
    # One direction cannot tell a fault from two targets that one channel does not resolve. The estimator can.
    directions = expected / np.linalg.norm(expected, axis=1, keepdims=True)
    is_varied = np.abs(directions @ directions.conj().T).min() ** 2 < 1 - _BETTER * _POOR_FIT
    if not is_varied and (not fit.is_poor or plain < _BETTER * _POOR_FIT * total):
        return None

    wanted = gains[:, best, np.newaxis] * expected
    matches = (
        np.einsum("kr,krd->rd", wanted.conj(), by_skew) / np.sum(np.abs(wanted) ** 2, axis=0)[:, np.newaxis]
    )
    rx = np.arange(len(matches))
    with_gains = misfit(gains, expected * matches[:, 0])
    free, pinned = np.argmax(np.abs(matches), axis=1), np.argmax(matches.real, axis=1)
    with_both = misfit(by_skew[:, rx, free], expected * matches[rx, free])
    with_skews = misfit(by_skew[:, rx, pinned], expected)
    enough = min(plain / _BETTER, _BETTER * min(with_gains, with_both) + _POOR_FIT / 4 * total)

    order = min(_orders(len(rx)), key=lambda each: misfit(gains[:, each], expected))
    if misfit(gains[:, order], expected) < enough and (is_varied or len(rx) > 2):
        return _wrong_order(order)
    if with_gains > _BETTER * min(with_skews, with_both):
        skews = _skews(radar.system)[pinned if with_skews < enough else free]
        if min(with_skews, with_both) < enough and np.ptp(skews) >= _LEAST_SKEW:
            skews -= np.sort(skews)[len(skews) // 2]
            skews = np.where(np.abs(skews - skews.round()) <= _WHOLE_SKEW, skews.round(), skews)
            return _skewed(radar, skews - skews.min())
    return _unequal(matches[:, 0]) if with_gains < enough else None


def _skews(system: System) -> NDArray:
    return np.fft.fftfreq(_SKEW_STEPS * system.fft_size, 1 / system.fft_size)


def _by_skew(system: System, matched: NDArray) -> NDArray:
    """(..., n_subcarriers) summed, after taking out each of `_skews`."""
    sums = np.fft.ifft(matched, _SKEW_STEPS * system.fft_size, norm="forward")
    return np.asarray(sums * phasor(-system.carrier_index * _skews(system) / system.fft_size))


def _echoes(radar: Radar, frame: NDArray, channel: int, rows_of: RowsOf) -> Iterator[_Echo]:
    """Those of a frame that one channel shows clearly."""
    system, rx = radar.system, radar.system.rx_array
    one = (
        None
        if system.rx is None
        else rx.replace(positions_m=rx.positions_m[[channel]], delays_s=rx.delays_s[channel], weights=1)
    )
    single = dataclasses.replace(radar, system=system.replace(n_rx=1, rx=one), calibration=None)
    rows = rows_of(single.system, frame[:, [channel]])
    frame = frame[: len(radar.pilots)]
    fit = Fit(single, frame[:, [channel]], rows)
    if not len(rows) or fit.excess > _GOOD_FIT * fit.explained:
        return
    shapes = np.array(
        [single.visible(np.sum([fit.echoes[k] for k in group], 0))[:, 0] for group in fit.groups.values()]
    )
    spectra = radar.visible(radar.spectra(frame)).swapaxes(0, 1)
    # Each channel is fitted at its own skew, or the strongest echo's misfit would pass for the others.
    coarse = np.abs(_by_skew(system, np.einsum("lm,rlm->rm", shapes[0].conj(), spectra))).argmax(axis=1)
    ramps = phasor(
        -np.outer(_skews(system)[coarse - coarse[channel]], system.subcarrier_hz / system.sample_rate_hz)
    )[:, np.newaxis]
    aligned = spectra * ramps.conj().astype(np.complex64)
    weights = least_squares(shapes.reshape(len(shapes), -1), aligned.reshape(len(spectra), -1))
    left = aligned - np.tensordot(weights.T, shapes, 1)
    leakage_m = SPEED_OF_LIGHT_MPS * system.delay_spread_s / 2 + system.range_resolution_m
    for k, first in enumerate(list(fit.groups)[:_MOST_ECHOES]):
        row, shape = fit.rows[first], shapes[k]
        # Leakage stands still at no range, and no one echo fits it.
        is_echo = (
            radar.reject_static
            or leakage_m < row["range_m"] < system.max_range_m - leakage_m
            or (abs(row["velocity_mps"]) > 5 * row["velocity_std_mps"] and not row["flags"])
            or energy(shape) > (1 - _GOOD_FIT) * (fit.explained + fit.excess)
        )
        is_clear = (
            energy(shape) > max(SIGNIFICANT * fit.noise, _BETTER * fit.excess)
            and 2 * np.pi * rx.aperture_m / system.wavelength_m * row["angle_std_rad"]
            < _MOST_PHASE_STD_RAD * np.sqrt(len(spectra))
            and all(likeness(shape, shapes[other]) < _ALONE for other in range(len(shapes)) if other != k)
            and likeness(shape, single.visible(fit.echoes[first])) > 1 - _GOOD_FIT
            and is_echo
        )
        response = radar.response(row["angle_rad"], row["range_m"])
        if is_clear and all(likeness(each, response[channel]) > 1 - _POOR_FIT for each in response):
            own = (left + weights[k][:, np.newaxis, np.newaxis] * shape) * ramps
            received = np.einsum("lm,rlm->rm", shape.conj(), own) / np.sqrt(energy(shape))
            received *= min(1, np.sqrt(_MOST_SNR * fit.noise / energy(shape)))
            yield _Echo(received, response @ response[channel].conj() / energy(response[channel]), fit.noise)


def _orders(count: int) -> Iterator[list[int]]:
    if count <= _MOST_PERMUTED:
        yield from map(list, itertools.permutations(range(count)))
        return
    yield list(range(count))[::-1]
    for first, second in itertools.combinations(range(count), 2):
        order = list(range(count))
        order[first], order[second] = second, first
        yield order


def _wrong_order(order: list[int]) -> Fault:
    is_reversed = order == sorted(order, reverse=True)
    symptom = "the receive channels are in reverse order"
    if not is_reversed:
        symptom = (
            f"the receive channels are out of order: antennas 0 to {len(order) - 1} are on channels {order}"
        )
    remedy = "swap the cables, or describe the receive array as it is wired"
    n_moved = sum(channel != antenna for antenna, channel in enumerate(order))
    return Fault(
        Finding("channel_order", n_moved, "channels", symptom, remedy, True),
        lambda frames: frames[:, :, order],
    )


def _skewed(radar: Radar, skews: NDArray) -> Fault:
    system, worst = radar.system, int(np.argmax(skews))
    symptom = (
        f"the channels are skewed: {worst} is later than {np.argmin(skews)} by {skews[worst]:.2g} samples"
    )
    remedy = "start the channels together, or calibrate with the start found from the leakage"
    cycles = (
        np.fft.fftfreq(system.fft_size) if radar.has_samples else system.subcarrier_hz / system.sample_rate_hz
    )
    # On the centered grid the subcarriers lie half a bin aside.
    aside = system.carrier_index % 1 / system.fft_size * radar.has_samples
    ramp = phasor(np.outer(skews, cycles - aside)).astype(np.complex64)
    turn = phasor(aside * np.arange(len(cycles))).astype(np.complex64)

    def mend(frames: NDArray) -> NDArray:
        return (
            np.fft.ifft(np.fft.fft(frames * turn) * ramp) * turn.conj()
            if radar.has_samples
            else frames * ramp
        )

    return Fault(Finding("channel_skew", float(skews[worst]), "samples", symptom, remedy, True), mend)


def _unequal(gains: NDArray) -> Fault:
    levels_db = np.array(
        [decibels(abs(gain) ** 2) for gain in gains / np.sort(np.abs(gains))[len(gains) // 2]]
    )
    weakest = int(np.argmin(levels_db))
    if levels_db[weakest] < _WEAK_DB:
        symptom = f"receive channel {weakest} is weak: its echoes are {-levels_db[weakest]:.0f} dB down"
        remedy = "check its antenna, cable and gain, or calibrate"
        return Fault(Finding("weak_channel", float(levels_db[weakest]), "dB", symptom, remedy))
    phase_deg = float(np.abs(np.angle(gains * gains[0].conj(), deg=True)).max())
    symptom = (
        f"the receive channels differ by up to {phase_deg:.0f}° and {np.ptp(levels_db):.1f} dB "
        "from what the echoes' directions give"
    )
    remedy = "calibrate on a reflector, and check the channels' order and skew"
    turns = np.exp(-1j * np.angle(gains))[:, np.newaxis]
    # Only a trial: a few echoes are no substitute for a calibration.
    return Fault(
        Finding("channel_gains", phase_deg, "deg", symptom, remedy),
        (lambda frames: frames * turns) if phase_deg > _TRIED_DEG else None,
    )
