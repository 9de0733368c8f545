"""Headerless files, framing, and the limits on memory."""

import os
import tracemalloc
import warnings

import numpy as np
import pytest

import rbdsp
from rbdsp import simulate
from rbdsp.recording import Recording, RecordingWarning
from tests.recordings import PAIR, SMALL, assert_reads, encode, in_time_order, noise, read

FRAMES = noise(6, 1, 1, 32)
RADIO = rbdsp.System(28e9, 120e3, 200, 32, cp_fraction=0.25, fft_size=256)


def put(path, data):
    path.write_bytes(data)
    return path


def echoes(system, n_frames, seed, static=False):
    """Frames scaled to a third of full scale."""
    rng, pilots = np.random.default_rng(seed), rbdsp.pilots.qpsk(system) if seed % 2 else None
    scenes = [simulate.random_scene(system, 3, rng=seed if static else rng) for _ in range(n_frames)]
    frames = np.stack(
        [simulate.echo(system, u, pilots, simulate.noise_power_for_snr(u, 0), rng) for u in scenes]
    )
    return frames / np.float32(3 * np.abs(frames).max())


@pytest.mark.parametrize(
    ("suffix", "datatype"),
    [("cfile", "cf32_le"), ("cf32", "cf32_le"), ("FC32", "cf32_le"), ("sc16", "ci16_le"), ("cs8", "ci8")],
)
def test_suffix_implies_the_type(tmp_path, suffix, datatype):
    assert_reads(put(tmp_path / f"a.{suffix}", encode(FRAMES, datatype)), FRAMES)


def test_rtl_sdr_bytes_rest_between_127_and_128(tmp_path):
    assert_reads(put(tmp_path / "a.cu8", encode(FRAMES, "cu8")), FRAMES + np.complex64((1 + 1j) / 256))


def test_unknown_suffix_asks_for_the_type_and_suggests_one(tmp_path):
    path = put(tmp_path / "a.dat", encode(echoes(RADIO, 4, 1), "ci16_le"))
    with pytest.raises(ValueError, match=r"--sample-type.*looks like ci16_le"):
        read(path, RADIO)
    assert len(read(path, RADIO, sample_type="sc16").numbers) == 4


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("true_type", ["cf32_le", "cf64_le", "ci16_le", "cu16_le", "ci8", "cu8"])
def test_a_wrong_type_is_refused_and_the_right_one_is_not(tmp_path, true_type, seed):
    path = put(tmp_path / "a.dat", encode(echoes(RADIO, 8, seed), true_type))
    read(path, RADIO, sample_type=true_type)
    for wrong in {"cf32_le", "cf64_le", "ci16_le", "cu16_le", "ci8", "cu8"} - {true_type}:
        with pytest.raises(ValueError, match=f"does not look like {wrong}"):
            read(path, RADIO, sample_type=wrong)


def test_the_type_check_can_be_overruled(tmp_path):
    tiny = FRAMES * np.float32(1e-30)
    with pytest.raises(ValueError, match="trust_type"):
        read(put(tmp_path / "a.cf32", encode(tiny)))
    assert_reads(tmp_path / "a.cf32", tiny, trust_type=True)


def test_real_samples_in_a_complex_file(tmp_path):
    with pytest.raises(ValueError, match="real samples"):
        read(put(tmp_path / "a.cf32", encode(FRAMES.real)))


def test_channels_interleaved_or_one_file_each(tmp_path):
    frames = noise(4, 2, 2, 32)
    assert_reads(
        put(tmp_path / "a.sc16", encode(in_time_order(frames), "ci16_le")), frames, PAIR, n_symbols=2
    )
    paths = [put(tmp_path / f"usrp_ch{rx}.dat", encode(frames[:, :, rx], "ci16_le")) for rx in range(2)]
    assert_reads(paths[::-1], frames[:, :, ::-1], PAIR, n_symbols=2, sample_type="ci16")
    assert_reads(paths[0], frames, PAIR, n_symbols=2, sample_type="ci16")
    with pytest.raises(ValueError, match=r"usrp_ch2\.dat is missing"):
        read(paths[0], SMALL.replace(n_rx=3), sample_type="ci16")
    with pytest.raises(ValueError, match="same file"):
        read([paths[0], paths[0]], PAIR, sample_type="ci16")


def test_a_shell_pattern_does_not_scramble_twelve_channels(tmp_path):
    frames = noise(2, 1, 12, 32)
    paths = [put(tmp_path / f"a_ch{rx}.cf32", encode(frames[:, :, rx])) for rx in range(12)]
    with pytest.warns(RecordingWarning, match="alphabetical"):
        np.testing.assert_array_equal(read(sorted(paths), SMALL.replace(n_rx=12)).samples, frames)


