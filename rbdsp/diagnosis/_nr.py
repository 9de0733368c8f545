"""Whether a signal has 5G NR's longer prefix and its phase compensation."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import pilot_grid, positive_number, symbol_times
from rbdsp._model.paths import checked_system, converter_samples, phasor
from rbdsp._model.system import System
from rbdsp._samples.nr import HalfSubframe, carrier_phasors, is_nr
from rbdsp._samples.ofdm import checked_frames, checked_samples, subcarriers_of
from rbdsp._samples.types import as_complex
from rbdsp.diagnosis._finding import Finding
from rbdsp.diagnosis._fit import energy

_MOST_CHANNELS = 2
_HALVES = 3  # two jumps, which unrelated scenes do not make alike
_BETTER = 2.5  # how much better one explanation must fit than the other
_AS_SHARP = 0.25  # of the scores' range; within it, a jump is taken to be at a frame's start
_ECHO_OVER_NOISE = 30.0  # which no cell of a map of noise reaches
_PROFILE_DEVIATIONS, _MEDIAN_DEVIATION = 3.5, 0.6745
_DYNAMIC_RANGE = 1e-3  # of a profile under Hann's window
_NARROWEST_BEAM = 24  # subcarriers
_MOST_SYMBOLS, _MOST_SPEEDS = 64, 129
_COMPARED_SAMPLES, _FOLLOWED_SYMBOLS = 1 << 14, 7
_LONGER_REPEAT = 1.5  # the narrowest carriers have only two more samples, which leave the signal much alike
_DIFFUSE_QUANTILE, _DIFFUSE_SHARE = 0.3, 0.1  # leakage is at 0.36 of its mean there, and one beam near 0


def long_prefix_place(
    system: System, frames: ArrayLike, pilots: ArrayLike | None = None
) -> tuple[int, int] | None:
    """Whether echoes jump in range each half subframe, because NR's longer prefix was not skipped.

    Parameters
    ----------
    system : System
        The radar. Unless it has NR's spacing and prefix, the answer is None.
    frames : array_like, shape (n_frames, n_symbols, n_rx, fft_size)
        Frames that were cut back to back, with the normal prefix only. They must span a subframe, and are
        read for one and a half.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The frame that is sent. The default is ones.

    Returns
    -------
    (first_symbol, late_samples) or None
        To read the frames again with cp "nr": `Recording`'s `first_symbol`, and what to add to its
        `start_samples`. That is not 0 if the first frame began with a longer prefix.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=16)
    >>> pilots = rbdsp.pilots.qpsk(system, 14)
    >>> sent = np.tile(rbdsp.hardware.nr_waveform(system, pilots), 3)
    >>> frames = sent[: 12 * 14 * 548].reshape(12, 14, 1, 548)[..., 36:]
    >>> rbdsp.diagnosis.long_prefix_place(system, frames, pilots)
    (0, 32)
    """
    if not is_nr(checked_system(system)):
        return None
    half, grid = HalfSubframe.of(system), pilot_grid(pilots, system.n_subcarriers)
    values = checked_frames(
        frames, (len(grid), system.n_rx, system.fft_size), -(-_HALVES * half.n_symbols // len(grid))
    )
    n_halves = min(_HALVES, len(values) * len(grid) // half.n_symbols)
    if n_halves < 2:
        return None
    channel = _channel(system, values, grid).reshape(len(values) * len(grid), -1, system.n_subcarriers)
    channel = channel[: n_halves * half.n_symbols] * np.hanning(system.n_subcarriers).astype(np.float32)
    profiles = np.sum(np.abs(np.fft.ifft(channel, system.fft_size)) ** 2, axis=1, dtype=np.float64)
    profiles = profiles.reshape(n_halves, half.n_symbols, -1)
    # An echo is as long as the delay lines' spread.
    reach = min(round(system.delay_spread_s * system.sample_rate_hz / 2), half.n_extra // 8)
    sums = np.array([_echoes(each, reach) for each in profiles.sum(axis=1)])
    if not sums.any(axis=1).all():
        return None
    sums /= np.linalg.norm(sums, axis=1, keepdims=True)
    steady, jumping = (
        np.sum((sums[1:] - np.roll(sums[:-1], lag, 1)) ** 2, axis=1) for lag in (0, half.n_extra)
    )
    if not (steady > _BETTER * jumping).all():
        return None

    # With the jump before symbol j of each half undone, the symbols' profiles add up most sharply.
    folded = np.sum([np.roll(each, -k * half.n_extra, 1) for k, each in enumerate(profiles)], axis=0)
    echoes = _echoes(folded.sum(axis=0), reach)
    before = np.cumsum(folded - np.median(folded, axis=1, keepdims=True), axis=0)
    aligned = before + np.roll(before[-1] - before, -half.n_extra, 1)
    sharpness = np.sum(aligned[:, (echoes + np.roll(echoes, -half.n_extra)) > 0] ** 2, axis=1)
    step = math.gcd(len(grid), half.n_symbols)
    at_frames = sharpness[step - 1 :: step]
    is_at_frame = at_frames.max() >= sharpness.max() - _AS_SHARP * np.ptp(sharpness)
    jump = step * (1 + int(np.argmax(at_frames))) if is_at_frame else 1 + int(np.argmax(sharpness))
    if jump % half.n_symbols:
        return half.n_symbols - jump, 0
    # No echo can come before the transmission, so one within the extra samples shows that they have passed.
    is_peak = (echoes > np.roll(echoes, 1)) & (echoes >= np.roll(echoes, -1))
    first_peak = int(np.argmax(np.roll(is_peak, half.n_extra // 4))) - half.n_extra // 4
    return 0, half.n_extra if first_peak > half.n_extra * 3 // 4 else 0


def _echoes(profile: NDArray, reach: int) -> NDArray:
    """What stands out of a power profile's noise and side lobes."""
    profile = np.sum([np.roll(profile, lag) for lag in range(-reach, reach + 1)], axis=0)
    floor = np.median(profile)
    deviation = np.median(np.abs(profile - floor)) / _MEDIAN_DEVIATION
    return np.asarray(
        np.maximum(profile - floor - max(_PROFILE_DEVIATIONS * deviation, _DYNAMIC_RANGE * profile.max()), 0)
    )


