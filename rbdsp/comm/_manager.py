"""One user's beam, from the radar's tracks and a few of the user's own measurements."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, positive_number, whole_number
from rbdsp._model.paths import checked_system
from rbdsp._model.system import System
from rbdsp.comm import _leads
from rbdsp.comm._bearings import NO_TRACK, bearings
from rbdsp.comm._evidence import MAX_BEAMS, Finding, Pattern, Report
from rbdsp.comm._explanation import SPARE_DB, USEFUL_DB, explain
from rbdsp.comm._hypotheses import Hypotheses, advance, densities, joined, mean, scaled
from rbdsp.comm._path import Path

_MAX_PATHS = 3  # followed at once, and as many that were lost
_RANGE_DB = 45.0  # below a report's strongest probe, side lobes and scatter are the floor
_FLOOR_QUANTILE, _FLOOR_COUNT = 0.2, 32  # of this many of the latest measurements
# A sweep's weaker beams meet the side lobes alike and would count many times over, so a few stand for all.
_STRONGEST_PROBES, _WEAKER_PROBES = 6, 10
_MAX_DB = 1000.0

_LOST_WEIGHT, _LOST_LEVEL_STD_DB, _LOST_LIFE_S = 0.3, 6.0, 5.0
_UNSEEN_S = 0.3  # for a direction that was probed to be worth another try
_LEAST_UNSEEN = 0.2  # a probe may have been misjudged
_NEW_TRACK_S, _OLD_TRACK_INTEREST = 0.5, 0.05  # a track that was never the user's is soon of little interest
_PROBED_AGE_S = 0.7  # until a path is found, each report that probes a track ages it by this
_MAX_TRACKS = 64  # of the most interest
_INFERRED_TRUST = 0.8  # in a path that only side lobes have shown
_UNCOVERED = 0.1  # the chance, which is accepted, that the best path has left all of its probes
_HALF_POWER_BEAMS, _SIDE_LOBES_DB = 0.443, 20.0


class BeamManager:
    """Aims one user's beam. Nobody tells it which track is the user's.

    Call `aim` once in every frame, which is how it keeps time. In a frame in which the user can measure, call
    `probes` and `report` first. It follows up to three of the user's paths, serves the strongest, and looks
    for others with the probes that are left. Tracks say where to look and how a path moves. They are trusted
    only as far as they foretell the reports, and with none it is a search that needs no radar.

    Parameters
    ----------
    system : System
        The radar, whose transmit antennas make the beams. They must lie in a line along x.
    n_probes : int
        The most beams that the user measures for one report.
    period_s : float
        The time from one frame to the next, as the tracker has it.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=64)
    >>> channel = rbdsp.comm.Channel(rbdsp.comm.BandPlan(system), 0, angle_rad=2.01)
    >>> tracks = np.array([(4, 1.0), (7, 2.0)], [("id", int), ("angle_rad", float)])
    >>> user = rbdsp.comm.BeamManager(system)
    >>> user.aim(tracks)
    nan
    >>> angles_rad = user.probes(tracks)
    >>> user.report(angles_rad, rbdsp.comm.steered_snr_db(channel, angles_rad))
    >>> round(user.aim(tracks), 2), user.track_id
    (2.01, 7)
    """

    def __init__(self, system: System, n_probes: int = 8, *, period_s: float = 0.01) -> None:
        self._pattern = Pattern(checked_system(system))
        self._n_probes = whole_number("n_probes", n_probes, 1, MAX_BEAMS)
        self._period_s = finite_number("period_s", positive_number("period_s", period_s), 0, 10)
        self._paths: list[Path] = []  # the strongest first
        self._doubtful: list[Path] = []  # at most one, for the next report to settle
        self._lost: list[Path] = []  # the same
        self._tracks = bearings(None)
        self._ages_s = np.zeros(0)  # of those tracks
        self._own_id = NO_TRACK
        self._unseen = np.ones(len(self._pattern.grid))
        self._apart_db = np.zeros(0)  # the latest measurements that were not aimed at a path
        self._floor_db = -math.inf
        self._n_reports = 0
        self._is_frame_open = False

    @property
    def track_id(self) -> int | None:
        """The track that the beam follows, which may be a ghost's. None if the beam follows none."""
        track = self._paths[0].track_id if self._paths else NO_TRACK
        return None if track == NO_TRACK else track

    @property
    def paths_rad(self) -> NDArray[np.float64]:
        """The directions that are known to reach the user, the strongest first. It is empty in an outage."""
        return np.arccos([path.hypotheses["cosine"][0] for path in self._paths])

    def probes(self, tracks: ArrayLike | None) -> NDArray[np.float64]:
        """Chooses the beams for the user to measure in this frame.

        Parameters
        ----------
        tracks : structured array, shape (n_tracks,), or None
            This frame's rows from `Tracker.update`, with those of `Tracker.unlisted` if you have them. Only
            `angle_rad` is needed.

        Returns
        -------
        numpy.ndarray, shape (n,)
            At most `n_probes` angles, in radians.
        """
        self._open_frame(tracks)
        grid, beam = self._pattern.grid, self._pattern.beam
        chosen: list[float] = []
        for rank, path in enumerate(
            self._paths[:1] + sorted(self._paths[1:] + self._doubtful, key=lambda each: -each.level_db)
        ):
            # A beam's flanks tell the angle and its peak does not, so two probes straddle the path.
            side = beam / 2 * (-1) ** self._n_reports
            flanks = [self._best_beam(path)[1] + each for each in (side, -side)]
            if rank == 0 and self._paths:
                chosen = flanks
                demand = densities(path.hypotheses, grid).sum(axis=0)
                self._cover(chosen, demand, self._n_probes * 3 // 4, _UNCOVERED * demand.sum())
            elif len(chosen) + len(flanks) <= self._n_probes * 3 // 4:
                chosen += flanks
        self._cover(chosen, self._lead_density(), self._n_probes)
        return np.unique(np.arccos(np.clip(chosen[: self._n_probes], -1, 1)))

    def report(self, angles_rad: ArrayLike, power_db: ArrayLike) -> None:
        """Takes in what the user measured.

        Parameters
        ----------
        angles_rad : array_like, shape (n,)
            The beams: those of `probes`, or any others, such as a sweep's.
        power_db : array_like, shape (n,)
            The power in each, to about 1 dB, over any fixed reference. −inf says that nothing was received,
            and NaN that the beam was not measured.
        """
        cosines, measured_db = _checked_report(angles_rad, power_db)
        if not len(cosines):
            return
        self._n_reports += 1
        self._floor_db = self._learn_floor_db(cosines, measured_db)
        order = np.argsort(-measured_db)
        weaker = order[_STRONGEST_PROBES:][self._is_apart(cosines[order[_STRONGEST_PROBES:]])]
        is_used = ~np.isin(np.arange(len(cosines)), weaker)
        is_used[weaker[:: -(-len(weaker) // _WEAKER_PROBES) or 1]] = True
        report = Report(self._pattern, cosines[is_used], measured_db[is_used], self._floor_db)
        leads, owners = self._leads()
        self._adopt(
            explain(report, self._paths + self._doubtful, leads, self._unseen.clip(_LEAST_UNSEEN)), owners
        )
        missed = np.prod([1 - self._coverage(cosine) for cosine in cosines], axis=0)
        self._unseen *= missed
        # Later the user's own track may be probed in vain, as its front leaves a bus before its antenna.
        if not (self._paths or self._lost):
            self._ages_s += _PROBED_AGE_S * (1 - self._mean_over_tracks(missed))

    def aim(self, tracks: ArrayLike | None) -> float:
        """Chooses this frame's beam, and ends the frame.

        Parameters
        ----------
        tracks : structured array, shape (n_tracks,), or None
            As in `probes`.

        Returns
        -------
        float
            The angle in radians. In an outage it is where a path is likeliest to open. It is NaN until a
            report has shown a path, and again after five seconds without any.
        """
        self._open_frame(tracks)
        self._is_frame_open = False
        if self._paths:
            return math.acos(max(map(self._best_beam, self._paths))[1])
        if self._lost and self._doubtful:
            return math.acos(self._best_beam(self._doubtful[0])[1])
        if self._lost:
            return math.acos(self._pattern.grid[np.argmax(self._lead_density())])
        return math.nan

    def _open_frame(self, tracks: ArrayLike | None) -> None:
        now = bearings(tracks)
        if self._is_frame_open:
            return
        before, self._tracks, self._is_frame_open = self._tracks, now, True
        self._ages_s = np.append(self._ages_s + self._period_s, 0.0)[before.rows_of(now.id)]
        for path in self._lost:
            path.lost_s += self._period_s
        self._lost = [path for path in self._lost if path.lost_s < _LOST_LIFE_S]
        for path in *self._paths, *self._doubtful, *self._lost:
            advance(path.hypotheses, self._period_s, before, now)
        self._unseen += (self._unseen - 1) * math.expm1(-self._period_s / _UNSEEN_S)

    def _leads(self) -> tuple[Hypotheses, NDArray[np.intp]]:
        """Where another path may be, and which lost path each hypothesis is, or −1."""
        tracks = self._tracks
        is_own = (self._own_id != NO_TRACK) & (
            (tracks.id == self._own_id) | (tracks.source_id == self._own_id)
        )
        interest = np.where(
            is_own, 1.0, np.maximum(np.exp(-self._ages_s / _NEW_TRACK_S), _OLD_TRACK_INTEREST)
        )
        best = np.argsort(-interest, kind="stable")[:_MAX_TRACKS]
        tracks = tracks.some(best)
        tables = [_leads.anywhere(), _leads.at_tracks(tracks, interest[best], self._pattern.beam)]
        tables += [_leads.images(mean(path.hypotheses)) for path in self._paths[:1] or self._lost[:1]]
        owners = [-1] * len(tables) + list(range(len(self._lost)))
        tables += [scaled(path.hypotheses, _LOST_WEIGHT) for path in self._lost]
        return joined(tables), np.repeat(owners, [len(table) for table in tables])

    def _mean_over_tracks(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of values on the grid, over the directions in which each track's antenna may be."""
        tracks = self._tracks
        spread = np.hypot(tracks.offset_std, self._pattern.beam / 4)[:, None]
        bells = np.exp(-0.5 * ((self._pattern.grid - tracks.cosine[:, None]) / spread) ** 2)
        return bells @ values / bells.sum(axis=1)

    def _lead_density(self) -> NDArray[np.float64]:
        return densities(self._leads()[0], self._pattern.grid).sum(axis=0) * self._unseen

    def _coverage(self, cosine: float) -> NDArray[np.float64]:
        """The chance that a probe shows a path, in each direction of the grid."""
        return 0.99 / (1 + ((self._pattern.grid - cosine) / self._pattern.beam) ** 4) ** 0.5

    def _cover(self, chosen: list[float], demand: NDArray, count: int, enough: float = 0.0) -> None:
        """Adds probes until there are `count`, each where it meets the most of the demand that is left."""
        from scipy.signal import fftconvolve

        for cosine in chosen:
            demand = demand * (1 - self._coverage(cosine))
        while len(chosen) < count and demand.sum() > enough:
            chosen.append(self._pattern.grid[np.argmax(fftconvolve(demand, self._coverage(0.0), "same"))])
            demand = demand * (1 - self._coverage(chosen[-1]))

    def _best_beam(self, path: Path) -> tuple[float, float]:
        """The power over the floor in dB, to which the rate is proportional, and the cosine that gives it."""
        table, width = path.hypotheses, _HALF_POWER_BEAMS * self._pattern.beam
        apart = (table["cosine"][:, None] - table["cosine"]) ** 2
        loss_db = np.minimum(
            3 * (apart + table["variance"].clip(0, (2 * width) ** 2)) / width**2, _SIDE_LOBES_DB
        )
        expected_db = (table["level_db"] - self._floor_db - loss_db).clip(0) @ table["weight"]
        near = table[apart[np.argmax(expected_db)] <= (2 * width) ** 2]
        shares = near["weight"] / (width**2 + near["variance"])
        trust = path.chance * (1.0 if path.is_measured else _INFERRED_TRUST)
        return trust * expected_db.max(), float(np.average(near["cosine"], weights=shares).clip(-1, 1))

    def _is_apart(self, cosines: NDArray) -> NDArray[np.bool_]:
        """Which beams are aimed at no known path."""
        return (np.abs(cosines[:, None] - np.cos(self.paths_rad)) > self._pattern.beam).all(axis=1)

    def _learn_floor_db(self, cosines: NDArray, measured_db: NDArray) -> float:
        """What a beam gives that meets no path. Reports have no known reference, so it is their low end."""
        self._apart_db = np.append(self._apart_db, measured_db[self._is_apart(cosines)])[
            -max(_FLOOR_COUNT, len(cosines)) :
        ]
        lows_db = [
            np.quantile(each, _FLOOR_QUANTILE, method="lower") for each in (self._apart_db, measured_db)
        ]
        return float(max(min(lows_db), measured_db.max() - _RANGE_DB))

    def _adopt(self, findings: list[tuple[Path | None, Finding]], owners: NDArray[np.intp]) -> None:
        """Keeps what was found of the known paths, and of new ones, which stand as None."""
        is_back = np.zeros(len(self._lost), bool)
        for known, new in findings:
            if known is None and new.odds > 1:
                shares = np.bincount(owners + 1, new.shares)[1:]
                is_back |= shares > 0.5
        self._lost = [path for path, back in zip(self._lost, is_back, strict=True) if not back]
        for path in self._paths:
            if path.is_confirmed and not any(path is known and each.odds > 1 for known, each in findings):
                findings = [each for each in findings if each[0] is not path]
                path.hypotheses["level_std_db"] = _LOST_LEVEL_STD_DB
                self._lost.append(path)
        found = []
        for known, finding in findings:
            found.append(known or Path(finding.hypotheses))
            found[-1].settle(finding, self._tracks, self._pattern.beam)
        found.sort(key=lambda path: (not path.is_measured, -path.level_db))
        likely = [path for path in found if path.chance > 0.5]
        least_db = max(
            [self._floor_db + USEFUL_DB / 2, *(path.level_db - 1.5 * SPARE_DB for path in likely[:1])]
        )
        self._paths = [path for path in likely if path.level_db > least_db][:_MAX_PATHS]
        doubtful = [path for path in found if path.chance <= 0.5 and path.level_db > least_db]
        self._doubtful = sorted(doubtful, key=lambda path: -path.chance)[:1]
        self._lost = sorted(self._lost, key=lambda path: -path.level_db)[:_MAX_PATHS]
        is_direct = self._paths and all(self._paths[0].level_db > path.level_db for path in self._lost)
        if is_direct and self.track_id is not None:
            self._own_id = self.track_id


def _checked_report(angles_rad: ArrayLike, power_db: ArrayLike) -> tuple[NDArray, NDArray]:
    """The cosines and the powers of the beams that were measured."""
    angles, powers = np.atleast_1d(finite_array("angles_rad", angles_rad)), np.atleast_1d(power_db)
    if powers.dtype.kind not in "iuf":
        raise ValueError(f"power_db must hold real numbers, got dtype {powers.dtype}")
    if angles.ndim != 1 or powers.shape != angles.shape or len(angles) > MAX_BEAMS:
        raise ValueError(
            f"angles_rad and power_db must have one value for each of at most {MAX_BEAMS} beams, got shapes "
            f"{angles.shape} and {powers.shape}"
        )
    if (outside := angles[np.abs(angles - math.pi / 2) > math.pi / 2 + 1e-6]).size:
        raise ValueError(f"angles_rad must be from 0 to π, got {outside[0]:g}; are they in degrees?")
    if (powers > _MAX_DB).any():
        raise ValueError(f"power_db must be in decibels, at most {_MAX_DB:g}, got {np.nanmax(powers):g}")
    is_measured = ~np.isnan(powers)
    return np.cos(angles[is_measured]), np.maximum(powers[is_measured].astype(np.float64), -_MAX_DB)
