"""The closed loop: simulated echoes go to a tracker, whose angles aim the communication beams."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number, one_of, positive_number, whole_number
from rbdsp._model.system import System
from rbdsp._model.targets import TARGET_DTYPE
from rbdsp.comm import BandPlan, Channel, perfect_rate, rician_channel, steered_rate
from rbdsp.paper import SectorTracker
from rbdsp.track._tracker import Tracker
from rbdsp.track._trajectory import Trajectory

if TYPE_CHECKING:
    from rbdsp.simulate import Radio

PRECODERS = ("squint-free", "phase-only")
_MAX_SNR_DB = 200.0
MAX_VALUES = 5_000_000  # frames × instants × users


@dataclasses.dataclass(frozen=True)
class LoopResult:
    """What `closed_loop` saw. Users are in the order of the trajectories.

    A user outside its trajectory's time span is NaN throughout.

    Attributes
    ----------
    time_s : numpy.ndarray, shape (n_frames, n_instants)
        Instant 0 is the moment of the frame's update.
    truth : numpy.ndarray, shape (n_frames, n_instants, n_users)
        The true targets.
    aim_rad : numpy.ndarray, shape (n_frames, n_instants, n_users)
        Where the user's beam points; NaN while no track serves the user.
    rate : numpy.ndarray, shape (n_frames, n_instants, n_users)
        In bit/s/Hz; 0 while no track serves the user.
    perfect_rate : numpy.ndarray, shape (n_frames, n_instants, n_users)
        The rate with perfect channel knowledge.
    track_id : numpy.ndarray, shape (n_frames, n_users)
        The track nearest the user, or −1.
    tracks : numpy.ndarray
        Every row that the tracker returned, with `frame` counted from the loop's start.
    n_subcarriers : numpy.ndarray, shape (n_frames,)
        How many were switched on.

    Examples
    --------
    >>> tracker = rbdsp.track.Tracker(rbdsp.System())
    >>> rbdsp.track.closed_loop(tracker, rbdsp.track.scenario("serpentine", 0.1)).loss.shape
    (10, 1, 1)
    """

    time_s: NDArray[np.float64]
    truth: NDArray[np.void]
    aim_rad: NDArray[np.float64]
    rate: NDArray[np.float64]
    perfect_rate: NDArray[np.float64]
    track_id: NDArray[np.int64]
    tracks: NDArray[np.void]
    n_subcarriers: NDArray[np.int64]

    @property
    def loss(self) -> NDArray[np.float64]:
        """(frame, instant, user): perfect_rate − rate."""
        return self.perfect_rate - self.rate

    @property
    def angle_error_rad(self) -> NDArray[np.float64]:
        """(frame, instant, user): aim − truth."""
        return self.aim_rad - self.truth["angle_rad"]

    @property
    def id_changes(self) -> NDArray[np.int64]:
        """(user,): how often a user passed from one track to another."""
        return np.array([np.count_nonzero(np.diff(ids[ids >= 0])) for ids in self.track_id.T], np.int64)


def closed_loop(
    tracker: Tracker | SectorTracker,
    trajectories: Sequence[Trajectory],
    *,
    duration_s: float | None = None,
    instants_per_frame: int = 1,
    snr_db: float = 0.0,
    comm_snr_db: float = 0.0,
    rice_factor: float = math.inf,
    precoder: Literal["squint-free", "phase-only"] = "squint-free",
    perfect: Literal["channel", "angle", "subcarrier"] = "channel",
    plan: BandPlan | None = None,
    seed: int = 0,
    on_frame: Callable[[int, int], object] | None = None,
    radio: "Radio | None" = None,
    n_scattered: int = 4,
    max_excess_delay_s: float = 200e-9,
) -> LoopResult:
    """Runs a tracker on simulated echoes, and rates the beams that it aims.

    Parameters
    ----------
    tracker : Tracker or rbdsp.paper.SectorTracker
        It chooses each frame's pilots, and receives the echo.
    trajectories : sequence of Trajectory
        One for each user.
    duration_s : float, optional
        The default is the trajectories' whole span.
    instants_per_frame : int
        The rate is taken at this many even instants in each frame.
    snr_db, comm_snr_db : float
        The sensing and communication SNRs of the user who starts farthest away, at that start. Powers then
        stay fixed, and that user's echo starts with a gain of 1.
    rice_factor, n_scattered, max_excess_delay_s : float, int, float
        The communication channel, as in `rbdsp.comm.rician_channel`.
    precoder : {"squint-free", "phase-only"}
        How a beam is pointed at the tracked angle.
    perfect : {"channel", "angle", "subcarrier"}
        The reference, as in `rbdsp.comm.perfect_rate`. "angle" is far quicker, and all three are the same
        when `rice_factor` is infinite.
    plan : rbdsp.comm.BandPlan, optional
        The users' blocks. The default is the paper's.
    seed : int
        Seeds the noise and the scattered paths.
    on_frame : callable, optional
        Called as `on_frame(done, total)` after each frame.
    radio : rbdsp.simulate.Radio, optional
        The hardware that makes the echoes, with its faults and clutter. The default is ideal. The tracker
        knows of it only what you gave the tracker.

    Returns
    -------
    LoopResult
        The truth, the beams and the rates at every instant.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> tracker = rbdsp.track.Tracker(system, rbdsp.pilots.recommended(system))
    >>> radio = rbdsp.simulate.Radio(system, phase_error_rad=0.01)
    >>> result = rbdsp.track.closed_loop(tracker, rbdsp.track.scenario("highway", 0.1), radio=radio)
    >>> bool(result.loss.max() < 0.01)
    True
    """
    if not isinstance(tracker, Tracker | SectorTracker):
        raise ValueError(f"tracker must be an rbdsp.track.Tracker, got {type(tracker).__name__}")
    is_list = isinstance(trajectories, Sequence) and len(trajectories) > 0
    if not (is_list and all(isinstance(each, Trajectory) for each in trajectories)):
        raise ValueError(f"trajectories must be a list of one or more Trajectory, got {trajectories!r:.80}")
    plan = BandPlan(tracker.system) if plan is None else plan
    if not isinstance(plan, BandPlan):
        raise ValueError(f"plan must be an rbdsp.comm.BandPlan, got {type(plan).__name__}")
    if plan.system != tracker.system:
        raise ValueError(f"plan must be for the tracker's {tracker.system}, got one for {plan.system}")
    noise_power = 10 ** (-finite_number("snr_db", snr_db, -_MAX_SNR_DB, _MAX_SNR_DB) / 10)
    comm_snr_db = finite_number("comm_snr_db", comm_snr_db, -_MAX_SNR_DB, _MAX_SNR_DB)
    phase_only = one_of("precoder", precoder, PRECODERS) == "phase-only"
    one_of("perfect", perfect, ("channel", "angle", "subcarrier"))
    echo_rng, channel_rng = np.random.default_rng(whole_number("seed", seed, 0)).spawn(2)
    receive = _receiver(tracker, radio, noise_power, echo_rng)
    scattering = {"rice_factor": rice_factor, "n_scattered": n_scattered, "rng": channel_rng}
    channels = [
        _first_channel(plan, user, each, max_excess_delay_s=max_excess_delay_s, **scattering)
        for user, each in enumerate(trajectories)
    ]

    time_s = _instants(trajectories, tracker.period_s, duration_s, instants_per_frame)
    farthest_m = max(float(each.at(each.start_s)["range_m"]) for each in trajectories)
    truth = _truth(trajectories, time_s, farthest_m, tracker.system)
    aim_rad, track_id, tracks, n_subcarriers = _track(tracker, truth, receive, on_frame)

    rates, perfect_rates = np.full(truth.shape, np.nan), np.full(truth.shape, np.nan)
    for user, channel in enumerate(channels):
        present = np.isfinite(truth["range_m"][..., user])
        times_s, path, aim = time_s[present] - time_s[0, 0], truth[present, user], aim_rad[present, user]
        angle_rad, snrs_db = path["angle_rad"], comm_snr_db + 20 * np.log10(farthest_m / path["range_m"])
        steered = functools.partial(
            steered_rate, channel, snr_db=snrs_db, time_s=times_s, angle_rad=angle_rad
        )
        rates[present, user] = np.where(np.isnan(aim), 0, steered(np.nan_to_num(aim), phase_only=phase_only))
        best: Any = steered(angle_rad)
        if perfect != "angle" and rice_factor != math.inf:
            best = [
                perfect_rate(_moved(channel, now_rad), now_db, time_s=now_s, perfect=perfect)
                for now_rad, now_db, now_s in zip(angle_rad, snrs_db, times_s, strict=True)
            ]
        perfect_rates[present, user] = best
    return LoopResult(time_s, truth, aim_rad, rates, perfect_rates, track_id, tracks, n_subcarriers)


def _instants(
    trajectories: Sequence[Trajectory], period_s: float, duration_s: float | None, per_frame: int
) -> NDArray[np.float64]:
    per_frame = whole_number("instants_per_frame", per_frame, 1)
    start_s = min(each.start_s for each in trajectories)
    span_s = max(each.end_s for each in trajectories) - start_s
    duration_s = span_s if duration_s is None else positive_number("duration_s", duration_s)
    if not period_s <= duration_s * (1 + 1e-9) <= span_s * (1 + 2e-9):
        raise ValueError(
            f"duration_s must be from one period ({period_s:g} s) to the trajectories' span ({span_s:g} s), "
            f"got {duration_s:g}"
        )
    frames = duration_s * (1 + 1e-9) / period_s
    if frames * per_frame * len(trajectories) > MAX_VALUES:
        raise ValueError(
            f"frames × instants × users must be at most {MAX_VALUES}, got {frames:.0f} × {per_frame} × "
            f"{len(trajectories)}; shorten the duration, or take fewer instants in a frame"
        )
    return start_s + period_s * (np.arange(int(frames))[:, None] + np.arange(per_frame) / per_frame)


def _truth(
    trajectories: Sequence[Trajectory], time_s: NDArray, farthest_m: float, system: System
) -> NDArray[np.void]:
    truth = np.full((*time_s.shape, len(trajectories)), np.array((np.nan,) * 4, TARGET_DTYPE))
    for user, trajectory in enumerate(trajectories):
        present = (time_s >= trajectory.start_s) & (time_s <= trajectory.end_s)
        path = trajectory.at(time_s[present])
        round_trip_rad = 4 * np.pi * path["range_m"] / system.wavelength_m
        path["gain"] = (farthest_m / path["range_m"]) ** 2 * np.exp(-1j * round_trip_rad)
        truth[present, user] = path
    return truth


def _receiver(
    tracker: Tracker | SectorTracker, radio: "Radio | None", noise_power: float, rng: np.random.Generator
) -> Callable[[NDArray, NDArray], NDArray]:
    """From users and pilots to a frame of samples."""
    from rbdsp import simulate  # loads Numba, which importing the tracker must not

    if radio is not None and not isinstance(radio, simulate.Radio):
        raise ValueError(f"radio must be an rbdsp.simulate.Radio, got {type(radio).__name__}")
    if radio is not None and radio.system != tracker.system:
        raise ValueError(f"radio must be for the tracker's {tracker.system}, got one for {radio.system}")
    echo: Any = functools.partial(simulate.echo, tracker.system) if radio is None else radio.echo
    if isinstance(tracker, Tracker):
        layout = {"domain": tracker.domain, "symbol_times_s": tracker.symbol_times_s}
        echo = functools.partial(echo, preceding=tracker.preceding, **layout)
    return functools.partial(echo, noise_power=noise_power, rng=rng)


def _track(
    tracker: Tracker | SectorTracker,
    truth: NDArray[np.void],
    receive: Callable[[NDArray, NDArray], NDArray],
    on_frame: Callable[[int, int], object] | None,
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    n_frames, n_instants, n_users = truth.shape
    offsets_s = tracker.period_s * np.arange(n_instants) / n_instants
    aim_rad = np.full(truth.shape, np.nan)
    track_id = np.full((n_frames, n_users), -1)
    n_subcarriers = np.zeros(n_frames, np.int64)
    rows = bytearray()  # a list of small arrays would take several times the memory
    for frame in range(n_frames):
        present = np.flatnonzero(np.isfinite(truth["range_m"][frame, 0]))
        users = truth[frame, 0, present]
        pilots = tracker.next_pilots()
        n_subcarriers[frame] = np.count_nonzero(pilots.any(axis=0))
        found = tracker.update(receive(users, pilots))
        found["frame"] = frame
        rows += found.tobytes()
        served, serving = _match(users, found, track_id[frame - 1, present], tracker.system)
        track_id[frame, present[served]] = found["id"][serving]
        aim_rad[frame][:, present[served]] = tracker.predict(offsets_s)["angle_rad"][:, serving]
        if on_frame is not None:
            on_frame(frame + 1, n_frames)
    aim_rad[np.isnan(truth["range_m"])] = np.nan
    return aim_rad, track_id, np.frombuffer(rows, found.dtype), n_subcarriers


def _match(users: NDArray, found: NDArray, last_id: NDArray, system: System) -> tuple[NDArray, NDArray]:
    """Pairs of a user and its nearest track. This stands for the link's own handshake, and for scoring."""
    from scipy.optimize import linear_sum_assignment

    apart = np.abs(np.cos(users["angle_rad"])[:, None] - np.cos(found["angle_rad"]))
    beams = apart * 2 * np.pi / system.angle_resolution_rad
    half_m = system.max_range_m / 2
    apart_m = np.abs((users["range_m"][:, None] - found["range_m"] + half_m) % (2 * half_m) - half_m)
    cost = (
        beams + np.minimum(apart_m / (5 * system.range_resolution_m), 5) + (last_id[:, None] != found["id"])
    )
    in_reach = beams < 5
    user, track = linear_sum_assignment(np.where(in_reach, cost, 100))
    return user[in_reach[user, track]], track[in_reach[user, track]]


def _first_channel(plan: BandPlan, user: int, trajectory: Trajectory, **scattering: Any) -> Channel:
    """Scattered paths are drawn once; after that, only their Doppler shifts and the line of sight move."""
    angle_rad, range_m, velocity_mps, _ = trajectory.at(trajectory.start_s).item()
    speed_mps = float(trajectory.speed_mps(trajectory.start_s))
    return rician_channel(plan, user, angle_rad, range_m, velocity_mps, speed_mps=speed_mps, **scattering)


def _moved(first: Channel, angle_rad: float) -> Channel:
    angles_rad = np.append(angle_rad, first.angle_rad[1:])
    return Channel(first.plan, first.user, angles_rad, first.gain, first.delay_s, first.doppler_hz)
