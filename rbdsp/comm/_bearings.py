"""What a frame's tracks say about directions, as cosines of the angle, in which all beams are alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

NO_TRACK = -1

_ANTENNA_OFFSET_M = 1.0  # rms, across the line of sight, from what the radar sees of a vehicle to its antenna
_ASSUMED_RANGE_M = 30.0  # of a row that gives none
_LEAST_COSINE = 0.2  # nearer to broadside, a radial speed says little of the speed along the road


class Bearings(NamedTuple):
    """One value for each usable track."""

    id: NDArray[np.int64]
    source_id: NDArray[np.int64]
    cosine: NDArray[np.float64]
    offset_std: NDArray[np.float64]  # of the user's antenna from that cosine
    rate: NDArray[np.float64]  # of the cosine, per second, by the tracker's filter
    road_rate: NDArray[np.float64]  # the same from the radial speed, if the user drives along the array

    def some(self, rows: NDArray[np.intp]) -> "Bearings":
        fields: list[NDArray] = [field[rows] for field in self]
        return Bearings(*fields)

    def rows_of(self, ids: NDArray[np.int64]) -> NDArray[np.intp]:
        """Where each id is, or −1."""
        rows = {track: row for row, track in enumerate(self.id.tolist()) if track != NO_TRACK}
        return np.array([rows.get(track, -1) for track in ids.tolist()], np.intp)


def bearings(tracks: ArrayLike | None) -> Bearings:
    """Only `angle_rad` is needed. Rows without a finite one are passed over."""
    rows = np.atleast_1d(() if tracks is None else tracks)
    if not rows.size:
        rows = np.zeros(0, [("angle_rad", "f8")])
    names = rows.dtype.names or ()
    if rows.ndim != 1 or "angle_rad" not in names:
        raise ValueError(
            f"tracks must be one frame's rows from Tracker.update, with a field angle_rad, or None; got "
            f"shape {rows.shape} and dtype {rows.dtype!s:.60}"
        )
    rows = rows[np.isfinite(rows["angle_rad"])]
    if (np.abs(rows["angle_rad"]) > 2 * np.pi).any():
        raise ValueError(f"tracks' angle_rad must be in radians, got {rows['angle_rad'].max():g}")

    def field(name: str, default: float) -> NDArray:
        values = rows[name] if name in names else np.full(len(rows), default)
        return np.where(np.isfinite(values), values, default)

    cosine, sine = np.cos(rows["angle_rad"]), np.sin(rows["angle_rad"])
    range_m = field("range_m", _ASSUMED_RANGE_M).clip(_ANTENNA_OFFSET_M)
    offset_rad = np.hypot(_ANTENNA_OFFSET_M / range_m, field("angle_std_rad", 0.0).clip(0, 1))
    rate = -sine * field("angle_rate_radps", 0.0)
    tells_speed = (np.abs(cosine) > _LEAST_COSINE) & ("velocity_mps" in names)
    along_mps = -field("velocity_mps", 0.0) / np.where(tells_speed, cosine, 1)
    road_rate = np.where(tells_speed, along_mps * sine**2 / range_m, rate)
    ids, source_ids = (field(name, NO_TRACK).astype(np.int64) for name in ("id", "source_id"))
    return Bearings(ids, source_ids, cosine, np.abs(sine) * offset_rad, rate, road_rate)
