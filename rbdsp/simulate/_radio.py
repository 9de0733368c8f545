"""A simulated radio with the faults of real hardware."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._echo import Frame, Oscillator, echo_model
from rbdsp._model.checks import (
    finite_array,
    finite_number,
    one_of,
    pilot_grid,
    positive_number,
    preceding_grid,
    whole_number,
)
from rbdsp._model.paths import Paths, checked_delays, checked_system, generator, per_antenna
from rbdsp._model.system import System
from rbdsp._model.targets import checked_targets, targets
from rbdsp.beams import hardware_settings
from rbdsp.simulate._echo import noise


class Radio:
    """One built unit of a system. Its fixed errors are drawn once, from `seed`; `echo` then uses them.

    With no options it is ideal, and agrees with `simulate.echo`. Errors are standard deviations of a normal
    distribution.

    Parameters
    ----------
    system : System
        The design. Its `model` chooses the paper's echo or the physical one.
    delays_s, phases_rad : array, shape (n_tx,), optional
        Settings that replace those of `beams.hardware_settings`.
    delay_resolution_s : float, optional
        The step to which the delays are rounded. The phases are matched to them, unless they are given.
    phase_bits : int, optional
        The number of bits to which the phases are rounded.
    delay_error_s, phase_error_rad : float
        An error on each transmit antenna that nothing compensates.
    channel_gains : array, shape (n_rx,), optional
        The receive channels' complex gains. The default is ones.
    channel_gain_error_db, channel_phase_error_rad : float
        An error on each receive channel.
    timing_offset_s : float
        Everything arrives this much later.
    linewidth_hz : float
        The Lorentzian linewidth of the oscillator that the transmitter and the receiver share.
    adc_bits : int, optional
        I and Q are rounded to this many bits. It needs `adc_full_scale`.
    adc_full_scale : float, optional
        I and Q are clipped at plus and minus this value.
    leakage_gain : float
        The rms size of the complex Gaussian gain from each transmit antenna directly to each receive antenna.
    clutter : structured array, optional
        Reflectors that are in every frame, as from `rbdsp.targets`.
    propagation : {"circular", "linear"}
        For the paper's model: "circular" assumes that the prefix covers every path, and "linear" gives the
        symbols sharp edges, with silence before the frame unless `preceding` is given. The physical model
        always has the real prefix, so this does not change it.
    dc_offset : complex or array of shape (n_rx,)
        A constant that each receive channel adds just before its converter.
    seed : int
        Seeds the fixed errors.

    Examples
    --------
    >>> system = rbdsp.System(n_rx=2)
    >>> radio = rbdsp.simulate.Radio(system, phase_bits=5, leakage_gain=10.0, dc_offset=3 - 2j)
    >>> radio.echo(rbdsp.targets(1.2, 150, 20), noise_power=100.0, rng=0).shape
    (1, 2, 579)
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
        dc_offset: ArrayLike = 0.0,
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

        timing_offset_s = finite_number("timing_offset_s", timing_offset_s, -system.symbol_s, system.symbol_s)
        self._linewidth_hz = finite_number("linewidth_hz", linewidth_hz, 0, system.sample_rate_hz)
        if adc_bits is not None and adc_full_scale is None:
            raise ValueError(f"adc_bits={adc_bits!r} needs adc_full_scale, the largest I or Q, got None")
        self._adc_bits = None if adc_bits is None else whole_number("adc_bits", adc_bits, 1, 32)
        self._full_scale = (
            None if adc_full_scale is None else positive_number("adc_full_scale", adc_full_scale)
        )
        self._clutter = targets([], []) if clutter is None else checked_targets(clutter, "clutter")
        self._dc_offset = finite_array("dc_offset", dc_offset, np.complex128)
        if self._dc_offset.shape not in ((), (n_rx,)):
            raise ValueError(
                f"dc_offset must be a scalar or have shape ({n_rx},), got {self._dc_offset.shape}"
            )

        self._sent = Paths.of_transmitter(system, self._delays_s, self._phases_rad).delayed(timing_offset_s)
        is_linear = one_of("propagation", propagation, ("circular", "linear")) == "linear"
        self._model = echo_model(system, self._sent, sharp_edges=is_linear)

    @property
    def system(self) -> System:
        """The design that this radio was built to."""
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
        preceding: ArrayLike | None = None,
    ) -> NDArray[np.complex64]:
        """Simulate one frame as this radio receives it.

        Parameters
        ----------
        users : structured array, shape (n_users,)
            The reflectors, as from `rbdsp.targets`.
        pilots : array, shape (n_symbols, n_subcarriers), optional
            The frame that is sent. The default is one symbol of ones.
        noise_power : float
            The variance of the noise in one complex sample, ahead of the channel gains and the converter.
        rng : numpy.random.Generator or int, optional
            The source of the noise and of the phase noise.
        preceding : array, shape (n, n_subcarriers), optional
            The symbols sent just before the frame, as for `simulate.echo`.

        Returns
        -------
        complex64 array, shape (n_symbols, n_rx, fft_size)
            The received samples with the cyclic prefix removed.
        """
        system = self._system
        reflectors = np.concatenate([checked_targets(users), self._clutter])
        grid = pilot_grid(pilots, system.n_subcarriers)
        frame = Frame(grid, preceding_grid(preceding, system.n_subcarriers))
        noise_power = finite_number("noise_power", noise_power, 0)
        random = generator(rng)

        samples = np.zeros((len(grid), system.n_rx, system.fft_size), np.complex128)
        if noise_power:
            samples += noise(samples.shape, noise_power, random)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._linewidth_hz:
                frame = frame._replace(oscillator=self._oscillator(reflectors, len(grid), random))
            self._model.add_echoes(samples, reflectors, frame)
            for antenna, coupling in enumerate(self._coupling):
                leakage = self._sent._replace(amplitudes=self._sent.amplitudes * coupling)
                samples[:, antenna] += self._model.receive(leakage, frame)
            samples = samples * self._channel_gains[:, np.newaxis] + self._dc_offset.reshape(-1, 1)
            received = self._digitised(samples).astype(np.complex64)
        if not np.isfinite(received).all():
            raise ValueError("the echo overflows complex64: expected smaller gains or pilots")
        return received

    def _oscillator(
        self, reflectors: NDArray[np.void], n_symbols: int, rng: np.random.Generator
    ) -> Oscillator:
        """The phase noise, from when the earliest signal left to when the latest one does."""
        system, sent = self._system, self._sent
        echoes = [sent.reflected(system, each["angle_rad"], each["range_m"]) for each in reflectors]
        delays_s = np.concatenate([[0.0], *(paths.delays_s for paths in (sent, *echoes))])
        last_s = (n_symbols - 1) * system.symbol_s - delays_s.min()
        return Oscillator(system, self._linewidth_hz, -delays_s.max(), last_s, rng)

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
