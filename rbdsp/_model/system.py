"""The radar's configuration and everything that follows from it alone."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.beamwidth import beamwidth_rad
from rbdsp._model.checks import (
    finite_array,
    finite_number,
    one_of,
    positive_number,
    probability,
    whole_number,
)

SPEED_OF_LIGHT_MPS = 299_792_458.0

MAX_FFT_SIZE = 1 << 20
MAX_TX = 1 << 16
MAX_RX = 1024

MODELS = ("paper", "physical")
GRIDS = ("centered", "integer")

# In samples. Far above the rounding of a quotient such as 72/579, and far below a timing error that matters.
_WHOLE_PREFIX_TOLERANCE = 1e-6

# 0.0004 dB of gain is not worth another subcarrier; the paper's Table II is no more precise either.
_DESIGN_GAIN_SLACK = 1e-4


@dataclasses.dataclass(frozen=True, init=False)
class System:
    """A rainbow-beam base station. Immutable; the defaults are the paper's Table I.

    Parameters
    ----------
    carrier_hz : float
        The carrier frequency. Antennas are half of its wavelength apart.
    spacing_hz : float
        The subcarrier spacing.
    n_subcarriers : int
        The number of subcarriers, odd or even.
    n_tx, n_rx : int
        The numbers of transmit and receive antennas.
    cp_fraction : float
        The length of the cyclic prefix (CP), as a fraction of a symbol without it.
    coverage_rad : (float, float)
        The directions of the lowest and the highest subcarrier, measured from the array's axis.
    fft_size : int, optional
        The number of samples in a symbol without its CP. The default is `n_subcarriers`.
    model : {"paper", "physical"}
        The echo that is simulated and fitted. The paper's assumes plane waves, users that stand still
        during a frame and a CP that covers every path. The physical echo assumes none of these, and
        needs a CP that is a whole number of samples.
    grid : {"centered", "integer"}
        Where an even number M of subcarriers lies. "centered" is symmetric about the carrier, at
        half-integer multiples of the spacing. "integer" is −M/2 … M/2 − 1, as in 5G NR and any plain
        inverse FFT. For an odd M the two are the same.

    Examples
    --------
    >>> system = rbdsp.System(28e9, 120e3, 792, n_tx=16, cp_fraction=72 / 1024, fft_size=1024,
    ...                       model="physical", grid="integer")
    >>> system.sample_rate_hz, round(system.range_resolution_m, 2)
    (122880000.0, 1.58)
    """

    carrier_hz: float
    spacing_hz: float
    n_subcarriers: int
    n_tx: int
    n_rx: int
    cp_fraction: float
    coverage_rad: tuple[float, float]
    fft_size: int
    # Class defaults, because a pickle of the first release's System has neither field.
    model: str = "paper"
    grid: str = "centered"

    def __init__(
        self,
        carrier_hz: float = 100e9,
        spacing_hz: float = 240e3,
        n_subcarriers: int = 579,
        n_tx: int = 256,
        n_rx: int = 1,
        cp_fraction: float = 1 / 8,
        coverage_rad: ArrayLike = (0.0, math.pi),
        fft_size: int | None = None,
        model: str = "paper",
        grid: str = "centered",
    ) -> None:
        n_subcarriers = whole_number("n_subcarriers", n_subcarriers, 2, MAX_FFT_SIZE)
        if fft_size is None:
            fft_size = n_subcarriers
        self.__dict__.update(
            carrier_hz=positive_number("carrier_hz", carrier_hz),
            spacing_hz=positive_number("spacing_hz", spacing_hz),
            n_subcarriers=n_subcarriers,
            n_tx=whole_number("n_tx", n_tx, 2, MAX_TX),
            n_rx=whole_number("n_rx", n_rx, 1, MAX_RX),
            cp_fraction=finite_number("cp_fraction", cp_fraction, 0),
            coverage_rad=_checked_coverage(coverage_rad),
            fft_size=whole_number("fft_size", fft_size, n_subcarriers, MAX_FFT_SIZE),
            model=one_of("model", model, MODELS),
            grid=one_of("grid", grid, GRIDS),
        )
        below_carrier_hz = self.carrier_index * self.spacing_hz
        if below_carrier_hz >= self.carrier_hz:
            raise ValueError(
                f"carrier_hz must exceed half the bandwidth, {below_carrier_hz:g} Hz, "
                f"got {self.carrier_hz:g}; is it in hertz?"
            )
        if self.model == "physical":
            whole_prefix_samples(self, "the physical model")

    @classmethod
    def design(cls, overlap: float = 0.5, n_tx: int = 256, **fields: Any) -> "System":
        """The system with the fewest subcarriers that covers every angle with two beams (Lemma 2).

        Parameters
        ----------
        overlap : float
            Each of the two beams has at least 1 − `overlap` of the full power gain.
        n_tx : int
            The number of transmit antennas.
        **fields
            System's other arguments, except `n_subcarriers`.

        Returns
        -------
        System

        Examples
        --------
        >>> rbdsp.System.design(overlap=0.5, n_tx=256).n_subcarriers
        579
        """
        if "n_subcarriers" in fields:
            raise ValueError(f"design() chooses n_subcarriers itself, got {fields['n_subcarriers']!r}")
        gain_floor = (1 - probability("overlap", overlap)) * (1 - _DESIGN_GAIN_SLACK)
        width_rad = beamwidth_rad(1 - gain_floor, n_tx)
        smallest: dict[str, Any] = {**fields, "n_subcarriers": 2, "fft_size": None, "model": "paper"}
        base = cls(n_tx=n_tx, **smallest)
        low_rad, high_rad = base.coverage_rad
        narrowband_steps = 2 * math.pi * (math.cos(low_rad) - math.cos(high_rad)) / width_rad
        # The lemma asks steps ≥ narrowband_steps·(1 − (steps·Δf/2f_c)²): take the quadratic's root.
        spread = narrowband_steps * base.spacing_hz / base.carrier_hz
        steps = math.ceil(2 * narrowband_steps / (1 + math.hypot(1, spread)))
        return cls(n_tx=n_tx, n_subcarriers=steps + 1, **fields)

    def replace(self, **changes: Any) -> "System":
        """A copy with some fields changed.

        Parameters
        ----------
        **changes
            System's arguments. An `fft_size` that equals the subcarrier count follows that count.

        Returns
        -------
        System

        Examples
        --------
        >>> rbdsp.System().replace(n_subcarriers=100).fft_size
        100
        """
        fields = dataclasses.asdict(self)
        if self.fft_size == self.n_subcarriers:
            fields["fft_size"] = None
        return type(self)(**{**fields, **changes})

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @property
    def bandwidth_hz(self) -> float:
        """From the lowest subcarrier to the highest."""
        return (self.n_subcarriers - 1) * self.spacing_hz

    @property
    def sample_rate_hz(self) -> float:
        """The converters' rate of complex samples, fft_size·spacing_hz."""
        return self.fft_size * self.spacing_hz

    @property
    def symbol_s(self) -> float:
        """A symbol's duration with its CP."""
        return (1 + self.cp_fraction) / self.spacing_hz

    @property
    def cp_s(self) -> float:
        """The duration of the cyclic prefix."""
        return self.cp_fraction / self.spacing_hz

    @property
    def carrier_index(self) -> float:
        """The carrier's place in the band: subcarrier m is m − carrier_index spacings above it."""
        return float(self.n_subcarriers // 2) if self.grid == "integer" else (self.n_subcarriers - 1) / 2

    @property
    def subcarrier_hz(self) -> NDArray[np.float64]:
        """Each subcarrier's offset from the carrier."""
        return (np.arange(self.n_subcarriers) - self.carrier_index) * self.spacing_hz

    @property
    def delay_step_s(self) -> float:
        """Δκ of Lemma 1: the delay between neighbouring transmit antennas."""
        low, high = self._edge_terms()
        return (high - low) / (2 * self.bandwidth_hz)

    @property
    def center_angle_rad(self) -> float:
        """θ_c of Lemma 1: where the phase shifters, and so the carrier, point."""
        return math.acos(min(1.0, max(-1.0, self._center_cosine())))

    @property
    def codebook_rad(self) -> NDArray[np.float64]:
        """Each subcarrier's direction, ascending."""
        offset = self.subcarrier_hz / self.carrier_hz
        low, high = self._edge_terms()
        cosine = (self._center_cosine() + (high - low) * self.subcarrier_hz / self.bandwidth_hz) / (
            1 + offset
        )
        angles_rad = np.arccos(np.clip(cosine, -1, 1))
        angles_rad[[0, -1]] = self.coverage_rad  # arccos loses half the digits at endfire
        return angles_rad

    def subcarrier_at(self, angle_rad: ArrayLike) -> NDArray[np.float64]:
        """The codebook's inverse: the subcarrier that points at each angle.

        Parameters
        ----------
        angle_rad : float or array
            Angles from the array's axis.

        Returns
        -------
        array of the same shape
            Fractional indices. An angle outside the coverage gives one outside [0, n_subcarriers − 1].

        Examples
        --------
        >>> round(float(rbdsp.System().subcarrier_at(np.pi / 2)))
        289
        """
        cosine = np.cos(finite_array("angle_rad", angle_rad))
        slope_s = cosine / self.carrier_hz - 2 * self.delay_step_s
        offset_hz = (math.cos(self.center_angle_rad) - cosine) / slope_s
        return offset_hz / self.spacing_hz + self.carrier_index

    @property
    def max_range_m(self) -> float:
        """The unambiguous range, c/(2Δf)."""
        return SPEED_OF_LIGHT_MPS / (2 * self.spacing_hz)

    @property
    def speed_per_subcarrier_mps(self) -> float:
        """The velocity whose Doppler shift is one subcarrier spacing."""
        return self.spacing_hz * self.wavelength_m / 2

    @property
    def unambiguous_speed_mps(self) -> float:
        """The speed whose Doppler shift is half a subcarrier spacing: SA1O's limit."""
        return self.speed_per_subcarrier_mps / 2

    @property
    def range_resolution_m(self) -> float:
        """c/(2B), of the whole band. One user's main lobe alone spans only a few subcarriers."""
        return SPEED_OF_LIGHT_MPS / (2 * self.bandwidth_hz)

    @property
    def angle_resolution_rad(self) -> float:
        """The separation that the paper's schemes need: 4π/n_tx."""
        return 4 * math.pi / self.n_tx

    @property
    def rayleigh_distance_m(self) -> float:
        """Where the transmit array's far field, and so the paper's model, begins."""
        return (self.n_tx - 1) ** 2 * self.wavelength_m / 2

    @property
    def delay_spread_s(self) -> float:
        """From the shortest delay line to the longest."""
        return (self.n_tx - 1) * abs(self.delay_step_s)

    @property
    def delay_offset_s(self) -> float:
        """The delay that is added to every line so that none is negative. The waveform is advanced by it."""
        return max(0.0, -(self.n_tx - 1) * self.delay_step_s)

    @property
    def cp_range_m(self) -> float:
        """The range that the CP covers after the delay lines' spread; 0 if it does not cover even that."""
        return max(0.0, self.cp_s - self.delay_spread_s) * SPEED_OF_LIGHT_MPS / 2

    @property
    def all_ones_range_m(self) -> float:
        """The range beyond which one symbol of all-ones pilots no longer tells Doppler from angle."""
        return self.delay_spread_s * SPEED_OF_LIGHT_MPS / 2

    def _edge_terms(self) -> tuple[float, float]:
        """cos θ·(f_c + f)/f_c at the lowest and the highest subcarrier."""
        below = self.carrier_index * self.spacing_hz / self.carrier_hz
        above = (self.n_subcarriers - 1 - self.carrier_index) * self.spacing_hz / self.carrier_hz
        low_rad, high_rad = self.coverage_rad
        return (1 - below) * math.cos(low_rad), (1 + above) * math.cos(high_rad)

    def _center_cosine(self) -> float:
        """cos θ_c: the line through the two edge terms, read at the carrier."""
        low, high = self._edge_terms()
        return (low + high) / 2 + (high - low) * (self.carrier_index / (self.n_subcarriers - 1) - 0.5)


def whole_prefix_samples(system: System, needed_by: str) -> int:
    """The CP's length in samples, or a ValueError that says how to make it a whole number."""
    size, length = system.fft_size, system.cp_fraction * system.fft_size
    if not math.isfinite(length):
        raise ValueError(f"cp_fraction is too large to count in samples, got {system.cp_fraction:g}")
    if abs(length - round(length)) <= _WHOLE_PREFIX_TOLERANCE:
        return round(length)
    remedy = f"set cp_fraction to {math.ceil(length)}/{size} = {math.ceil(length) / size!r}"
    power_of_two = 1 << size.bit_length()
    if (system.cp_fraction * power_of_two).is_integer():
        remedy = f"set fft_size to {power_of_two}, or {remedy}"
    raise ValueError(
        f"{needed_by} needs a cyclic prefix that is a whole number of samples, and cp_fraction·fft_size is "
        f"{system.cp_fraction:g}·{size} = {length:.10g}; {remedy}"
    )


def _checked_coverage(coverage_rad: ArrayLike) -> tuple[float, float]:
    edges = finite_array("coverage_rad", coverage_rad)
    is_pair = edges.shape == (2,)
    if not (is_pair and 0 <= edges[0] < edges[1] <= math.pi and math.cos(edges[0]) > math.cos(edges[1])):
        raise ValueError(
            f"coverage_rad must be (low, high) in radians with 0 ≤ low < high ≤ π, got {coverage_rad!r}"
        )
    return float(edges[0]), float(edges[1])
