"""Surveys of radios whose echoes come from direct sums, and of broken ones from `Radio`."""

import itertools
import math
import warnings

import numpy as np
import pytest

import rbdsp
from examples import as_built
from examples.as_built import PLACES, SYSTEM
from rbdsp import HardwareWarning, beams
from rbdsp.estimate import Estimator
from rbdsp.hardware import Calibration
from rbdsp.simulate import Radio
from tests.array_reference import beam, channel_echo, sample_echo
from tests.array_systems import awkward_kinds, kinds
from tests.physical_reference import C

# The reference radio with an eighth of the subcarriers, each eight times as wide.
SMALL = SYSTEM.replace(spacing_hz=960e3, n_subcarriers=99, fft_size=128, cp_fraction=1 / 4, n_tx=8)
PILOTS = np.tile(rbdsp.pilots.qpsk(SMALL, 1), (4, 1))
BETWEEN = np.radians([52, 83, 113])


def with_faults(system, tx_gains, tx_delays_s, pitch_scale):
    tx, rx = system.tx_array, system.rx_array
    tx = tx.replace(
        positions_m=tx.positions_m * pitch_scale,
        delays_s=tx.delays_s + tx_delays_s,
        weights=tx.weights * tx_gains,
    )
    return system.replace(tx=tx, rx=rx.replace(positions_m=rx.positions_m * pitch_scale))


