"""The closed loop: simulated echoes go to a tracker, whose angles aim the communication beams."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import finite_number, one_of, positive_number, whole_number
from rbdsp._system import System
from rbdsp._targets import TARGET_DTYPE
from rbdsp.comm import BandPlan, Channel, optimise_precoder, rate, rician_channel
from rbdsp.comm._channel import checked_plan
from rbdsp.comm._rate import MAX_SNR_DB, steered_rate
from rbdsp.track._tracker import Tracker
from rbdsp.track._tracks import TRACK_DTYPE
from rbdsp.track._trajectory import Trajectory

PRECODERS = ("squint-free", "phase-only")
MAX_VALUES = 5_000_000  # frames × instants × users


@dataclasses.dataclass(frozen=True)
class LoopResult:
    """What `closed_loop` saw. Axes are frame, instant within the frame, and user (as the trajectories).

    A user outside its trajectory's time span is NaN throughout. Rates are in bit/s/Hz.
    """

    time_s: NDArray[np.float64]
    """(frame, instant). Instant 0 is the moment of the frame's update."""
    truth: NDArray[np.void]
    """(frame, instant, user) targets."""
    aim_rad: NDArray[np.float64]
    """(frame, instant, user): where the user's beam points; NaN while no track serves the user."""
    rate: NDArray[np.float64]
    """(frame, instant, user); 0 while no track serves the user."""
    perfect_rate: NDArray[np.float64]
    """(frame, instant, user): the rate with perfect channel knowledge."""
    track_id: NDArray[np.int64]
    """(frame, user): the track nearest the user, or -1."""
    tracks: NDArray[np.void]
    """Every row that the tracker returned, with `frame` counted from the loop's start."""
    n_subcarriers: NDArray[np.int64]
    """(frame,): how many were switched on."""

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
    tracker: Tracker,
    trajectories: Sequence[Trajectory],
    *,
    duration_s: float | None = None,
    instants_per_frame: int = 1,
    snr_db: float = 0.0,
    comm_snr_db: float = 0.0,
    rice_factor: float = math.inf,
    precoder: str = "squint-free",
    perfect: str = "channel",
    plan: BandPlan | None = None,
    seed: int = 0,
    on_frame: Callable[[int, int], object] | None = None,
) -> LoopResult:
    """Runs `tracker` on the echoes of `trajectories`, and rates its beams at even instants in each frame.

    Both SNRs are those of the user who starts farthest away, at that start; powers then stay fixed.
    `perfect="channel"` optimises the reference precoder on the whole channel at every instant; "angle"
    points it at the true angle, which is far quicker, and the same thing when `rice_factor` is infinite.
    `on_frame(done, total)` is called after each frame.
    """
    if not isinstance(tracker, Tracker):
        raise ValueError(f"tracker must be an rbdsp.track.Tracker, got {type(tracker).__name__}")
    is_list = isinstance(trajectories, Sequence) and len(trajectories) > 0
    if not (is_list and all(isinstance(each, Trajectory) for each in trajectories)):
        raise ValueError(f"trajectories must be a list of one or more Trajectory, got {trajectories!r:.80}")
    plan = BandPlan(tracker.system) if plan is None else checked_plan(plan)
    if plan.system != tracker.system:
        raise ValueError(f"plan must be for the tracker's {tracker.system}, got one for {plan.system}")
    noise_power = 10 ** (-finite_number("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB) / 10)
    comm_snr = 10 ** (finite_number("comm_snr_db", comm_snr_db, -MAX_SNR_DB, MAX_SNR_DB) / 10)
    phase_only = one_of("precoder", precoder, PRECODERS) == "phase-only"
    optimise = one_of("perfect", perfect, ("channel", "angle")) == "channel" and rice_factor != math.inf
    echo_rng, channel_rng = np.random.default_rng(whole_number("seed", seed, 0)).spawn(2)
    channels = [
        _first_channel(plan, user, each, rice_factor, channel_rng) for user, each in enumerate(trajectories)
    ]

    time_s = _instants(trajectories, tracker.period_s, duration_s, instants_per_frame)
    farthest_m = max(float(each.at(each.start_s)["range_m"]) for each in trajectories)
    truth = _truth(trajectories, time_s, farthest_m, tracker.system)
    aim_rad, track_id, tracks, n_subcarriers = _track(tracker, truth, noise_power, echo_rng, on_frame)

    rates, perfect_rates = np.full(truth.shape, np.nan), np.full(truth.shape, np.nan)
    for user, channel in enumerate(channels):
        present = np.isfinite(truth["range_m"][..., user])
        times_s, path, aim = time_s[present] - time_s[0, 0], truth[present, user], aim_rad[present, user]
        angle_rad, snr = path["angle_rad"], comm_snr * (farthest_m / path["range_m"]) ** 2
        served = steered_rate(channel, times_s, angle_rad, np.nan_to_num(aim), snr, phase_only)
        rates[present, user] = np.where(np.isnan(aim), 0, served)
        best = steered_rate(channel, times_s, angle_rad, angle_rad, snr, phase_only=False)
        if optimise:
            # The optimiser raises the mean power, which need not raise the mean of its logarithm.
            instants = zip(times_s, angle_rad, snr, strict=True)
            best = np.maximum(best, [_optimised_rate(channel, *instant) for instant in instants])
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


def _track(
    tracker: Tracker,
    truth: NDArray[np.void],
    noise_power: float,
    rng: np.random.Generator,
    on_frame: Callable[[int, int], object] | None,
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    from rbdsp.simulate import echo  # loads Numba, which importing the tracker must not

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
        found = tracker.update(echo(tracker.system, users, pilots, noise_power, rng))
        found["frame"] = frame
        rows += found.tobytes()
        served, serving = _match(users, found, track_id[frame - 1, present], tracker.system)
        track_id[frame, present[served]] = found["id"][serving]
        aim_rad[frame][:, present[served]] = tracker.predict(offsets_s)["angle_rad"][:, serving]
        if on_frame is not None:
            on_frame(frame + 1, n_frames)
    aim_rad[np.isnan(truth["range_m"])] = np.nan
    return aim_rad, track_id, np.frombuffer(rows, TRACK_DTYPE), n_subcarriers


def _match(users: NDArray, found: NDArray, last_id: NDArray, system: System) -> tuple[NDArray, NDArray]:
    """Pairs of a user and its nearest track. This stands for the link's own handshake, and for scoring."""
    from scipy.optimize import linear_sum_assignment

    beams = np.abs(np.cos(users["angle_rad"])[:, None] - np.cos(found["angle_rad"])) * system.n_tx / 2
    half_m = system.max_range_m / 2
    apart_m = np.abs((users["range_m"][:, None] - found["range_m"] + half_m) % (2 * half_m) - half_m)
    cost = (
        beams + np.minimum(apart_m / (5 * system.range_resolution_m), 5) + (last_id[:, None] != found["id"])
    )
    in_reach = beams < 5
    user, track = linear_sum_assignment(np.where(in_reach, cost, 100))
    return user[in_reach[user, track]], track[in_reach[user, track]]


def _first_channel(
    plan: BandPlan, user: int, trajectory: Trajectory, rice_factor: float, rng: np.random.Generator
) -> Channel:
    """Scattered paths are drawn once; after that, only their Doppler shifts and the line of sight move."""
    angle_rad, range_m, velocity_mps, _ = trajectory.at(trajectory.start_s).item()
    speed_mps = float(trajectory.speed_mps(trajectory.start_s))
    return rician_channel(
        plan, user, angle_rad, range_m, velocity_mps, rice_factor=rice_factor, speed_mps=speed_mps, rng=rng
    )


def _optimised_rate(first: Channel, time_s: float, angle_rad: float, snr: float) -> float:
    angles_rad = np.append(angle_rad, first.angle_rad[1:])
    channel = Channel(
        first.plan, first.user, angles_rad, first.gain * math.sqrt(snr), first.delay_s, first.doppler_hz
    )
    return float(rate(channel, optimise_precoder(channel, time_s=time_s)[0], time_s=time_s).mean())
