"""The radar's configuration and everything that follows from it alone."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._beamwidth import beamwidth_rad
from rbdsp._checks import finite_array, finite_number, positive_number, probability, whole_number

SPEED_OF_LIGHT_MPS = 299_792_458.0

MAX_FFT_SIZE = 1 << 20
MAX_TX = 1 << 16
MAX_RX = 1024

# 0.0004 dB of gain is not worth another subcarrier; the paper's Table II is no more precise either.
_DESIGN_GAIN_SLACK = 1e-4


@dataclasses.dataclass(frozen=True, init=False)
class System:
    """A rainbow-beam base station. Immutable; the defaults are the paper's Table I.

    `coverage_rad` gives the directions of the lowest and the highest subcarrier. `fft_size` is the
    number of samples in a symbol without its cyclic prefix (CP); None means `n_subcarriers`.
    """

    carrier_hz: float
    spacing_hz: float
    n_subcarriers: int
    n_tx: int
    n_rx: int
    cp_fraction: float
    coverage_rad: tuple[float, float]
    fft_size: int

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
        )
        if self.bandwidth_hz >= 2 * self.carrier_hz:
            raise ValueError(
                f"carrier_hz must exceed half the bandwidth, (n_subcarriers − 1)·spacing_hz/2 = "
                f"{self.bandwidth_hz / 2:g} Hz, got {self.carrier_hz:g}; is it in hertz?"
            )

    @classmethod
    def design(cls, overlap: float = 0.5, n_tx: int = 256, **fields: Any) -> "System":
        """The system with the fewest subcarriers that covers every angle with two beams (Lemma 2).

        Each of the two has at least (1 − `overlap`) of the full gain. `fields` are System's other arguments.
        """
        if "n_subcarriers" in fields:
            raise ValueError(f"design() chooses n_subcarriers itself, got {fields['n_subcarriers']!r}")
        gain_floor = (1 - probability("overlap", overlap)) * (1 - _DESIGN_GAIN_SLACK)
        width_rad = beamwidth_rad(1 - gain_floor, n_tx)
        smallest: dict[str, Any] = {**fields, "n_subcarriers": 2, "fft_size": None}
        base = cls(n_tx=n_tx, **smallest)
        low_rad, high_rad = base.coverage_rad
        narrowband_steps = 2 * math.pi * (math.cos(low_rad) - math.cos(high_rad)) / width_rad
        # The lemma asks steps ≥ narrowband_steps·(1 − (steps·Δf/2f_c)²): take the quadratic's root.
        spread = narrowband_steps * base.spacing_hz / base.carrier_hz
        steps = math.ceil(2 * narrowband_steps / (1 + math.hypot(1, spread)))
        return cls(n_tx=n_tx, n_subcarriers=steps + 1, **fields)

    def replace(self, **changes: Any) -> "System":
        """A copy with some fields changed. An `fft_size` equal to the subcarrier count follows that count."""
        fields = dataclasses.asdict(self)
        if self.fft_size == self.n_subcarriers:
            fields["fft_size"] = None
        return type(self)(**{**fields, **changes})

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @property
    def bandwidth_hz(self) -> float:
        """From the lowest subcarrier to the highest."""
        return (self.n_subcarriers - 1) * self.spacing_hz

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.spacing_hz

    @property
    def symbol_s(self) -> float:
        """A symbol's duration with its CP."""
        return (1 + self.cp_fraction) / self.spacing_hz

    @property
    def cp_s(self) -> float:
        return self.cp_fraction / self.spacing_hz

    @property
    def subcarrier_hz(self) -> NDArray[np.float64]:
        """Each subcarrier's offset from the carrier."""
        return (np.arange(self.n_subcarriers) - (self.n_subcarriers - 1) / 2) * self.spacing_hz

    @property
    def delay_step_s(self) -> float:
        """Δκ of Lemma 1: the delay between neighbouring transmit antennas."""
        low, high = self._edge_terms()
        return (high - low) / (2 * self.bandwidth_hz)

    @property
    def center_angle_rad(self) -> float:
        """θ_c of Lemma 1: where the phase shifters, and so the carrier, point."""
        return math.acos(min(1.0, max(-1.0, sum(self._edge_terms()) / 2)))

    @property
    def codebook_rad(self) -> NDArray[np.float64]:
        """Each subcarrier's direction, ascending."""
        offset = self.subcarrier_hz / self.carrier_hz
        low, high = self._edge_terms()
        cosine = ((high + low) / 2 + (high - low) * self.subcarrier_hz / self.bandwidth_hz) / (1 + offset)
        angles_rad = np.arccos(np.clip(cosine, -1, 1))
        angles_rad[[0, -1]] = self.coverage_rad  # arccos loses half the digits at endfire
        return angles_rad

    def subcarrier_at(self, angle_rad: ArrayLike) -> NDArray[np.float64]:
        """The codebook's inverse: the fractional index of the subcarrier that points at each angle.

        An angle outside the coverage gives an index outside [0, n_subcarriers − 1].
        """
        cosine = np.cos(finite_array("angle_rad", angle_rad))
        slope_s = cosine / self.carrier_hz - 2 * self.delay_step_s
        offset_hz = (math.cos(self.center_angle_rad) - cosine) / slope_s
        return offset_hz / self.spacing_hz + (self.n_subcarriers - 1) / 2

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
        """Where the transmit array's far field, and so the model, begins."""
        return (self.n_tx - 1) ** 2 * self.wavelength_m / 2

    @property
    def delay_spread_s(self) -> float:
        """From the shortest delay line to the longest."""
        return (self.n_tx - 1) * abs(self.delay_step_s)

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
        half_band = self.bandwidth_hz / (2 * self.carrier_hz)
        low_rad, high_rad = self.coverage_rad
        return (1 - half_band) * math.cos(low_rad), (1 + half_band) * math.cos(high_rad)


def _checked_coverage(coverage_rad: ArrayLike) -> tuple[float, float]:
    edges = finite_array("coverage_rad", coverage_rad)
    is_pair = edges.shape == (2,)
    if not (is_pair and 0 <= edges[0] < edges[1] <= math.pi and math.cos(edges[0]) > math.cos(edges[1])):
        raise ValueError(
            f"coverage_rad must be (low, high) in radians with 0 ≤ low < high ≤ π, got {coverage_rad!r}"
        )
    return float(edges[0]), float(edges[1])