class Unit:
    """A faulty radio that shares no code with `Radio` or the survey."""

    def __init__(self, system, pitch_scale=1.0, skew_s=0.0, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        gains = 1 + rng.normal(0, 0.1, (system.n_tx, 2)) @ [1, 1j]
        self.system = with_faults(system, gains, rng.normal(0, 4e-10, system.n_tx), pitch_scale)
        place, channel = system.subcarrier_hz / system.bandwidth_hz, np.arange(system.n_rx)[:, None]
        self.response = (1 - 0.6 * place**2 + 0.02 * np.cos(9 * place + channel)) * 1.1j**channel
        self.response *= np.exp(-2j * np.pi * system.subcarrier_hz * (20e-9 + skew_s * channel))
        self.images, self.tx_image = 0.012 * 1j ** channel[:, 0], 0.008 - 0.008j
        self.noise = 1.5 ** channel[:, 0]

    def frame(self, place, pilots, snr_db=60):
        """The subcarriers must be symmetric about the carrier."""
        sent = pilots + self.tx_image * pilots[:, ::-1].conj()
        clean = np.stack(
            [
                sample_echo(self.system, place, sent * row, n_nodes=1)[:, r]
                for r, row in enumerate(self.response)
            ],
            1,
        )
        clean *= 10 ** (snr_db / 20) / np.linalg.norm(clean) * np.exp(2j * np.pi * self.rng.random())
        clean += self.rng.normal(0, 1, (*clean.shape, 2)) @ [1, 1j] * np.sqrt(self.noise / 2)[:, None]
        return clean + self.images[:, None] * clean.conj()

    def frames(self, pilots, places=PLACES):
        return [self.frame(place, pilots) for place in places.reshape(-1, 1)]

    def compared(self, design, calibration, angle_rad, range_m=20.0):
        """(misfit_db, error of angle in degrees, error of range) of the calibrated model's best match."""
        c, offsets_hz = calibration, design.subcarrier_hz
        learned = (
            design if c.tx_gains is None else with_faults(design, c.tx_gains, c.tx_delays_s, c.pitch_scale)
        )
        through = c.channel_gains[:, None] * (1 if c.band_response is None else c.band_response)

        def model(turn_rad, farther_m):
            delay = np.exp(-4j * np.pi * offsets_hz * (c.range_offset_m + farther_m) / C)
            return (beam(learned, angle_rad + turn_rad, range_m) * through * delay).ravel()

        true, errors = (beam(self.system, angle_rad, range_m) * self.response).ravel(), np.zeros(2)
        for _ in range(5):
            echo = model(*errors)
            gain = np.vdot(echo, true) / np.vdot(echo, echo)
            slopes = [gain * (model(*errors + step) - echo) / 1e-6 for step in 1e-6 * np.eye(2)]
            rows = np.array([*slopes, echo, 1j * echo, true - gain * echo]).view(float)
            errors += np.linalg.lstsq(rows[:4].T, rows[4])[0][:2]
        misfit_db = 20 * math.log10(np.linalg.norm(rows[4]) / np.linalg.norm(true))
        return misfit_db, abs(math.degrees(errors[0])), abs(errors[1])

    def worst(self, design, calibration):
        return np.max([self.compared(design, calibration, angle_rad) for angle_rad in BETWEEN], axis=0)


def surveyed(system=SMALL, listed=PLACES, places=PLACES, edit=lambda frame: frame, snr_db=60, **faults):
    """A calibration of a radio as built, whose findings were all given as warnings."""
    radio, rng = as_built.built(1, system, **faults), np.random.default_rng(1)
    frames, empty = as_built.survey(radio, rng, places, snr_db, PILOTS)
    with warnings.catch_warnings(record=True, action="always") as said:
        calibration = Calibration.from_survey(system, map(edit, frames), listed, PILOTS, edit(empty))
    findings = calibration.report.findings
    assert [(w.category, str(w.message)) for w in said] == [(HardwareWarning, each.text) for each in findings]
    return calibration


def named(calibration):
    return {(each.fault, *each.indices) for each in calibration.report.findings}


def moved(place, degrees=0.0, metres=0.0):
    listed = PLACES.copy()
    listed["angle_rad"][place] += np.radians(degrees)
    listed["range_m"][place] += metres
    return listed


@pytest.mark.parametrize(
    ("pilots", "pitch_scale"),
    [
        (PILOTS, 1.08),
        (rbdsp.pilots.qpsk(SMALL, 4), 0.9),
        (PILOTS[:1], 1),
        (PILOTS * (np.arange(99) % 2 == 0), 1),
    ],
    ids=["repeated", "changing", "one symbol", "comb"],
)
def test_a_survey_learns_the_radio(pilots, pitch_scale):
    unit = Unit(SMALL, pitch_scale, skew_s=2e-9)
    calibration = Calibration.from_survey(SMALL, unit.frames(pilots), PLACES, pilots)
    np.testing.assert_array_less(unit.worst(SMALL, calibration), (-40, 0.04, 0.01))
    assert calibration.pitch_scale == pytest.approx(pitch_scale, abs=2e-3)
    np.testing.assert_allclose(calibration.image_gains, unit.images, atol=1.5e-3)
    assert calibration.tx_image_gain == pytest.approx(unit.tx_image, abs=1.5e-3)
    np.testing.assert_allclose(calibration.noise_powers, unit.noise, rtol=0.2)
    report = calibration.report
    assert np.diff(report.skews_s) == pytest.approx(2e-9, abs=2e-10)
    assert report.misfit_after <= report.misfit_held_out < 2e-4 < 0.01 < report.misfit_before


@pytest.mark.parametrize("name", [*kinds(SMALL), "two-way", "patches", "receiver only"])
def test_any_array_can_be_surveyed(name):
    system = (kinds(SMALL) | awkward_kinds(SMALL))[name]
    unit = Unit(system, 1.02)
    calibration = Calibration.from_survey(system, unit.frames(PILOTS), PLACES, PILOTS)
    np.testing.assert_array_less(unit.worst(system, calibration), (-34, 0.06, 0.03))


def test_a_channel_can_be_surveyed():
    unit = Unit(SMALL, 1.05)
    frames = [channel_echo(unit.system, place) * unit.response for place in PLACES.reshape(-1, 1)]
    calibration = Calibration.from_survey(SMALL, frames, PLACES, domain="channel")
    np.testing.assert_array_less(unit.worst(SMALL, calibration), (-50, 0.02, 0.01))


def test_a_prefix_shorter_than_the_delay_lines_is_allowed_for():
    report = surveyed(SMALL.replace(cp_fraction=0), backoff_db=math.inf).report
    assert report.misfit_held_out < 2e-4


def test_a_tape_measure_costs_no_more_than_its_error_and_the_uncertainty_says_so():
    errors, stds = [], []
    for seed in range(5):
        unit = Unit(SMALL, seed=seed)
        listed = moved(slice(None), unit.rng.normal(0, 0.1, 7), unit.rng.normal(0, 0.01, 7))
        with warnings.catch_warnings(action="ignore", category=HardwareWarning):
            calibration = Calibration.from_survey(SMALL, unit.frames(PILOTS), listed, PILOTS)
        errors += [unit.compared(SMALL, calibration, angle_rad) for angle_rad in BETWEEN]
        stds.append((math.degrees(calibration.angle_std_rad), calibration.range_std_m))
    assert np.max(errors, axis=0)[0] < -38
    rms = np.sqrt(np.mean(np.square(errors), axis=0))[1:]
    np.testing.assert_array_less(rms, (0.1, 0.01))
    np.testing.assert_allclose(np.log2(rms / np.mean(stds, axis=0)), 0, atol=1.2)


def test_broken_antennas_are_named_and_allowed_for():
    calibration = surveyed(tx_gains=[1, 1, 0, 1, 0.3, 1, 1, -1])
    assert named(calibration) == {("dead antenna", 2), ("weak antenna", 4), ("reversed antenna", 7)}
    assert calibration.report.misfit_held_out < 5e-4


@pytest.mark.parametrize("pair", [(3, 4), (0, 5), (6, 7)])
def test_swapped_antennas_are_named_and_allowed_for(pair):
    order = np.arange(8)
    order[list(pair)] = pair[::-1]
    delays_s, phases_rad = (each[order] for each in beams.hardware_settings(SMALL))
    calibration = surveyed(delays_s=delays_s, phases_rad=phases_rad)
    assert named(calibration) == {("swapped antennas", *pair)}
    assert calibration.report.misfit_held_out < 5e-4


def test_a_dead_antenna_at_either_end_keeps_its_number():
    for end in 0, 7:
        assert named(surveyed(tx_gains=np.arange(8) != end)) == {("dead antenna", end)}


def test_dead_weak_and_skewed_channels_are_named():
    faults = {"channel_gains": [1e-6, 1, 1, 0.1], "channel_noise_db": [120, 0, 0, 20]}
    calibration = surveyed(SMALL.replace(n_rx=4), channel_skew_s=[0, 0, 2 / 122.88e6, 0], **faults)
    assert named(calibration) == {("dead channel", 0), ("skewed channel", 2), ("weak channel", 3)}
    assert calibration.noise_powers[0] == math.inf
    assert np.diff(calibration.report.skews_s[1:3]) * SMALL.sample_rate_hz == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("n_rx", "edit", "message"),
    [
        (2, lambda frame: frame[:, ::-1], "channels 0 and 1 are swapped"),
        (4, lambda frame: frame[:, ::-1], "channels are in reversed order"),
        (4, lambda frame: frame[:, [0, 2, 1, 3]], "channels 1 and 2 are swapped"),
        (4, lambda frame: frame[:, [1, 2, 3, 0]], "channel 0 has antenna 1"),
        (
            2,
            lambda frame: np.stack([frame[:, 0], frame[:, 1].conj()], 1),
            "I and Q are swapped on receive channel 1",
        ),
        (2, np.conj, "I and Q are swapped on receive channel 0, 1"),
        (2, np.zeros_like, "only 0 of 7 frames"),
    ],
)
def test_wrong_cables_are_refused_by_name(n_rx, edit, message):
    with pytest.raises(ValueError, match=message):
        surveyed(SMALL.replace(n_rx=n_rx), edit=edit)


