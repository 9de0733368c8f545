"""The reference frame of a 5G NR radio: its unit of time, and streets to time the estimator on."""

import functools

import numpy as np

from examples.as_built import PILOTS, SEARCH, SYSTEM
from examples.street_scenes import streets
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED
from rbdsp.estimate import Estimator


def frame_transforms():
    """T: one measured FFTW plan for all of the frame's transforms."""
    return timing.bare_fft((len(PILOTS) * SYSTEM.n_rx, SYSTEM.fft_size))


def stacked(scenes):
    """(the frames in one array, each one's truth)"""
    frames, truths = zip(*scenes, strict=True)
    return np.array(frames), truths


def other_street_frames(timed, pilots=PILOTS, radio=None):
    """The reference street's scenes, with other pilots or on another radio."""
    return stacked(streets(64 if timed else 9, SEED, pilots, radio))


@functools.cache
def street_frames(timed):
    return other_street_frames(timed)


def street_estimator(system=SYSTEM, pilots=PILOTS, **options):
    return Estimator(system, pilots=pilots, **SEARCH | options)


def street_loop(timed):
    return timing.batch_loop(street_estimator(), street_frames(timed)[0], None)
