"""Random systems, shapes and samples through every method: a right answer or a clear error."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import rbdsp
from rbdsp import simulate
from rbdsp.estimate import METHODS, Estimator, simd_variants

methods, variants, seeds = st.sampled_from(METHODS), st.sampled_from(simd_variants()), st.integers(0, 2**32)


def counts_for(draw, method):
    """(n_symbols, n_rx)"""
    if method == "ml":
        return draw(st.integers(1, 3)), draw(st.integers(1, 4))
    return 1 + (method == "sa2o"), draw(st.integers(2, 9)) if method == "ma1o" else 1


@st.composite
def any_estimator(draw):
    """Valid, but often senseless: two subcarriers, lobes wider than the band, hardly any pilots."""
    method, count = draw(methods), draw(st.integers(2, 40) | st.integers(2, 200))
    n_symbols, n_rx = counts_for(draw, method)
    low_rad = draw(st.floats(0, 3))
    system = rbdsp.System(
        carrier_hz=draw(st.sampled_from([1e8, 28e9, 1e12])),
        n_subcarriers=count,
        n_tx=draw(st.integers(2, 20) | st.integers(2, 5000)),
        n_rx=n_rx,
        cp_fraction=draw(st.sampled_from([0, 0.07, 0.125, 1, 3.3])),
        coverage_rad=(low_rad, draw(st.floats(low_rad + 0.01, math.pi))),
        fft_size=count + draw(st.just(0) | st.integers(0, 300)),
    )
    pilots = getattr(rbdsp.pilots, draw(st.sampled_from(["ones", "qpsk"])))(system, n_symbols)
    pilots[:, 2:] *= np.random.default_rng(draw(seeds)).random(count - 2) < draw(st.sampled_from([1, 0.5, 0]))
    return Estimator(system, method, pilots, max_targets=draw(st.integers(1, 5)), simd=draw(variants))


def any_frame(kind, made, rng):
    shape = made.frame_shape
    noise = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    if kind == "echo":
        users = rbdsp.targets(
            *rng.uniform([0, 0, -2], [math.pi, 700, 2], (3, 3)).T * [[1], [1], [made.max_speed_mps]]
        )
        return simulate.echo(made.system, users, made.pilots)
    return {
        "noise": noise,
        "constant": np.ones(shape, complex),
        "impulse": noise * (np.abs(noise) == np.abs(noise).max()),
        "tone": np.ones(shape) * np.exp(1j * rng.uniform(-4, 4) * np.arange(shape[-1])),
        "wild": noise * 10 ** rng.uniform(-36, 36, shape),
    }[kind]


@settings(max_examples=200)
@given(
    any_estimator(),
    st.sampled_from(["echo", "noise", "constant", "impulse", "tone", "wild"]),
    seeds,
    st.data(),
)
def test_any_system_and_samples_give_finite_answers_within_the_limits(made, kind, seed, data):
    most = min(made.max_targets, made.system.n_rx - 1) if made.method == "ma1o" else made.max_targets
    n_targets = data.draw(st.none() | st.integers(0, most))
    frame = any_frame(kind, made, np.random.default_rng(seed))
    found = made(frame, n_targets)
    assert len(found) <= (most if n_targets is None else n_targets)
    assert all(np.isfinite(found[field]).all() for field in found.dtype.names)
    assert (np.diff(np.r_[0, found["angle_rad"], math.pi]) >= 0).all()
    assert ((found["range_m"] >= 0) & (found["range_m"] <= made.system.max_range_m)).all()
    assert (np.abs(found["velocity_mps"]) <= made.max_speed_mps * 1.001).all()
    assert np.array_equal(made(frame, n_targets), found)


@st.composite
def designed_estimator(draw):
    method = draw(methods)
    n_symbols, n_rx = counts_for(draw, method)
    system = rbdsp.System.design(
        overlap=draw(st.floats(0.25, 0.5)),
        n_tx=draw(st.integers(48, 400)),
        carrier_hz=draw(st.floats(24e9, 300e9)),
        spacing_hz=draw(st.sampled_from([60e3, 120e3, 240e3, 960e3])),
        n_rx=n_rx,
        cp_fraction=draw(st.floats(0.1, 0.3)),
        coverage_rad=(draw(st.floats(0, 0.7)), draw(st.floats(2.4, math.pi))),
    )
    system = system.replace(fft_size=system.n_subcarriers + draw(st.just(0) | st.integers(0, 500)))
    return Estimator(system, method, rbdsp.pilots.ones(system, n_symbols), simd=draw(variants))


@settings(max_examples=250)
@given(designed_estimator(), st.floats(0.9, 2.2), st.floats(0.3, 0.7), st.floats(-0.85, 0.85), seeds)
def test_one_user_is_found_on_any_designed_system(made, angle_rad, range_share, speed_share, seed):
    system = made.system
    speed_mps = min(made.max_speed_mps, 1.5 * system.speed_per_subcarrier_mps)
    users = rbdsp.targets(angle_rad, range_share * system.all_ones_range_m, speed_share * speed_mps)
    (found,) = made(simulate.echo(system, users, made.pilots, 1.0, seed))
    assert abs(np.diff(system.subcarrier_at([found["angle_rad"], angle_rad]))[0]) < 0.75
    assert abs(found["range_m"] - users["range_m"][0]) < 0.003 * system.max_range_m
    assert abs(found["velocity_mps"] - users["velocity_mps"][0]) < 0.03 * system.speed_per_subcarrier_mps


SMALL = Estimator(rbdsp.System(n_subcarriers=5, n_tx=2, n_rx=3), pilots=np.ones((2, 5)))
shapes = st.lists(st.sampled_from([0, 1, 1, 2, 3, 5]), max_size=5).map(tuple) | st.lists(
    st.integers(0, 3), max_size=2
).map(lambda places: tuple(np.insert([2, 3, 5], places, 1).tolist()))


@settings(max_examples=150)
@given(arrays.arrays(st.sampled_from(["c8", "c8", "c16", ">c8", "f4", "i2", "?"]), shapes), st.booleans())
def test_any_array_is_read_as_the_frame_it_holds_or_refused(samples, as_batch):
    try:
        found = (SMALL.batch if as_batch else SMALL)(samples)
    except ValueError as error:
        message = str(error)
    else:
        assert [length for length in samples.shape if length != 1][-3:] == [2, 3, 5]
        assert np.array_equal(found, SMALL.batch(samples.astype("c8").reshape(-1, 2, 3, 5)))
        return
    assert message.startswith("frames must" if as_batch else "samples must")
    if samples.squeeze().shape == (2, 3, 5) and samples.dtype.kind == "c":
        assert "single precision" in message or not np.isfinite(samples).all()
