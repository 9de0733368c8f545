"""Systems with any arrays, and their options, in system files and recordings."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp._files.system_file import system_from_mapping, system_to_mapping
from rbdsp.recording import Recording, load_settings, load_system, save_system, write_recording

ROOT = Path(__file__).parents[2]
BAND = "carrier_hz = 28e9\nspacing_hz = 1e6\nn_subcarriers = 6\ncoverage_deg = [45, 135]\n"
BASE = rbdsp.System(28e9, 1e6, 6, coverage_rad=np.radians([45, 135]))
GAINS = np.arange(18).reshape(3, 6) * (1 - 0.5j)
SYSTEM = BASE.replace(
    tx=rbdsp.Array([[0, 0], [5e-3, 1e-3], [0.011, 0]], [0, -2e-9, 3e-9], [1, 0.5j, -0.25]),
    rx=rbdsp.Array([0.4, 0.405], combine=True, pattern=([0.5, 1.5, 2.5], GAINS)),
)
SETTINGS = {
    "max_range_m": 65.0,
    "domain": "samples",
    "symbol_times_s": [0, 5e-6],
    "confirm": 3,
    "height_m": 6.0,
    "area": [[-10, 0], [10, 0], [0, 40]],
}
FRAME = np.arange(12).reshape(2, 1, 6) * (1 - 2j)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loaded(lines, **tables):
    """From a folder of its own, since names are relative to the system file."""
    Path("radar").mkdir(exist_ok=True)
    for name, text in tables.items():
        Path(f"radar/{name}.csv").write_text(text, encoding="utf-8")
    Path("radar/system.toml").write_text(BAND + lines, encoding="utf-8")
    return load_system("radar/system.toml")


def random_array(count):
    rng = np.random.default_rng(count)
    return rbdsp.Array(rng.random((count, 2)), 1e-9 * rng.normal(size=count), np.exp(7j * rng.random(count)))


@pytest.mark.parametrize(
    "system",
    [
        SYSTEM,
        BASE.replace(rx=rbdsp.Array([0.1], pattern=([0, 3], np.ones((2, 6))))),
        BASE.replace(tx=random_array(2048), rx=random_array(2048).replace(combine=True)),
        BASE.replace(tx=random_array(2049)),
    ],
)
def test_a_system_comes_back_exactly(system):
    save_system("ünï 📡.toml", system, settings=SETTINGS)
    assert load_system("ünï 📡.toml") == system
    np.testing.assert_equal(load_settings("ünï 📡.toml"), SETTINGS)
    assert system_from_mapping(json.loads(json.dumps(system_to_mapping(system)))) == system
    with Recording(write_recording("scene", FRAME, system)) as recording:
        assert recording.system == system


def test_files_of_format_version_3_still_open():
    assert load_system(ROOT / "tests/data/system-v3.toml") == SYSTEM
    np.testing.assert_equal(load_settings(ROOT / "tests/data/system-v3.toml"), SETTINGS)
    with Recording(ROOT / "tests/data/recording-v3") as recording:
        assert recording.system == SYSTEM
        np.testing.assert_equal(recording.settings, SETTINGS)
        np.testing.assert_array_equal(recording.read().samples[0], FRAME)


@pytest.mark.parametrize(
    ("system", "settings", "version"),
    [(BASE, None, 1), (BASE.replace(grid="integer"), {}, 2), (BASE, {"confirm": 2}, 3), (SYSTEM, None, 3)],
)
def test_the_oldest_version_is_written(system, settings, version):
    save_system("a.toml", system, settings=settings)
    assert Path("a.toml").read_text().startswith(f"version = {version}\n")
    fields = json.loads(write_recording("a", FRAME, system, settings=settings).read_text())["global"]
    assert fields["core:extensions"][0]["version"] == f"{version}.0.0"


def test_the_extension_document_defines_every_field_of_version_3():
    fields = json.loads(write_recording("a", FRAME, SYSTEM, settings=SETTINGS).read_text())["global"]
    written = {key.removeprefix("rbdsp:") for key in fields if key.startswith("rbdsp:")}
    written |= {*fields["rbdsp:system"], *fields["rbdsp:system"]["tx"], *fields["rbdsp:system"]["rx"]}
    document = (ROOT / "docs/rbdsp.sigmf-ext.md").read_text(encoding="utf-8")
    assert set(SETTINGS) <= written <= set(re.findall(r"^\| `(\w+)`", document, re.MULTILINE))


def test_a_line_added_to_a_saved_file_counts():
    save_system("a.toml", SYSTEM)
    with open("a.toml", "a", encoding="utf-8") as file:
        file.write('Domain = "Channel"\nconfirm = 2.0\n')
    assert load_settings("a.toml") == {"domain": "channel", "confirm": 2}


def test_nothing_is_written_if_a_pattern_file_is_in_the_way():
    Path("a.rx-pattern.npz").write_text("mine")
    with pytest.raises(FileExistsError):
        save_system("a.toml", SYSTEM)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.rx-pattern.npz", "mine")]


@pytest.mark.parametrize(
    "table",
    [
        "x_m,y_m,delay_s,weight_real,weight_imag\n0,0,0,1,0\n0.005,0,-2e-9,0,0.1\n",
        "Antenna;X (mm);Delay (ns);Weight (dB);Weight (°)\nA;0;0;0;0\nB;5,0;-2;-20;90\n",
        "x_cm delay_ps weight weight_rad\n0 0 1 0\n0.5 -2000 0.1 1.5707963267948966\n",
    ],
)
def test_tables_of_antennas(table):
    array = loaded('tx = "tx.csv"', tx=table).tx
    np.testing.assert_allclose(array.positions_m, [[0, 0], [5e-3, 0]])
    np.testing.assert_allclose(array.delays_s, [0, -2e-9])
    np.testing.assert_allclose(array.weights, [1, 0.1j])


def test_the_shared_two_way_tables(reference_data):
    folder = reference_data / "captures/two-way-rainbow"
    names = f"tx = '{folder}/tx.csv'\n[rx]\nantennas = '{folder}/rx.csv'\ncombine = true\n"
    Path("a.toml").write_text((folder / "system.toml").read_text() + names)
    system, columns = load_system("a.toml"), np.loadtxt(folder / "rx.csv", delimiter=",", skiprows=1).T
    assert (system.n_tx, system.n_rx) == (128, 1)
    assert system.rx == rbdsp.Array(columns[:2].T, columns[2], columns[3] + 1j * columns[4], combine=True)


def scanning_gains(angles_rad, offsets_hz):
    """A beam that moves with frequency, behind a cable that turns it by 130° between measured points."""
    steps = np.pi * np.cos(angles_rad)[:, None] + offsets_hz / 5e6
    return np.exp(1j * steps[..., None] * np.arange(4)).sum(axis=2) * np.exp(-2j * np.pi * offsets_hz * 9e-7)


def test_a_measured_pattern_is_interpolated_to_the_subcarriers():
    angles_deg, offsets_hz = np.arange(140, 39, -10), np.arange(-8, 9) * 0.4e6
    gains = scanning_gains(np.radians(angles_deg), offsets_hz)
    rows = [
        f"{(28e9 + offset) / 1e9},{angle},{20 * np.log10(abs(gain))},{np.angle(gain, deg=True)}\n"
        for offset, column in zip(offsets_hz, gains.T, strict=True)
        for angle, gain in zip(angles_deg, column, strict=True)
    ]
    table = "Frequency (GHz),Angle (deg),Gain (dB),Phase (deg)\n" + "".join(rows)
    from_table = loaded('tx.pattern = "beam.csv"', beam=table)
    np.savez("radar/beam.npz", angles_deg=angles_deg, gains=gains, frequencies_hz=28e9 + offsets_hz)
    for system in from_table, loaded('tx.pattern = "beam.npz"'):
        angles_rad, found = system.tx.pattern
        assert system.n_tx == 1
        np.testing.assert_allclose(angles_rad, np.radians(angles_deg[::-1]))
        np.testing.assert_allclose(found, scanning_gains(angles_rad, BASE.subcarrier_hz), atol=2e-3)


def test_a_pattern_without_frequencies_holds_for_the_whole_band():
    system = loaded('[rx]\npositions_m = [0, "0.01"]\npattern = "p.csv"', p="angle_deg,gain\n0,1\n180,2\n")
    np.testing.assert_array_equal(system.rx.pattern[1], [[1] * 6, [2] * 6])


PATTERN = 'tx.pattern = "t.csv"'
SWEEP = "angle_deg,frequency_ghz,gain\n"


@pytest.mark.parametrize(
    ("lines", "table", "message"),
    [
        ('tx = "u.csv"', "", "tx: there is no file radar.u.csv"),
        ('tx = "t.csv"\nn_tx = 3', "x_m\n0\n1", "n_tx is 3"),
        ('tx = "t.csv"', "x_m\n0\n0", "tx: .*same place"),
        ('tx = "t.csv"', "x_m,delay_s\n0,0\n1,nan", "line 3, column delay_s"),
        ('tx = "t.csv"', "x_m,delay_s\n0,0\n1,4", "are they in seconds"),
        ('tx = "t.csv"', "x_m,delay\n0,0\n1,4", "'delay'"),
        ('tx = "t.csv"', "x_m,phase_deg\n0,0\n1,4", "'phase_deg' is not understood"),
        ('tx = "t.csv"', "x_m,tau (ns)\n0,0\n1,4", "'tau_ns' is not understood"),
        ('tx = "t.csv"', "x_m,x_mm\n0,0", "exactly one of"),
        ('tx = "t.csv"', "x_m,weight_real\n0,1", "either weight_real and weight_imag"),
        ('tx = "t.csv"', "x_m,weight_db\n0,1e9", "finite"),
        ('[tx]\nantennas = "t.csv"\ndelays_s = 0', "x_m\n0", "not both"),
        ("[tx]\npositions_m = [0]\nmax_range_m = 65", "", r"move it above the line \[tx\]"),
        ("[rx]\nposition_m = [0]", "", "did you mean 'positions_m'"),
        ("[rx]\ncombine = true", "", "set positions_m"),
        ("[rx]\npositions_m = [0]\ncombine = 'no'", "", "true or false"),
        ("tx = 16", "", "tx must name a table"),
        ("tx = {positions_m = [0, 1], delays_s = [0, 0, 0]}", "", "each of the 2 antennas"),
        ("tx = {positions_m = [0, 1], weights = {real = [1, 1], imag = [0]}}", "", "one shape"),
        (PATTERN, "angle_deg,gain\n-90,1\n90,1", "does not hold the coverage"),
        (PATTERN, "angle_deg,note\n0,a\n180,b", "has no gains"),
        (PATTERN, "angle_deg,gain\n0,1\n180,1\n0,2", "line 4: an earlier row"),
        (PATTERN, SWEEP + "0,27,1\n0,29,1\n180,27,1", "every pair"),
        (PATTERN, SWEEP + "0,27,1\n0,28,1\n180,27,1\n180,28,1", "must span the subcarriers"),
        (PATTERN, SWEEP + "0,27,1\n0,29,0\n180,27,0\n180,29,1", "finer steps"),
        ("max_range = 65", "", "did you mean 'max_range_m'"),
        ("domain = 'frequency'", "", "domain must be one of"),
        ("symbol_times_s = [0, 0]", "", "must rise"),
        ("area = [[0, 0], [1, 1]]", "", "three or more corners"),
    ],
)
def test_errors_name_the_file_and_the_cause(lines, table, message):
    with pytest.raises(ValueError, match=f"system.toml.*{message}"):
        loaded(lines, t=table)


def test_a_damaged_pattern_file_is_refused():
    save_system("a.toml", SYSTEM)
    whole = Path("a.rx-pattern.npz").read_bytes()
    for place in range(0, len(whole), 7):
        for damaged in whole[:place], whole[:place] + b"\x7f" + whole[place + 1 :]:
            Path("a.rx-pattern.npz").write_bytes(damaged)
            try:
                outcome = load_system("a.toml")
            except ValueError as error:
                outcome = str(error)
            assert outcome == SYSTEM or "a.rx-pattern.npz is not a pattern file" in outcome


def test_a_recording_names_a_table_in_its_folder_or_archive():
    path = write_recording("a", FRAME, SYSTEM)
    document = json.loads(path.read_text())

    def naming(name):
        document["global"]["rbdsp:system"]["tx"] = name
        path.write_text(json.dumps(document))
        return path

    Path("tx.csv").write_text("x_mm\n0\n500\n")
    naming("tx.csv")
    with tarfile.open("all.sigmf", "w") as archive:
        for name in "a.sigmf-meta", "a.sigmf-data", "a.rbdsp-rx-pattern.npz", "tx.csv":
            archive.add(name, f"a/{name}")
    for stored in path, "all.sigmf":
        with Recording(stored) as recording:
            assert recording.system == SYSTEM.replace(tx=rbdsp.Array([0, 0.5]))
    Path("tx.csv").write_text("x_mm\n0\nfive\n")
    with pytest.raises(ValueError, match=r"tx: tx\.csv, line 3"):
        Recording(path)
    with pytest.raises(ValueError, match="same folder"):
        Recording(naming("../tx.csv"))
    with pytest.raises(ValueError, match="checksum"):
        Recording(naming({"file": "tx.csv", "sha512": "00"}))


def test_channel_frames_are_stored_without_a_sample_rate():
    system, settings = SYSTEM.replace(fft_size=8), {"domain": "channel"}
    fields = json.loads(write_recording("a", FRAME, system, settings=settings).read_text())["global"]
    assert "core:sample_rate" not in fields
    with Recording("a") as recording:
        np.testing.assert_array_equal(recording.read().samples[0], FRAME)
    with pytest.raises(ValueError, match="3 times for frames of 2 symbols"):
        write_recording("b", FRAME, system, settings=settings | {"symbol_times_s": [0, 1, 2]})
