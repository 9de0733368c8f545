"""The radar's configuration and everything that follows from it alone."""

import dataclasses
import functools
import math
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.array import MAX_ANTENNAS, Array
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
MAX_TX = MAX_ANTENNAS
MAX_RX = 1024

Model = Literal["paper", "physical"]
Grid = Literal["centered", "integer"]
Domain = Literal["samples", "channel"]
DOMAINS = ("samples", "channel")
MODELS = ("paper", "physical")
GRIDS = ("centered", "integer")

# In samples. Far above the rounding of a quotient such as 72/579, and far below a timing error that matters.
_WHOLE_PREFIX_TOLERANCE = 1e-6

# 0.0004 dB of gain is not worth another subcarrier; the paper's Table II is no more precise either.
_DESIGN_GAIN_SLACK = 1e-4

_PATTERN_SLACK_RAD = 1e-6  # a table's last angle may have been rounded in a file


class _DesignFields(TypedDict, total=False):
    carrier_hz: float
    spacing_hz: float
    n_rx: int | None
    cp_fraction: float
    coverage_rad: ArrayLike
    fft_size: int | None
    model: Model
    grid: Grid
    rx: Array | None


class _Fields(_DesignFields, total=False):
    n_subcarriers: int
    n_tx: int | None
    tx: Array | None


