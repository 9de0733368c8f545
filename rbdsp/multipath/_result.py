"""What the closed loop saw, and its summary."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number, whole_number

FIGURES = ("rate_bps_hz", "clear_rate_bps_hz", "blocked_rate_bps_hz", "outage", "overhead")


@dataclasses.dataclass(frozen=True, eq=False)
class BeamResult:
    """What `closed_loop` saw. The mappings go by the schemes' names.

    Attributes
    ----------
    time_s : numpy.ndarray, shape (n_frames,)
        From the first frame.
    users : tuple of int
        The scene's, in the order of the last axis below.
    aim_rad : dict of str to numpy.ndarray, shape (n_frames, n_users)
        Where each beam points, or NaN.
    rate : dict of str to numpy.ndarray, shape (n_frames, n_users)
        In bit/s/Hz while the user is served, before the overhead. It is 0 without a beam.
    overhead : dict of str to float
        The share of the base station's time that goes to all users' probes, at one symbol each, and to the
        radar's frames.
    is_blocked : numpy.ndarray of bool, shape (n_frames, n_users)
        Where no path is as strong as one through free space.
    tracks : numpy.ndarray
        Every row that the tracker listed, with the scene's `frame`.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
    >>> street = rbdsp.multipath.Street([rbdsp.track.Trajectory([0, 0.1], [-20, -18], [8, 8])])
    >>> tracker = rbdsp.track.Tracker(system, rbdsp.pilots.qpsk(system), object_size_m=5, max_range_m=65)
    >>> rbdsp.multipath.closed_loop(tracker, street.scene(system)).summary()["scheme"].tolist()
    ['radar', 'search', 'sweep', 'slow sweep', 'best path']
    """

    time_s: NDArray[np.float64]
    users: tuple[int, ...]
    aim_rad: dict[str, NDArray[np.float64]]
    rate: dict[str, NDArray[np.float64]]
    overhead: dict[str, float]
    is_blocked: NDArray[np.bool_]
    tracks: NDArray[np.void]

    def summary(self, first_frame: int = 0, outage_bps_hz: float = 4.0) -> NDArray[np.void]:
        """Each scheme's means over the users and the frames.

        Parameters
        ----------
        first_frame : int
            Earlier frames, in which the schemes are still finding the users, are left out.
        outage_bps_hz : float
            A lower rate is an outage.

        Returns
        -------
        structured array, shape (n_schemes,)
            `scheme`, `rate_bps_hz`, `clear_rate_bps_hz` and `blocked_rate_bps_hz` (NaN without such frames),
            and the shares `outage` and `overhead`.
        """
        first_frame = whole_number("first_frame", first_frame, 0, len(self.time_s) - 1)
        outage_bps_hz = finite_number("outage_bps_hz", outage_bps_hz, 0)
        is_blocked, rows = self.is_blocked[first_frame:], []
        for name, all_rates in self.rate.items():
            rates = all_rates[first_frame:]
            means = [
                each.mean() if each.size else np.nan
                for each in (rates, rates[~is_blocked], rates[is_blocked])
            ]
            rows.append((name, *means, np.mean(rates < outage_bps_hz), self.overhead[name]))
        name_type = np.array(list(self.rate)).dtype
        return np.array(rows, [("scheme", name_type), *((figure, "f8") for figure in FIGURES)])
