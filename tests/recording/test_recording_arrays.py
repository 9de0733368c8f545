"""NumPy, MATLAB and text files, and their axes."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.io

import rbdsp
from rbdsp.recording import RecordingWarning, _matlab, load_pilots
from tests.recordings import PAIR, SMALL, assert_reads, in_time_order, mat73, noise, read

FRAMES = noise(5, 1, 1, 32)
TRIO = SMALL.replace(n_rx=3)


def npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    return tmp_path / "a.npy"


@pytest.mark.parametrize("order", "CF")
def test_every_axis_order_that_the_sizes_decide(tmp_path, order):
    frames = noise(5, 2, 3, 32)
    for axes in itertools.permutations(range(4)):
        path = npy(tmp_path, np.asarray(frames.transpose(axes), order=order))
        assert_reads(path, frames, TRIO, n_symbols=2)


@pytest.mark.parametrize("shape", [(160,), (160, 1), (1, 160), (5, 32), (5, 1, 1, 32)])
def test_axes_of_length_one_may_be_left_out(tmp_path, shape):
    assert_reads(npy(tmp_path, FRAMES.reshape(shape).astype(">c16")), FRAMES)


def test_streams_rows_of_frames_and_rows_of_symbols(tmp_path):
    frames = noise(5, 2, 3, 32)
    stream = in_time_order(frames)
    for array in (stream, stream.T, stream.reshape(5, 64, 3), stream.reshape(10, 32, 3)):
        assert_reads(npy(tmp_path, array), frames, TRIO, n_symbols=2)


def test_row_length_tells_that_the_cp_is_included(tmp_path):
    assert_reads(npy(tmp_path, np.concatenate([FRAMES[..., -8:], FRAMES], axis=-1)), FRAMES)


def test_triggered_rows_longer_than_a_frame(tmp_path):
    path = npy(tmp_path, np.pad(FRAMES[:, 0, 0], ((0, 0), (7, 11))))
    assert_reads(path, FRAMES, axes="frame,sample", start_samples=7)
    assert_reads(path, FRAMES, period_samples=50, start_samples=7)


def test_i_and_q_as_an_axis_or_as_fields(tmp_path):
    assert_reads(npy(tmp_path, np.stack([FRAMES.real, FRAMES.imag])), FRAMES)
    counts = (np.stack([FRAMES.real, FRAMES.imag], axis=-1) * 32768).astype("i2")
    assert_reads(npy(tmp_path, counts), FRAMES)
    assert_reads(npy(tmp_path, counts.view([("re", "i2"), ("im", "i2")])), FRAMES)


def test_ambiguous_axes_are_asked_for(tmp_path):
    frames = noise(3, 1, 3, 32)
    path = npy(tmp_path, frames[:, 0])
    with pytest.raises(ValueError, match=r"--axes.*frame,rx,sample or rx,frame,sample"):
        read(path, TRIO)
    assert_reads(path, frames, TRIO, axes="frame,rx,sample")
    assert_reads(path, frames.transpose(2, 1, 0, 3), TRIO, axes=["antennas", "frames", "samples"])
    with pytest.warns(RecordingWarning, match="own order"):
        np.testing.assert_array_equal(read(npy(tmp_path, frames), TRIO).samples, frames)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (FRAMES.real, {}, "real samples"),
        (noise(5, 33), {}, r"shape \(5, 33\).*32 samples"),
        (noise(5, 32), {"axes": "sample,frame"}, "does not fit"),
        (noise(5, 32), {"axes": "sample"}, "name each axis"),
        (noise(5, 32), {"axes": "row,sample"}, "distinct names"),
        (noise(0, 32), {}, "no samples"),
        (np.array(["a"] * 32), {}, "must hold numbers"),
        (np.array([{}] * 32), {}, "pickled"),
    ],
)
def test_unusable_arrays(tmp_path, array, options, message):
    with pytest.raises(ValueError, match=message):
        read(npy(tmp_path, array), **options)


def test_cut_npy_gives_its_whole_frames_unless_every_frame_is_hit(tmp_path):
    path = npy(tmp_path, FRAMES)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(RecordingWarning, match="cut short"):
        np.testing.assert_array_equal(read(path).samples, FRAMES[:4])
    path = npy(tmp_path, FRAMES[:, 0, 0].T.copy())
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut short"):
        read(path)


def test_a_header_that_promises_terabytes_allocates_nothing(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": (10**12, 32)}
        )
    with pytest.raises(ValueError, match="cut short"):
        read(tmp_path / "a.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12, 32), "c8", chunks=(8, 32))
    with pytest.raises(ValueError, match="few or none"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    path = tmp_path / "a.npz"
    save(path, rx=FRAMES, fs=7.68e6, t=np.arange(32.0), pilots=noise(24))
    assert_reads(path, FRAMES)
    np.testing.assert_array_equal(load_pilots(path, SMALL), [noise(24)])
    save(path, one=FRAMES, two=-FRAMES)
    with pytest.raises(ValueError, match=r"one \(5, 1, 1, 32\), two.*--variable"):
        read(path)
    with pytest.raises(ValueError, match="no array 'three'"):
        read(path, variable="three")
    assert_reads(path, -FRAMES, variable="two")


def test_matlab_v5(tmp_path):
    frames = noise(5, 1, 3, 32)
    variables = {"y": frames[:, 0].T.astype(complex), "fs": 1.0, "t": np.arange(32.0), "note": "text"}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert_reads(tmp_path / "a.mat", frames, TRIO)


def test_matlab_v5_that_crashes_scipy_is_an_error(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": FRAMES[:, 0, 0]})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[176] = 0  # the real part's storage type
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path / "a.mat")


def test_matlab_v5_past_the_limit_is_refused_by_its_header(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": FRAMES[:, 0, 0]})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[160:164] = _matlab.MAX_V5_VALUES.to_bytes(4, "little")  # the first dimension
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(ValueError, match=r"past the limit.*-v7\.3"):
        read(tmp_path / "a.mat")


def test_matlab_v73_has_matlabs_axis_order(tmp_path):
    frames = noise(3, 1, 3, 32)
    path = mat73(tmp_path / "a.mat", y=frames[:, 0].transpose(2, 1, 0), z=frames)
    assert_reads(path, frames, TRIO, variable="y", axes="sample,rx,frame")


def test_measured_matlab_data_with_a_nan_block(reference_data):
    path = reference_data / "outside" / "client_x8_for_az.mat"
    blocks = {name: value for name, value in scipy.io.loadmat(path).items() if "frame" in name}
    name = next(name for name, value in blocks.items() if np.isnan(value).any())
    with pytest.warns(RecordingWarning, match="NaN"):
        numbers, samples = read(path, rbdsp.System(n_subcarriers=128, n_rx=4), variable=name)
    assert numbers.tolist() == np.flatnonzero(np.isfinite(blocks[name]).all(axis=(1, 2))).tolist()
    np.testing.assert_array_equal(samples[:, 0], blocks[name][numbers].astype(np.complex64))


def spelled(form, values):
    return [
        form.format(
            i=float(v.real), q=float(v.imag), size=abs(float(v.imag)), sign="+-"[int(v.imag < 0)], n=n
        )
        for n, v in enumerate(values)
    ]


@pytest.mark.parametrize(
    ("top", "form"),
    [
        ("", "{i}{q:+}i"),
        ("", "{i} {sign} {size}j"),
        ("", "({i}+{q}j)"),
        ("", " ({i:.18e}{q:+.18e}j)"),
        ("", "({i},{q})"),
        ("", "({i}, {q})"),
        ("", '"{i}{q:+}I"'),
        ("", "{i}{sign}j{size}"),
        ("", "{i},{q}"),
        ("", "{i}, {q},"),
        ("", "   {i:.7e}  {q:.7e}"),
        ("", "{n},{i},{q}"),
        ("Capture 3, roof\n2026-01-05\n\nI\tQ\n", "{i}\t{q}"),
        ("Sample rate,7680000\nQ,I\n", "{q},{i}"),
        ("# imag real\n", "{q} {i}"),
        ("Time (s);In-phase (V);Quadrature (V)\n", "{n};{i};{q}"),
        (",0\n", "{n},({i}{q:+}j)"),
        (",0,1\n", "{n},{i},{q}"),
        ("0,1\n", "{i},{q}"),
        ("I,Q,Remarks\n", '{i},{q},"fine, so far"'),
        ("when;Q;I\n", "2026-01-05 10:00:{n};{q};{i}"),
        ('"I","Q"\n', '"{n}",{i},{q}'),
        ("re,im\n", "({i},{q})"),
    ],
)
def test_text_as_programs_write_it(tmp_path, top, form):
    (tmp_path / "a.txt").write_text(top + "\n".join(spelled(form, FRAMES.ravel())))
    assert_reads(tmp_path / "a.txt", FRAMES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", ["{i};{q}", "{i} {q}", "{i}{q:+}i"])
def test_text_from_a_european_spreadsheet(tmp_path, encoding, form):
    text = "Meßreihe\r\n" + "\r\n".join(spelled(form, FRAMES.ravel())).replace(".", ",") + "\r\n\r\n"
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert_reads(tmp_path / "a.csv", FRAMES)


def test_text_with_several_channels_or_a_frame_in_each_row(tmp_path):
    frames, path = noise(5, 1, 2, 32), tmp_path / "a.dat"
    stream = np.ascontiguousarray(in_time_order(frames))
    for values, header in [
        (stream, ""),
        (stream.view("f4"), ""),
        (np.c_[stream.real, stream.imag], "I0,I1,Q0,Q1"),
    ]:
        np.savetxt(path, values, delimiter=",", header=header)
        assert_reads(path, frames, PAIR)
    np.savetxt(path, FRAMES[:, 0, 0])
    assert_reads(path, FRAMES)


@pytest.mark.parametrize("line", ["about 0.5,0.25", "#VALUE!,0.25"])
def test_a_first_row_that_may_be_a_damaged_sample_is_pointed_out(tmp_path, line):
    (tmp_path / "a.csv").write_text("\n".join([line, *spelled("{i},{q}", FRAMES.ravel())]))
    with pytest.warns(RecordingWarning, match="line 1.*is taken for a title"):
        read(tmp_path / "a.csv")


def test_integer_pairs_are_not_decimal_commas(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.abs(FRAMES.reshape(-1, 1).view("f4")) * 128, "%d", ",")
    assert_reads(tmp_path / "a.csv", (np.abs(FRAMES.view("f4")) * 128).view("c8"))


@pytest.mark.parametrize("row", [0, 40])
@pytest.mark.parametrize("gap", ["nan,nan", "0.5,", "N/A,0.5", "#N/A,#N/A"])
def test_a_missing_value_costs_one_frame_and_shifts_none(tmp_path, gap, row):
    lines = spelled("{i},{q}", FRAMES.ravel())
    lines[row] = gap
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.warns(RecordingWarning, match=f"frame {row // 32} is left out"):
        numbers, samples = read(tmp_path / "a.csv")
    np.testing.assert_array_equal(samples, FRAMES[numbers])


@pytest.mark.parametrize(
    ("row", "line", "message"),
    [
        (0, "0.5,0.2x", r"line 1: '0\.2x' is not a number"),
        (70, "0.5", "line 71: expected 2 columns, got 1"),
        (70, "#DIV/0!,0.5", "line 71: '#DIV/0!' is not a number"),
        (0, "I,Q\nabout 0.5,0.25", "line 2: 'about 0.5' is not a number"),
        (0, "note,I,Q\na,0.5,0.25\nb,c,0.5,0.25", "line 3: expected 3 columns, got 4"),
        (0, "magnitude,phase", "complex numbers, or I and Q"),
    ],
)
def test_bad_text_names_its_line(tmp_path, row, line, message):
    lines = spelled("{i},{q}", FRAMES.ravel())
    lines[row] = line
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.csv")


def test_pilot_files(tmp_path):
    pilots, text = noise(2, 24), tmp_path / "p.csv"
    for array in (pilots, pilots.T):
        np.testing.assert_array_equal(load_pilots(npy(tmp_path, array), SMALL), pilots)
    signs = np.where(pilots[0].real > 0, 1, -1).astype("i1")
    np.testing.assert_array_equal(load_pilots(npy(tmp_path, signs), SMALL), [signs])
    text.write_text("\n".join(["I,Q", *spelled("{i},{q}", pilots[0])]))
    np.testing.assert_array_equal(load_pilots(text, SMALL), pilots[:1])
    text.write_text("\n".join(spelled("{i},{q}", pilots[0])))
    with pytest.raises(ValueError, match="I and Q or two symbols"):
        load_pilots(text, SMALL)
    with pytest.raises(ValueError, match=r"\(n_symbols, 24\).*got \(32,\)"):
        load_pilots(npy(tmp_path, noise(32)), SMALL)
    with pytest.raises(ValueError, match="finite"):
        load_pilots(npy(tmp_path, pilots * np.nan), SMALL)
