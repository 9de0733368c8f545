"""One path that a user's reports have shown, and the track that it belongs to."""

import dataclasses

import numpy as np

from rbdsp.comm import _leads
from rbdsp.comm._bearings import NO_TRACK, Bearings
from rbdsp.comm._evidence import Finding
from rbdsp.comm._hypotheses import Hypotheses, Motion, joined, mean, reduced, scaled

_SWITCH_CHANCE = 0.02  # of passing to any one other way of moving, between reports
_RESTART_CHANCE = 0.02  # that the rate is wrong altogether, since two reports were of different paths
_CERTAIN = 0.95
_LEVEL_STD_DB = 2.5  # from one report to the next
_MATCH_MEMORY = 0.7  # what one report leaves of the earlier ones' matches
_LEAST_MATCH = 0.02
_RATE_MISMATCH = (0.05, 0.4)  # of a track's rate from its user's: a fixed part, and a share of the rate


@dataclasses.dataclass(eq=False)
class Path:
    hypotheses: Hypotheses
    matches: dict[int, float] = dataclasses.field(default_factory=dict)  # by track id, from 0 to 1
    chance: float = 0.0  # that it is open, and was not imagined
    is_confirmed: bool = False  # whether it ever was beyond doubt
    is_measured: bool = False  # in its main lobe by the last report, and not only inferred from side lobes
    lost_s: float = 0.0

    @property
    def level_db(self) -> float:
        return float(self.hypotheses["weight"] @ self.hypotheses["level_db"])

    @property
    def track_id(self) -> int:
        return max(self.matches, key=self.matches.__getitem__, default=NO_TRACK)

    def settle(self, finding: Finding, tracks: Bearings, beam: float) -> None:
        """Takes a report's result, and lets the likeliest direction take up any way of moving."""
        table, self.chance = finding.hypotheses, finding.odds / (1 + finding.odds)
        self.is_measured = finding.is_in_main_lobe
        self.is_confirmed |= self.is_measured and self.chance > _CERTAIN
        here = table[np.abs(table["cosine"] - table["cosine"][0]) < beam]
        state = mean(here)
        aside = (tracks.cosine - state["cosine"]) ** 2 / (
            tracks.offset_std**2 + beam**2 / 4 + state["variance"]
        )
        faster = np.minimum(np.abs(tracks.rate - state["rate"]), np.abs(tracks.road_rate - state["rate"]))
        allowed = (_RATE_MISMATCH[0] + _RATE_MISMATCH[1] * abs(state["rate"])) ** 2 + state["rate_variance"]
        fits = (1 + (aside + faster**2 / allowed) / 4) ** -3  # a bell with long tails
        self.matches = {
            track: match
            for track, fit in zip(tracks.id.tolist(), fits.tolist(), strict=True)
            if track != NO_TRACK
            and (match := _MATCH_MEMORY * self.matches.get(track, 0) + (1 - _MATCH_MEMORY) * fit)
            > _LEAST_MATCH
        }

        ways = [(Motion.ROAD, NO_TRACK, 1.0), (Motion.FREE, NO_TRACK, 1.0)]
        for track, match in self.matches.items():
            ways += [(Motion.TRACK_RATE, track, match), (Motion.TRACK_ANGLE, track, match)]
        others = np.repeat(state, len(ways))
        others["motion"], others["id"], shares = zip(*ways, strict=True)
        restarts = joined([others[:1], _leads.at_tracks(tracks, fits, beam)])
        restarts["rate"][0], restarts["rate_variance"][0] = 0, _leads.unknown_rate_std(state["cosine"]) ** 2
        restarts[["cosine", "variance", "level_db"]], restarts["covariance"] = (
            state[["cosine", "variance", "level_db"]],
            0,
        )
        tables = [table, scaled(others, _SWITCH_CHANCE * np.array(shares)), scaled(restarts, _RESTART_CHANCE)]
        self.hypotheses = reduced(joined(tables), beam / 2)
        self.hypotheses["level_std_db"] = _LEVEL_STD_DB
