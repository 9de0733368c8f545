"""A street's paths by the image method: walls, the ground, and buses that block."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, positive_number
from rbdsp._model.paths import checked_system, generator
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.multipath._scene import MAX_PATHS, Scene
from rbdsp.track import Trajectory

ANTENNA_HEIGHT_M = 1.5
# Forward, left and up from the ground under a car's middle: its antenna, then its corners and its sides.
_CAR_POINTS_M = np.array(
    [
        [0.0, 0.0, ANTENNA_HEIGHT_M],
        [2.1, 0.8, 0.6],
        [2.1, -0.8, 0.7],
        [-2.1, 0.8, 0.9],
        [-2.1, -0.8, 0.8],
        [0.4, 0.9, 1.2],
        [-0.5, -0.9, 1.1],
    ]
)
_CONCRETE_PERMITTIVITY = 5.24 - 0.4j  # relative, at 28 GHz; the walls' and the ground's
_PAVEMENT_M = 1.0  # along a wall, where no car drives
_MAX_WALLS = 32
_ROUNDING = 1e-9  # a bounce lies on its mirror, which must not then block it
_Y, _Z = 1, 2


class _Mirror(NamedTuple):
    axis: int  # of its normal
    place_m: float
    x_limits_m: tuple[float, float]


_GROUND = _Mirror(_Z, 0.0, (-math.inf, math.inf))


class Street:
    """Cars in a straight street, seen from a mast. The array is at x = y = 0, and lies along the street.

    A path bounces at most twice, from the walls and the ground, which are smooth concrete. The polarisation
    is vertical. Buses absorb, nothing bends round an edge, and cars do not shade each other.

    Parameters
    ----------
    cars : sequence of rbdsp.track.Trajectory
        Each is a user, with an antenna on its roof and six reflecting points, 4.2 m by 1.8 m.
    mast_height_m : float
        Of the array above the ground.
    walls_m : array_like, shape (n, 3)
        Each wall's y, and the x at which it begins and ends. Walls are taller than the mast.
    buses_m : array_like, shape (n, 5)
        Each parked bus's x from and to, its y from and to, and its height.

    Examples
    --------
    >>> car = rbdsp.track.Trajectory([0, 2], [-30, 0], [8, 8])
    >>> street = rbdsp.multipath.Street([car], walls_m=[[18, -60, 60]], buses_m=[[-18, -8, 4, 6.5, 3.2]])
    >>> scene = street.scene(rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16))
    >>> [int((scene.at(frame)["point"] == 0).sum()) for frame in (0, 100, 199)]
    [3, 2, 4]
    """

    def __init__(
        self,
        cars: Sequence[Trajectory],
        *,
        mast_height_m: float = 6.0,
        walls_m: ArrayLike = (),
        buses_m: ArrayLike = (),
    ) -> None:
        if not (isinstance(cars, Sequence) and cars and all(isinstance(car, Trajectory) for car in cars)):
            raise ValueError(f"cars must be a list of one or more rbdsp.track.Trajectory, got {cars!r:.80}")
        self.cars = tuple(cars)
        self.mast_height_m = finite_number("mast_height_m", mast_height_m, ANTENNA_HEIGHT_M)
        self.walls_m = _rows("walls_m", walls_m, ("y", "x from", "x to"))
        self.buses_m = _rows("buses_m", buses_m, ("x from", "x to", "y from", "y to", "height"))
        if (self.walls_m[:, 0] == 0).any():
            raise ValueError(
                "walls_m must not pass through the array at y = 0; put a wall behind it at y < 0"
            )
        if (self.buses_m[:, -1] <= 0).any():
            raise ValueError(f"buses_m must have heights above zero, got {self.buses_m[:, -1].min():g}")

    @classmethod
    def random(cls, rng: np.random.Generator | int | None = None, *, duration_s: float = 2.0) -> "Street":
        """Draws a street with three cars, and a bus that hides the first of them for a while.

        The mast is 4 to 8 m high. The far wall is 17 to 26 m away, with a side street. Cars drive at 8 to
        20 m/s, some change lanes, and in the middle of the run they are within 30 m of the mast along x.

        Parameters
        ----------
        rng : numpy.random.Generator or int, optional
            The source of the draws, or a seed.
        duration_s : float
            How long the cars drive.

        Returns
        -------
        Street

        Examples
        --------
        >>> len(rbdsp.multipath.Street.random(0).cars)
        3
        """
        random, duration_s = generator(rng), finite_number("duration_s", duration_s, 0.1, 60)
        mast_height_m, wall_m = random.uniform(4, 8), random.uniform(17, 26)
        lanes_m = np.linspace(random.uniform(6, 8), wall_m - 4, 3)[random.permutation(3)]
        time_s, cars = np.linspace(0, duration_s, 9), []
        for number, lane_m in enumerate(lanes_m):
            speed_mps = random.choice([-1, 1]) * random.uniform(8, 20)
            x_m = random.uniform(-30, 30) + speed_mps * (time_s - duration_s / 2)
            swerve_m = random.choice([0, 0, -1.5, 1.5]) * np.sin(np.pi * (time_s / duration_s - 0.5))
            cars.append(Trajectory(time_s, x_m, lane_m + swerve_m, name=f"car {number}"))
        # Just short of the first car's lane, the line of sight has come down below a bus's roof.
        x_m, y_m = cars[0].position_m(random.uniform(0.4, 0.7) * duration_s)
        side_m = cars[0].position_m(time_s)[:, 1].min() - 1.1
        middle_m, half_m = x_m * side_m / y_m, random.uniform(4, 6)
        bus_m = [middle_m - half_m, middle_m + half_m, side_m - 2.5, side_m, 3.6]
        corner_m, gap_m = random.uniform(-40, 30), random.uniform(8, 16)
        walls_m = [[wall_m, -200, corner_m], [wall_m, corner_m + gap_m, 200]]
        if random.random() < 0.5:
            walls_m.append([-random.uniform(2, 5), -200, 200])
        return cls(cars, mast_height_m=mast_height_m, walls_m=walls_m, buses_m=[bus_m])

    @property
    def height_m(self) -> float:
        """Of the array above the users' antennas: a tracker's `height_m`."""
        return self.mast_height_m - ANTENNA_HEIGHT_M

    @property
    def area(self) -> NDArray[np.float64] | None:
        """The road before the nearest wall, as a tracker's `area`. None if the array faces no wall."""
        facing = self.walls_m[self.walls_m[:, 0] > _PAVEMENT_M]
        if not len(facing):
            return None
        far_m, left_m, right_m = facing[:, 0].min() - _PAVEMENT_M, facing[:, 1].min(), facing[:, 2].max()
        return np.array([[left_m, 0], [right_m, 0], [right_m, far_m], [left_m, far_m]])

    def scene(self, system: System, *, period_s: float = 0.01, rcs_m2: ArrayLike = 10.0) -> Scene:
        """Traces the paths, from the first car's start to the last one's end.

        Parameters
        ----------
        system : System
            The radar, which gives the wavelength.
        period_s, rcs_m2 : optional
            As in `Scene`.

        Returns
        -------
        Scene
            Its users are the cars, in their order.
        """
        wavelength_m, period_s = checked_system(system).wavelength_m, positive_number("period_s", period_s)
        start_s = min(car.start_s for car in self.cars)
        frames = (max(car.end_s for car in self.cars) - start_s) * (1 + 1e-9) / period_s
        mirrors = [_GROUND, *(_Mirror(_Y, y_m, (low_m, high_m)) for y_m, low_m, high_m in self.walls_m)]
        pairs = [pair for pair in itertools.permutations(mirrors, 2) if pair[0][:2] != pair[1][:2]]
        routes = [(), *((mirror,) for mirror in mirrors), *pairs]
        if frames * len(self.cars) * len(_CAR_POINTS_M) * len(routes) > MAX_PATHS:
            raise ValueError(
                f"{frames:.0f} frames of {len(self.cars)} cars by {len(routes)} routes exceed {MAX_PATHS} "
                f"paths; shorten the drive, or lengthen period_s"
            )
        time_s, found = start_s + period_s * np.arange(max(1, int(frames))), []
        for user, car in enumerate(self.cars):
            present = np.flatnonzero((time_s >= car.start_s) & (time_s <= car.end_s))
            points_m, velocity_mps = _car_points(car, time_s[present])
            for route in routes:
                is_open, *values = self._trace(route, points_m, velocity_mps, wavelength_m)
                frame, point = np.nonzero(is_open)
                found.append([*(each[is_open] for each in values), present[frame], point * 0 + user, point])
        gain, delay_s, angle_rad, doppler_hz, frame, users, point = map(
            np.concatenate, zip(*found, strict=True)
        )
        return Scene(
            *(gain, delay_s, angle_rad, doppler_hz),
            frame=frame,
            user=users,
            point=point,
            period_s=period_s,
            n_frames=len(time_s),
            rcs_m2=rcs_m2,
        )

    def _trace(
        self, route: Sequence[_Mirror], points_m: NDArray, velocity_mps: NDArray, wavelength_m: float
    ) -> tuple[NDArray, ...]:
        """Whether the route is open to each point, and its gain, delay, angle and Doppler shift."""
        images_m, velocity_mps = [points_m], velocity_mps.copy()
        for mirror in reversed(route):
            images_m.insert(0, images_m[0].copy())
            images_m[0][..., mirror.axis] = 2 * mirror.place_m - images_m[0][..., mirror.axis]
            velocity_mps[..., mirror.axis] *= -1
        here_m = np.broadcast_to([0, 0, self.mast_height_m], points_m.shape)
        length_m = np.linalg.norm(images_m[0] - here_m, axis=-1)
        direction = (images_m[0] - here_m) / np.maximum(length_m, wavelength_m)[..., None]
        gain = wavelength_m / (4 * np.pi * np.maximum(length_m, wavelength_m)) + 0j
        is_open = length_m > wavelength_m
        for mirror, image_m in zip(route, images_m, strict=False):
            share = _share_at(here_m, image_m, mirror.axis, mirror.place_m)
            bounce_m = here_m + share.clip(0, 1)[..., None] * (image_m - here_m)
            is_open &= (share > 0) & (share < 1) & (bounce_m[..., _Z] > -_ROUNDING)
            is_open &= (bounce_m[..., 0] >= mirror.x_limits_m[0]) & (bounce_m[..., 0] < mirror.x_limits_m[1])
            is_open &= ~self._is_blocked(here_m, bounce_m)
            gain *= _reflection(np.abs(direction[..., mirror.axis]), mirror is _GROUND)
            here_m = bounce_m
        is_open &= ~self._is_blocked(here_m, points_m)
        doppler_hz = -(direction * velocity_mps).sum(axis=-1) / wavelength_m
        return (
            is_open,
            gain,
            length_m / SPEED_OF_LIGHT_MPS,
            np.arccos(direction[..., 0].clip(-1, 1)),
            doppler_hz,
        )

    def _is_blocked(self, start_m: NDArray, end_m: NDArray) -> NDArray[np.bool_]:
        """Whether a bus or a wall lies between the two."""
        boxes_m = [((x0, x1), (y0, y1), (-math.inf, top)) for x0, x1, y0, y1, top in self.buses_m]
        boxes_m += [((x0, x1), (y, y), (-math.inf, math.inf)) for y, x0, x1 in self.walls_m]
        is_blocked = np.zeros(start_m.shape[:-1], bool)
        for box_m in boxes_m:
            shares = np.sort(
                [[_share_at(start_m, end_m, axis, m) for m in box_m[axis]] for axis in range(3)], 1
            )
            is_blocked |= shares[:, 0].max(axis=0).clip(_ROUNDING) <= shares[:, 1].min(axis=0).clip(
                None, 1 - _ROUNDING
            )
        return is_blocked


