"""Antennas anywhere in the plane, with the delays and weights behind them."""

import hashlib
import math
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array

MAX_ANTENNAS = 1 << 16
_MAX_POSITION_M = 1e6  # a carrier's phase over this distance is still exact in double precision
_SAME_PLACE_DECIMALS = 9  # a nanometre


class Array:
    """The antennas of a transmitter or a receiver. Immutable.

    At the offset f from the carrier, an antenna that is e metres farther from a target than the origin is
    contributes weight·pattern(θ, f)·exp(−j2π·f·delay)·exp(−j2π·(carrier + f)·e/c).

    Parameters
    ----------
    positions_m : array, shape (n, 2) or (n,)
        Each antenna's x and y, or x alone. Angles are measured from the x axis towards y, and ranges from
        the origin.
    delays_s : float or array, shape (n,)
        The delay behind each antenna, at baseband: it does not turn the carrier. It may be negative.
    weights : complex or array, shape (n,)
        The gain and phase behind each antenna.
    combine : bool
        On receive, the antennas are added into one channel. A transmitter's antennas always add.
    pattern : (angles_rad, gains), optional
        The complex gain that every antenna has, as a table of shape (n_angles, n_subcarriers) over rising
        angles. It is interpolated by cubics in angle. The default is a gain of one everywhere.

    Examples
    --------
    >>> tapered = rbdsp.Array(np.arange(8) * 5e-3, np.arange(8) * -9e-9, np.hamming(8))
    >>> system = rbdsp.System(28e9, 120e3, 792, tx=tapered, rx=rbdsp.Array([0.4, 0.405]))
    >>> system.n_tx, system.n_rx, tapered.positions_m.shape
    (8, 2, (8, 2))
    """

    # Not a dataclass, so that `dataclasses.asdict(system)` can be given back to `System`.
    positions_m: NDArray[np.float64]
    delays_s: NDArray[np.float64]
    weights: NDArray[np.complex128]
    combine: bool
    pattern: tuple[NDArray[np.float64], NDArray[np.complex128]] | None
    _digest: bytes

    def __init__(
        self,
        positions_m: ArrayLike,
        delays_s: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        combine: bool = False,
        pattern: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        places_m = _checked_positions(positions_m)
        delays = _for_each_antenna("delays_s", delays_s, len(places_m), np.float64)
        gains = _for_each_antenna("weights", weights, len(places_m), np.complex128)
        if not gains.any():
            raise ValueError("weights must not all be zero")
        if not isinstance(combine, bool | np.bool_):
            raise ValueError(f"combine must be True or False, got {combine!r}")
        table = None if pattern is None else _checked_pattern(pattern)
        digest = hashlib.sha256(bytes([bool(combine)]))
        for values in places_m, delays, gains, *(table or ()):
            values += 0.0  # −0.0 becomes 0.0, which it equals
            values.flags.writeable = False
            digest.update(repr(values.shape).encode())
            digest.update(values.data)
        self.__dict__.update(
            positions_m=places_m,
            delays_s=delays,
            weights=gains,
            combine=bool(combine),
            pattern=table,
            _digest=digest.digest(),
        )

    @property
    def n_antennas(self) -> int:
        """The number of antennas."""
        return len(self.positions_m)

    @property
    def n_channels(self) -> int:
        """The number of signals that it gives as a receiver."""
        return 1 if self.combine else self.n_antennas

    @property
    def aperture_m(self) -> float:
        """The diagonal of the box around the antennas: for a line, its length."""
        return math.hypot(*np.ptp(self.positions_m, axis=0))

    def replace(
        self,
        *,
        positions_m: ArrayLike | None = None,
        delays_s: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        combine: bool | None = None,
        pattern: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> "Array":
        """A copy with some fields changed.

        Parameters
        ----------
        positions_m, delays_s, weights, combine, pattern : optional
            As for `Array`. None keeps the field.

        Returns
        -------
        Array

        Examples
        --------
        >>> rbdsp.System(n_tx=3).tx_array.replace(weights=[1, 2, 1]).weights.real
        array([1., 2., 1.])
        """
        changes = positions_m, delays_s, weights, combine, pattern
        fields: list[Any] = [
            old if new is None else new for old, new in zip(self._fields(), changes, strict=True)
        ]
        return Array(*fields)

    def _fields(self) -> tuple[Any, ...]:
        return self.positions_m, self.delays_s, self.weights, self.combine, self.pattern

    def __eq__(self, other: object) -> bool:
        return self._digest == other._digest if isinstance(other, Array) else NotImplemented

    def __hash__(self) -> int:
        return int.from_bytes(self._digest[:7])

    def __reduce__(self) -> tuple[Any, ...]:
        return Array, self._fields()

    def __deepcopy__(self, memo: object) -> "Array":
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"an Array is immutable; use replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("an Array is immutable")

    def __repr__(self) -> str:
        """A summary. It ends with a checksum, so that two arrays that differ also print differently."""
        parts = [f"{self.n_antennas} antenna{'s' * (self.n_antennas > 1)} over {self.aperture_m:.4g} m"]
        if self.delays_s.any():
            parts.append(f"delays of {self.delays_s.min():.4g} to {self.delays_s.max():.4g} s")
        if self.combine:
            parts.append("combined")
        if self.pattern is not None:
            parts.append(f"a pattern at {len(self.pattern[0])} angles")
        return f"<Array of {', '.join(parts)}, {self._digest[:6].hex()}>"


Array.__module__ = "rbdsp"  # what pickles name, so that they outlive a move of this file


def _checked_positions(positions_m: ArrayLike) -> NDArray[np.float64]:
    places_m = finite_array("positions_m", positions_m)
    came = places_m.shape
    if places_m.ndim == 1:
        places_m = np.column_stack([places_m, np.zeros_like(places_m)])
    if places_m.ndim != 2 or places_m.shape[1] != 2 or not 1 <= len(places_m) <= MAX_ANTENNAS:
        hint = "; they look transposed" if len(came) == 2 and came[0] == 2 else ""
        raise ValueError(
            f"positions_m must have shape (n, 2) or (n,), for 1 to {MAX_ANTENNAS} antennas, got {came}{hint}"
        )
    if np.abs(places_m).max() > _MAX_POSITION_M:
        raise ValueError(
            f"positions_m must be within {_MAX_POSITION_M:g} m of the origin, got {np.abs(places_m).max():g}"
        )
    rounded_m = places_m.round(_SAME_PLACE_DECIMALS)
    order = np.lexsort(rounded_m.T)
    repeats = np.flatnonzero((rounded_m[order[1:]] == rounded_m[order[:-1]]).all(axis=1))
    if repeats.size:
        first, second = order[repeats[0] : repeats[0] + 2]
        x_m, y_m = places_m[first]
        raise ValueError(
            f"positions_m puts antennas {first} and {second} at the same place, ({x_m:g}, {y_m:g}) m"
        )
    return places_m


def _for_each_antenna(name: str, values: ArrayLike, count: int, dtype: type[np.generic]) -> NDArray:
    array = finite_array(name, values, dtype)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be a number or hold one for each of the {count} antennas, got shape {array.shape}"
        )
    return np.full(count, array)


def _checked_pattern(pattern: object) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    if not (isinstance(pattern, tuple | list) and len(pattern) == 2):
        raise ValueError(f"pattern must be a pair (angles_rad, gains), got {type(pattern).__name__}")
    angles_rad = finite_array("pattern's angles_rad", pattern[0])
    gains = finite_array("pattern's gains", pattern[1], np.complex128)
    if angles_rad.ndim != 1 or len(angles_rad) < 2:
        raise ValueError(f"pattern's angles_rad must list at least two angles, got shape {angles_rad.shape}")
    if np.abs(angles_rad).max() > 2 * math.pi + 1e-6:
        raise ValueError(
            f"pattern's angles_rad must be in radians, got {np.abs(angles_rad).max():g}; are they in degrees?"
        )
    falls = np.flatnonzero(np.diff(angles_rad) <= 0)
    if falls.size:
        before, after = angles_rad[falls[0] : falls[0] + 2]
        raise ValueError(f"pattern's angles_rad must rise, got {after:g} after {before:g}")
    if gains.ndim != 2 or len(gains) != len(angles_rad):
        hint = "; they look transposed" if gains.shape[1:] == angles_rad.shape else ""
        raise ValueError(
            f"pattern's gains must have shape ({len(angles_rad)}, n_subcarriers), a row for each angle, "
            f"got {gains.shape}{hint}"
        )
    if not gains.any():
        raise ValueError("pattern's gains must not all be zero")
    return angles_rad, gains
