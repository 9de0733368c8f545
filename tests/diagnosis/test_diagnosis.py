"""Each fault is put into an independent channel's samples, and must be named, sized and mended."""

import subprocess
import sys

import numpy as np
import pytest

import rbdsp
from rbdsp.diagnosis import diagnose, diagnose_samples
from rbdsp.estimate import Estimator
from rbdsp.hardware import Calibration
from rbdsp.recording import Recording, load_system
from tests.air import gaussian, stream

NR = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2, coverage_rad=tuple(np.radians([30, 150])))
LIMITS = {"max_speed_mps": 40, "max_range_m": 65, "max_targets": 24}
SETUPS = {
    "street": (NR, np.tile(rbdsp.pilots.qpsk(NR), (32, 1)), True),
    "slot": (NR.replace(n_rx=4), rbdsp.pilots.qpsk(NR, 14), False),
}


class Scene:
    """Three movers at 25, 40 and 60 dB; in a street also walls and leakage. The noise has power 1."""

    def __init__(self, name, seed=0):
        self.system, self.pilots, is_street = SETUPS[name]
        rng = np.random.default_rng(seed)
        unit = np.linalg.norm(stream(self.system, self.pilots, 1, rbdsp.targets(1.5, 20), leakage=0))
        angles_rad = rng.permutation([0.9, 1.25, 1.9, 2.2])[:3]
        speeds_mps = rng.uniform(12, 30, 3) * rng.choice([-1, 1], 3)
        gains = 10 ** (np.array([25, 40, 60]) / 20) / unit
        self.movers = rbdsp.targets(angles_rad, rng.uniform(8, 45, 3), speeds_mps, gains)
        walls = rbdsp.targets(rng.uniform(0.6, 2.5, 6), rng.uniform(5, 60, 6), 0, 1000 / unit)
        self.users = np.concatenate([self.movers, walls[: 6 * is_street]])
        self.leakage, self.seed = 0.05 * is_street, seed
        self.noise = gaussian(rng, (self.system.n_rx, 1096 * len(self.pilots)))
        self.estimator = Estimator(self.system, pilots=self.pilots, reject_static=is_street, **LIMITS)

    def frames(self, fault=lambda x: x, sent=None):
        sent = self.pilots if sent is None else sent
        samples = fault(stream(self.system, sent, 1, self.users, leakage=self.leakage, unit=self.seed))
        symbols = (samples + self.noise).reshape(self.system.n_rx, -1, 1096)[..., 72:]
        return symbols.swapaxes(0, 1)[np.newaxis].astype(np.complex64)

    def assert_mended(self, diagnosis, frames):
        self.estimator.set_pilots(diagnosis.pilots)
        found = self.estimator.batch(diagnosis.mend(frames))
        truth = np.sort(self.movers, order="angle_rad")
        assert len(found) == 3
        np.testing.assert_allclose(found["angle_rad"], truth["angle_rad"], atol=0.01)
        np.testing.assert_allclose(found["range_m"], truth["range_m"], atol=1)


def tone(level_db, cycles):
    return lambda x: x + 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles * np.arange(x.shape[1]))


def on_channel_1(change):
    return lambda x: np.array([change(row) if channel == 1 else row for channel, row in enumerate(x)])


def drooping(x):
    return np.fft.ifft(np.fft.fft(x) * 10 ** (-6 / 20 * (np.fft.fftfreq(x.shape[1]) * 1024 / 396) ** 2))


FAULTS = {  # the cause, its size and that's tolerance, and whether it is mended
    "weak spur": (tone(-15, 0.08214), "spur", -15, 1.5, True),
    "strong spur": (tone(20, -0.2311), "spur", 20, 1.5, True),
    "image": (lambda x: x + 0.05j * x.conj(), "iq_image", -26, 1.5, True),
    "swapped": (lambda x: 1j * x.conj(), "swapped_iq", 25, 20, True),
    "reversed": (lambda x: x[::-1], "channel_order", 3, 1, True),
    "skew": (on_channel_1(lambda row: np.roll(row, 1)), "channel_skew", 1, 0.1, True),
    "long skew": (on_channel_1(lambda row: np.roll(row, 6)), "channel_skew", 6, 0.1, True),
    "weak": (on_channel_1(lambda row: 0.1 * row), "weak_channel", -20, 2, False),
    "phase": (on_channel_1(lambda row: np.exp(1j) * row), "channel_gains", 57, 5, False),
    "droop": (drooping, "filter_droop", 6, 1.5, True),
}


