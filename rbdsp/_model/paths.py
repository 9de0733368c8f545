"""Pieces of the signal model that the simulator, the beams and the bound share. Plain NumPy."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.array import Array
from rbdsp._model.checks import finite_array
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System, whole_prefix_samples


class PhaseStep(NamedTuple):
    """ψ, the phase between neighbouring transmit antennas in cycles. It is linear in both m and u = cos θ."""

    first: float
    first_per_u: float
    step: float
    step_per_u: float

    @classmethod
    def of(cls, system: System, delay_step_s: float, center_angle_rad: float) -> "PhaseStep":
        lowest_hz = -system.carrier_index * system.spacing_hz
        return cls(
            first=-math.cos(center_angle_rad) / 2 - lowest_hz * delay_step_s,
            first_per_u=(1 + lowest_hz / system.carrier_hz) / 2,
            step=-system.spacing_hz * delay_step_s,
            step_per_u=system.spacing_hz / (2 * system.carrier_hz),
        )

    @classmethod
    def of_rainbow(cls, system: System) -> "PhaseStep":
        return cls.of(system, system.delay_step_s, system.center_angle_rad)


class Paths(NamedTuple):
    """What each transmit antenna adds to one received signal: amplitude·waveform(t − delay_s).

    The waveform is the pilots' sum of tones, advanced within each symbol by `system.delay_offset_s`.
    """

    amplitudes: NDArray[np.complex128]
    delays_s: NDArray[np.float64]

    @classmethod
    def of_array(cls, array: Array) -> "Paths":
        """As designed, with a common delay where a line's would be negative."""
        return cls(array.weights, array.delays_s - min(0.0, array.delays_s.min()))

    @classmethod
    def of_transmitter(cls, system: System, delays_s: NDArray, phases_rad: NDArray) -> "Paths":
        """With these settings of its lines and phase shifters, and the design's taper."""
        taper = 1.0 if system.tx is None else np.abs(system.tx.weights)
        return cls(taper * phasor(phases_rad / (2 * np.pi) - system.carrier_hz * delays_s), delays_s)

    def delayed(self, delay_s: float) -> "Paths":
        """With the waveform later and the carrier's phase as it was."""
        return Paths(self.amplitudes, self.delays_s + delay_s)

    def reflected(self, system: System, angle_rad: float, range_m: float) -> "Paths":
        """On to a reflector and back to the origin, as plane waves."""
        lead_cycles = np.arange(system.n_tx) * math.cos(angle_rad) / 2
        if system.tx is not None:
            lead_cycles = (
                system.tx.positions_m @ [math.cos(angle_rad), math.sin(angle_rad)] / system.wavelength_m
            )
        flight_s = 2 * range_m / SPEED_OF_LIGHT_MPS - lead_cycles / system.carrier_hz
        return Paths(self.amplitudes * phasor(lead_cycles), self.delays_s + flight_s)


def converter_samples(system: System, symbols: NDArray, dtype: type[np.complexfloating]) -> NDArray:
    """The symbols one after another, each Σ_m S[m]·exp(j2π·f_m·(t + delay_offset_s)) from its prefix on."""
    size = system.fft_size
    index = np.arange(-whole_prefix_samples(system, "a waveform"), size)
    advanced = (symbols * phasor(system.subcarrier_hz * system.delay_offset_s)).astype(dtype)
    samples = np.fft.ifft(advanced, size, norm="forward").astype(dtype, copy=False).take(index % size, axis=1)
    samples *= phasor(-system.carrier_index * index / size).astype(dtype)
    return samples.ravel()


def per_antenna(name: str, values: ArrayLike, count: int, dtype: type[np.generic] = np.float64) -> NDArray:
    array = finite_array(name, values, dtype)
    if array.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), one value an antenna, got {array.shape}")
    return array


def checked_delays(system: System, delays_s: ArrayLike) -> NDArray[np.float64]:
    delays = per_antenna("delays_s", delays_s, system.n_tx)
    longest_s, limit_s = np.abs(delays).max(), system.delay_spread_s + 10 * system.symbol_s
    if longest_s > limit_s:
        raise ValueError(f"delays_s must be at most {limit_s:.3g} s, got {longest_s:g}; are they in seconds?")
    return delays


def checked_system(system: object) -> System:
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    return system


def phasor(cycles: NDArray | float) -> NDArray[np.complex128]:
    """exp(j2π·cycles), without the whole turns, which would only cost digits."""
    return np.exp(2j * np.pi * (cycles - np.rint(cycles)))


def generator(rng: object) -> np.random.Generator:
    """A Generator from a Generator, a seed, or None for fresh entropy."""
    try:
        return np.random.default_rng(rng)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a numpy Generator, a seed of at least 0 or None, got {rng!r}"
        ) from None