def has_phase_compensation(
    system: System,
    frame: ArrayLike,
    pilots: ArrayLike,
    *,
    max_speed_mps: float | None = None,
    symbol_times_s: ArrayLike | None = None,
) -> bool | None:
    """Whether the carrier's phase restarts in each symbol, as in 5G NR (TS 38.211, 5.4).

    That looks like one more Doppler shift on every echo. It shows on the leakage, which stands still, or on
    echoes that would otherwise be too fast.

    Parameters
    ----------
    system : System
        The radar. Unless it has NR's spacing and prefix, the answer is False.
    frame : array_like, shape (n_symbols, n_rx, fft_size)
        One frame without its prefixes.
    pilots : array_like, shape (n_symbols, n_subcarriers)
        The plain pilots.
    max_speed_mps : float, optional
        A speed that no user exceeds.
    symbol_times_s : array_like, shape (n_symbols,), optional
        When each prefix ends, if the symbols are not back to back.

    Returns
    -------
    bool or None
        None if the frame does not tell.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=16)
    >>> pilots = rbdsp.pilots.qpsk(system, 14)
    >>> sent = rbdsp.hardware.waveform(system, rbdsp.hardware.nr_pilots(system, pilots))
    >>> rbdsp.diagnosis.has_phase_compensation(system, sent.reshape(14, 1, -1)[..., 36:], pilots)
    True
    """
    if not is_nr(checked_system(system)):
        return False
    grid = pilot_grid(pilots, system.n_subcarriers)
    values = checked_frames(np.asarray(frame)[np.newaxis], (len(grid), system.n_rx, system.fft_size), 1)
    given_s = symbol_times(symbol_times_s, len(grid))
    times_s = np.arange(len(grid)) * system.symbol_s if given_s is None else given_s
    sent = np.flatnonzero(grid.any(axis=1))[:_MOST_SYMBOLS]
    if sent.size < 2:
        return None
    channel, times_s = _channel(system, values[:, sent], grid[sent])[0], times_s[sent]
    turns = carrier_phasors(system, np.rint(times_s * system.sample_rate_hz))
    versions = {True: turns.conj(), False: np.ones(sent.size)}
    duration_s = times_s[-1] - times_s[0]

    def matched(doppler_hz: NDArray, weights: NDArray) -> NDArray:
        return np.tensordot(
            (phasor(-np.outer(doppler_hz, times_s)) * weights).astype(np.complex64), channel, 1
        )

    nudges_hz = np.array([0, -0.05, 0.05]) / duration_s
    total = sent.size * float(np.sum(np.abs(channel) ** 2))
    static = {key: np.sum(np.abs(matched(nudges_hz, each)) ** 2, axis=1) for key, each in versions.items()}
    left = {key: max(total - float(power[0].sum()), 1e-6 * total) for key, power in static.items()}
    for key, power in static.items():
        is_leakage = is_diffuse(power[0][grid.any(axis=0)]) and np.argmax(power.sum(axis=1)) == 0
        if _BETTER * left[key] < left[not key] and is_leakage:
            return key
    if max_speed_mps is None or max_speed_mps >= system.wavelength_m / (4 * system.symbol_s):
        return None
    limit_hz = 2 * positive_number("max_speed_mps", max_speed_mps) / system.wavelength_m
    doppler_hz = np.linspace(
        -limit_hz, limit_hz, min(2 * math.ceil(2 * limit_hz * duration_s) + 1, _MOST_SPEEDS)
    )
    peaks = {key: _strongest_echo(matched(doppler_hz, each)) for key, each in versions.items()}
    least = _ECHO_OVER_NOISE * total / channel.size
    return next((key for key, peak in peaks.items() if peak > max(_BETTER * peaks[not key], least)), None)


