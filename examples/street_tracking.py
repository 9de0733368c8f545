"""How well tracks of objects hold in streets, and the beams that they aim, from simulated echoes.

In the checkout, run `python -m examples.street_tracking [traffic|canyon|beams] [FIRST_SEED] [STREETS]`.
It prints a Markdown table. A street takes about 3 s of traffic, 9 s of a canyon, and 22 s for the beams.
"""

import sys

import numpy as np

import rbdsp
from rbdsp.estimate import Estimator
from rbdsp.multipath import Street, closed_loop
from rbdsp.track import Tracker
from tests.track.streets import PERIOD_S, RADAR, Traffic, places

SEARCH = {"max_speed_mps": 40, "max_range_m": 65, "max_targets": 24}
TRACKING = {"fixed_pilots": True, "object_size_m": 5}
# The worst user's share of frames without a row, ids, false rows in a frame, and the fastest row in m/s.
TRAFFIC_GOALS = np.array([0.05, 5, 0.15, 25])
# reject_static, the call that takes the frame, and confirm.
TRAFFIC_CASES = [
    (False, "update", 3),
    (False, "update_detections", 3),
    (True, "update", 3),
    (True, "update_detections", 3),
    (True, "update", 2),
    (True, "update_detections", 2),
]

CANYON_RADAR = RADAR.replace(n_tx=64, n_rx=4, coverage_rad=tuple(np.radians([10, 170])))
NEAR_M, FAR_M = 3.0, 4.0  # a row within the first locates a car, and one beyond the second from all is false
FAR_GOAL = 0.7  # such rows in a frame
POINTS_IN_SIGHT = 3  # of a car's six, for it to count as in view
DIRECT_SHARE = 0.9  # of the amplitude in free space, which a reflection does not reach

TRAFFIC_PILOTS = np.repeat(rbdsp.pilots.qpsk(RADAR), 64, axis=0)
CANYON_PILOTS = np.repeat(rbdsp.pilots.qpsk(CANYON_RADAR), 14, axis=0)
FIRST_FRAME = 24  # until then the beams are finding their users
REPORT_FRAMES = (8, 32)
LOSS_GOALS = [0.3, 1.5]  # against the sweep in bit/s/Hz, in the clear and blocked


def traffic_echoes(seed, n_frames=120):
    rng = np.random.default_rng(seed)
    traffic = Traffic.random(rng)
    points = map(traffic.points, range(n_frames))
    return traffic, (rbdsp.simulate.echo(RADAR, each, TRAFFIC_PILOTS, 1.0, rng) for each in points)


def traffic_scores(seed, n_frames=120):
    """Those of `Traffic.score`, for each of the cases. All see the same echoes."""
    (traffic, echoes), pilots = traffic_echoes(seed, n_frames), TRAFFIC_PILOTS
    estimators = [Estimator(RADAR, pilots=pilots, reject_static=on, **SEARCH) for on in (False, True)]
    trackers = [
        Tracker(RADAR, pilots, PERIOD_S, reject_static=on, confirm=confirm, **SEARCH, **TRACKING)
        for on, _, confirm in TRAFFIC_CASES
    ]
    rows = [[] for _ in trackers]
    for samples in echoes:
        found = [estimator(samples) for estimator in estimators]
        for (on, call, _), tracker, own in zip(TRAFFIC_CASES, trackers, rows, strict=True):
            own.append(tracker.update(samples) if call == "update" else tracker.update_detections(found[on]))
    return np.array([traffic.score(own) for own in rows])


def traffic_table(seeds, n_frames=120):
    scores = np.stack([traffic_scores(seed, n_frames) for seed in seeds], axis=1)
    yield (
        "| `reject_static` | given to | `confirm` | streets that meet all four | worst user without a row "
        "| ids | false rows in a frame | fastest row, m/s |"
    )
    yield "|---" * 8 + "|"
    for (on, call, confirm), own in zip(TRAFFIC_CASES, scores, strict=True):
        figures = [
            f"{mean:{form}} ({worst:{form}})"
            for mean, worst, form in zip(own.mean(0), own.max(0), (".1%", ".2g", ".2f", ".0f"), strict=True)
        ]
        n_met = (own <= TRAFFIC_GOALS).all(axis=1).sum()
        cells = ["on" if on else "off", f"`{call}`", str(confirm), f"{n_met} of {len(own)}", *figures]
        yield f"| {' | '.join(cells)} |"


def canyon_tracker(street):
    ground = {"height_m": street.height_m, "area": street.area}
    return Tracker(CANYON_RADAR, CANYON_PILOTS, confirm=3, **ground, **SEARCH, **TRACKING)


def canyon_echoes(street, seed, n_frames=200):
    """Each frame's samples, the cars' places as x + jy, and which cars are in view."""
    scene, rng = street.scene(CANYON_RADAR), np.random.default_rng(seed)
    noise_power = rbdsp.simulate.noise_power_for_density(CANYON_RADAR, noise_figure_db=10)
    for frame in range(n_frames):
        samples = scene.echo(CANYON_RADAR, frame, CANYON_PILOTS, power_w=1, noise_power=noise_power, rng=rng)
        cars_m = np.ravel([car.position_m(frame * scene.period_s) @ [1, 1j] for car in street.cars])
        yield samples, cars_m, cars_in_view(scene.at(frame), len(cars_m))


