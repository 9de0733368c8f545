"""Checks the object tracker's constants that were fitted to streets, by making each smaller and larger.

In the checkout, run `python -m examples.tracker_constants [FIRST_SEED] [CANYONS]`. It needs a C compiler, and
about 20 s a canyon. It estimates the echoes of the canyons, of as many queues and of twice as much traffic,
and replays the detections. It prints the changes of the cost with their standard errors, and marks those that
would be better by three. Run it after a change to the estimator, whose errors the constants describe.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import rbdsp
from examples import street_tracking as streets
from rbdsp.estimate import Estimator
from rbdsp.multipath import Street
from tests.track.streets import PERIOD_S, RADAR, seen_at

SOURCES = Path(__file__).parents[1] / "csrc"
FITTED = ("objects.c", "body.c", "echoes.c", "echoes.h", "still.c", "ghosts.c")
FACTOR = 1.5
MAX_ROWS = 16
OPTIONS = streets.SEARCH | {"object_size_m": 5, "confirm": 3, "period_s": PERIOD_S}
# What counts as much, for each of `Replay.scores`.
TRAFFIC_SCALES, QUEUE_SCALES, CANYON_SCALES = [0.05, 2, 0.15, 0.2], [0.1, 2, 0.15, 0.2], [0.1, 4, 0.3, 0.2]
DRIVER = """
#include "rbdsp_track.h"
double constants[256];
void replay(const double *in, const double *area, const rbdsp_target *found, const long *counts,
            long n_frames, double (*out)[%d][3])
{
    const rbdsp_config config = {in[0], in[1], in[2], in[3], in[4], in[5], in[6], in[7], .method = RBDSP_ML,
        .n_symbols = in[8], .max_speed_mps = in[9], .max_range_m = in[10], .reject_static = in[11],
        .size = sizeof config};
    rbdsp_track_options options = rbdsp_default_track_options();
    options.period_s = in[12], options.object_size_m = in[13], options.confirm = in[14];
    options.height_m = in[15], options.n_area_corners = in[16], options.area_m = area;
    rbdsp_tracks *tracks;
    rbdsp_track rows[RBDSP_MAX_TRACKS];
    if (rbdsp_tracks_create(&config, &options, &tracks)) return;
    for (; n_frames--; found += *counts++, out++)
        for (int n = rbdsp_tracks_update(tracks, found, *counts, 0, rows), i = 0; i < n && i < %d; i++)
            (*out)[i][0] = rows[i].x_m, (*out)[i][1] = rows[i].y_m, (*out)[i][2] = rows[i].id;
    rbdsp_tracks_destroy(tracks);
}
""" % (MAX_ROWS, MAX_ROWS)  # noqa: UP031


def build(folder):
    """The tracker as a library whose fitted constants are an array, and their names."""
    names, values = [], []

    def variable(match):
        names.append(f"{path.name}: {match[1]}")
        values.append(float(match[2]))
        return f"extern double constants[];\n#define {match[1]} constants[{len(names) - 1}]"

    (folder / "driver.c").write_text(DRIVER)
    for path in sorted((SOURCES / "track").iterdir()):
        text = path.read_text()
        if path.name in FITTED:
            text = re.sub(r"^#define (\w+) \(?(-?\d[\d.e-]*)\)?(?= +/|$)", variable, text, flags=re.MULTILINE)
        (folder / path.name).write_text(text)
    flags = ["-O2", "-shared", "-fPIC", f"-I{SOURCES}", f"-I{SOURCES / 'include'}"]
    subprocess.run(["cc", *flags, *folder.glob("*.c"), "-lm", "-o", folder / "tracks.so"], check=True)
    library = ctypes.CDLL(str(folder / "tracks.so"))
    constants = np.ctypeslib.as_array((ctypes.c_double * len(names)).in_dll(library, "constants"))
    constants[:] = values
    return library, constants, names


class Replay:
    """One street's detections, and what the rows that are made of them are held against."""

    def __init__(self, system, n_symbols, options, frames, users_m, near_m, far_m, is_due, scales):
        options = {"reject_static": False, "height_m": 0, "area": np.zeros((0, 2))} | options
        radar = [system.carrier_hz, system.spacing_hz, system.cp_fraction, *system.coverage_rad]
        radar += [system.n_subcarriers, system.n_tx, system.n_rx, n_symbols]
        keys = [
            "max_speed_mps",
            "max_range_m",
            "reject_static",
            "period_s",
            "object_size_m",
            "confirm",
            "height_m",
        ]
        self.inputs = (
            np.array([*radar, *(options[key] for key in keys), len(options["area"])], float),
            np.ascontiguousarray(options["area"], float),
            np.concatenate(frames),
            np.array([len(found) for found in frames], ctypes.c_long),
        )
        self.users_m, self.near_m, self.far_m, self.is_due, self.scales = (
            users_m,
            near_m,
            far_m,
            is_due,
            scales,
        )

    def scores(self, library):
        """The worst user's share of frames without a row, extra ids, false rows, the worst squared error."""
        rows = np.full((len(self.users_m), MAX_ROWS, 3), np.nan)
        pointers = [ctypes.c_void_p(each.ctypes.data) for each in (*self.inputs, rows)]
        library.replay(*pointers[:-1], ctypes.c_long(len(rows)), pointers[-1])
        is_row = np.isfinite(rows[..., 2])
        apart_m = abs(self.users_m[..., None] - (rows[..., 0] + 1j * rows[..., 1])[:, None])
        gates = np.fmin.reduce(apart_m, axis=2, initial=np.inf) / self.near_m
        is_located = gates <= 1
        unlocated = (self.is_due & ~is_located).sum(axis=0).max() / len(rows)
        n_false = (apart_m > self.far_m).all(axis=1).sum() if self.far_m else is_row.sum() - is_located.sum()
        n_extra_ids = max(len(np.unique(rows[..., 2][is_row])) - self.users_m.shape[1], 0)
        error = (self.is_due * gates.clip(0, 1) ** 2).mean(axis=0).max()
        return np.array([unlocated, n_extra_ids, max(n_false, 0) / len(rows), error])

    def cost(self, library):
        """The root keeps one lost street from outweighing all others."""
        return np.sqrt(1 + self.scores(library) / self.scales).sum() - len(self.scales)