def _strongest_echo(spectra: NDArray) -> float:
    """The most energy at one delay in (n_speeds, n_channels, n_subcarriers), for beams of any width."""
    strongest, width = 0.0, spectra.shape[2]
    while width >= _NARROWEST_BEAM:
        beams = sliding_window_view(spectra, width, axis=2)[:, :, :: width // 2]
        taps = np.fft.fft(beams, 1 << (3 * width // 2).bit_length())
        strongest, width = max(strongest, float(np.sum(np.abs(taps) ** 2, axis=1).max()) / width), width // 4
    return strongest


def nr_features(
    system: System, samples: ArrayLike, pilots: ArrayLike | None = None
) -> tuple[bool, bool | None]:
    """Whether samples that start anywhere have NR's longer prefix, and its phase compensation.

    Both are judged by the leakage, or by whatever else is strong and stands still.

    Parameters
    ----------
    system : System
        The radar. Unless it has NR's spacing and prefix, both answers are False.
    samples : array_like, shape (n_rx, n), or int16 of shape (n_rx, n, 2)
        Consecutive samples with their prefixes, for two loops or more.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The plain pilots of a frame. The default is ones.

    Returns
    -------
    has_long_prefix : bool
    has_phase_compensation : bool or None
        None if the samples do not tell.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=16)
    >>> pilots = rbdsp.pilots.qpsk(system, 14)
    >>> sent = np.tile(rbdsp.hardware.nr_waveform(system, pilots), 3)
    >>> rbdsp.diagnosis.nr_features(system, sent[np.newaxis, 1234:], pilots)
    (True, True)
    """
    if not is_nr(checked_system(system)):
        return False, False
    half, grid = HalfSubframe.of(system), pilot_grid(pilots, system.n_subcarriers)
    values = checked_samples(samples, system.n_rx)
    cycle = next(n for n in range(1, len(grid) + 1) if len(grid) % n == 0 and (grid[n:] == grid[:-n]).all())

    def read(first: int, count: int) -> NDArray[np.complex128]:
        part = np.nan_to_num(as_complex(values[:, first : first + count]), posinf=0, neginf=0).astype(complex)
        return np.asarray(part - part.mean(axis=1, keepdims=True))

    n_symbols = math.lcm(cycle, half.n_symbols)
    count = min(_COMPARED_SAMPLES, values.shape[1] - half.offset(n_symbols))
    has_long_prefix = False
    if count >= half.symbol_length:
        start, lags = read(0, count), (n_symbols * half.symbol_length, half.offset(n_symbols))
        plain, longer = (abs(np.vdot(start, read(lag, count))) / max(energy(start), 1e-300) for lag in lags)
        has_long_prefix = bool(longer > max(_LONGER_REPEAT * plain, math.sqrt(_ECHO_OVER_NOISE / count)))

    # One symbol is found whatever its phase. The few from there on then show how the phase turns.
    first = int(np.argmax(grid.any(axis=1)))
    following = np.resize(np.roll(grid, -first, axis=0), (_FOLLOWED_SYMBOLS, grid.shape[1]))
    length = _FOLLOWED_SYMBOLS * half.symbol_length
    span = min(half.offset(cycle) + half.n_extra, values.shape[1] - length)
    if span <= 0:
        return has_long_prefix, None
    near, size = read(0, span + length), 1 << (span + half.symbol_length).bit_length()
    sent = converter_samples(system, following[:1], np.complex128)
    start_at = int(
        np.argmax(np.abs(np.fft.ifft(np.fft.fft(near[0], size) * np.fft.fft(sent, size).conj())[:span]))
    )
    frame = near[:, start_at : start_at + length].reshape(system.n_rx, _FOLLOWED_SYMBOLS, -1).swapaxes(0, 1)
    return has_long_prefix, has_phase_compensation(system, frame[..., -system.fft_size :], following)


def is_diffuse(power: NDArray) -> bool:
    return bool(np.quantile(power, _DIFFUSE_QUANTILE) > _DIFFUSE_SHARE * power.mean())


def long_prefix_finding(system: System) -> Finding:
    count = HalfSubframe.of(system).n_extra
    symptom = (
        f"the first prefix of each half subframe is {count} samples longer, as in 5G NR (TS 38.211, 5.3.1)"
    )
    return Finding("long_prefix", count, "samples", symptom, 'read the samples with cp "nr"')


def compensation_finding(system: System) -> Finding:
    step_deg = float(
        np.angle(carrier_phasors(system, round(system.symbol_s * system.sample_rate_hz)), deg=True)
    )
    symptom = f"5G NR's phase compensation (TS 38.211) turns {step_deg:.0f}° from symbol to symbol"
    return Finding("phase_compensation", step_deg, "deg", symptom, "put it into the pilots", True)


def _channel(system: System, frames: NDArray, grid: NDArray) -> NDArray[np.complex64]:
    """(n_frames, n_symbols, n_channels, n_subcarriers), in which the shortest delay line is at delay 0."""
    sent = grid * phasor(system.subcarrier_hz * system.delay_offset_s)
    amplitudes = subcarriers_of(system, frames[:, :, :_MOST_CHANNELS])
    amplitudes /= max(float(np.abs(amplitudes).max()), 1e-30)
    return amplitudes * (sent.conj() / max(np.abs(sent).max(), 1e-300)).astype(np.complex64)[:, np.newaxis]