def test_a_wrong_list_is_refused():
    with pytest.raises(ValueError, match=r"reversed order.*wrong end"):
        surveyed(listed=PLACES[::-1])
    with pytest.raises(ValueError, match=r"place 0 is listed at 90.00°.* near 4[345]"):
        surveyed(listed=PLACES[[3, 4, 5, 6, 0, 1, 2]])


@pytest.mark.parametrize(("place", "degrees", "metres"), [(2, 2, 0), (5, 0, 0.3), (1, 40, 1)])
def test_a_place_that_is_not_where_the_list_says_is_found(place, degrees, metres):
    calibration = surveyed(listed=moved(place, degrees, metres))
    assert named(calibration) == {("misplaced", place)}
    rows = calibration.report.places
    np.testing.assert_allclose(rows["found_angle_rad"], PLACES["angle_rad"], atol=math.radians(0.15))
    np.testing.assert_allclose(rows["found_range_m"], PLACES["range_m"], atol=0.02)


def test_frames_that_are_a_little_off_their_background_are_moved_onto_it():
    rng = np.random.default_rng(0)

    def jittered(frame):
        turns = rng.normal(0, 0.005, (2, 1)) + rng.normal(0, 0.02) * np.fft.fftfreq(128)
        return np.fft.ifft(np.fft.fft(frame) * np.exp(2j * np.pi * turns))

    calibration = surveyed(edit=jittered)
    assert named(calibration) == set()
    assert calibration.report.misfit_held_out < 5e-4


