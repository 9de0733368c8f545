"""ML on a 5G NR radio's frame: its accuracy against direct sums, its memory, and how its cost grows.

Run it from the checkout as `python -m examples.reference_frame [accuracy|memory|growth|pilots] [SCENES]`.
The frame has 64 symbols of 1024 samples on 16 x 2 antennas, limits of 65 m and 40 m/s, and `reject_static`.
"""

import sys
import time
from pathlib import Path

import numpy as np

import rbdsp
from tests.array_reference import channel_echo
from tests.array_systems import NR
from tests.streets import LIMITS, Radio, qpsk, slot_times_s, values, walls

OPTIONS = {**LIMITS, "max_targets": 24, "reject_static": True}
N_MOVERS, DRAWS_A_SCENE = 3, 4
COMB = np.ones((10, 1)) * (np.arange(NR.n_subcarriers) % 2 == 0)
RADIOS = {
    "samples, repeated pilots": Radio(NR, qpsk(NR, 64, repeats=True)),
    "samples, changing pilots": Radio(NR, qpsk(NR, 64)),
    "a comb in two symbols a slot": Radio(NR, COMB, "channel", slot_times_s(NR, 5)),
}


def movers(rng, count):
    angles_rad, ranges_m, speeds_mps, turns = rng.uniform([0.6, 4, 5, 0], [2.54, 45, 30, 1], (count, 4)).T
    signs = rng.choice([-1, 1], count)
    return rbdsp.targets(angles_rad, ranges_m, signs * speeds_mps, np.exp(2j * np.pi * turns))


def at_snr(radio, users, snr_db):
    """As `Radio.at_snr`, but from one symbol: all have the same energy."""
    scaled, n_points = (
        users.copy(),
        len(radio.pilots) * (1 if radio.domain == "channel" else radio.system.fft_size),
    )
    for k, each_db in enumerate(np.broadcast_to(snr_db, len(users))):
        symbol = channel_echo(radio.system, users[k : k + 1], radio.pilots[:1])
        scaled["gain"][k] *= 10 ** (each_db / 20) / (np.linalg.norm(symbol) * np.sqrt(n_points))
    return scaled


def clutter(radio, rng):
    """Eight walls at 45 to 70 dB."""
    return radio.echo(at_snr(radio, walls(rng), rng.uniform(45, 70, 8)))


def bound_among_clutter(radio, users):
    """The bound from what is left once anything static is projected out, with its own differences."""
    sent, n_users = radio.pilots[:, None], len(users)
    steps, columns = {"angle_rad": 1e-6, "range_m": 1e-5, "velocity_mps": 1e-4}, []
    for k in range(n_users):
        own = channel_echo(radio.system, users[k : k + 1], radio.pilots, radio.times_s)
        for name, step in steps.items():
            moved = users[k : k + 1].copy()
            moved[name] += step
            columns.append((channel_echo(radio.system, moved, radio.pilots, radio.times_s) - own) / step)
        columns += [own, 1j * own]
    despread = np.array(columns) * sent.conj() * np.sqrt(1 if radio.domain == "channel" else NR.fft_size)
    stds = []
    for each in despread, despread - despread.mean(1, keepdims=True):
        flat = each.reshape(len(each), -1).view(float)
        norms = np.linalg.norm(flat, axis=1)
        inverse = np.linalg.inv(2 * flat @ flat.T / np.outer(norms, norms))
        stds.append((np.sqrt(np.diag(inverse)) / norms).reshape(n_users, 5)[:, :3])
    return stds


