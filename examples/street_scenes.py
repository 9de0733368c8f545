"""What ML finds on a 5G NR frame of a street: among walls, in traffic, beside a car, and at the range limit.

Run as `python -m examples.street_scenes`; it prints a Markdown table. The optional arguments are the number
of frames for each row, and the seed. The radio has leakage and no other fault; as_built.py adds the rest.
"""

import sys

import numpy as np

import rbdsp
from examples.as_built import PILOTS, SEARCH, SYSTEM, at_snr, built, matched, street
from rbdsp.estimate import Estimator
from rbdsp.simulate import echo

CHANGING_PILOTS = rbdsp.pilots.qpsk(SYSTEM, len(PILOTS)) * (PILOTS != 0)
# One of the walkers stands still for a while, and the scene has no walls.
TRAFFIC_SEARCH = SEARCH | {"reject_static": False}
ACTORS = ("near car", "far car", "near walker", "far walker")

# Places are complex: x + jy in metres. A car's points are about its centre, when it heads along x.
CAR_POINTS_M = np.array([2.2 + 0.5j, 2.0 - 0.8j, 0.6 + 0.9j, -0.7 - 0.9j, -1.6 + 0.9j, -2.2 - 0.2j])
WALKER_POINTS_M = np.array([0, 0.1 + 0.1j, -0.1 - 0.1j])
# A row within the first distance of an actor's centre sees it. One past the second from all is a ghost.
CAR_GATES_M, WALKER_GATES_M = (3.0, 4.5), (1.5, 3.0)
GATES_M = np.array([CAR_GATES_M, CAR_GATES_M, WALKER_GATES_M, WALKER_GATES_M])


def places_m(rows):
    return rows["range_m"] * np.exp(1j * rows["angle_rad"])


def moving(points_m, velocities_mps):
    closing_mps = -(velocities_mps * points_m.conj()).real / np.abs(points_m)
    return rbdsp.targets(np.angle(points_m), np.abs(points_m), closing_mps)


def somewhere(rng, nearest_m, farthest_m):
    return rng.uniform(nearest_m, farthest_m) * np.exp(1j * np.radians(rng.uniform(40, 140)))


def frame_of(points, snr_db, rng):
    return echo(SYSTEM, at_snr(points, snr_db, rng), PILOTS, 1.0, rng)


def leaky_radio(system=SYSTEM):
    return built(0, system, as_built=False, dc_offset=0)


def streets(n_frames, seed, pilots=PILOTS, radio=None):
    """Yields (a frame, its movers). A seed gives the same scenes whatever the radio and the pilots."""
    radio = radio or leaky_radio()
    return (street(radio, np.random.default_rng([seed, index]), pilots) for index in range(n_frames))


def traffic(n_frames, seed):
    """Yields (a frame, the centres of ACTORS) over 6 s, in which the cars pass and one walker pauses.

    At 20 m a car's points have 21 to 44 dB after integration, a walker's body 37 dB and each limb 26 dB.
    """
    rng = np.random.default_rng(seed)
    starts_m = np.array([-17 + 14j, 21 + 18j, -4.5 + 10.5j, 6 + 23.5j]) + rng.uniform(-1, 1, 4)
    velocities_mps = np.array([6, -6.8, 0.1 - 0.85j, -0.8 + 1j])
    offsets_m = np.concatenate([CAR_POINTS_M, -CAR_POINTS_M, WALKER_POINTS_M, WALKER_POINTS_M])
    owners = np.repeat(range(4), [6, 6, 3, 3])
    cars_db = [rng.permutation(car) for car in ([40, 40, 33, 31, 30, 26], [44, 43, 37, 36, 24, 21])]
    at_20_m_db = np.concatenate([*cars_db, [37, 26, 26] * 2])
    for time_s in np.linspace(0, 6, n_frames):
        paused_s = np.clip(time_s - 2.5, 0, 1.5)
        centres_m = starts_m + velocities_mps * (time_s - np.array([0, 0, paused_s, 0]))
        now_mps = velocities_mps * [1, 1, not 0 < paused_s < 1.5, 1]
        swing = np.cos(2 * np.pi * 0.9 * time_s)
        shares = np.concatenate([np.ones(12), [1, 1 + swing, 1 - swing] * 2])
        points = moving(centres_m[owners] + offsets_m, now_mps[owners] * shares)
        yield frame_of(points, at_20_m_db - 40 * np.log10(points["range_m"] / 20), rng), centres_m


def traffic_figures(results):
    """(the share of frames that see each actor, ghosts a frame), from (found, centres) for each frame."""
    distances_m = [np.abs(places_m(found)[:, np.newaxis] - centres_m) for found, centres_m in results]
    seen = np.mean([(each < GATES_M[:, 0]).any(axis=0) for each in distances_m], axis=0)
    return seen, np.mean([(each > GATES_M[:, 1]).all(axis=1).sum() for each in distances_m])


def in_traffic(n_frames, seed):
    estimator = Estimator(SYSTEM, pilots=PILOTS, **TRAFFIC_SEARCH)
    return traffic_figures([(estimator(frame), centres_m) for frame, centres_m in traffic(n_frames, seed)])


