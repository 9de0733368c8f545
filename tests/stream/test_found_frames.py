"""A stream whose frames a finder places, against the same finder fed with all of the samples."""

import numpy as np
import pytest

import rbdsp
from rbdsp._samples.types import as_complex, headerless_type
from rbdsp.stream._assembler import Assembler
from rbdsp.sync import FrameFinder
from tests import air
from tests.recordings import encode, tagged
from tests.streams import feed

PILOTS = rbdsp.pilots.qpsk(air.RADIO, 4)
PERIOD = 4 * 272


def received(delay, rng):
    """(n, n_rx), in whole steps of a 16-bit converter."""
    samples = air.stream(air.RADIO, PILOTS, 12, air.WALLS, noise_power=1.0, delay=delay, rng=rng).T.copy()
    return (np.round(samples * (8000 / np.abs(samples).max())) / 32768).astype(np.complex64)


def finding(sample_type="cf32", **references):
    finder = FrameFinder(air.RADIO, PILOTS, **references)
    return Assembler(finder, headerless_type(sample_type), air.RADIO.sample_rate_hz, native=True)


def expected(samples, **references):
    finder = FrameFinder(air.RADIO, PILOTS, **references)
    parts = finder.feed(samples.T), finder.flush()
    return {number: frame for part in parts for number, frame in zip(part.numbers, part.samples, strict=True)}


def assert_same(frames, wanted):
    assert list(frames) == list(wanted)
    np.testing.assert_allclose(as_complex(np.array(list(frames.values()))), list(wanted.values()), atol=1e-5)


@pytest.mark.parametrize("sample_type", ["cf32_le", "ci16_le"])
@pytest.mark.parametrize("size", [37, 1500, 10**6])
def test_messages_of_any_size_give_the_same_frames_unconverted(sample_type, size):
    samples = received(300, 0)
    messages = [encode(samples[first : first + size], sample_type) for first in range(0, len(samples), size)]
    frames = feed(finding(sample_type), messages)
    assert len(frames) == 11
    assert frames[5].dtype == (np.int16 if sample_type == "ci16_le" else np.complex64)
    assert_same(frames, expected(samples))


@pytest.mark.parametrize("has_reference", [False, True])
@pytest.mark.parametrize("n_first", [500, 2 * PERIOD + 500, 7 * PERIOD])
def test_a_restart_however_early_gives_the_successors_frames(n_first, has_reference):
    first, second = received(300, 0), received(700, 1)
    references = {"background": expected(first)[3]} if has_reference else {}
    target = finding(**references)
    feed(target, [encode(first[:n_first])])
    target.sender_left()
    assert_same(feed(target, [encode(second)]), expected(second, **references))


def test_a_gap_costs_only_its_own_frames():
    samples, target = received(300, 0), finding()
    starts = [first for first in range(0, len(samples), 100) if first != 5 * PERIOD + 560]
    frames = feed(target, [tagged(first, samples[first : first + 100]) for first in starts])
    assert_same(frames, {number: frame for number, frame in expected(samples).items() if number != 5})
    assert (target.status.counts.lost_frames, target.status.counts.gaps) == (1, 1)


def test_the_signals_absence_is_reported_each_time():
    samples, target = received(300, 0), finding()
    noise = 1e-3 * air.gaussian(np.random.default_rng(0), samples.shape)
    for n_absences in (1, 2, 3):
        assert feed(target, [encode(part) for part in np.split(samples, 12)])
        feed(target, [encode(part) for part in np.split(noise, 12)])
        assert sum("no frames are found" in note for note in target.status.notes) == n_absences
