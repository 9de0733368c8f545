"""Frames of subcarriers, and the times of their symbols."""

import h5py
import numpy as np
import pytest
import scipy.io

import rbdsp
from rbdsp.recording import Recording, RecordingWarning, load_symbol_times, save_system, write_recording
from tests.recordings import PAIR, assert_reads, encode, in_time_order, mat73, noise, read

CHANNEL = noise(5, 3, 2, 24)
TIMES_S = np.array([0, 80e-6, 125e-6])


def saved(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, next(iter(arrays.values())))
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5"])
def test_every_container_tells_its_own_number_of_symbols(tmp_path, suffix):
    path = saved(tmp_path / f"a{suffix}", channel=CHANNEL, symbol_times_s=TIMES_S)
    assert_reads(path, CHANNEL, PAIR, domain="channel")
    if suffix != ".npy":
        np.testing.assert_array_equal(load_symbol_times(path), TIMES_S)


@pytest.mark.parametrize("shape", [(1, 3, 2, 24), (5, 1, 2, 24), (3, 3, 2, 24), (1, 1, 2, 24)])
def test_the_documented_shape(tmp_path, shape):
    assert_reads(saved(tmp_path / "a.npy", h=noise(*shape)), noise(*shape), PAIR, domain="channel")


def test_one_frame_and_matlabs_order(tmp_path):
    assert_reads(saved(tmp_path / "a.npy", h=CHANNEL[0]), CHANNEL[:1], PAIR, domain="channel")
    grids = CHANNEL.transpose(3, 1, 2, 0)
    assert_reads(mat73(tmp_path / "a.mat", h=grids[..., 0]), CHANNEL[:1], PAIR, domain="channel")
    path = mat73(tmp_path / "a.mat", h=grids)
    with pytest.raises(ValueError, match="--axes"):
        read(path, PAIR, domain="channel")
    for hint in ({"symbol_times_s": TIMES_S}, {"axes": "subcarrier,symbol,rx,frame"}):
        assert_reads(path, CHANNEL, PAIR, domain="channel", **hint)


def test_headerless_and_self_described(tmp_path):
    (tmp_path / "a.sc16").write_bytes(encode(in_time_order(CHANNEL), "ci16_le"))
    settings = {"domain": "channel", "symbol_times_s": TIMES_S, "max_range_m": 65}
    save_system(tmp_path / "system.toml", PAIR, settings=settings)
    assert_reads(tmp_path / "a.sc16", CHANNEL, tmp_path / "system.toml")
    write_recording(tmp_path / "b", CHANNEL, PAIR, settings=settings)
    with Recording(tmp_path / "b") as recording:
        assert (recording.domain, recording.max_range_m) == ("channel", 65)
        np.testing.assert_array_equal(recording.symbol_times_s, TIMES_S)
        np.testing.assert_array_equal(recording.read().samples, CHANNEL)
    with pytest.raises(ValueError, match="recorded as 'channel'"):
        read(tmp_path / "b", None, domain="samples")
    with pytest.warns(RecordingWarning, match="other symbol times"):
        read(tmp_path / "b", None, symbol_times_s=2 * TIMES_S)


def test_nan_between_a_combs_teeth_is_no_loss(tmp_path):
    comb = np.tile([1, 0], (3, 12))
    path = saved(tmp_path / "a.npy", h=np.where(comb[:, None], CHANNEL, np.nan))
    assert_reads(path, np.where(comb[:, None], CHANNEL, 0), PAIR, domain="channel", pilots=comb)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (CHANNEL, {"domain": None}, "--domain channel"),
        (noise(5, 3, 2, 32), {}, "24 subcarriers on 2 antenna"),
        (noise(2, 25), {}, "24 subcarriers"),
        (CHANNEL, {"n_symbols": 4}, "4 symbol"),
        (CHANNEL, {"n_symbols": 3, "symbol_times_s": [0, 1]}, "2 symbol times, but a frame has 3"),
        (CHANNEL, {"symbol_times_s": [0, 2, 1]}, "must rise"),
        (CHANNEL, {"cp": "included"}, "no prefix"),
        (CHANNEL, {"domain": "frequency"}, "domain must be one of"),
    ],
)
def test_what_does_not_fit_is_named(tmp_path, array, options, message):
    with pytest.raises(ValueError, match=message):
        read(saved(tmp_path / "a.npy", h=array), PAIR, **{"domain": "channel", **options})


@pytest.mark.parametrize(
    "text",
    [
        "0\n8e-5\n0.000125\n",
        "0, 8e-5, 0.000125",
        "times\r\n0\r\n0,00008\r\n0,000125\r\n",
        "Slot 3\nsymbol;Time (µs)\n2;0\n11;80,0\n16;125\n",
        "symbol,time_s\n2,0\n11,8e-5\n16,1.25e-4\n",
        "# time_ms\n0\n0.08\n0.125\n",
    ],
)
def test_symbol_times_as_text(tmp_path, text):
    (tmp_path / "times.txt").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(load_symbol_times(tmp_path / "times.txt"), TIMES_S, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n2\n1\n", "must rise"),
        ("0\nnan\n", "finite"),
        ("1,5,2\n2,6,3\n", "one row or column"),
        ("symbol\n2\n11\n", "needs a header"),
        ("start in ms\n0\n1\n", "time_ms"),
        ("\n".join(map(str, range(5000))), "at most 4096"),
    ],
    ids=range(6),
)
def test_bad_symbol_times(tmp_path, text, message):
    (tmp_path / "times.txt").write_text(text)
    with pytest.raises(ValueError, match=f"times.txt.*{message}"):
        load_symbol_times(tmp_path / "times.txt")


@pytest.mark.filterwarnings("ignore:.*own order")
@pytest.mark.parametrize(
    ("name", "n_rx"), [("two-way-rainbow", 1), ("measured-77ghz", 8), ("measured-ultrasound", 4)]
)
def test_channels_that_others_made(reference_data, name, n_rx):
    path = reference_data / "captures" / name / "channel.npy"
    stored = np.load(path)
    system = rbdsp.System(n_subcarriers=stored.shape[-1], n_rx=n_rx)
    np.testing.assert_array_equal(
        read(path, system, domain="channel").samples, stored.reshape(-1, *stored.shape[-3:])
    )