def test_a_frame_without_the_reflector_is_left_out():
    calibration = surveyed(snr_db=[60, 60, 60, -50, 60, 60, 60])
    assert named(calibration) == {("bad frame", 3)}


def test_a_careless_or_turned_list_is_named():
    careless = surveyed(listed=moved(slice(None), np.array([0.5, -0.8, 0.3, 1, -0.4, 0.1, -0.6])))
    assert named(careless) == {("scattered places",)}
    assert careless.angle_std_rad > math.radians(0.15)
    assert ("turned array",) in named(surveyed(listed=moved(slice(None), 5)))


def test_too_few_or_too_close_places_are_named_and_widen_the_uncertainty():
    close = rbdsp.targets(np.radians([85, 87, 90, 92, 95]), 5)
    good = surveyed()
    assert named(good) == set()
    for places, fault in (
        (PLACES[:1], "too few places"),
        (PLACES[[1, 5]], "too few places"),
        (close, "close places"),
    ):
        calibration = surveyed(listed=places, places=places)
        assert named(calibration) == {(fault,)}
        assert calibration.angle_std_rad > 1.5 * good.angle_std_rad


def test_a_second_reflector_is_a_poor_fit():
    unit = Unit(SMALL)
    frames = [frame + unit.frame(rbdsp.targets(1.0, 12), PILOTS, 50) for frame in unit.frames(PILOTS)]
    with pytest.warns(HardwareWarning, match="the fit is poor"):
        assert Calibration.from_survey(SMALL, frames, PLACES, PILOTS).misfit > 0.01


def test_the_report_is_printed_and_drawn(tmp_path):
    report = surveyed(tx_gains=np.arange(8) != 3).report
    assert all(
        words in str(report)
        for words in ("dB before", "held out", "found_deg", "! transmit antenna 3 is dead")
    )
    heights = [bar.get_height() for bar in report.plot(tmp_path / "survey.png").axes[0].patches]
    assert np.flatnonzero(np.array(heights) < -10).tolist() == [3]
    assert (tmp_path / "survey.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frames": np.ones((6, 4, 2, 128), complex)}, "each of the 7 targets, got 6"),
        ({"frames": itertools.repeat(np.ones((4, 2, 128), complex))}, "got more"),
        ({"frames": np.ones((7, 3, 2, 128), complex)}, r"frames\[0\] must have shape \(4, 2, 128\)"),
        ({"frames": np.ones((7, 4, 2, 128))}, "real"),
        ({"frames": None}, "frames must be"),
        ({"targets": PLACES[:0]}, "1 to 200 places"),
        ({"targets": [1.0, 5.0]}, "targets"),
        ({"targets": rbdsp.targets(PLACES["angle_rad"], 5, 1)}, "stand still"),
        ({"pilots": np.arange(99) < 5}, "at least 16 subcarriers"),
        ({"background": np.ones((2, 128), complex)}, "background"),
        ({"angle_tolerance_rad": 0.5}, "angle_tolerance_rad"),
        ({"range_tolerance_m": 0}, "range_tolerance_m"),
        ({"domain": "time"}, "domain"),
        ({"system": SMALL.replace(n_tx=4096)}, "at most 4000 unknowns"),
    ],
)
def test_bad_surveys_are_named(change, message):
    arguments = {
        "system": SMALL,
        "frames": np.ones((7, 4, 2, 128), complex),
        "targets": PLACES,
        "pilots": PILOTS,
    }
    with pytest.raises(ValueError, match=message):
        Calibration.from_survey(**arguments | change)