@pytest.mark.parametrize(
    ("name", "setup"),
    [*((name, "street") for name in FAULTS), *((name, "slot") for name in FAULTS if name[0] in "sl")],
)
def test_a_fault_is_named_with_its_size_and_mended(setup, name):
    fault, cause, size, tolerance, is_mended = FAULTS[name]
    scene = Scene(setup)
    frames = scene.frames(fault)
    diagnosis = diagnose(scene.estimator, frames)
    [finding] = diagnosis.findings
    assert (finding.cause, finding.is_mended) == (cause, is_mended)
    assert finding.size == pytest.approx(size, abs=tolerance)
    if is_mended:
        scene.assert_mended(diagnosis, frames)


@pytest.mark.parametrize("setup", SETUPS)
def test_healthy_scenes_are_left_alone(setup):
    for seed in range(1, 3):
        scene = Scene(setup, seed)
        frames = scene.frames()
        diagnosis = diagnose(scene.estimator, frames)
        assert (str(diagnosis), diagnosis.mend(frames) is frames) == ("no fault found", True)


def test_cars_are_no_faults():
    system, pilots = NR.replace(n_rx=8), SETUPS["slot"][1][:4]
    estimator = Estimator(system, pilots=pilots, **LIMITS)
    for rng in map(np.random.default_rng, range(3)):
        cars = rbdsp.simulate.scatterers(rbdsp.targets([1.0, 1.8], [14, 30], [12, -20], 0.01), 6, rng=rng)
        assert not diagnose(estimator, [rbdsp.simulate.echo(system, cars, pilots, 1.0, rng)])


def test_faults_behind_each_other_are_all_found():
    scene = Scene("slot")
    frames = scene.frames(lambda x: tone(0, 0.1)(x[[0, 2, 1, 3]]) + 2)
    diagnosis = diagnose(scene.estimator, frames)
    assert {each.cause for each in diagnosis.findings} == {"dc_offset", "spur", "channel_order"}
    scene.assert_mended(diagnosis, frames)


def test_the_transmitters_image_and_nr_phases_are_mended_in_the_pilots():
    scene = Scene("slot")
    image = np.roll(scene.pilots[:, ::-1].conj(), 1, axis=1) * (np.arange(792) > 0)
    sent = {
        "tx_iq_image": scene.pilots + 0.05 * image,
        "phase_compensation": rbdsp.hardware.nr_pilots(NR, scene.pilots),
    }
    for cause, pilots in sent.items():
        scene.estimator.set_pilots(scene.pilots)
        frames = scene.frames(sent=pilots)
        diagnosis = diagnose(scene.estimator, frames)
        assert [each.cause for each in diagnosis.findings] == [cause]
        scene.assert_mended(diagnosis, frames)


def test_a_dc_offset_is_harmless_on_a_null_and_leakage_is_named():
    scene = Scene("street")
    pilots = rbdsp.pilots.with_nulls(NR, scene.pilots, dc=True)
    frames = scene.frames(lambda x: x + 5, pilots)
    assert not diagnose(Estimator(NR, pilots=pilots, reject_static=True, **LIMITS), frames)
    scene.users = scene.movers
    plain = Estimator(NR, pilots=scene.pilots, max_range_m=65, max_speed_mps=40)
    assert [each.cause for each in diagnose(plain, scene.frames()).findings] == ["leakage"]


def test_a_fault_that_the_calibration_describes_is_not_reported():
    scene, calibration = Scene("street"), Calibration([1, 0.3j])
    estimator = Estimator(NR, pilots=scene.pilots, reject_static=True, calibration=calibration, **LIMITS)
    assert not diagnose(
        estimator, scene.frames(on_channel_1(lambda row: 0.3j * row)), calibration=calibration
    )