@pytest.mark.parametrize("period", [None, 80, 97, 600_000])
def test_start_period_and_cp(tmp_path, period):
    frames = noise(3, 2, 2, 32)
    step = period or 80
    stream = np.zeros((11 + 2 * step + 80, 2), np.complex64)
    for index, frame in enumerate(np.concatenate([noise(3, 2, 2, 8, seed=5), frames], axis=-1)):
        stream[11 + index * step :][:80] = in_time_order(frame[np.newaxis])
    path = put(tmp_path / "a.cs8", encode(stream, "ci8"))
    assert_reads(
        path, frames, PAIR, pilots=np.ones((2, 24)), cp="included", start_samples=11, period_samples=period
    )


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_forgotten_cp_is_noticed_and_an_absent_one_is_not(tmp_path, seed, static):
    frames = echoes(RADIO, 8, seed, static)
    assert_reads(put(tmp_path / "a.cf32", encode(frames)), frames, RADIO)
    path = put(tmp_path / "b.cf32", encode(np.concatenate([frames[..., -64:], frames], axis=-1)))
    with pytest.raises(ValueError, match="seems to include the CP"):
        read(path, RADIO)
    assert len(read(path, RADIO, cp="removed").numbers) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"system": rbdsp.System(), "cp": "included"}, r"not a whole number.*72\.375"),
        ({"cp": "yes"}, "cp must be one of"),
        ({"period_samples": 31}, "at least a frame's 32"),
        ({"start_samples": -1}, "start_samples"),
        ({"start_samples": 161}, "no whole frame"),
        ({"n_symbols": 10**9}, "past the limit"),
        ({"n_symbols": 2, "pilots": np.ones(24)}, "the pilots have 1"),
        ({"sample_type": "float"}, "sample_type must be"),
        ({"axes": "sample"}, "axes does not apply"),
        ({"system": None}, "give the system"),
        ({"system": 3}, "system must be"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        read(put(tmp_path / "a.cf32", encode(FRAMES)), **options)


def test_what_is_no_recording(tmp_path):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "gone.cf32")
    with pytest.raises(ValueError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(ValueError, match="is empty"):
        read(put(tmp_path / "a.cf32", b""))
    os.mkfifo(tmp_path / "pipe.cf32")
    with pytest.raises(ValueError, match="not a regular file"):
        read(tmp_path / "pipe.cf32")


def test_nan_frames_and_a_cut_end_are_reported_and_the_rest_comes_out(tmp_path):
    frames = FRAMES.copy()
    frames[1:3], frames[4, 0, 0, 7] = np.nan, np.inf
    with pytest.warns(RecordingWarning) as caught:
        numbers, samples = read(put(tmp_path / "a.cf32", encode(np.r_[frames.ravel(), FRAMES.ravel()[:9]])))
    assert numbers.tolist() == [0, 3, 5]
    np.testing.assert_array_equal(samples, FRAMES[numbers])
    for expected, warning in zip(["9 of 32", "frames 1 to 2 are", "frame 4 is"], caught, strict=True):
        assert expected in str(warning.message)


def test_many_nan_frames_give_few_warnings(tmp_path):
    frames = noise(200, 1, 1, 32)
    frames[::2] = np.nan
    with pytest.warns(RecordingWarning) as caught:
        read(put(tmp_path / "a.cf32", encode(frames)))
    assert len(caught) == 11
    assert "100 frames in all" in str(caught[-1].message)
    with pytest.raises(ValueError, match="every frame"):
        read(put(tmp_path / "a.cf32", encode(frames[::2])))


def test_blocks_join_up(tmp_path):
    frames = noise(20_000, 1, 1, 32)
    with Recording(put(tmp_path / "a.cs8", encode(frames, "ci8")), SMALL) as recording:
        blocks = list(recording.blocks())
    assert len(blocks) > 1
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), frames)
    with pytest.raises(ValueError, match="closed"):
        recording.read()


def test_memory_does_not_grow_with_the_file(tmp_path):
    with (tmp_path / "a.cf32").open("wb") as file:
        file.truncate(2**30 + 256)
    tracemalloc.start()
    with Recording(tmp_path / "a.cf32", SMALL) as recording, warnings.catch_warnings(action="error"):
        with pytest.raises(ValueError, match=r"limit of 1 GiB.*blocks\(\)"):
            recording.read()
        n_frames = sum(block.numbers.size for block in recording.blocks())
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_frames == 2**22 + 1
    assert peak_bytes < 30e6