class PaperArrayOnlyError(ValueError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `inspect.getmembers` pass over such properties."""


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class System:
    """A rainbow-beam base station. Immutable; the defaults are the paper's Table I.

    Parameters
    ----------
    carrier_hz : float
        The carrier frequency. The paper's antennas are half of its wavelength apart.
    spacing_hz : float
        The subcarrier spacing.
    n_subcarriers : int
        The number of subcarriers, odd or even.
    n_tx, n_rx : int, optional
        The numbers of transmit antennas and of receive channels. They follow from `tx` and `rx`, and are
        otherwise 256 and 1.
    cp_fraction : float
        The length of the cyclic prefix (CP), as a fraction of a symbol without it.
    coverage_rad : (float, float)
        The directions of the lowest and the highest subcarrier, measured from the array's axis. With `tx`,
        the sector to search.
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
    tx, rx : Array, optional
        Any transmit or receive antennas, in place of the paper's: a uniform line whose delays spread the
        band over the coverage, and a uniform line at the same place.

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
    # Class defaults, because a pickle of the first release's System has none of these fields.
    model: Model = "paper"
    grid: Grid = "centered"
    tx: Array | None = None
    rx: Array | None = None

    def __init__(
        self,
        carrier_hz: float = 100e9,
        spacing_hz: float = 240e3,
        n_subcarriers: int = 579,
        n_tx: int | None = None,
        n_rx: int | None = None,
        cp_fraction: float = 1 / 8,
        coverage_rad: ArrayLike = (0.0, math.pi),
        fft_size: int | None = None,
        model: Model = "paper",
        grid: Grid = "centered",
        tx: Array | None = None,
        rx: Array | None = None,
    ) -> None:
        n_subcarriers = whole_number("n_subcarriers", n_subcarriers, 2, MAX_FFT_SIZE)
        if fft_size is None:
            fft_size = n_subcarriers
        for name, array in ("tx", tx), ("rx", rx):
            if array is not None and not isinstance(array, Array):
                raise ValueError(f"{name} must be an rbdsp.Array or None, got {type(array).__name__}")
        self.__dict__.update(
            carrier_hz=positive_number("carrier_hz", carrier_hz),
            spacing_hz=positive_number("spacing_hz", spacing_hz),
            n_subcarriers=n_subcarriers,
            n_tx=_count("tx", n_tx, tx.n_antennas if tx else None, default=256, low=2, high=MAX_TX),
            n_rx=_count("rx", n_rx, rx.n_channels if rx else None, default=1, low=1, high=MAX_RX),
            cp_fraction=finite_number("cp_fraction", cp_fraction, 0),
            coverage_rad=_checked_coverage(coverage_rad),
            fft_size=whole_number("fft_size", fft_size, n_subcarriers, MAX_FFT_SIZE),
            model=one_of("model", model, MODELS),
            grid=one_of("grid", grid, GRIDS),
            tx=tx,
            rx=rx,
        )
        below_carrier_hz = self.carrier_index * self.spacing_hz
        if below_carrier_hz >= self.carrier_hz:
            raise ValueError(
                f"carrier_hz must exceed half the bandwidth, {below_carrier_hz:g} Hz, "
                f"got {self.carrier_hz:g}; is it in hertz?"
            )
        if self.model == "physical":
            whole_prefix_samples(self, "the physical model")
        for name, array in ("tx", tx), ("rx", rx):
            if array is not None:
                _check_fit(self, name, array)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._fields().items() if value is not None)
        return f"{type(self).__qualname__}({', '.join(given)})"

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def design(cls, overlap: float = 0.5, n_tx: int = 256, **fields: Unpack[_DesignFields]) -> "System":
        """The system with the fewest subcarriers that covers every angle with two beams (Lemma 2).

        Parameters
        ----------
        overlap : float
            Each of the two beams has at least 1 − `overlap` of the full power gain.
        n_tx : int
            The number of transmit antennas.
        **fields
            System's other arguments, except `n_subcarriers` and `tx`.

        Returns
        -------
        System

        Examples
        --------
        >>> rbdsp.System.design(overlap=0.5, n_tx=256).n_subcarriers
        579
        """
        given: dict[str, Any] = dict(fields)
        if "n_subcarriers" in given:
            raise ValueError(f"design() chooses n_subcarriers itself, got {given['n_subcarriers']!r}")
        if given.get("tx") is not None:
            raise ValueError("design() lays out the paper's transmit array itself, so it takes no tx")
        gain_floor = (1 - probability("overlap", overlap)) * (1 - _DESIGN_GAIN_SLACK)
        width_rad = beamwidth_rad(1 - gain_floor, n_tx)
        smallest: dict[str, Any] = {**given, "n_subcarriers": 2, "fft_size": None, "model": "paper"}
        smallest.pop("rx", None)
        base = cls(n_tx=n_tx, **smallest)
        low_rad, high_rad = base.coverage_rad
        narrowband_steps = 2 * math.pi * (math.cos(low_rad) - math.cos(high_rad)) / width_rad
        # The lemma asks steps ≥ narrowband_steps·(1 − (steps·Δf/2f_c)²): take the quadratic's root.
        spread = narrowband_steps * base.spacing_hz / base.carrier_hz
        steps = math.ceil(2 * narrowband_steps / (1 + math.hypot(1, spread)))
        return cls(n_tx=n_tx, n_subcarriers=steps + 1, **fields)

    def replace(self, **changes: Unpack[_Fields]) -> "System":
        """A copy with some fields changed.

        Parameters
        ----------
        **changes
            System's arguments. An `fft_size` that equals the subcarrier count follows that count, and
            `n_tx` and `n_rx` follow a new `tx` or `rx`.

        Returns
        -------
        System

        Examples
        --------
        >>> rbdsp.System().replace(n_subcarriers=100).fft_size
        100
        """
        fields = self._fields()
        for side in "tx", "rx":
            if changes.get(side) is not None:
                fields[f"n_{side}"] = None
        if self.fft_size == self.n_subcarriers:
            fields["fft_size"] = None
        return type(self)(**{**fields, **changes})

    @property
    def tx_array(self) -> Array:
        """`tx`, or the paper's transmit array. That is centred on the origin under the physical model."""
        return _papers_transmitter(self) if self.tx is None else self.tx

    @property
    def rx_array(self) -> Array:
        """`rx`, or the paper's receive array, whose antennas are numbered towards −x."""
        return _papers_receiver(self) if self.rx is None else self.rx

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
        """Δκ of Lemma 1: the delay between neighbouring antennas of the paper's transmit array."""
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
        """The separation that the paper's schemes need: 4π/n_tx, or that of a line as long as the arrays."""
        if self.tx is None:
            return 4 * math.pi / self.n_tx
        return 4 * math.pi / (1 + 2 * max(self.tx.aperture_m, self.rx_array.aperture_m) / self.wavelength_m)

    @property
    def rayleigh_distance_m(self) -> float:
        """Where the transmit array's far field, and so the paper's model, begins.

        With `tx` or `rx` it is that of all the antennas together.
        """
        if self.tx is None and self.rx is None:
            return (self.n_tx - 1) ** 2 * self.wavelength_m / 2
        places_m = np.concatenate([self.tx_array.positions_m, self.rx_array.positions_m])
        return 2 * math.hypot(*np.ptp(places_m, axis=0)) ** 2 / self.wavelength_m

    @property
    def delay_spread_s(self) -> float:
        """From the shortest delay line to the longest, on transmit and on receive together."""
        return sum(longest_s - shortest_s for shortest_s, longest_s in self._delay_limits_s())

    @property
    def delay_offset_s(self) -> float:
        """The delay that is added to the lines so that none is negative. The waveform is advanced by it.

        It is the sum of what the transmitter and the receiver each need.
        """
        return sum(max(0.0, -shortest_s) for shortest_s, _ in self._delay_limits_s())

    @property
    def cp_range_m(self) -> float:
        """The range that the CP covers after the longest delay lines; 0 if it does not cover even those."""
        return max(0.0, self.cp_s - longest_lines_s(self)) * SPEED_OF_LIGHT_MPS / 2

    @property
    def all_ones_range_m(self) -> float:
        """The range beyond which one symbol of all-ones pilots no longer tells Doppler from angle."""
        return self.delay_spread_s * SPEED_OF_LIGHT_MPS / 2

    def _delay_limits_s(self) -> list[tuple[float, float]]:
        """The shortest and the longest delay of each side that has any."""
        limits = [(float(a.delays_s.min()), float(a.delays_s.max())) for a in (self.tx, self.rx) if a]
        if self.tx is None:
            last_s = (self.n_tx - 1) * self.delay_step_s
            limits.append((min(0.0, last_s), max(0.0, last_s)))
        return limits

    def _edge_terms(self) -> tuple[float, float]:
        """cos θ·(f_c + f)/f_c at the lowest and the highest subcarrier."""
        if self.tx is not None:
            raise PaperArrayOnlyError(
                "delay_step_s, center_angle_rad, codebook_rad and subcarrier_at describe the paper's uniform "
                "rainbow, and this system has a tx array of its own; rbdsp.beams.beampattern gives its "
                "beams, and the ML estimator takes it"
            )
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