def traffic_replays(seed, n_frames=120):
    """Without and with the static filter."""
    traffic, echoes = streets.traffic_echoes(seed, n_frames)
    cases = [{"reject_static": on} for on in (False, True)]
    estimators = [Estimator(RADAR, pilots=streets.TRAFFIC_PILOTS, **case, **streets.SEARCH) for case in cases]
    found = zip(*([estimator(samples) for estimator in estimators] for samples in echoes), strict=True)
    truth = traffic.centres_m[:n_frames], [3, 3, 1.5, 1.5], None, True, TRAFFIC_SCALES
    return [Replay(RADAR, 64, OPTIONS | case, own, *truth) for case, own in zip(cases, found, strict=True)]


def queue_replay(seed):
    """One car of six points behind another, on a road that passes the mast at any slant."""
    rng = np.random.default_rng(seed)
    heading, speed_mps = np.exp(-1j * rng.uniform(0, 1.4)), rng.uniform(5, 10)
    along_m = rng.uniform(-35, -20) - np.array([0, rng.uniform(8, 13)]) + speed_mps * PERIOD_S * np.c_[:60]
    cars_m = 5 + 18j + along_m * heading
    body_m = (rng.uniform(-2.2, 2.2, (2, 6)) + 1j * rng.uniform(-0.9, 0.9, (2, 6))) * heading
    gains = 0.4 * rng.standard_normal((12, 2)) @ [1, 1j]
    estimator, frames = Estimator(RADAR, pilots=streets.TRAFFIC_PILOTS, **streets.SEARCH), []
    for centres_m in cars_m:
        points = seen_at((centres_m[:, None] + body_m).ravel(), speed_mps * heading)
        points["gain"] = (
            gains / points["range_m"] ** 2 * np.exp(-4j * np.pi * points["range_m"] / RADAR.wavelength_m)
        )
        frames.append(estimator(rbdsp.simulate.echo(RADAR, points, streets.TRAFFIC_PILOTS, 1.0, rng)))
    return Replay(RADAR, 64, OPTIONS, frames, cars_m, streets.NEAR_M, None, True, QUEUE_SCALES)


def canyon_replay(seed):
    street = Street.random(seed)
    estimator = Estimator(streets.CANYON_RADAR, pilots=streets.CANYON_PILOTS, **streets.SEARCH)
    frames = ((estimator(samples), *truth) for samples, *truth in streets.canyon_echoes(street, seed))
    found, cars_m, is_in_view = zip(*frames, strict=True)
    options = OPTIONS | {"period_s": 0.01, "height_m": street.height_m, "area": street.area}
    truth = np.array(cars_m), streets.NEAR_M, streets.FAR_M, np.array(is_in_view), CANYON_SCALES
    return Replay(streets.CANYON_RADAR, 14, options, found, *truth)


def table(replays, library, constants, names):
    def costs():
        return np.array([replay.cost(library) for replay in replays])

    usual = costs()
    yield f"The mean cost is {usual.mean():.3f}.\n"
    yield f"| constant | value | ÷ {FACTOR} | × {FACTOR} |"
    yield "|---" * 4 + "|"
    for index, (name, value) in enumerate(zip(names, constants.tolist(), strict=True)):
        cells = []
        for factor in 1 / FACTOR, FACTOR:
            constants[index] = value * factor
            changes = costs() - usual
            mean, error = changes.mean(), changes.std() / np.sqrt(len(changes))
            cells.append(f"{mean:+.3f} ± {error:.3f}" + " **better**" * bool(mean < -3 * error))
        constants[index] = value
        yield f"| {name} | {value:g} | {' | '.join(cells)} |"


def main(first_seed=0, n_canyons=24):
    first, count = int(first_seed), int(n_canyons)
    replays = [make(first + k) for make in (canyon_replay, queue_replay) for k in range(count)]
    replays += [replay for k in range(2 * count) for replay in traffic_replays(first + k)]
    with tempfile.TemporaryDirectory() as folder:
        print(*table(replays, *build(Path(folder))), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
