"""A steady tone: a spur, an interferer, or the receiver's DC offset."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp._samples.ofdm import samples_of, static_response
from rbdsp.diagnosis._finding import Fault, Finding, decibels
from rbdsp.diagnosis._fit import SIGNIFICANT, Fit, Radar, energy, likeness

_MOST_TONES = 4
_MOST_CHANNELS = 2  # in the search
# An echo fills a beam's worth of neighbouring bins, and a tone only its own. These are the neighbours.
_NEIGHBOURS = np.r_[-8:-2, 3:9]
_PEAK_OVER_NEIGHBOURS = 20.0
_MOST_IMPURITY = 0.1  # what a tone may leave in the bins around it, beyond the noise
_ECHO_LIKENESS = 0.8  # from which a row explains the peak as well
_REFINEMENTS = (0.5, 0.2, 0.05)  # in bins
_DC_BINS = 0.02
# With fewer symbols a tone cannot be told from the echoes on its subcarrier, so removing it would spoil them.
_FEWEST_SYMBOLS = 8
_MOST_STRETCH = 2  # its frequency is not known well enough for frames far longer than the part measured
_SPEEDS, _ECHO_LEAK = 129, 0.01


class _Tone(NamedTuple):
    """Its frequency within a symbol, and the one that its phase from symbol to symbol shows."""

    within_hz: float
    across_hz: float

    def factors(self, radar: Radar, times_s: NDArray) -> tuple[NDArray, NDArray]:
        within = phasor(self.within_hz * np.arange(radar.system.fft_size) / radar.system.sample_rate_hz)
        return phasor(self.across_hz * times_s).astype(np.complex64), within.astype(np.complex64)

    def samples(self, radar: Radar, times_s: NDArray) -> NDArray[np.complex64]:
        return np.outer(*self.factors(radar, times_s))[:, np.newaxis]


class WholeFrame(NamedTuple):
    """What a correction needs, beyond the part that was fitted. That was divided by `scale`."""

    times_s: NDArray
    pilots: NDArray
    scale: float
    max_speed_mps: float


def tone(fit: Fit, whole: WholeFrame) -> Fault | None:
    """The strongest that disturbs the estimator."""
    radar = fit.radar
    if not (radar.has_samples and (fit.is_circular or fit.rows["flags"].any())):
        return None
    fitted = fit.whole - fit.residual
    # Rows may have been fitted to the tone itself, so it is also sought with their echoes left in.
    parts = [fitted, fit.whole - fit.spectra] if len(fit.rows) else [fitted]
    for part in parts:
        left = fit.frame - samples_of(radar.system, part * (radar.pilots != 0)[:, np.newaxis])
        for _ in range(_MOST_TONES):
            if (found := _strongest(radar, left, fit.noise)) is None:
                break
            shape = found.samples(radar, radar.times_s)
            amplitudes = np.einsum("ln,lrn->r", shape[:, 0].conj(), left) / shape.size
            seen = radar.visible(radar.spectra(shape * amplitudes[:, np.newaxis]))
            if energy(seen) > SIGNIFICANT * fit.noise and all(
                likeness(seen, each) < _ECHO_LIKENESS for each in fit.echoes
            ):
                return _described(fit, found, amplitudes, whole)
            left = left - shape * amplitudes[:, np.newaxis]
    return None


def _strongest(radar: Radar, samples: NDArray, noise: float) -> _Tone | None:
    system, times_s = radar.system, radar.times_s
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else system.symbol_s
    count = 2 * len(times_s)
    bins = np.fft.fft(samples[:, :_MOST_CHANNELS], norm="forward")
    if np.ptp(times_s - step_s * np.arange(len(times_s))) < step_s / 2:
        cells = np.fft.fft(bins, count, axis=0)
    else:
        steering = phasor(-np.outer(np.fft.fftfreq(count, step_s), times_s)).astype(np.complex64)
        cells = np.tensordot(steering, bins, 1)
    power = np.sum(cells.real**2 + cells.imag**2, axis=1) / len(times_s)
    if power.max() < _PEAK_OVER_NEIGHBOURS * noise * bins.shape[1]:
        return None
    around = sum(np.roll(power, shift, axis=1) for shift in _NEIGHBOURS) / len(_NEIGHBOURS)
    contrast = power / (around + noise * bins.shape[1])
    if contrast.max() < _PEAK_OVER_NEIGHBOURS:
        return None
    row, column = np.unravel_index(np.argmax(power * (contrast >= _PEAK_OVER_NEIGHBOURS)), power.shape)
    found = _Tone(
        float(np.fft.fftfreq(system.fft_size)[column]) * system.sample_rate_hz, float(row / count / step_s)
    )
    found = _refined(radar, samples, found._replace(across_hz=_alias(found, step_s)))

    across, within = found.factors(radar, times_s)
    matched = np.tensordot(across.conj(), samples, 1) * within.conj() / np.sqrt(len(times_s))
    spectrum = np.sum(np.abs(np.fft.fft(matched, norm="forward")) ** 2, axis=0)
    near = spectrum[np.r_[_NEIGHBOURS[0] : 0, 1 : _NEIGHBOURS[-1] + 1]]
    is_pure = near.sum() < _MOST_IMPURITY * spectrum[0] + 2 * near.size * len(matched) * noise
    return found if is_pure else None


def _alias(found: _Tone, step_s: float) -> float:
    return found.across_hz + round((found.within_hz - found.across_hz) * step_s) / step_s


def _refined(radar: Radar, samples: NDArray, found: _Tone) -> _Tone:
    """By parabolas through the logarithm of the power, in each frequency in turn."""
    duration_s = float(np.ptp(radar.times_s)) + radar.system.symbol_s
    bins_hz = {"within_hz": radar.system.spacing_hz} | (
        {"across_hz": 1 / duration_s} if len(samples) > 1 else {}
    )

    def level(trial: _Tone) -> float:
        across, within = trial.factors(radar, radar.times_s)
        return np.log(energy(across.conj() @ (samples @ within.conj())) + 1e-300)

    for step in _REFINEMENTS:
        for name, bin_hz in bins_hz.items():
            value = getattr(found, name)
            low, middle, high = (
                level(found._replace(**{name: value + side * step * bin_hz})) for side in (-1, 0, 1)
            )
            bend = 2 * middle - low - high
            shift = np.clip((high - low) / (2 * bend), -1, 1) if bend > 0 else np.sign(high - low)
            found = found._replace(**{name: value + float(shift) * step * bin_hz})
    return found


def _described(fit: Fit, found: _Tone, amplitudes: NDArray, whole: WholeFrame) -> Fault:
    radar, system = fit.radar, fit.radar.system
    noise = min(
        fit.noise,
        Fit(radar, fit.frame - found.samples(radar, radar.times_s) * amplitudes[:, None], fit.rows).noise,
    )
    level_db = decibels(float(np.max(np.abs(amplitudes) ** 2)) / (noise * system.fft_size))
    level = f"{abs(level_db):.0f} dB {'above' if level_db > 0 else 'below'} the noise"
    turns = found.across_hz * radar.times_s
    if (
        abs(found.within_hz) < _DC_BINS * system.spacing_hz * max(1, 10 ** (-level_db / 20))
        and np.abs(turns - turns.round()).max() < 0.1
    ):
        remedy = "leave the subcarrier at DC out of the pilots, or turn on the radio's DC correction"
        finding = Finding("dc_offset", level_db, "dB", f"the receiver has a DC offset {level}", remedy, True)
        steady = (whole.scale * amplitudes).astype(np.complex64)[:, np.newaxis]
        return Fault(finding, lambda frames: frames - steady)
    symptom = f"a spur or interfering tone at {found.within_hz / 1e6:+.3f} MHz from the carrier is {level}"
    remedy = "remove its source, or switch off the subcarriers around it"
    if not _FEWEST_SYMBOLS <= len(whole.times_s) <= _MOST_STRETCH * len(radar.times_s):
        return Fault(Finding("spur", level_db, "dB", symptom, remedy))

    shape = found.samples(radar, whole.times_s)
    probe = _probe(radar, shape, whole)

    def mend(frames: NDArray) -> NDArray:
        return np.asarray(frames - np.einsum("ln,flrn->fr", probe, frames)[:, None, :, None] * shape)

    place = round(found.within_hz / system.spacing_hz)
    return Fault(Finding("spur", level_db, "dB", symptom, remedy, True), mend, place=place)


def _probe(radar: Radar, shape: NDArray, whole: WholeFrame) -> NDArray[np.complex64]:
    """What measures the tone in each frame: the part of it that echoes, which are stronger, cannot have."""
    system, sent = radar.system, whole.pilots[:, np.newaxis]
    turns = np.divide(sent, np.abs(sent), out=np.zeros_like(sent), where=sent != 0)
    limit_hz = 2 * whole.max_speed_mps / system.wavelength_m
    steering = phasor(np.outer(whole.times_s, np.linspace(-limit_hz, limit_hz, _SPEEDS)))
    bases, sizes, _ = np.linalg.svd(steering, full_matrices=False)
    bases, spectra = bases[:, sizes > _ECHO_LEAK * sizes[0]], radar.spectra(shape)
    slow = turns * np.tensordot(bases, np.tensordot(bases.conj().T, spectra * turns.conj(), 1), 1)
    # Where the tone itself is as slow as an echo, a little of that part must do.
    echoes = (1 - _ECHO_LEAK) * slow
    echoes += sent * static_response(spectra - echoes, whole.pilots)
    probe = shape - samples_of(system, echoes)
    return np.asarray((probe.conj() / np.vdot(probe, shape))[:, 0], np.complex64)
