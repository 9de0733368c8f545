"""A scene as a ray tracer gives it: one-way paths from the array to points on the users."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import (
    finite_array,
    finite_number,
    one_of,
    positive_number,
    whole_number,
)
from rbdsp._model.paths import checked_system, generator, phasor
from rbdsp._model.system import DOMAINS, SPEED_OF_LIGHT_MPS, Domain, System
from rbdsp.comm import BandPlan, Channel

PATH_DTYPE = np.dtype(
    [
        ("frame", "i8"),
        ("user", "i8"),
        ("point", "i8"),
        ("gain", "c16"),
        ("delay_s", "f8"),
        ("angle_rad", "f8"),
        ("doppler_hz", "f8"),
    ]
)
MAX_FRAMES = 1_000_000
MAX_PATHS = 20_000_000  # a gigabyte and a quarter

_LABELS = ("frame", "user", "point")
_MAX_LABEL = 2**31 - 1
_MAX_DELAY_S = 1e-3  # 300 km. Delays that were given in nanoseconds or microseconds exceed it
_ANGLE_SLACK_RAD = 1e-4  # π in single precision, or printed to four decimals, is a little more than π


class BadPathError(ValueError):
    """One path's fault, which a file's reader can trace back to a line."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(f"path {index}: {problem}")
        self.index, self.problem = index, problem