def on_reflector(system, frame, pilots=PILOTS):
    return Calibration.from_reflector(system, frame, angle_rad=PLACES[2][0], range_m=5.5, pilots=pilots)


def test_one_reflector_gives_the_images_the_skew_the_noise_and_a_better_model():
    unit = Unit(SMALL, skew_s=1 / SMALL.sample_rate_hz)
    with pytest.warns(HardwareWarning, match=r"channel 1 is skewed by \+(0\.9|1\.0)"):
        calibration = on_reflector(SMALL, unit.frame(PLACES[2:3], PILOTS))
    np.testing.assert_allclose(calibration.image_gains, unit.images, atol=4e-3)
    np.testing.assert_allclose(calibration.noise_powers, unit.noise, rtol=0.3)
    plain = Calibration(calibration.channel_gains, calibration.range_offset_m)
    misfit_db, angle_deg, _ = unit.worst(SMALL, calibration)
    assert misfit_db < min(unit.worst(SMALL, plain)[0] - 8, 10 * math.log10(calibration.misfit) + 3)
    assert angle_deg < 3 * math.degrees(calibration.angle_std_rad)


def test_one_reflector_invents_no_faults_from_noise_or_clutter():
    radio = Radio(SMALL, channel_phase_error_rad=1)
    for users in PLACES[2:3], rbdsp.targets([PLACES[2][0], 2.0], [5.5, 25], gain=[1, 0.4]):
        calibration = on_reflector(SMALL, radio.echo(users, PILOTS, 1.0, 0))
        assert calibration.tx_gains is calibration.band_response is calibration.image_gains is None
        assert (calibration.misfit > 0.05) == (len(users) == 2)


def test_a_faint_reflector_passes_its_error_of_range_on():
    radio, rng = Radio(SMALL), np.random.default_rng(0)
    faint = as_built.at_snr(PLACES[2:3], 28, rng, SMALL, PILOTS)
    found = [on_reflector(SMALL, radio.echo(faint, PILOTS, 1.0, rng)) for _ in range(30)]
    assert 0.7 < np.std([each.range_offset_m / each.range_std_m for each in found]) < 1.4


@pytest.mark.parametrize("n_symbols", [1, 4])
@pytest.mark.parametrize("faults", [{"channel_gains": [1, 1, 0.056, 1]}, {}], ids=["weak", "noisy"])
def test_a_bad_channel_is_named_and_costs_only_its_own_share(n_symbols, faults):
    system, pilots, rng = SMALL.replace(n_rx=4), PILOTS[:n_symbols], np.random.default_rng(0)
    radio = Radio(system, channel_noise_db=[0, 0, 25, 0], **faults)
    with pytest.warns(HardwareWarning, match="channel 2 is weak"):
        calibration = on_reflector(system, radio.echo(PLACES[2:3], pilots, 1.0, rng), pilots)
    estimator = Estimator(system, pilots=pilots, calibration=calibration, max_speed_mps=40)
    user = as_built.at_snr(rbdsp.targets(1.1, 25, 10), 21, rng, system, pilots)
    found = [estimator(radio.echo(user, pilots, 1.0, rng))["angle_rad"] for _ in range(20)]
    assert sum(len(angles) == 1 and abs(angles[0] - 1.1) < 0.06 for angles in found) >= 19


def test_a_street_is_clean_after_a_survey_at_another_pitch():
    (figures,) = as_built.measure([as_built.surveyed], [7], 6, pitch_scale=1.08).values()
    assert max(figures["missed"], figures["outliers"]) < 0.12  # of 18 movers, a third of them at 20 dB
    assert figures["extra"] == figures["flagged"] == 0
    assert figures["angle_deg"] < 0.07
