"""Users' paths in the array's plane, and the paper's three scenarios."""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, one_of, positive_number
from rbdsp._model.targets import TARGET_DTYPE

Scenario = Literal["highway", "aircraft", "serpentine"]
SCENARIOS = get_args(Scenario)
MAX_SCENARIO_S = 3600.0

_START_RANGES_M = (370.0, 448.0, 600.0)
_START_ANGLES_DEG = (45.0, 27.0, 40.0)
_SPEEDS_MPS = {"highway": (45.0, 50.0, 55.0), "aircraft": (200.0, 220.0, 250.0)}
_SERPENTINE_PERIOD_S = 6.0


class Trajectory:
    """One user's path: a cubic spline through waypoints, which is a straight line for two of them.

    The array is at the origin, with angle 0 along +x and broadside along +y. It cannot tell y from −y.
    The user exists from the first waypoint's time to the last's.

    Parameters
    ----------
    time_s : array_like, shape (n_waypoints,)
        Two or more times, increasing.
    x_m, y_m : array_like, shape (n_waypoints,)
        The waypoints.
    name : str
        The user's name in tables and pictures.

    Examples
    --------
    >>> car = rbdsp.track.Trajectory([0, 2], [0, 0], [100, 60])
    >>> float(car.at(1.0)["range_m"]), float(car.speed_mps(1.0))
    (80.0, 20.0)
    >>> car.position_m(1.0), car.velocity_mps(1.0)
    (array([ 0., 80.]), array([  0., -20.]))
    """

    def __init__(self, time_s: ArrayLike, x_m: ArrayLike, y_m: ArrayLike, *, name: str = "") -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and a receiver has no trajectories

        times_s, x_m, y_m = finite_array("time_s", time_s), finite_array("x_m", x_m), finite_array("y_m", y_m)
        if times_s.ndim != 1 or len(times_s) < 2 or not times_s.shape == x_m.shape == y_m.shape:
            raise ValueError(
                f"time_s, x_m and y_m must be lists of the same two or more waypoints, got shapes "
                f"{times_s.shape}, {x_m.shape} and {y_m.shape}"
            )
        stalls = np.flatnonzero(np.diff(times_s) <= 0)
        if stalls.size:
            raise ValueError(f"time_s must increase, got {times_s[stalls[0] + 1]} after {times_s[stalls[0]]}")
        self.name = str(name)
        self.start_s, self.end_s = float(times_s[0]), float(times_s[-1])
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                self._position_m = CubicSpline(times_s, np.stack([x_m, y_m], axis=-1))
        except (FloatingPointError, ValueError):
            raise ValueError("the waypoints are too close in time, or too far apart, for a speed") from None

    def at(self, time_s: ArrayLike) -> NDArray[np.void]:
        """The user as a target of unit gain, at some times.

        Parameters
        ----------
        time_s : float or array_like
            Times within the waypoints' span.

        Returns
        -------
        ndarray of TARGET_DTYPE, in the shape of `time_s`
        """
        times_s = self._checked_times(time_s)
        position_m, velocity_mps = self._position_m(times_s), self._position_m(times_s, 1)
        range_m = np.linalg.norm(position_m, axis=-1)
        if (range_m == 0).any():
            raise ValueError(f"trajectory {self.name!r} hits the array at {times_s[range_m == 0][0]:g} s")
        user = np.empty(times_s.shape, TARGET_DTYPE)
        user["angle_rad"] = np.arctan2(np.abs(position_m[..., 1]), position_m[..., 0])
        user["range_m"] = range_m
        user["velocity_mps"] = -(position_m * velocity_mps).sum(axis=-1) / range_m
        user["gain"] = 1
        return user

    def position_m(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """Where the user is.

        Parameters
        ----------
        time_s : float or array_like
            Times within the waypoints' span.

        Returns
        -------
        ndarray, shape (*time_s.shape, 2)
            x and y.
        """
        return self._position_m(self._checked_times(time_s))

    def velocity_mps(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """The user's velocity in the plane.

        Parameters
        ----------
        time_s : float or array_like
            Times within the waypoints' span.

        Returns
        -------
        ndarray, shape (*time_s.shape, 2)
            Along x and along y.
        """
        return self._position_m(self._checked_times(time_s), 1)

    def speed_mps(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """The speed along the path, of which the radar sees only the radial part.

        Parameters
        ----------
        time_s : float or array_like
            Times within the waypoints' span.

        Returns
        -------
        ndarray, in the shape of `time_s`
        """
        return np.linalg.norm(self.velocity_mps(time_s), axis=-1)

    def _checked_times(self, time_s: ArrayLike) -> NDArray[np.float64]:
        times_s = finite_array("time_s", time_s)
        outside = times_s[(times_s < self.start_s) | (times_s > self.end_s)]
        if outside.size:
            raise ValueError(f"time_s must be from {self.start_s:g} to {self.end_s:g}, got {outside[0]:g}")
        return times_s


def scenario(name: Scenario, duration_s: float | None = None) -> list[Trajectory]:
    """The users of the paper's "highway", "aircraft" or "serpentine" case.

    Parameters
    ----------
    name : {"highway", "aircraft", "serpentine"}
        Three cars, three aircraft, or one user on a winding road.
    duration_s : float, optional
        The default is 1 s, or one whole 6 s swing of the serpentine.

    Returns
    -------
    list of Trajectory
        One for each user.

    Examples
    --------
    >>> [round(float(user.at(0.0)["range_m"])) for user in rbdsp.track.scenario("highway")]
    [370, 448, 600]
    """
    one_of("name", name, SCENARIOS)
    if duration_s is None:
        duration_s = _SERPENTINE_PERIOD_S if name == "serpentine" else 1.0
    duration_s = finite_number("duration_s", positive_number("duration_s", duration_s), 0, MAX_SCENARIO_S)
    if name == "serpentine":
        return [_serpentine(duration_s)]
    users = []
    starts = zip(_START_RANGES_M, np.radians(_START_ANGLES_DEG), _SPEEDS_MPS[name], strict=True)
    for number, (range_m, angle_rad, speed_mps) in enumerate(starts, 1):
        # The paper gives no heading. Parallel to the array and inbound keeps every user within range.
        x_m, y_m = range_m * math.cos(angle_rad), range_m * math.sin(angle_rad)
        end_x_m = x_m - speed_mps * duration_s
        users.append(Trajectory([0, duration_s], [x_m, end_x_m], [y_m, y_m], name=f"user {number}"))
    return users


def _serpentine(duration_s: float) -> Trajectory:
    """15 m/s from 150 m at 60°, heading outwards and swinging 60° to either side."""
    bearing_rad = swing_rad = math.radians(60)
    time_s, step_s = np.linspace(0, duration_s, math.ceil(duration_s / 0.01) + 3, retstep=True)
    heading_rad = bearing_rad + swing_rad * np.sin(
        2 * np.pi * (time_s[1:] - step_s / 2) / _SERPENTINE_PERIOD_S
    )
    position_m = 150 * np.exp(1j * bearing_rad) + np.append(
        0, np.cumsum(15 * step_s * np.exp(1j * heading_rad))
    )
    return Trajectory(time_s, position_m.real, position_m.imag, name="user 1")