def longest_lines_s(system: System) -> float:
    """The longest transmit line and the longest receive line together, as built: none is negative."""
    return system.delay_offset_s + sum(longest_s for _, longest_s in system._delay_limits_s())


def require_paper_arrays(system: System, needed_by: str) -> None:
    """Refuse a system with `tx` or `rx`, for what is derived for the paper's uniform arrays alone."""
    given = " and ".join(name for name in ("tx", "rx") if getattr(system, name) is not None)
    if given:
        raise ValueError(
            f"{needed_by} works only with the paper's uniform arrays, and this system has its own {given}; "
            f'the ML estimator (method="ml") takes any array'
        )


# Not cached properties: in Python 3.11 those share a lock, which a forked child may inherit held.
@functools.lru_cache(maxsize=8)
def _papers_transmitter(system: System) -> Array:
    antenna = np.arange(system.n_tx)
    weights = np.exp(-1j * np.pi * antenna * math.cos(system.center_angle_rad))
    return Array(_line_m(system, system.n_tx), antenna * system.delay_step_s, weights)


@functools.lru_cache(maxsize=8)
def _papers_receiver(system: System) -> Array:
    return Array(-_line_m(system, system.n_rx))


def _line_m(system: System, count: int) -> NDArray[np.float64]:
    origin = (count - 1) / 2 if system.model == "physical" else 0.0
    return (np.arange(count) - origin) * (system.wavelength_m / 2)


def _count(side: str, given: object, of_array: int | None, *, default: int, low: int, high: int) -> int:
    if of_array is None:
        return whole_number(f"n_{side}", default if given is None else given, low, high)
    what = "antennas" if side == "tx" else "channels"
    if given is not None and whole_number(f"n_{side}", given, 1) != of_array:
        raise ValueError(
            f"n_{side} is {given}, but the number of {what} of {side} is {of_array}; leave n_{side} out"
        )
    if of_array > high:
        raise ValueError(f"{side} must have at most {high} {what}, got {of_array}")
    return of_array


def _check_fit(system: System, side: str, array: Array) -> None:
    # A rainbow over two subcarriers steps by a symbol an antenna. Much more than that is a wrong unit.
    longest_s, limit_s = np.abs(array.delays_s).max(), (array.n_antennas + 10) * system.symbol_s
    if longest_s > limit_s:
        raise ValueError(
            f"{side}'s delays_s must be at most {limit_s:.3g} s, got {longest_s:g}; are they in seconds?"
        )
    if array.pattern is None:
        return
    angles_rad, gains = array.pattern
    if gains.shape[1] != system.n_subcarriers:
        raise ValueError(
            f"{side}'s pattern must have a column for each of the {system.n_subcarriers} subcarriers, "
            f"got {gains.shape[1]}"
        )
    low_rad, high_rad = system.coverage_rad
    if angles_rad[0] > low_rad + _PATTERN_SLACK_RAD or angles_rad[-1] < high_rad - _PATTERN_SLACK_RAD:
        first, last, low, high = np.degrees([angles_rad[0], angles_rad[-1], low_rad, high_rad])
        raise ValueError(
            f"{side}'s pattern spans {first:.6g}° to {last:.6g}°, which does not hold the coverage, "
            f"{low:.6g}° to {high:.6g}°; narrow coverage_rad or extend the table"
        )


def _checked_coverage(coverage_rad: ArrayLike) -> tuple[float, float]:
    edges = finite_array("coverage_rad", coverage_rad)
    is_pair = edges.shape == (2,)
    if not (is_pair and 0 <= edges[0] < edges[1] <= math.pi and math.cos(edges[0]) > math.cos(edges[1])):
        raise ValueError(
            f"coverage_rad must be (low, high) in radians with 0 ≤ low < high ≤ π, got {coverage_rad!r}"
        )
    return float(edges[0]), float(edges[1])
