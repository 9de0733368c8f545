"""A simulated radio with the faults of real hardware."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_number, one_of, pilot_grid, positive_number, whole_number
from rbdsp._model import Paths, checked_delays, checked_system, generator, per_antenna, phasor
from rbdsp._system import System
from rbdsp._targets import checked_targets, targets
from rbdsp.beams import hardware_settings
from rbdsp.simulate._echo import noise
from rbdsp.simulate._propagation import Oscillator, receive


class Radio:
    """One built unit of a system. Its fixed errors are drawn once, from `seed`; `echo` then uses them.

    With no options it is ideal, and agrees with `simulate.echo`. Errors are standard deviations.

    Transmitter: `delays_s` and `phases_rad` replace the settings of `beams.hardware_settings`. Delays are
    rounded to `delay_resolution_s`, the phases are matched to them (unless given) and rounded to
    `phase_bits`; then `delay_error_s` and `phase_error_rad` are added, which nothing compensates.

    Receiver: `channel_gains` (ones by default) are perturbed by `channel_gain_error_db` and
    `channel_phase_error_rad`. Everything arrives later by `timing_offset_s`. The oscillator, shared with the
    transmitter, has the Lorentzian `linewidth_hz`. I and Q are clipped at ±`adc_full_scale` and rounded to
    `adc_bits`.

    Surroundings: every transmit antenna leaks into every receive antenna with a complex Gaussian gain of rms
    size `leakage_gain`. `clutter` holds reflectors that are in every frame. `propagation="linear"` gives
    symbols their real edges, where "circular" assumes that the CP covers every delay.
    """

    def __init__(
        self,
        system: System,
        *,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        delay_resolution_s: float | None = None,
        phase_bits: int | None = None,
        delay_error_s: float = 0.0,
        phase_error_rad: float = 0.0,
        channel_gains: ArrayLike | None = None,
        channel_gain_error_db: float = 0.0,
        channel_phase_error_rad: float = 0.0,
        timing_offset_s: float = 0.0,
        linewidth_hz: float = 0.0,
        adc_bits: int | None = None,
        adc_full_scale: float | None = None,
        leakage_gain: float = 0.0,
        clutter: NDArray[np.void] | None = None,
        propagation: str = "circular",
        seed: int = 0,
    ) -> None:
        self._system = checked_system(system)
        n_tx, n_rx = system.n_tx, system.n_rx
        # A stream for each error, so that switching one on leaves the others as they were.
        streams = iter(np.random.default_rng(whole_number("seed", seed, 0)).spawn(5))

        def errors(name: str, deviation: float, shape: int | tuple[int, ...], most: float) -> NDArray:
            return finite_number(name, deviation, 0, most) * next(streams).standard_normal(shape)

        self._delays_s, self._phases_rad = _programmed(
            system, delays_s, phases_rad, delay_resolution_s, phase_bits
        )
        self._delays_s += errors("delay_error_s", delay_error_s, n_tx, system.symbol_s)
        self._phases_rad += errors("phase_error_rad", phase_error_rad, n_tx, math.pi)

        self._channel_gains = np.ones(n_rx, np.complex128)
        if channel_gains is not None:
            self._channel_gains = per_antenna("channel_gains", channel_gains, n_rx, np.complex128)
        self._channel_gains *= 10 ** (errors("channel_gain_error_db", channel_gain_error_db, n_rx, 100) / 20)
        self._channel_gains *= np.exp(
            1j * errors("channel_phase_error_rad", channel_phase_error_rad, n_rx, math.pi)
        )
        coupling = errors("leakage_gain", leakage_gain, (n_rx if leakage_gain else 0, 2 * n_tx), math.inf)
        self._coupling = coupling.view(np.complex128) * math.sqrt(0.5)

        self._timing_offset_s = finite_number(
            "timing_offset_s", timing_offset_s, -system.symbol_s, system.symbol_s
        )
        self._linewidth_hz = finite_number("linewidth_hz", linewidth_hz, 0, system.sample_rate_hz)
        if adc_bits is not None and adc_full_scale is None:
            raise ValueError(f"adc_bits={adc_bits!r} needs adc_full_scale, the largest I or Q, got None")
        self._adc_bits = None if adc_bits is None else whole_number("adc_bits", adc_bits, 1, 32)
        self._full_scale = (
            None if adc_full_scale is None else positive_number("adc_full_scale", adc_full_scale)
        )
        self._clutter = targets([], []) if clutter is None else checked_targets(clutter, "clutter")
        self._is_linear = one_of("propagation", propagation, ("circular", "linear")) == "linear"

    @property
    def system(self) -> System:
        return self._system

    @property
    def delays_s(self) -> NDArray[np.float64]:
        """The delay lines' real delays, errors included."""
        return self._delays_s.copy()

    @property
    def phases_rad(self) -> NDArray[np.float64]:
        """The phase shifters' real phases, errors included."""
        return self._phases_rad.copy()

    @property
    def channel_gains(self) -> NDArray[np.complex128]:
        """The receive channels' real gains, errors included."""
        return self._channel_gains.copy()

    def echo(
        self,
        users: NDArray[np.void],
        pilots: ArrayLike | None = None,
        noise_power: float = 0.0,
        rng: np.random.Generator | int | None = None,
    ) -> NDArray[np.complex64]:
        """One frame as this radio receives it; the arguments and the result are `simulate.echo`'s.

        Noise enters ahead of the channel gains and the ADC. `rng` also drives the phase noise.
        """
        system = self._system
        reflectors = np.concatenate([checked_targets(users), self._clutter])
        grid = pilot_grid(pilots, system.n_subcarriers)
        noise_power = finite_number("noise_power", noise_power, 0)
        random = generator(rng)

        samples = np.zeros((len(grid), system.n_rx, system.fft_size), np.complex128)
        if noise_power:
            samples += noise(samples.shape, noise_power, random)
        with np.errstate(over="ignore", invalid="ignore"):
            self._add_signals(samples, reflectors, grid, random)
            received = self._digitised(samples * self._channel_gains[:, np.newaxis]).astype(np.complex64)
        if not np.isfinite(received).all():
            raise ValueError("the echo overflows complex64: expected smaller gains or pilots")
        return received

    def _add_signals(
        self, samples: NDArray, reflectors: NDArray[np.void], pilots: NDArray, rng: np.random.Generator
    ) -> None:
        system = self._system
        sent = Paths.of_transmitter(system, self._delays_s, self._phases_rad)
        sent = sent._replace(delays_s=sent.delays_s + self._timing_offset_s)
        echoes = [sent.reflected(system, each["angle_rad"], each["range_m"]) for each in reflectors]
        starts_s = np.arange(len(pilots)) * system.symbol_s
        oscillator = None
        if self._linewidth_hz:
            delays_s = np.concatenate([[0.0], *(paths.delays_s for paths in (sent, *echoes))])
            span_s = -delays_s.max(), starts_s[-1] - delays_s.min()
            oscillator = Oscillator(system, self._linewidth_hz, *span_s, rng)

        time_s = starts_s[:, np.newaxis] + np.arange(system.fft_size) / system.sample_rate_hz
        for reflector, paths in zip(reflectors, echoes, strict=True):
            waves = receive(system, paths, pilots, self._is_linear, oscillator)
            waves *= reflector["gain"] * phasor(2 * reflector["velocity_mps"] / system.wavelength_m * time_s)
            arrival = phasor(-np.arange(system.n_rx) * math.cos(reflector["angle_rad"]) / 2)
            samples += waves[:, np.newaxis] * arrival[:, np.newaxis]
        for antenna, coupling in enumerate(self._coupling):
            paths = sent._replace(amplitudes=sent.amplitudes * coupling)
            samples[:, antenna] += receive(system, paths, pilots, self._is_linear, oscillator)

    def _digitised(self, samples: NDArray[np.complex128]) -> NDArray[np.complex128]:
        if self._full_scale is None:
            return samples
        parts = samples.view(np.float64).clip(-self._full_scale, self._full_scale)
        if self._adc_bits is not None:
            half = 2 ** (self._adc_bits - 1)
            step = self._full_scale / half
            parts = (np.minimum(np.floor(parts / step), half - 1) + 0.5) * step
        return parts.view(np.complex128)


def _programmed(
    system: System,
    delays_s: ArrayLike | None,
    phases_rad: ArrayLike | None,
    resolution_s: float | None,
    phase_bits: int | None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The delays and phases that the controller asks for, on the hardware's steps."""
    ideal_s, ideal_rad = hardware_settings(system)
    delays = ideal_s if delays_s is None else checked_delays(system, delays_s)
    if resolution_s is not None:
        # Finer than an attosecond means nothing, and the quotient could overflow.
        step_s = finite_number("delay_resolution_s", resolution_s, 1e-18, system.symbol_s)
        delays = np.rint(delays / step_s) * step_s
    if phases_rad is None:
        phases = (ideal_rad + 2 * np.pi * system.carrier_hz * (delays - ideal_s)) % (2 * np.pi)
    else:
        phases = per_antenna("phases_rad", phases_rad, system.n_tx)
    if phase_bits is not None:
        levels = 2 ** whole_number("phase_bits", phase_bits, 1, 32)
        phases = np.rint(phases / (2 * np.pi) * levels) % levels * (2 * np.pi / levels)
    return delays, phases
