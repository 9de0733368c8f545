"""The closed loop on a scene of paths: echoes go to a tracker, whose tracks help to aim each user's beam."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number, positive_number, whole_number
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.comm import BandPlan, BeamManager, Channel, steered_rate, steered_snr_db
from rbdsp.multipath._result import BeamResult
from rbdsp.multipath._scene import Scene
from rbdsp.multipath._schemes import Manager, Scheme, Sweep
from rbdsp.track import Tracker

_DIRECT_SHARE = 0.9  # of the amplitude in free space, which a reflection does not reach


def closed_loop(
    tracker: Tracker,
    scene: Scene,
    *,
    n_probes: int = 8,
    report_frames: int = 8,
    sweep_frames: int = 2,
    report_std_db: float = 1.0,
    power_w: float = 1.0,
    comm_power_w: float = 1.0,
    noise_figure_db: float = 10.0,
    plan: BandPlan | None = None,
    managers: Mapping[str, Callable[[], Manager]] | None = None,
    seed: int = 0,
    on_frame: Callable[[int, int], object] | None = None,
) -> BeamResult:
    """Runs a tracker on a scene's echoes, and rates its beams beside those of schemes without a radar.

    The schemes are "radar", a `rbdsp.comm.BeamManager` with the tracks; "search", the same without them;
    "sweep", the best of all n_tx beams every `sweep_frames`; "slow sweep", which goes round those beams with
    the managers' probes; and "best path", which knows the paths and aims along the best.

    Parameters
    ----------
    tracker : rbdsp.track.Tracker
        It chooses each frame's pilots, and receives the echo. Its period must be the scene's.
    scene : Scene
        The paths.
    n_probes, report_frames : int
        Each user measures at most `n_probes` beams, once in `report_frames` frames.
    sweep_frames : int
        The period of the whole sweep, in frames.
    report_std_db : float
        The error of a measurement, which is the power of signal and noise over the user's block.
    power_w, comm_power_w : float
        What all antennas send together, for the radar and for the user who is being served.
    noise_figure_db : float
        Of the radar's receiver and of the users'.
    plan : rbdsp.comm.BandPlan, optional
        The users take turns on its first block. The default is the paper's.
    managers : mapping of str to callable, optional
        Further schemes by name. Each callable makes one user's manager, with the `probes`, `report` and `aim`
        of a `BeamManager`.
    seed : int
        Seeds the radar's noise and the measurements' errors.
    on_frame : callable, optional
        Called as `on_frame(done, total)` after each frame.

    Returns
    -------
    BeamResult
        Each scheme's beams and rates, and the tracks.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
    >>> street = rbdsp.multipath.Street([rbdsp.track.Trajectory([0, 0.1], [-20, -18], [8, 8])])
    >>> tracker = rbdsp.track.Tracker(system, rbdsp.pilots.qpsk(system), object_size_m=5, max_range_m=65)
    >>> result = rbdsp.multipath.closed_loop(tracker, street.scene(system))
    >>> result.rate["radar"].shape, bool(result.rate["radar"][-1, 0] > 12)
    ((10, 1), True)
    """
    from rbdsp.simulate import noise_power_for_density  # loads Numba, which reading a scene need not

    plan = _checked_plan(tracker, scene, plan)
    system, report_std_db = tracker.system, finite_number("report_std_db", report_std_db, 0, 100)
    schemes = _schemes(system, scene.period_s, n_probes, report_frames, sweep_frames, managers or {})
    noise_power = noise_power_for_density(system, noise_figure_db=noise_figure_db)
    link_noise_w = noise_power * plan.block_hz / system.sample_rate_hz
    snr_db = 10 * math.log10(positive_number("comm_power_w", comm_power_w) / (system.n_tx * link_noise_w))
    echo_rng, *report_rngs = np.random.default_rng(whole_number("seed", seed, 0)).spawn(1 + len(schemes))
    links = Links(scene, plan, schemes, snr_db, report_std_db, report_rngs)
    if tracker.domain == "channel":
        noise_power /= system.fft_size

    rows = bytearray()
    for frame in range(scene.n_frames):
        pilots = tracker.next_pilots()
        received = scene.echo(
            system,
            frame,
            pilots,
            power_w=power_w,
            noise_power=noise_power,
            rng=echo_rng,
            preceding=tracker.preceding,
            domain=tracker.domain,
            symbol_times_s=tracker.symbol_times_s,
        )
        tracks = tracker.update(received)
        tracks["frame"] = frame
        rows += tracks.tobytes()
        links.serve(frame, np.concatenate([tracks, tracker.unlisted()]))
        if on_frame is not None:
            on_frame(frame + 1, scene.n_frames)
    return links.result(np.frombuffer(rows, tracks.dtype), len(pilots))


class Links:
    """Every user's beam under every scheme, frame by frame."""

    def __init__(
        self,
        scene: Scene,
        plan: BandPlan,
        schemes: Mapping[str, Scheme],
        snr_db: float,
        report_std_db: float,
        rngs: Sequence[np.random.Generator],
    ) -> None:
        self._scene, self._plan, self._schemes, self._rngs = scene, plan, schemes, rngs
        self._snr_db, self._report_std_db = snr_db, report_std_db
        self._managers = [[scheme.make() for scheme in schemes.values()] for _ in scene.users]
        shape = len(schemes) + 1, scene.n_frames, len(scene.users)
        self._aim_rad, self._rate, self._n_probes = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._is_blocked = np.zeros(shape[1:], bool)

    def serve(self, frame: int, tracks: NDArray[np.void]) -> None:
        for column, user in enumerate(self._scene.users):
            channel, aims_rad = self._scene.channel(self._plan, frame, user), []
            for row, scheme in enumerate(self._schemes.values()):
                manager, seen = self._managers[column][row], tracks if scheme.has_radar else tracks[:0]
                if frame % scheme.report_frames == 0:
                    angles_rad = np.atleast_1d(manager.probes(seen))
                    manager.report(angles_rad, self._measured_db(channel, angles_rad, self._rngs[row]))
                    self._n_probes[row, frame, column] = len(angles_rad)
                aims_rad.append(manager.aim(seen))
            tried_rad = np.append(aims_rad, channel.angle_rad)
            rates = steered_rate(channel, np.nan_to_num(tried_rad), self._snr_db) * np.isfinite(tried_rad)
            kept = [*range(len(aims_rad)), len(aims_rad) + np.argmax(rates[len(aims_rad) :])]
            self._aim_rad[:, frame, column], self._rate[:, frame, column] = tried_rad[kept], rates[kept]
            self._is_blocked[frame, column] = not _has_line_of_sight(channel)
            if not channel.gain.any():
                self._aim_rad[-1, frame, column] = np.nan

    def result(self, tracks: NDArray[np.void], radar_symbols: int) -> BeamResult:
        scene, system = self._scene, self._plan.system
        probe_s, overhead = (1 + system.cp_fraction) / self._plan.spacing_hz, {}
        for (name, scheme), counts in zip(self._schemes.items(), self._n_probes, strict=False):
            probes = (counts.max(axis=1) if scheme.is_shared else counts.sum(axis=1)).mean()
            spent_s = probes * probe_s + scheme.has_radar * radar_symbols * system.symbol_s
            overhead[name] = float(spent_s / scene.period_s)
        names = [*self._schemes, "best path"]
        aim_rad, rate = (dict(zip(names, each, strict=True)) for each in (self._aim_rad, self._rate))
        time_s = np.arange(scene.n_frames, dtype=np.float64) * scene.period_s
        return BeamResult(
            time_s, scene.users, aim_rad, rate, overhead | {names[-1]: 0.0}, self._is_blocked, tracks
        )

    def _measured_db(self, channel: Channel, angles_rad: NDArray, rng: np.random.Generator) -> NDArray:
        power = 1 + 10 ** (steered_snr_db(channel, angles_rad, self._snr_db) / 10)
        return 10 * np.log10(power) + rng.normal(0, self._report_std_db, len(power))


