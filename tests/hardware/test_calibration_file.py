"""Version 3 of the calibration file, as Python and a C host read it."""

import dataclasses
import math
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from rbdsp.hardware import Calibration
from tests.project.test_embedding import CC, CSRC, run

DATA = Path(__file__).parents[1] / "data"
SAMPLE = DATA / "calibration-v3.toml"
IN_SAMPLE = {
    "tx_gains": [1, 0, -0.9 + 0.1j, 1.25j],
    "tx_delays_s": [0, 1e-10, -2.5e-9, 0],
    "pitch_scale": 1.08,
    "band_response": [[1, 0.9 + 0.1j, 1 / 3], [1j, 1, 0.5]],
    "noise_powers": [1.5, math.inf],
    "image_gains": [0.01j, -0.02],
    "tx_image_gain": 0.003 - 0.004j,
    "angle_std_rad": 0.001,
    "range_std_m": 0.004,
    "misfit": 1e-4,
}
DAMAGE = [
    ("version = 3", "version = 4\nskew_s = 0", "upgrade rbdsp"),
    ("misfit", "misfits", "misfits"),
    ("misfit = 0.0001", "misfit = 2", "misfit"),
    ("pitch_scale = 1.08", "pitch_scale = 0", "pitch_scale"),
    ("tx_image_gain_imag = -0.004", "", "lacks tx_image_gain_imag"),
    ("tx_image_gain_imag = -0.004", "tx_image_gain_imag = 1.0", "tx_image_gain"),
    ("-2.5e-09, ", "", "tx_delays_s"),
    ("[1.5, inf]", "[0.0, inf]", "noise_powers"),
    ("[1.5, inf]", "[1.5, nan]", "noise_powers"),
    ("[1.5, inf]", "[1.5]", "noise_powers"),
    ("[1.5, inf]", "1.5", "noise_powers"),
    ("[1.0,0.9,", "[0.9,", "band_response_real"),
    ("[1.0,0.9,", "[1e39,0.9,", "band_response"),
    ("range_offset_m = 4.25", "range_offset_m = inf", "range_offset_m"),
]


@pytest.fixture(scope="module")
def read_in_c(tmp_path_factory):
    """(paths, the system's counts) gives for each a dict of arrays, or an error's text."""
    if not shutil.which(CC[0]):
        pytest.skip("this needs a C compiler")
    host = tmp_path_factory.mktemp("host") / "host"
    sources = Path(__file__).with_name("calibration_host.c"), *CSRC.glob("calibration/*.c")
    flags = "-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{CSRC}", f"-I{CSRC}/include"
    command = [*CC, *flags, *sources, "-lm", "-o", host]
    if subprocess.run([*command, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]).returncode:
        run(*command)

    def parsed(line):
        if line.startswith("error: "):
            return line
        fields, words = {}, line.split()
        for name, number in zip(words[::2], words[1::2], strict=True):
            fields.setdefault(name, []).append(float.fromhex(number))
        return fields

    return lambda paths, counts=(4, 2, 3): list(map(parsed, run(host, *counts, *paths).splitlines()))


def assert_same(fields, calibration):
    for name, numbers in fields.items():
        value = np.ravel(getattr(calibration, name))
        expected = value.astype(complex).view(float) if np.iscomplexobj(value) else value
        assert numbers == expected.tolist() or (name, numbers, value) == ("pitch_scale", [0], 1), name


def test_the_sample_holds_every_attribute_and_is_what_save_writes(tmp_path):
    calibration = dataclasses.replace(Calibration.load(DATA / "calibration-v2.toml"), **IN_SAMPLE)
    assert Calibration.load(SAMPLE) == calibration == pickle.loads(pickle.dumps(calibration))
    calibration.save(tmp_path / "c.toml")
    assert (tmp_path / "c.toml").read_text() == SAMPLE.read_text()


@pytest.mark.parametrize("name", IN_SAMPLE)
def test_each_attribute_alone_makes_version_3_and_counts_in_a_comparison(tmp_path, name):
    calibration = Calibration([1, 1], **{name: IN_SAMPLE[name]})
    calibration.save(tmp_path / "c.toml")
    assert "version = 3" in (tmp_path / "c.toml").read_text()
    assert Calibration.load(tmp_path / "c.toml") == calibration != Calibration([1, 1])


def test_a_released_pickle_has_the_neutral_values():
    old = object.__new__(Calibration)
    old.__dict__.update(channel_gains=np.array([1j]), range_offset_m=2.0)
    assert pickle.loads(pickle.dumps(old)) == Calibration([1j], 2.0)


def test_c_reads_each_version_exactly(read_in_c, tmp_path):
    windows = tmp_path / "windows.toml"
    windows.write_text(
        SAMPLE.read_text().replace(" = ", "\t=  ").rstrip() + " # end", "utf-8-sig", newline="\r\n"
    )
    paths = [*(DATA / f"calibration-v{version}.toml" for version in (1, 2, 3)), windows]
    read = read_in_c(paths)
    assert [len(fields) for fields in read] == [2, 3, 13, 13]
    for fields, path in zip(read, paths, strict=True):
        assert_same(fields, Calibration.load(path))


def test_a_response_of_more_than_a_mebibyte_survives(read_in_c, tmp_path):
    response = np.random.default_rng(0).normal(size=(16, 3300, 2)) @ [1, 1j]
    calibration = Calibration(response[:, 0], -math.pi, band_response=response)
    calibration.save(path := tmp_path / "c.toml")
    assert path.stat().st_size > 1 << 20
    assert Calibration.load(path) == calibration
    assert_same(read_in_c([path], (8, 16, 3300))[0], calibration)


def test_both_readers_name_the_damage(read_in_c, tmp_path):
    paths = [tmp_path / f"{index}.toml" for index in range(len(DAMAGE))]
    for path, (old, new, message) in zip(paths, DAMAGE, strict=True):
        path.write_text(SAMPLE.read_text().replace(old, new))
        with pytest.raises(ValueError, match=message):
            Calibration.load(path)
    for said, (*_, message) in zip(read_in_c(paths), DAMAGE, strict=True):
        assert said.startswith("error: ")
        assert message in said


def test_c_names_another_system_and_a_missing_file(read_in_c, tmp_path):
    assert "n_tx = 4, and the configuration has 16" in read_in_c([SAMPLE], (16, 2, 3))[0]
    assert "n_rx = 2" in read_in_c([DATA / "calibration-v1.toml"], (4, 1, 3))[0]
    assert all(str(path) in read_in_c([path])[0] for path in (tmp_path / "none.toml", tmp_path))


def test_c_reads_a_damaged_file_as_python_does_or_refuses_it(read_in_c, tmp_path):
    rng, content, junk = np.random.default_rng(0), SAMPLE.read_bytes(), list(b'[],.=-e019 \n#"\0\xff')
    paths = [tmp_path / f"{index}.toml" for index in range(400)]
    for path in paths:
        start, cut = rng.integers(len(content)), rng.choice([0, 1, 1, 5, 9999])
        path.write_bytes(
            content[:start] + bytes(rng.choice(junk, rng.integers(3)).tolist()) + content[start + cut :]
        )
    n_compared = 0
    for fields, path in zip(read_in_c(paths), paths, strict=True):
        try:
            calibration = Calibration.load(path)
        except ValueError:
            continue
        if not isinstance(fields, str):
            assert_same(fields, calibration)
            n_compared += 1
    assert 30 < n_compared < 300