class Scene:
    """The paths from the array to every user, frame by frame.

    Point 0 of a user is its antenna, whose paths are its communication channel. Its other points reflect,
    and share its radar cross-section; if it has no others, point 0 reflects. A reflector without a point 0
    has no link. An echo goes out by one of a point's paths, and comes back by any of them.

    The arrays broadcast against each other. Paths of zero gain, with which ray tracers pad, are left out.

    Parameters
    ----------
    gain : array_like of complex
        Each path's amplitude between isotropic antennas: λ/(4π·distance) in free space.
    delay_s : array_like
        Its whole one-way delay from the array's origin, not that after the first path.
    angle_rad : array_like
        Its angle at the array, from the array's axis: 0 to π.
    doppler_hz : array_like
        Its one-way Doppler shift, positive while it shortens.
    frame, user, point : array_like of int, optional
        Which frame it is in, and where it leads. If none is given, arrays of four axes are indexed by frame,
        user, point and path. Otherwise the default is 0.
    period_s : float
        The time from one frame to the next.
    n_frames : int, optional
        The default ends with the last frame that is named.
    rcs_m2 : float or array_like
        The radar cross-section of every user, or of each by its number.
    baseband : bool
        True if the gains hold the carrier's phase exp(−j2π·carrier·delay), as an impulse response's do.

    Attributes
    ----------
    paths : ndarray of PATH_DTYPE
        Read-only, in the order of frame, user and point.
    users : tuple of int
        Those with a path to their antenna in some frame.

    Examples
    --------
    >>> scene = rbdsp.multipath.Scene(gain=[4e-5, -1e-5], delay_s=[70e-9, 110e-9], angle_rad=[0.8, 1.1])
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
    >>> scene.echo(system, 0, rbdsp.pilots.qpsk(system, 2), noise_power=1e-8, rng=0).shape
    (2, 1, 1024)
    >>> channel = scene.channel(rbdsp.comm.BandPlan(system), 0)
    >>> rbdsp.comm.steered_rate(channel, scene.at(0)["angle_rad"], snr_db=100).round()
    array([12.,  8.])
    """

    def __init__(
        self,
        gain: ArrayLike,
        delay_s: ArrayLike,
        angle_rad: ArrayLike,
        doppler_hz: ArrayLike = 0.0,
        *,
        frame: ArrayLike | None = None,
        user: ArrayLike | None = None,
        point: ArrayLike | None = None,
        period_s: float = 0.01,
        n_frames: int | None = None,
        rcs_m2: ArrayLike = 10.0,
        baseband: bool = False,
    ) -> None:
        self.period_s = positive_number("period_s", period_s)
        if not isinstance(baseband, bool | np.bool_):
            raise ValueError(f"baseband must be True or False, got {baseband!r}")
        self.baseband = bool(baseband)
        given = {"gain": gain, "delay_s": delay_s, "angle_rad": angle_rad, "doppler_hz": doppler_hz}
        columns = _columns(given, dict(zip(_LABELS, (frame, user, point), strict=True)))
        self.paths = _checked_paths(columns)
        named = int(columns["frame"].max(initial=0)) + 1
        self.n_frames = named if n_frames is None else whole_number("n_frames", n_frames, named, MAX_FRAMES)
        self.users = tuple(np.unique(self.paths["user"][self.paths["point"] == 0]).tolist())
        self._rcs_m2 = _shared_sections_m2(self.paths, rcs_m2)
        self._starts = np.searchsorted(self.paths["frame"], np.arange(self.n_frames + 1))

    def __repr__(self) -> str:
        return f"<Scene of {len(self.paths)} paths to {len(self.users)} users in {self.n_frames} frames>"

    def at(self, frame: int) -> NDArray[np.void]:
        """One frame's paths.

        Parameters
        ----------
        frame : int
            Counted from 0.

        Returns
        -------
        ndarray of PATH_DTYPE
            A part of `paths`.
        """
        return self.paths[self._rows(frame)]

    def echo(
        self,
        system: System,
        frame: int,
        pilots: ArrayLike | None = None,
        *,
        power_w: float = 1.0,
        noise_power: float = 0.0,
        rng: np.random.Generator | int | None = None,
        preceding: ArrayLike | None = None,
        domain: Domain = "samples",
        symbol_times_s: ArrayLike | None = None,
    ) -> NDArray[np.complex64]:
        """What the radar receives in one frame, with ideal hardware.

        Parameters
        ----------
        system : System
            The radar, with any arrays. Under the physical model a path is a spherical wave from as far away
            as its delay says, and the prefix need not cover it.
        frame : int
            Counted from 0.
        pilots : array_like, shape (n_symbols, n_subcarriers), optional
            The default is one symbol of ones.
        power_w : float
            What all transmit antennas send together, with unit pilots on every subcarrier.
        noise_power : float
            The variance of each value's noise. `rbdsp.simulate.noise_power_for_density` gives it in watts
            for a sample; a subcarrier has 1/fft_size of that.
        rng, preceding, domain, symbol_times_s : optional
            As in `rbdsp.simulate.echo`.

        Returns
        -------
        ndarray of complex64, shape (n_symbols, n_rx, fft_size)
            In √W. With `domain="channel"` the last axis is the subcarriers.
        """
        from rbdsp._echo import Frame  # these load Numba, which reading a scene need not
        from rbdsp.multipath._echo import echo

        pilot_power_w = positive_number("power_w", power_w) / checked_system(system).n_tx
        pilot_power_w /= system.n_subcarriers
        noise_power = finite_number("noise_power", noise_power, 0)
        rows = self._rows(frame)
        reflects = self._rcs_m2[rows] > 0
        paths = self._at_baseband(self.paths[rows][reflects], system)
        # The radar equation in terms of two one-way gains, each of which takes half of the rest.
        scale = np.sqrt(4 * math.pi * pilot_power_w * self._rcs_m2[rows][reflects]) / system.wavelength_m
        paths["gain"] *= np.sqrt(scale)
        sent = Frame.checked(system, pilots, preceding, symbol_times_s)
        is_channel = one_of("domain", domain, DOMAINS) == "channel"
        with np.errstate(over="ignore", invalid="ignore"):
            received = echo(system, paths, sent, is_channel)
            if noise_power:
                parts = generator(rng).standard_normal((*received.shape, 2), np.float32)
                received += (parts * math.sqrt(noise_power / 2)).view(np.complex64)[..., 0]
        if not np.isfinite(received).all():
            raise ValueError("the echo overflows complex64: expected smaller gains, pilots or powers")
        return received

    def channel(self, plan: BandPlan, frame: int, user: int = 0, *, block: int = 0) -> Channel:
        """A user's communication channel in one frame.

        Parameters
        ----------
        plan : rbdsp.comm.BandPlan
            The radar and the users' blocks of subcarriers.
        frame : int
            Counted from 0.
        user : int
            One of `users`.
        block : int
            Which of the plan's blocks the user has.

        Returns
        -------
        rbdsp.comm.Channel
            The paths to the user's antenna, strongest first. If none reaches it, one path of zero gain.
        """
        if not isinstance(plan, BandPlan):
            raise ValueError(f"plan must be an rbdsp.comm.BandPlan, got {type(plan).__name__}")
        if whole_number("user", user, 0) not in self.users:
            raise ValueError(f"user must be one with paths to its point 0, {self.users!s:.80}, got {user}")
        paths, system = self.at(frame), plan.system
        paths = self._at_baseband(paths[(paths["user"] == user) & (paths["point"] == 0)], system)
        if not len(paths):
            return Channel(plan, block, math.pi / 2, 0.0)
        paths = paths[np.argsort(-np.abs(paths["gain"]), kind="stable")]
        # A channel of the paper's array starts at antenna 0, which need not be at the origin.
        start_m = system.tx_array.positions_m[0, 0] if system.tx is None else 0.0
        later_s = -start_m * np.cos(paths["angle_rad"]) / SPEED_OF_LIGHT_MPS
        gain = paths["gain"] * phasor(-system.carrier_hz * later_s)
        return Channel(plan, block, paths["angle_rad"], gain, paths["delay_s"] + later_s, paths["doppler_hz"])

    def _rows(self, frame: int) -> slice:
        frame = whole_number("frame", frame, 0, self.n_frames - 1)
        return slice(self._starts[frame], self._starts[frame + 1])

    def _at_baseband(self, paths: NDArray[np.void], system: System) -> NDArray[np.void]:
        turned = paths.copy()
        if not self.baseband:
            turned["gain"] *= phasor(-system.carrier_hz * paths["delay_s"])
        return turned


