"""`rbdsp track` on a recording or a live stream, in bounded memory."""

import contextlib
import dataclasses
import heapq
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import results, signals, track_view
from rbdsp._cli.sources import Source
from rbdsp._files.output import growing_table
from rbdsp._model.warnings import ConfigurationWarning

if TYPE_CHECKING:
    from rbdsp.track import Tracker

GROUND_OPTIONS = ("confirm", "height_m", "area")
_COLUMNS = (
    *("frame", "time_s", "id", "angle_deg", "range_m", "velocity_mps"),
    *("angle_std_deg", "range_std_m", "velocity_std_mps", "snr_db", "flags", "misses"),
    *("x_m", "y_m", "vx_mps", "vy_mps", "x_std_m", "y_std_m", "xy_correlation", "vx_std_mps", "vy_std_mps"),
    "source_id",
)
_MAX_DRAWN_ROWS = 100_000
_MAX_LISTED = 64
_CONFIRMING_HITS = 3  # as in the tracker
_BRIEF_SHARE = 0.5  # of all detections; more than false alarms explain

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Viewing:
    has_window: bool
    animation: Path | None
    is_live: bool


def run(name: str, source: Source, paths: Sequence[Path], tracking: dict[str, Any], viewing: Viewing) -> None:
    """`paths` are those of the tracks and the picture; with none, the tracks go to standard output."""
    from rbdsp.track import Tracker

    stored: dict[str, Any] = {key: value for key, value in source.stored.items() if key in GROUND_OPTIONS}
    options = stored | tracking | source.settings
    options["period_s"] = _period_s(source, tracking["period_s"])
    tracker = Tracker(source.system, source.pilots, fixed_pilots=True, **options)
    if paths:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    if not (viewing.has_window or viewing.animation):
        _track(name, source, paths, tracker, options, None)
        return
    options["max_speed_mps"] = tracker.max_speed_mps
    setting = track_view.Setting(
        name, source.system, source.pilots, options, viewing.has_window, viewing.animation
    )
    with track_view.Viewer(setting, viewing.is_live, (source.n_frames or 0) * tracker.period_s) as viewer:
        _track(name, source, paths, tracker, options, viewer)
    if viewing.animation and viewer.has_failed:
        raise ValueError(f"the animation {viewing.animation} is missing or cut short")
    if viewing.animation:
        _log.info("Wrote %s", viewing.animation)


def _track(
    name: str,
    source: Source,
    paths: Sequence[Path],
    tracker: "Tracker",
    options: dict[str, Any],
    viewer: track_view.Viewer | None,
) -> None:
    from tqdm import tqdm

    from rbdsp.track import plot_tracks

    columns = _COLUMNS + results.OBJECT_COLUMNS * (options["object_size_m"] is not None)
    tally, summary, sketch = results.Tally(source.system, "detection"), _Summary(), _Sketch()
    stop: BaseException | None = None
    with contextlib.ExitStack() as stack:
        table: IO[str] = stack.enter_context(growing_table(paths[0])) if paths else sys.stdout
        bar = tqdm(
            total=source.n_frames, unit=" frames", delay=1, leave=False, disable=None if paths else True
        )
        stack.enter_context(bar)
        stack.enter_context(signals.cancelling(tracker.cancel))
        table.write(",".join(columns) + "\n")
        try:
            for n_frames, rows in _followed(tracker, source, viewer):
                table.write("".join(_lines(rows, columns)))
                table.flush()
                summary.add(rows)
                sketch.add(rows)
                tally.add(n_frames, rows[rows["misses"] == 0])
                bar.update(n_frames)
        except (KeyboardInterrupt, ValueError) as error:  # a stream cannot be read again, so keep what came
            if viewer:
                viewer.skip_backlog()
            if not tally.n_frames:
                raise
            stop = error
    if paths:
        plot_tracks(sketch.rows(), paths[1], title=name)
        click.echo(summary.table(), nl=False)
    tally.explain_flags()
    n_brief_hits = summary.n_brief_hits() if options.get("confirm", 1) == 1 else 0
    if tally.n_frames >= _CONFIRMING_HITS and n_brief_hits > _BRIEF_SHARE * tally.n_targets:
        warnings.warn(
            f"most detections continue no track. Are the frames {tracker.period_s:g} s apart? If not, give "
            "--period. If they are unrelated scenes, use `rbdsp estimate`",
            ConfigurationWarning,
            stacklevel=1,
        )
    _log.info("%s from %s.", results.counted(summary.n_tracks, "track"), tally)
    if paths:
        _log.info("Wrote %s and %s", *paths)
    if stop is not None:
        raise stop