def test_reversed_channels_in_channel_estimates_of_any_array():
    system = NR.replace(tx=NR.tx_array.replace(weights=NR.tx_array.weights * np.hamming(16)), n_rx=3)
    layout = {"domain": "channel", "symbol_times_s": np.array([0, 9, 14, 23]) * NR.symbol_s}
    pilots, users = np.ones((4, 792)) * (np.arange(792) % 2), rbdsp.targets([1.0, 2.0], [12, 30], [10, -20])
    frames = rbdsp.simulate.echo(system, users, pilots, 1.0, 0, **layout)[np.newaxis]
    estimator = Estimator(system, pilots=pilots, **layout, **LIMITS)
    assert not diagnose(estimator, frames)
    assert [each.cause for each in diagnose(estimator, frames[:, :, ::-1]).findings] == ["channel_order"]


@pytest.mark.parametrize(
    ("rms", "rail", "share"), [(2000, 2047, 31), (700, 2047, 0.35), (300, 2047, 0), (1.5, 127, 0)]
)
def test_clipping_is_told_from_coarse_steps(rms, rail, share):
    words = np.random.default_rng(0).normal(0, rms, (2, 50_000, 2)).round().clip(-rail - 1, rail)
    sizes = [each.size for each in diagnose_samples(NR, words.astype(np.int16))]
    assert sizes == pytest.approx([share] if share else [], rel=0.15)


def test_channels_that_are_not_interleaved():
    samples = stream(NR, SETUPS["slot"][1], 4, noise_power=10.0)
    assert not diagnose_samples(NR, samples)
    blocks = samples[:, :61_000].reshape(2, -1, 1000).swapaxes(0, 1)
    four = stream(NR.replace(n_rx=4), SETUPS["slot"][1], 2, noise_power=10.0).T
    for stored, count in (blocks, 1), (samples[0], 1), (four, 4):
        [finding] = diagnose_samples(NR, stored.reshape(-1, 2).T)
        assert (finding.cause, finding.size) == ("channel_blocks", count)


def test_a_surveyed_radio_is_healthy_and_an_unsurveyed_one_is_not(reference_data):
    folder = reference_data / "captures" / "as-built"
    system, pilots = load_system(folder / "system.toml"), np.load(folder / "pilots.npy")

    def read(name):
        with Recording(folder / f"{name}.ci16", system, pilots=pilots) as recording:
            return recording.read().samples

    places = np.genfromtxt(folder / "survey.csv", delimiter=",", names=True)
    reflectors = rbdsp.targets(np.radians(places["angle_deg"]), places["range_m"])
    calibration = Calibration.from_survey(system, read("survey"), reflectors, pilots, read("empty")[0])
    street = read("street")
    surveyed = Estimator(system, pilots=pilots, reject_static=True, calibration=calibration, **LIMITS)
    assert [str(diagnose(surveyed, [frame], calibration=calibration)) for frame in street] == [
        "no fault found"
    ] * 8
    plain = Estimator(system, pilots=pilots, reject_static=True, **LIMITS)
    assert {each.cause for frame in street for each in diagnose(plain, [frame]).findings} == {"channel_gains"}


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (np.zeros((1, 579), complex), "shape"),
        (np.zeros((1, 1, 1, 579)), "complex"),
        (np.full((1, 1, 1, 579), np.nan + 0j), "finite"),
    ],
)
def test_bad_frames(frames, message):
    with pytest.raises(ValueError, match=message):
        diagnose(Estimator(rbdsp.System()), frames)


def test_it_loads_no_compiler():
    program = """
import sys, numpy as np, rbdsp
frames = np.random.default_rng(0).normal(size=(1, 1, 2, 579, 2)) @ [1, 1j] + np.eye(579)[200] * 999
rbdsp.diagnosis.diagnose(rbdsp.estimate.Estimator(rbdsp.System(n_rx=2)), frames)
sys.exit(bool({"numba", "scipy", "matplotlib"} & sys.modules.keys()))
"""
    subprocess.run([sys.executable, "-c", program], check=True)
