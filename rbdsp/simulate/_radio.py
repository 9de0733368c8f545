"""A simulated radio with the faults of real hardware."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._echo import EchoModel, Frame, Oscillator, echo_model
from rbdsp._model.checks import (
    finite_array,
    finite_number,
    one_of,
    positive_number,
    whole_number,
)
from rbdsp._model.paths import Paths, checked_delays, checked_system, generator, per_antenna, phasor
from rbdsp._model.subcarriers import samples_of, subcarriers_of
from rbdsp._model.system import DOMAINS, SPEED_OF_LIGHT_MPS, Domain, System
from rbdsp._model.targets import checked_targets, targets
from rbdsp.beams import hardware_settings
from rbdsp.simulate._echo import noise
from rbdsp.simulate._faults import Filter, PhaseNoise, as_sent, saturation_amplitude

if TYPE_CHECKING:
    from rbdsp.hardware import Calibration

# Each fault's size in an ideal radio, and in a software radio behind a factory-trimmed array.
_SIZES = {
    "gain_error_db": (0.0, 0.7),
    "phase_error_rad": (0.0, math.radians(8)),
    "group_delay_error_s": (0.0, 0.05),  # in steps between delay lines
    "rolloff_db": (0.0, 2.0),
    "slope_db": (0.0, 0.3),
    "group_delay_bow_s": (0.0, 0.1),  # over the bandwidth
    "ripple": (0.0, 0.02),
    "channel_gain_error_db": (0.0, 1.0),
    "channel_phase_error_rad": (0.0, math.radians(60)),
    "tx_image_db": (-math.inf, -38.0),
    "image_db": (-math.inf, -38.0),
    "backoff_db": (math.inf, 11.0),
    "phase_noise_dbc_hz": (-math.inf, -92.0),
}


class Radio:
    """One built unit of a system. Its fixed errors are drawn once, from `seed`; `echo` then uses them.

    With no options it is ideal, and agrees with `simulate.echo`. Errors are standard deviations of a normal
    distribution. A size in brackets below is the one that `as_built` gives.

    Parameters
    ----------
    system : System
        The design. Its `model` chooses the paper's echo or the physical one.
    as_built : bool
        Every fault whose size is not given takes one that is plausible for a software radio behind a
        factory-trimmed array. Leakage and DC are not among them, as their sizes depend on the gains' unit.
    delays_s, phases_rad : array, shape (n_tx,), optional
        Settings that replace those of `beams.hardware_settings`.
    delay_resolution_s : float, optional
        The step to which the delays are rounded. The phases are matched to them, unless they are given.
    phase_bits : int, optional
        The number of bits to which the phases are rounded.
    delay_error_s : float
        An error on each delay line that nothing compensates, so that it turns the carrier too.
    gain_error_db, phase_error_rad, group_delay_error_s : float, optional
        An error on each transmit antenna (0.7 dB, 8°, and 5% of the step between delay lines). This delay
        leaves the carrier's phase alone, as after trimming.
    tx_gains : array, shape (n_tx,), optional
        Complex factors on the transmit antennas: 0 for a dead one, −1 for reversed polarity.
    pitch_scale : float
        The true positions of all antennas, over the design's.
    rolloff_db, slope_db, group_delay_bow_s, ripple : float, optional
        The filters, of which the transmitter and each channel have one. Together they lose `rolloff_db` at
        the band's edges (2 dB). Each has an error of gain (0.3 dB) and of group delay (0.1/bandwidth) at the
        edges, and a cable's reflection of the relative amplitude `ripple` (0.02).
    band_response : array, shape (n_subcarriers,) or (n_rx, n_subcarriers), optional
        A measured response, on top of those.
    channel_gains : array, shape (n_rx,), optional
        The receive channels' complex gains. The default is ones.
    channel_gain_error_db, channel_phase_error_rad : float, optional
        An error on each receive channel (1 dB and 60°).
    channel_skew_s : float or array of shape (n_rx,)
        How late each channel is.
    channel_skew_error_s : float
        An error on that.
    channel_noise_db : float or array of shape (n_rx,)
        How far each channel's noise is above `noise_power`. An antenna that is 20 dB weak has 20 here, and a
        channel gain of 0.1.
    tx_image_db, image_db : float, optional
        The IQ image of the transmitter and of each channel (−38 dB), with a drawn phase. −inf is none.
    backoff_db : float, optional
        How far the mean power is below the amplifiers' saturation (11 dB), in Rapp's model with p = 2. Only
        the distortion within the band is kept. inf is none.
    phase_noise_dbc_hz : float, optional
        The phase noise of a locked oscillator that both ends share (−92 dBc/Hz). −inf is none.
    phase_noise_bandwidth_hz : float
        The offset up to which that is flat.
    spur_hz, spur_amplitude : float or array of shape (n_spurs,)
        Tones on every channel, at these offsets from the carrier, with a new phase in each frame.
    timing_offset_s : float
        Everything arrives this much later.
    linewidth_hz : float
        The Lorentzian linewidth of a free-running oscillator that the transmitter and the receiver share.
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
    >>> radio = rbdsp.simulate.Radio(system, as_built=True, ripple=0.05, seed=3)
    >>> radio.calibration.band_response.shape
    (2, 579)
    """

    # Class defaults, which a pickle of an earlier release lacks.
    _tx_gains: NDArray[np.complex128] | float = 1.0
    _noise_amplitudes: NDArray[np.float64] | float = 1.0
    _band_response: NDArray[np.complex128] | None = None
    _image_gains: NDArray[np.complex128] | None = None
    _spurs: tuple[tuple[float, float], ...] = ()
    _pitch_scale, _tx_image_gain, _backoff_db = 1.0, 0j, math.inf
    _phase_noise: tuple[float, float] | None = None

    def __init__(
        self,
        system: System,
        *,
        as_built: bool = False,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        delay_resolution_s: float | None = None,
        phase_bits: int | None = None,
        delay_error_s: float = 0.0,
        gain_error_db: float | None = None,
        phase_error_rad: float | None = None,
        group_delay_error_s: float | None = None,
        tx_gains: ArrayLike | None = None,
        pitch_scale: float = 1.0,
        rolloff_db: float | None = None,
        slope_db: float | None = None,
        group_delay_bow_s: float | None = None,
        ripple: float | None = None,
        band_response: ArrayLike | None = None,
        channel_gains: ArrayLike | None = None,
        channel_gain_error_db: float | None = None,
        channel_phase_error_rad: float | None = None,
        channel_skew_s: ArrayLike = 0.0,
        channel_skew_error_s: float = 0.0,
        channel_noise_db: ArrayLike = 0.0,
        tx_image_db: float | None = None,
        image_db: float | None = None,
        backoff_db: float | None = None,
        phase_noise_dbc_hz: float | None = None,
        phase_noise_bandwidth_hz: float = 500e3,
        spur_hz: ArrayLike = 0.0,
        spur_amplitude: ArrayLike = 0.0,
        timing_offset_s: float = 0.0,
        linewidth_hz: float = 0.0,
        adc_bits: int | None = None,
        adc_full_scale: float | None = None,
        leakage_gain: float = 0.0,
        clutter: NDArray[np.void] | None = None,
        propagation: Literal["circular", "linear"] = "circular",
        dc_offset: ArrayLike = 0.0,
        seed: int = 0,
    ) -> None:
        self._system = checked_system(system)
        n_tx, n_rx = system.n_tx, system.n_rx
        if not isinstance(as_built, bool | np.bool_):
            raise ValueError(f"as_built must be True or False, got {as_built!r}")
        # A generator for each error, so that switching one on leaves the others as they were.
        generators = iter(np.random.default_rng(whole_number("seed", seed, 0)).spawn(11))

        def size(name: str, given: float | None, low: float, high: float, unit: float = 1.0) -> float:
            if given is None and name in _SIZES:
                return _SIZES[name][bool(as_built)] * unit
            if name in _SIZES and isinstance(given, float) and given == _SIZES[name][0]:
                return given
            return finite_number(name, given, low, high)

        def errors(
            name: str, given: float | None, shape: int | tuple[int, ...], most: float, unit: float = 1.0
        ) -> NDArray:
            return size(name, given, 0, most, unit) * next(generators).standard_normal(shape)

        self._delays_s, self._phases_rad = _programmed(
            system, delays_s, phases_rad, delay_resolution_s, phase_bits
        )
        step_s = float(np.ptp(self._delays_s)) / max(n_tx - 1, 1)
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

        self._tx_gains = 10 ** (errors("gain_error_db", gain_error_db, n_tx, 100) / 20) + 0j
        if tx_gains is not None:
            self._tx_gains *= per_antenna("tx_gains", tx_gains, n_tx, np.complex128)
        later_s = errors("group_delay_error_s", group_delay_error_s, n_tx, system.symbol_s, step_s)
        self._delays_s += later_s
        self._phases_rad += 2 * np.pi * (system.carrier_hz * later_s % 1)
        self._pitch_scale = finite_number("pitch_scale", pitch_scale, 0.1, 10)

        each = Filter(
            size("rolloff_db", rolloff_db, -100, 100) / 2,
            size("slope_db", slope_db, 0, 100),
            size("group_delay_bow_s", group_delay_bow_s, 0, system.symbol_s, 1 / system.bandwidth_hz),
            size("ripple", ripple, 0, 1),
        )
        filters = each.drawn(system, 1 + n_rx, next(generators))
        skews_s = _for_each_channel("channel_skew_s", channel_skew_s, n_rx, system.symbol_s)
        skews_s = skews_s + errors("channel_skew_error_s", channel_skew_error_s, n_rx, system.symbol_s)
        response = filters[0] * filters[1:] * phasor(-np.outer(skews_s, system.subcarrier_hz))
        if band_response is not None:
            response *= _checked_response(system, band_response)
        self._band_response = None if (response == 1).all() else response
        self._noise_amplitudes = 10 ** (
            _for_each_channel("channel_noise_db", channel_noise_db, n_rx, 200) / 20
        )

        turns = phasor(next(generators).uniform(0, 1, 1 + n_rx))
        self._tx_image_gain = complex(10 ** (size("tx_image_db", tx_image_db, -400, 0) / 20) * turns[0])
        image_gains = 10 ** (size("image_db", image_db, -400, 0) / 20) * turns[1:]
        self._image_gains = image_gains if image_gains.any() else None
        self._backoff_db = size("backoff_db", backoff_db, -20, 200)
        density_dbc_hz = size("phase_noise_dbc_hz", phase_noise_dbc_hz, -400, 0)
        loop_hz = positive_number("phase_noise_bandwidth_hz", phase_noise_bandwidth_hz)
        self._phase_noise = (density_dbc_hz, loop_hz) if math.isfinite(density_dbc_hz) else None
        self._spurs = _checked_spurs(system, spur_hz, spur_amplitude)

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

        sent = Paths.of_transmitter(system, self._delays_s, self._phases_rad).delayed(timing_offset_s)
        self._sent = sent._replace(amplitudes=sent.amplitudes * self._tx_gains)
        is_linear = one_of("propagation", propagation, ("circular", "linear")) == "linear"
        self._model: EchoModel = echo_model(system, self._sent, is_linear, pitch_scale=self._pitch_scale)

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

    @property
    def calibration(self) -> "Calibration":
        """What a perfect survey would learn. It cannot hold the amplifiers' distortion or the phase noise."""
        from rbdsp.hardware import Calibration

        system = self._system
        design = Paths.of_transmitter(system, *hardware_settings(system))
        later_s = self._sent.delays_s - design.delays_s
        is_used = design.amplitudes != 0
        return Calibration(
            self._channel_gains + (self._channel_gains == 0),
            float(later_s.mean()) * SPEED_OF_LIGHT_MPS / 2,
            tx_gains=np.where(is_used, self._sent.amplitudes / (design.amplitudes + ~is_used), 1),
            tx_delays_s=later_s - later_s.mean(),
            pitch_scale=self._pitch_scale,
            band_response=self._band_response,
            noise_powers=np.where(
                self._channel_gains == 0, np.inf, np.abs(self._channel_gains * self._noise_amplitudes) ** 2
            ),
            image_gains=self._image_gains,
            tx_image_gain=self._tx_image_gain,
        )

    def echo(
        self,
        users: NDArray[np.void],
        pilots: ArrayLike | None = None,
        noise_power: float = 0.0,
        rng: np.random.Generator | int | None = None,
        preceding: ArrayLike | None = None,
        *,
        domain: Domain = "samples",
        symbol_times_s: ArrayLike | None = None,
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
        domain, symbol_times_s
            As for `simulate.echo`. A channel gets what a demodulator makes of the phase noise, the spurs, DC
            and the converter, with the transform scaled so that the noise keeps its power.

        Returns
        -------
        complex64 array, shape (n_symbols, n_rx, fft_size)
            The received samples with the cyclic prefix removed. A channel's last axis is n_subcarriers.
        """
        system = self._system
        reflectors = np.concatenate([checked_targets(users), self._clutter])
        designed = Frame.checked(system, pilots, preceding, symbol_times_s)
        noise_power = finite_number("noise_power", noise_power, 0)
        random = generator(rng)
        is_channel = one_of("domain", domain, DOMAINS) == "channel"
        if self._linewidth_hz and (is_channel or designed.times_s is not None):
            raise ValueError(
                "linewidth_hz needs samples of symbols sent back to back; phase_noise_dbc_hz works with any"
            )
        grid, starts_s = designed.pilots, designed.starts_s(system)

        samples = np.zeros((len(grid), system.n_rx, system.fft_size), np.complex128)
        if noise_power:
            samples += noise(samples.shape, noise_power, random) * np.reshape(self._noise_amplitudes, (-1, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            faults = self._tx_image_gain, saturation_amplitude(grid, self._backoff_db)
            frame = _with_symbols(designed, lambda symbols: as_sent(system, symbols, *faults))
            if self._linewidth_hz:
                frame = frame._replace(oscillator=self._oscillator(reflectors, len(grid), random))
            jitter = self._phase_noise and PhaseNoise(system, starts_s, *self._phase_noise, random)
            for channels, filtered in self._filtered(frame):
                samples[:, channels] += self._echoes(reflectors, filtered, channels, jitter, is_channel)
            for offset_hz, amplitude in self._spurs:
                time_s = starts_s[:, np.newaxis] + np.arange(system.fft_size) / system.sample_rate_hz
                samples += amplitude * phasor(offset_hz * time_s + random.uniform())[:, np.newaxis]
            samples *= self._channel_gains[:, np.newaxis]
            if self._image_gains is not None:
                samples += self._image_gains[:, np.newaxis] * samples.conj()
            samples = self._digitised(samples + self._dc_offset.reshape(-1, 1))
            if is_channel:
                samples = subcarriers_of(system, samples) * math.sqrt(system.fft_size)
            received = samples.astype(np.complex64)
        if not np.isfinite(received).all():
            raise ValueError("the echo overflows complex64: expected smaller gains or pilots")
        return received

    def _filtered(self, frame: Frame) -> list[tuple[slice, Frame]]:
        """The frame as each channel sees it. A filter on the pilots, unlike one on a window, has no edges."""
        if self._band_response is None:
            return [(slice(None), frame)]
        return [
            (slice(channel, channel + 1), _with_symbols(frame, functools.partial(np.multiply, response)))
            for channel, response in enumerate(self._band_response)
        ]

    def _echoes(
        self,
        reflectors: NDArray[np.void],
        frame: Frame,
        channels: slice,
        jitter: PhaseNoise | None,
        is_channel: bool,
    ) -> NDArray[np.complex128]:
        """(n_symbols, channels, fft_size). A channel's echo is modulated, to meet the faults in time."""
        system, model, length = self._system, self._model, self._system.fft_size
        if is_channel:
            model = echo_model(system, self._sent, pitch_scale=self._pitch_scale, domain="channel")
            length = system.n_subcarriers

        def in_time(values: NDArray) -> NDArray[np.complex128]:
            return samples_of(system, values) / math.sqrt(system.fft_size) if is_channel else values

        def echo_of(some: NDArray[np.void]) -> NDArray[np.complex128]:
            values = np.zeros((len(frame.pilots), system.n_rx, length), np.complex128)
            model.add_echoes(values, some, frame)
            return in_time(values[:, channels])

        total = echo_of(reflectors if jitter is None else reflectors[:0])
        if jitter is not None:
            for one in reflectors.reshape(-1, 1):
                total += echo_of(one) * jitter.left_after(2 * one["range_m"][0] / SPEED_OF_LIGHT_MPS)
        for channel, coupling in enumerate(self._coupling[channels]):
            leakage = self._sent._replace(amplitudes=self._sent.amplitudes * coupling)
            total[:, channel] += in_time(model.receive(leakage, frame))
        return total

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


def _with_symbols(frame: Frame, changed: Callable[[NDArray], NDArray]) -> Frame:
    preceding = None if frame.preceding is None else changed(frame.preceding)
    return frame._replace(pilots=changed(frame.pilots), preceding=preceding)


def _for_each_channel(name: str, values: ArrayLike, n_rx: int, most: float) -> NDArray[np.float64]:
    array = finite_array(name, values)
    if array.shape not in ((), (n_rx,)):
        raise ValueError(f"{name} must be a scalar or have shape ({n_rx},), got {array.shape}")
    if np.abs(array).max() > most:
        raise ValueError(f"{name} must be within ±{most:g}, got {np.abs(array).max():g}")
    return np.full(n_rx, array)


def _checked_response(system: System, band_response: ArrayLike) -> NDArray[np.complex128]:
    response, shape = finite_array("band_response", band_response, np.complex128), (system.n_subcarriers,)
    if response.shape not in (shape, (system.n_rx, *shape)):
        raise ValueError(
            f"band_response must have shape {shape} or {(system.n_rx, *shape)}, got {response.shape}"
        )
    return response


def _checked_spurs(
    system: System, spur_hz: ArrayLike, amplitude: ArrayLike
) -> tuple[tuple[float, float], ...]:
    offsets_hz = finite_array("spur_hz", spur_hz).reshape(-1)
    amplitudes = finite_array("spur_amplitude", amplitude)
    if amplitudes.shape not in ((), offsets_hz.shape):
        raise ValueError(
            f"spur_amplitude must be a scalar or have shape {offsets_hz.shape}, got {amplitudes.shape}"
        )
    if (np.abs(offsets_hz) > system.sample_rate_hz / 2).any():
        raise ValueError(
            f"spur_hz is an offset from the carrier, within ±{system.sample_rate_hz / 2:g}, got {spur_hz!r}"
        )
    spurs = zip(offsets_hz.tolist(), np.full(offsets_hz.shape, amplitudes).tolist(), strict=True)
    return tuple(spur for spur in spurs if spur[1])