def _followed(
    tracker: "Tracker", source: Source, viewer: track_view.Viewer | None
) -> Iterator[tuple[int, NDArray[np.void]]]:
    """Counts of frames and their rows. A block is cut after each frame that is to be drawn."""
    for numbers, samples in source.blocks:
        first = 0
        for end, number in enumerate(numbers.tolist(), 1):
            is_drawn = viewer is not None and viewer.is_due(number * tracker.period_s)
            if not is_drawn and end < len(numbers):
                continue
            (rows,) = tracker.follow([(numbers[first:end], samples[first:end])])
            if viewer and is_drawn:
                tracks = np.concatenate([tracker.predict(0.0), tracker.unlisted()])
                viewer.show(track_view.Snapshot(number * tracker.period_s, samples[end - 1], tracks))
            yield end - first, rows
            first = end


def _period_s(source: Source, given_s: float | None) -> float:
    if given_s is not None and given_s >= source.system.fft_size and given_s.is_integer():
        raise ValueError(f"--period is in seconds here; for {given_s:.0f} samples, use --period-samples")
    return source.period_s if given_s is None else given_s


def _lines(rows: NDArray[np.void], columns: Sequence[str]) -> Iterator[str]:
    values = [
        np.degrees(rows[name[:-3] + "rad"]) if name.endswith("_deg") else rows[name] for name in columns
    ]
    line = ",".join("%d" if column.dtype.kind == "i" else "%.12g" for column in values) + "\n"
    return (line % row for row in zip(*(column.tolist() for column in values), strict=True))


@dataclasses.dataclass
class _Life:
    first_s: float
    last: np.void
    """The row of its last detection."""
    hits: int = 0


class _Summary:
    """The tracks that are live, and the longest of those that have ended."""

    def __init__(self) -> None:
        self._lives: dict[int, _Life] = {}
        self._n_dropped_brief_hits = self.n_tracks = 0

    def add(self, rows: NDArray[np.void]) -> None:
        hits = rows[rows["misses"] == 0]
        ids, firsts, counts = np.unique(hits["id"], return_index=True, return_counts=True)
        lasts = hits[::-1][np.unique(hits["id"][::-1], return_index=True)[1]]
        for number, first, count, last in zip(ids.tolist(), firsts, counts.tolist(), lasts, strict=True):
            self.n_tracks += number not in self._lives
            life = self._lives.setdefault(number, _Life(float(hits["time_s"][first]), last))
            life.last, life.hits = last.copy(), life.hits + count
        if len(self._lives) > 4 * _MAX_LISTED:
            for number in set(self._lives) - {*self._longest(), *rows["id"].tolist()}:
                n_hits = self._lives.pop(number).hits
                self._n_dropped_brief_hits += n_hits * (n_hits < _CONFIRMING_HITS)

    def n_brief_hits(self) -> int:
        """The detections whose tracks were never confirmed."""
        kept = sum(life.hits for life in self._lives.values() if life.hits < _CONFIRMING_HITS)
        return self._n_dropped_brief_hits + kept

    def table(self) -> str:
        lines = ["   id  detections      from_s        to_s  angle_deg    range_m  velocity_mps"]
        for number in sorted(self._longest()):
            life = self._lives[number]
            last = life.last
            lines.append(
                f"{number:5d} {life.hits:11d} {life.first_s:11.6g} {last['time_s']:11.6g} "
                f"{math.degrees(last['angle_rad']):10.3f} {last['range_m']:10.3f} "
                f"{last['velocity_mps']:13.2f}"
            )
        rest = f" These are the {_MAX_LISTED} longest of {self.n_tracks} tracks." * (
            self.n_tracks > _MAX_LISTED
        )
        return "\n".join([*lines, f"Positions are those at each track's last detection.{rest}\n"])

    def _longest(self) -> list[int]:
        return heapq.nlargest(_MAX_LISTED, self._lives, key=lambda number: self._lives[number].hits)


class _Sketch:
    """The rows to draw: every frame's at first, and every second one's each time that they grow too many."""

    def __init__(self) -> None:
        self._packed, self._dtype = bytearray(), np.dtype([])
        self._step, self._n_frames = 1, 0
        self._places: list[int] = []  # of each row's frame, among those that have rows

    def add(self, rows: NDArray[np.void]) -> None:
        self._dtype = rows.dtype
        places = self._n_frames + np.cumsum(np.diff(rows["frame"], prepend=rows["frame"][:1]) != 0)
        self._n_frames = int(places[-1]) + 1 if places.size else self._n_frames
        self._keep(rows, places)
        while len(self._places) > _MAX_DRAWN_ROWS:
            rows, places = self.rows(), np.array(self._places)
            self._packed, self._places, self._step = bytearray(), [], 2 * self._step
            self._keep(rows, places)

    def rows(self) -> NDArray[np.void]:
        return np.frombuffer(bytes(self._packed), self._dtype)

    def _keep(self, rows: NDArray[np.void], places: NDArray) -> None:
        is_kept = places % self._step == 0
        self._packed += rows[is_kept].tobytes()
        self._places += places[is_kept].tolist()