def _has_line_of_sight(channel: Channel) -> bool:
    wavelengths = channel.delay_s * SPEED_OF_LIGHT_MPS / channel.plan.system.wavelength_m
    return bool((np.abs(channel.gain) * 4 * np.pi * wavelengths > _DIRECT_SHARE).any())


def _checked_plan(tracker: Tracker, scene: Scene, plan: BandPlan | None) -> BandPlan:
    if not isinstance(tracker, Tracker):
        raise ValueError(f"tracker must be an rbdsp.track.Tracker, got {type(tracker).__name__}")
    if not isinstance(scene, Scene):
        raise ValueError(f"scene must be an rbdsp.multipath.Scene, got {type(scene).__name__}")
    if not scene.users:
        raise ValueError("the scene has no users: no path leads to a point 0, which is a user's antenna")
    if not math.isclose(tracker.period_s, scene.period_s, rel_tol=1e-6):
        raise ValueError(
            f"the tracker's period_s must be the scene's {scene.period_s:g}, got {tracker.period_s:g}"
        )
    plan = BandPlan(tracker.system) if plan is None else plan
    if not (isinstance(plan, BandPlan) and plan.system == tracker.system):
        raise ValueError(
            f"plan must be an rbdsp.comm.BandPlan for the tracker's {tracker.system}, got {plan!r}"
        )
    return plan


def _schemes(
    system: System,
    period_s: float,
    n_probes: int,
    report_frames: int,
    sweep_frames: int,
    managers: Mapping[str, Callable[[], Manager]],
) -> dict[str, Scheme]:
    def manager() -> BeamManager:
        return BeamManager(system, n_probes, period_s=period_s)

    report_frames = whole_number("report_frames", report_frames, 1)
    sweep_frames = whole_number("sweep_frames", sweep_frames, 1)
    schemes = {
        "radar": Scheme(manager, report_frames, has_radar=True),
        "search": Scheme(manager, report_frames),
        "sweep": Scheme(lambda: Sweep(system), sweep_frames, is_shared=True),
        "slow sweep": Scheme(lambda: Sweep(system, n_probes), report_frames, is_shared=True),
    }
    if not (isinstance(managers, Mapping) and all(map(callable, managers.values()))):
        raise ValueError(f"managers must map names to callables that make a manager, got {managers!r:.80}")
    if taken := managers.keys() & {*schemes, "best path"}:
        raise ValueError(f"managers must have names of their own, got {taken.pop()!r}")
    return schemes | {name: Scheme(make, report_frames, has_radar=True) for name, make in managers.items()}