def accuracy(n_scenes):
    print("| input | count right | missed | RMSE over the bound | over the bound with static clutter |")
    print("|---|---|---|---|---|")
    for name, radio in RADIOS.items():
        rng, estimator = np.random.default_rng(2028), radio.estimator(**OPTIONS)
        counts, ratios = [], []
        for _ in range(n_scenes):
            users = at_snr(radio, movers(rng, N_MOVERS), rng.uniform(25, 55, N_MOVERS))
            plain, among_clutter = bound_among_clutter(radio, users)
            for frame in radio.noisy(radio.echo(users) + clutter(radio, rng), DRAWS_A_SCENE, rng):
                found = estimator(frame)
                counts.append(len(found))
                apart = values(found)[:, None] - values(users)
                nearest = np.linalg.norm(apart / among_clutter, axis=2).argmin(0)
                errors = apart[nearest, np.arange(N_MOVERS)]
                ratios += list(np.stack([errors / plain, errors / among_clutter], 1))
        is_missed = np.abs(np.array(ratios)[:, 1]).max(1) > 10
        rms = np.sqrt(np.mean(np.array(ratios)[~is_missed] ** 2, 0))
        cells = " | ".join(", ".join(f"{each:.2f}" for each in row) for row in rms)
        print(
            f"| {name} | {np.mean(np.equal(counts, N_MOVERS)):.1%} | {is_missed.mean():.1%} | {cells} |",
            flush=True,
        )
    print("Angle, range and velocity. A mover is missed if it is ten times the bound from any estimate.")


def resident_mb():
    return int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0]) * 1024 / 1e6


def memory(_):
    """Over ten estimators, so that what the allocator already holds counts for little. Linux only."""
    rng, kept = np.random.default_rng(0), []
    for name, radio in RADIOS.items():
        echoes = [radio.echo(at_snr(radio, movers(rng, count), db)) for count, db in ((3, 40), (24, 85))]
        frames = [radio.noisy(echo + clutter(radio, rng), 1)[0] for echo in echoes]
        sizes_mb = [resident_mb()]
        kept += [radio.estimator(**OPTIONS) for _ in range(10)]
        for frame in frames:
            for estimator in kept[-10:]:
                estimator(frame)
            sizes_mb.append(resident_mb())
        street_mb, worst_mb = (np.array(sizes_mb[1:]) - sizes_mb[0]) / 10
        print(f"{name}: {street_mb:.1f} MB after a street, {worst_mb:.1f} MB after 24 movers at 85 dB")


def cpu_ms(system=NR, n_symbols=64, n_movers=N_MOVERS, n_scenes=4):
    """A frame's mean over some scenes, each the best of three runs."""
    rng, radio = np.random.default_rng(1), Radio(system, qpsk(system, n_symbols, repeats=True))
    estimator, best_s = radio.estimator(**{**OPTIONS, "max_targets": 40}), np.full(n_scenes, np.inf)
    for scene in range(n_scenes):
        users = at_snr(radio, movers(rng, n_movers), rng.uniform(25, 55, n_movers))
        frame = radio.noisy(radio.echo(users), 1, rng)[0]
        for _ in range(3):
            start_s = time.process_time()
            estimator(frame)
            best_s[scene] = min(best_s[scene], time.process_time() - start_s)
    return 1e3 * best_s.mean()


def growth(_):
    usual_ms = cpu_ms()
    print(f"the reference frame: {usual_ms:.2f} ms of CPU")
    for name, change in {
        "640 symbols": {"n_symbols": 640},
        "160 transmit antennas, and a prefix for their delays": {
            "system": NR.replace(n_tx=160, cp_fraction=0.5)
        },
        "20 receive antennas": {"system": NR.replace(n_rx=20)},
        "30 movers": {"n_movers": 30},
    }.items():
        print(f"{name}: {cpu_ms(**change) / usual_ms:.1f} times as much", flush=True)


def pilots(_):
    first, second = qpsk(NR, 64), qpsk(NR, 64, seed=1)
    estimator = Radio(NR, first).estimator(**OPTIONS)
    for name, other in {"phases": second, "sizes": second * COMB[0]}.items():
        start_s = time.process_time()
        for each in [other, first] * 20:
            estimator.set_pilots(each)
        print(f"set_pilots with other {name}: {1e3 * (time.process_time() - start_s) / 40:.1f} ms of CPU")


if __name__ == "__main__":
    for part in accuracy, memory, growth, pilots:
        if sys.argv[1:2] in ([], [part.__name__]):
            part(int(sys.argv[2]) if len(sys.argv) > 2 else 100)