def canyon_scores(seed, n_frames=200):
    """Far rows in a frame, the share of the cars in view that have a row, ids, ghosts, and flagged ones."""
    street = Street.random(seed)
    tracker, counts, ids = canyon_tracker(street), np.zeros(5), set()
    for samples, cars_m, is_in_view in canyon_echoes(street, seed, n_frames):
        listed = tracker.update(samples)
        rows = np.append(listed, tracker.unlisted())
        apart_m = abs(cars_m.reshape(-1, 1) - places(rows))
        is_far = (apart_m > FAR_M).all(axis=0)
        is_located = is_in_view & (apart_m[:, : len(listed)] < NEAR_M).any(axis=1)
        is_flagged = is_far & (rows["flags"] & rbdsp.Flag.GHOST != 0)
        counts += [each.sum() for each in (is_far[: len(listed)], is_located, is_in_view, is_far, is_flagged)]
        ids |= set(listed["id"].tolist())
    far, located, in_view, ghosts, flagged = counts
    return far / n_frames, located / max(in_view, 1), len(ids), ghosts / n_frames, flagged / n_frames


def cars_in_view(paths, n_cars):
    length_m = paths["delay_s"] * rbdsp.SPEED_OF_LIGHT_MPS
    is_direct = abs(paths["gain"]) * 4 * np.pi * length_m > DIRECT_SHARE * CANYON_RADAR.wavelength_m
    seen = paths[is_direct & (paths["point"] > 0) & (length_m < SEARCH["max_range_m"])]
    return np.bincount(seen["user"], minlength=n_cars) >= POINTS_IN_SIGHT


def canyon_table(seeds, n_frames=200):
    scores = np.array([canyon_scores(seed, n_frames) for seed in seeds])
    yield "| | mean | least | most |"
    yield "|---" * 4 + "|"
    names = {
        f"Listed rows beyond {FAR_M:g} m of every car, in a frame": ".2f",
        f"Cars in view with a row within {NEAR_M:g} m": ".0%",
        "Ids for the three cars": ".2g",
        f"Rows beyond {FAR_M:g} m, listed or not, in a frame": ".2f",
        "Those of them with `Flag.GHOST`": ".2f",
    }
    for (name, form), own in zip(names.items(), scores.T, strict=True):
        yield f"| {name} | {own.mean():{form}} | {own.min():{form}} | {own.max():{form}} |"
    n_met = (scores[:, 0] <= FAR_GOAL).sum()
    yield f"\n{n_met} of {len(scores)} streets list at most {FAR_GOAL} far rows in a frame."
    has_rear_wall = np.array([(Street.random(seed).walls_m[:, 0] < 0).any() for seed in seeds])
    for word, far in ("with", scores[has_rear_wall, 0]), ("without", scores[~has_rear_wall, 0]):
        if len(far):
            yield f"The {len(far)} {word} a wall behind the mast list {far.mean():.2f} ({far.max():.2f})."


def beam_scores(seed, report_frames, duration_s=2.0):
    """By scheme: its loss to the sweep at first, in the clear and blocked; its outage and overhead."""
    street = Street.random(seed, duration_s=duration_s)
    result = closed_loop(
        canyon_tracker(street), street.scene(CANYON_RADAR), report_frames=report_frames, seed=seed
    )
    summary = {row["scheme"]: row for row in result.summary(FIRST_FRAME)}
    return {
        name: [
            (result.rate["sweep"] - result.rate[name])[:FIRST_FRAME].mean(),
            *(summary["sweep"][key] - row[key] for key in ("clear_rate_bps_hz", "blocked_rate_bps_hz")),
            row["outage"],
            row["overhead"],
        ]
        for name, row in summary.items()
    }


def beam_table(seeds, duration_s=2.0):
    yield "| reports | scheme | at first | in the clear | blocked | meet both goals | outage | overhead |"
    yield "|---" * 8 + "|"
    for report_frames in REPORT_FRAMES:
        scores = [beam_scores(seed, report_frames, duration_s) for seed in seeds]
        for name in scores[0] if report_frames == REPORT_FRAMES[0] else ("radar", "search"):
            own = np.ma.masked_invalid([each[name] for each in scores])
            means, worst = own.mean(axis=0).filled(np.nan), own.max(axis=0).filled(np.nan)
            losses = f"{means[0]:.1f} | {means[1]:.2f} ({worst[1]:.2f}) | {means[2]:.2f} ({worst[2]:.2f})"
            n_met = (own[:, 1:3].filled(0) <= LOSS_GOALS).all(axis=1).sum()
            shares = f"{n_met} of {len(own)} | {means[3]:.1%} | {means[4]:.2%}"
            yield f"| {10 * report_frames} ms | `{name}` | {losses} | {shares} |"


def main(kind="traffic", first_seed=5000, n_streets=None):
    tables = {"traffic": (traffic_table, 40), "canyon": (canyon_table, 24), "beams": (beam_table, 24)}
    if kind not in tables:
        sys.exit(f"choose one of {', '.join(tables)}, not {kind!r}")
    (table, usual_count), first = tables[kind], int(first_seed)
    print(*table(range(first, first + int(n_streets or usual_count))), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