def _rows(name: str, values: ArrayLike, fields: tuple[str, ...]) -> NDArray[np.float64]:
    rows = finite_array(name, values)
    if rows.size and (rows.ndim != 2 or rows.shape[1] != len(fields) or len(rows) > _MAX_WALLS):
        raise ValueError(
            f"{name} must be up to {_MAX_WALLS} rows of ({', '.join(fields)}), got shape {rows.shape}"
        )
    rows = rows.reshape(-1, len(fields))
    for column, field in enumerate(fields):
        if field.endswith("from") and (rows[:, column] >= rows[:, column + 1]).any():
            raise ValueError(
                f"{name} must have each {field} below its {fields[column + 1]}, got {rows.tolist()}"
            )
    return rows


def _car_points(car: Trajectory, time_s: NDArray) -> tuple[NDArray, NDArray]:
    """Positions and velocities, each (n_times, n_points, 3). The car faces where it drives."""
    middle_m, velocity_mps = car.position_m(time_s) @ [1, 1j], car.velocity_mps(time_s) @ [1, 1j]
    heading = np.exp(1j * np.angle(velocity_mps))
    ground_m = middle_m[:, None] + heading[:, None] * (_CAR_POINTS_M[:, :2] @ [1, 1j])
    moving_mps = np.broadcast_to(velocity_mps[:, None], ground_m.shape)
    return (
        np.stack(np.broadcast_arrays(ground_m.real, ground_m.imag, _CAR_POINTS_M[:, _Z]), axis=-1),
        np.stack(np.broadcast_arrays(moving_mps.real, moving_mps.imag, 0.0), axis=-1),
    )


def _share_at(start_m: NDArray, end_m: NDArray, axis: int, place_m: float) -> NDArray[np.float64]:
    """How far from the start to the end a line crosses a plane. It is huge for a line along the plane."""
    across_m = end_m[..., axis] - start_m[..., axis]
    return (place_m - start_m[..., axis]) / np.where(across_m == 0, 1e-30, across_m)


def _reflection(cosine: NDArray, is_in_plane: bool) -> NDArray[np.complex128]:
    """Fresnel's coefficient at a cosine from the normal, for a field in or across the plane of incidence."""
    inside = np.sqrt(_CONCRETE_PERMITTIVITY - 1 + cosine**2)
    outside = cosine * (_CONCRETE_PERMITTIVITY if is_in_plane else 1)
    return (outside - inside) / (outside + inside)