def _columns(given: dict[str, ArrayLike], labels: dict[str, ArrayLike | None]) -> dict[str, NDArray]:
    """Every field in one shape, as views. Values are checked later, since padding may hold anything."""
    columns = {}
    for name, values in (given | labels).items():
        try:
            columns[name] = np.asarray(0 if values is None and name in labels else values)
        except ValueError:
            raise ValueError(f"{name} must be rectangular; pad it, and give the padding zero gain") from None
        if columns[name].dtype.kind not in ("iufc" if name == "gain" else "iuf"):
            wanted = "numbers" if name == "gain" else "real numbers"
            raise ValueError(f"{name} must hold {wanted}, got dtype {columns[name].dtype}")
    shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items() if column.ndim)
    try:
        shape = np.broadcast_shapes(*(column.shape for column in columns.values()))
    except ValueError:
        raise ValueError(f"the arrays must broadcast to one value for each path, got {shapes}") from None
    if math.prod(shape) > MAX_PATHS:
        raise ValueError(f"a scene may have at most {MAX_PATHS} paths, got {math.prod(shape)} from {shapes}")
    if all(label is None for label in labels.values()) and len(shape) > 1:
        if len(shape) != len(_LABELS) + 1:
            raise ValueError(
                f"the axes of {shapes} have no names; give four (frame, user, point, path), or say which is "
                f"which, as in frame=np.arange(n)[:, None]"
            )
        columns |= zip(_LABELS, np.indices(shape, sparse=True), strict=False)
    return {name: np.broadcast_to(column, shape) for name, column in columns.items()}


def _checked_paths(columns: dict[str, NDArray]) -> NDArray[np.void]:
    is_path = columns["gain"] != 0

    def require(name: str, is_good: NDArray, wanted: str) -> None:
        if (bad := np.flatnonzero(~is_good)).size:
            raise BadPathError(int(bad[0]), f"{name} must be {wanted}, got {columns[name].flat[bad[0]]:g}")

    for name in _LABELS:
        label, most = columns[name], MAX_FRAMES - 1 if name == "frame" else _MAX_LABEL
        is_whole = (label >= 0) & (label <= most) & (label == np.rint(label))
        require(name, is_whole, f"a whole number from 0 to {most}")
    require("gain", np.abs(columns["gain"]) <= 1, "an amplitude of at most 1, and not in dB")
    delay_s, angle_rad = columns["delay_s"], columns["angle_rad"]
    wanted = f"the whole time of flight in seconds, above 0 and at most {_MAX_DELAY_S:g}"
    require("delay_s", ~is_path | ((delay_s > 0) & (delay_s <= _MAX_DELAY_S)), wanted)
    is_angle = np.abs(angle_rad - math.pi / 2) <= math.pi / 2 + _ANGLE_SLACK_RAD
    require("angle_rad", ~is_path | is_angle, "from 0 to π radians, measured from the array's axis")
    require("doppler_hz", ~is_path | np.isfinite(columns["doppler_hz"]), "finite")

    paths = np.empty(np.count_nonzero(is_path), PATH_DTYPE)
    for name, column in columns.items():
        paths[name] = column[is_path]
    paths["angle_rad"] = paths["angle_rad"].clip(0, math.pi)
    paths = paths[np.lexsort([paths[name] for name in reversed(_LABELS)])]
    paths.flags.writeable = False
    return paths


def _shared_sections_m2(paths: NDArray[np.void], rcs_m2: ArrayLike) -> NDArray[np.float64]:
    """The cross-section of the point at the end of each path."""
    sections_m2 = finite_array("rcs_m2", rcs_m2)
    needed = int(paths["user"].max(initial=-1)) + 1
    if sections_m2.ndim > 1 or (sections_m2.ndim == 1 and len(sections_m2) < needed):
        raise ValueError(f"rcs_m2 must be a number or {needed}, one a user, got shape {sections_m2.shape}")
    if (sections_m2 < 0).any():
        raise ValueError(f"rcs_m2 must be in square metres and not negative, got {sections_m2.min():g}")
    users, place = np.unique(paths["user"], return_inverse=True)
    is_antenna = paths["point"] == 0
    reflectors = np.unique((place * (_MAX_LABEL + 1) + paths["point"])[~is_antenna])
    counts = np.bincount(reflectors // (_MAX_LABEL + 1), minlength=len(users))[place]
    whole_m2 = sections_m2[paths["user"]] if sections_m2.ndim else sections_m2
    return np.where(is_antenna & (counts > 0), 0.0, whole_m2 / np.maximum(counts, 1))
