"""The process that draws for `rbdsp track --view`. It asks on standard output, and reads standard input."""

import collections
import contextlib
import os
import pickle
import select
import sys
import warnings
from typing import Any

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray
from PIL import Image

from rbdsp._cli.track_view import MAX_PICTURES, READY, Setting, Snapshot
from rbdsp._files.output import output_file
from rbdsp._files.plot_text import plot_text
from rbdsp.maps import power_maps
from rbdsp.track import plot_ground

_TRAIL_PICTURES = 40
_SHOWN_DB = 40.0
_NOISE_PERCENTILE = 25
_BEAMWIDTH_SHARE = 0.14  # of `angle_resolution_rad`: between the half-power points
_EVENTS_S = 0.03
_PICTURE_MS = (20, 1000)  # viewers slow a shorter picture down, and a longer one looks stuck
_MAP_OPTIONS = ("preceding", "reject_static", "domain", "symbol_times_s")
_LEAST_SPEED_MPS = 15.0


class Picture:
    """The map of the ground beside the range-Doppler map. Their limits only grow, so that nothing jumps."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self.figure, (self._ground, self._doppler) = pyplot.subplots(
            1, 2, figsize=(11, 4.6), dpi=90, width_ratios=(2, 1), num="rbdsp track"
        )
        self.figure.subplots_adjust(0.06, 0.12, 0.98, 0.86, wspace=0.18)
        self._trails: collections.deque[NDArray[np.void]] = collections.deque(maxlen=_TRAIL_PICTURES)
        self._size: tuple[int, int] | None = None
        self._side_m = self._depth_m = self._range_m = self._speed_mps = 0.0

    def draw(self, snapshot: Snapshot) -> None:
        setting, tracks = self._setting, snapshot.tracks
        self._trails.append(tracks)
        self._side_m = _grown(self._side_m, tracks["x_m"], 10.0)
        self._depth_m = _grown(self._depth_m, tracks["y_m"], 10.0)
        self._range_m = _grown(self._range_m, tracks["range_m"], 20.0)
        self._speed_mps = _grown(self._speed_mps, tracks["velocity_mps"], _LEAST_SPEED_MPS)
        self._ground.clear()
        plot_ground(
            np.concatenate(self._trails) if len(tracks) else tracks,
            beamwidth_rad=min(setting.system.angle_resolution_rad * _BEAMWIDTH_SHARE, 1.0),
            height_m=setting.options.get("height_m", 0.0),
            area=setting.options.get("area"),
            title="Tracks, with 95% ellipses and beams",
            axes=self._ground,
        )
        side_m = max(self._side_m, 0.6 * self._depth_m)
        self._ground.set(xlim=(-side_m, side_m), ylim=(-0.05 * self._depth_m, self._depth_m))
        self._draw_doppler(snapshot)
        self.figure.suptitle(plot_text(f"{setting.title}   {snapshot.time_s:.3f} s"))

    def _draw_doppler(self, snapshot: Snapshot) -> None:
        system, options, axes = self._setting.system, self._setting.options, self._doppler
        background = options.get("background")
        maps = power_maps(
            system,
            snapshot.samples if background is None else snapshot.samples - background,
            self._setting.pilots,
            max_range_m=min(options.get("max_range_m") or self._range_m, system.max_range_m),
            max_speed_mps=min(2 * self._speed_mps, options["max_speed_mps"]),
            quick=self._setting.has_window,
            range_offset_m=getattr(options.get("calibration"), "range_offset_m", 0.0),
            **{name: options[name] for name in _MAP_OPTIONS if name in options},
        )
        power_db = 10 * np.log10(maps.range_doppler + 1e-300)
        axes.clear()
        floor_db = max(power_db.max() - _SHOWN_DB, np.percentile(power_db, _NOISE_PERCENTILE))
        axes.pcolormesh(maps.velocity_mps, maps.range_m, power_db.clip(floor_db), shading="gouraud")
        axes.set(xlim=maps.velocity_mps[[0, -1]], ylim=maps.range_m[[0, -1]])
        axes.plot(snapshot.tracks["velocity_mps"], snapshot.tracks["range_m"], "o", color="r", mfc="none")
        axes.set(xlabel="velocity, approaching (m/s)", ylabel="range (m)", title="Range-Doppler power")

    def image(self) -> Image.Image:
        canvas: Any = self.figure.canvas
        canvas.draw()
        colours = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        self._size = self._size or colours.size  # a window can change its size, and a film cannot
        return colours.resize(self._size).quantize(method=Image.Quantize.MAXCOVERAGE)


def _grown(limit: float, values: NDArray, least: float) -> float:
    needed = float(abs(values).max(initial=0))
    return max(limit, least) if 1.05 * needed <= max(limit, least) else 1.3 * needed


class Film:
    """Every picture at first, and every second one each time that they grow too many."""

    def __init__(self) -> None:
        self._pictures: list[tuple[float, Image.Image]] = []
        self._step, self._count = 1, 0

    def add(self, time_s: float, picture: Picture) -> None:
        if self._count % self._step == 0:
            self._pictures.append((time_s, picture.image()))
        self._count += 1
        if len(self._pictures) > MAX_PICTURES:
            self._pictures, self._step = self._pictures[::2], 2 * self._step

    def save(self, setting: Setting) -> None:
        if setting.animation is None or not self._pictures:
            return
        times_s, (first, *rest) = zip(*self._pictures, strict=True)
        durations_ms = np.clip(1000 * np.diff(times_s, append=times_s[-1] + 1), *_PICTURE_MS).round()
        with output_file(setting.animation, binary=True) as file:
            kind = setting.animation.suffix[1:]
            first.save(file, kind, save_all=True, append_images=rest, duration=durations_ms.tolist(), loop=0)


def _say(line: bytes) -> None:
    with contextlib.suppress(BrokenPipeError):  # the command was killed, and the animation is still wanted
        os.write(sys.stdout.fileno(), line)


def _ask(window: Picture | None = None) -> Any:
    _say(READY)
    while window and not select.select([sys.stdin], [], [], 0)[0]:
        window.figure.canvas.start_event_loop(_EVENTS_S)
    try:
        return pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return None


def _run(setting: Setting) -> None:
    if not setting.has_window:
        pyplot.switch_backend("agg")
    picture, film = Picture(setting), Film()
    has_window = picture.figure.canvas.required_interactive_framework is not None
    if has_window:
        pyplot.show(block=False)
    elif setting.has_window:
        _say(b"--view can open no window here; --animation saves the pictures in a file\n")
    try:
        while (has_window or setting.animation) and (snapshot := _ask(picture if has_window else None)):
            picture.draw(snapshot)
            if setting.animation:
                film.add(snapshot.time_s, picture)
            if has_window := has_window and pyplot.fignum_exists(picture.figure.number):
                picture.figure.canvas.draw_idle()
                picture.figure.canvas.flush_events()
    finally:
        film.save(setting)


if __name__ == "__main__":
    os.nice(10)
    warnings.simplefilter("ignore")  # the command has given those that are about the radar
    try:
        _run(_ask())
    except (OSError, ValueError) as error:
        _say(f"the view has stopped: {error}\n".encode(errors="replace"))
        sys.exit(1)