def mover_figures(results):
    """(the share missed, extra rows a frame, median errors in °, m and m/s), from (found, movers) pairs."""
    errors = np.array([error for found, movers in results for error in matched(found, movers)[0]])
    missed = 1 - len(errors) / sum(len(movers) for _, movers in results)
    extra = (sum(len(found) for found, _ in results) - len(errors)) / len(results)
    return missed, extra, np.median(np.abs(errors), axis=0) * [180 / np.pi, 1, 1]


def among_walls(pilots, n_frames, seed):
    estimator = Estimator(SYSTEM, pilots=pilots, **SEARCH)
    return mover_figures([(estimator(frame), movers) for frame, movers in streets(n_frames, seed, pilots)])


def beside_a_car(stronger_db, at_its_speed, n_frames, seed):
    """(the share missed, ghosts a frame, the share flagged) for a walker at 25 dB, 12 m or more from a car.

    The car closes or leaves at 5 m/s or more, and its six points share its power at random.
    """
    estimator = Estimator(SYSTEM, pilots=PILOTS, **SEARCH)
    rng = np.random.default_rng([seed, stronger_db, at_its_speed])
    is_flagged, n_ghosts = [], 0
    for _ in range(n_frames):
        car_m = walker_m = closing_mps = 0
        while abs(walker_m - car_m) < 12 or abs(closing_mps) < 5:
            car_m, walker_m = somewhere(rng, 10, 40), somewhere(rng, 6, 45)
            heading, speed_mps = np.exp(2j * np.pi * rng.random()), rng.uniform(8, 20)
            closing_mps = -speed_mps * np.cos(np.angle(heading / car_m))
        walker_mps = closing_mps if at_its_speed else rng.uniform(3, 4) * rng.choice([-1, 1])
        walker = rbdsp.targets(np.angle(walker_m), abs(walker_m), walker_mps)
        car = moving(car_m + heading * CAR_POINTS_M, speed_mps * heading)
        car_db = 25 + stronger_db + 10 * np.log10(rng.dirichlet(np.ones(len(car))))
        found = estimator(frame_of(np.concatenate([walker, car]), [25, *car_db], rng))
        is_walker = np.abs(places_m(found) - walker_m) < WALKER_GATES_M[1]
        n_ghosts += np.sum(~is_walker & (np.abs(places_m(found) - car_m) > CAR_GATES_M[1]))
        if is_walker.any():
            is_flagged.append(found["flags"][is_walker].any())
    return (n_frames - len(is_flagged)) / n_frames, n_ghosts / n_frames, np.mean(is_flagged)


def past_the_limit(n_frames, seed):
    """(the share of frames that list it, extra rows a frame, the share of near movers missed).

    The far mover has 50 dB and is 1 to 25 m past `max_range_m`. The near one has 30 dB.
    """
    estimator, rng = Estimator(SYSTEM, pilots=PILOTS, **SEARCH), np.random.default_rng(seed)
    results, n_listed = [], 0
    for _ in range(n_frames):
        ranges_m = rng.uniform(4, 45), SEARCH["max_range_m"] + rng.uniform(1, 25)
        speeds_mps = rng.uniform(5, 30, 2) * rng.choice([-1, 1], 2)
        movers = rbdsp.targets(np.radians(rng.uniform(40, 140, 2)), ranges_m, speeds_mps)
        found = estimator(frame_of(movers, [30, 50], rng))
        n_listed += len(matched(found, movers[1:])[0])
        results.append((found, movers[:1]))
    missed, extra, _ = mover_figures(results)
    return n_listed / n_frames, extra, missed


def rows(n_frames, seed):
    for kind, pilots in ("repeated", PILOTS), ("changing", CHANGING_PILOTS):
        missed, extra, _ = among_walls(pilots, n_frames, seed)
        yield f"three movers among walls, {kind} pilots", f"{missed:.1%} missed, {extra:.2f} extra", "4%"
    seen, ghosts = in_traffic(n_frames, seed)
    each = ", ".join(f"{actor} {share:.0%}" for actor, share in zip(ACTORS, seen, strict=True))
    yield "traffic", f"seen: {each}; {ghosts:.2f} ghosts", "each seen in 75%"
    for at_its_speed, pace, limits in (False, "3 to 4 m/s", "5%, 0.3, 10%"), (True, "its speed", "15%, 0.5"):
        for stronger_db in 25, 35:
            figures = beside_a_car(stronger_db, at_its_speed, n_frames, seed)
            measured = "{:.1%} missed, {:.2f} ghosts, {:.1%} flagged".format(*figures)
            yield f"a walker beside a car {stronger_db} dB stronger, at {pace}", measured, limits
    listed, extra, _ = past_the_limit(n_frames, seed)
    yield "a mover at 50 dB, past `max_range_m`", f"{listed:.1%} listed, {extra:.2f} extra", "0%, 0.2"


if __name__ == "__main__":
    n_frames, seed = map(int, [*sys.argv[1:], *["200", "6203"][len(sys.argv) - 1 :]])
    print("| scene | measured; ghosts and extra rows are a frame's | limit |\n|---|---|---|")
    for cells in rows(n_frames, seed):
        print("|", " | ".join(cells), "|", flush=True)
