"""The compiled formatter, against Python's own."""

import io
import json

import numpy as np
import pytest

from rbdsp._cli._lines import Layout
from rbdsp._cli.results import ResultWriter, json_lines
from rbdsp._model.targets import ESTIMATE_DTYPE


@pytest.mark.parametrize("form", ["r", "11.5f", "7.1f", "8.2g", ".6g"])
def test_floats_are_printed_as_python_prints_them(form):
    rng = np.random.default_rng(0)
    decades = 10.0 ** np.arange(-70, 71)
    values = np.concatenate(
        [
            rng.integers(-(2**63), 2**63 - 1, 20_000).view(float),
            rng.normal(size=60_000) * 10.0 ** rng.integers(-66, 66, 60_000),
            rng.normal(size=20_000).astype(np.float32),
            rng.integers(0, 10**6, 20_000) / 10.0 ** rng.integers(-14, 12, 20_000),
            *(
                decades,
                np.nextafter(decades, 0),
                np.nextafter(decades, np.inf),
                2.0 ** np.arange(-1074, 1024),
            ),
            *(np.arange(2000) / 64, np.arange(2000) * 5e-324, np.arange(2000) / 1000, 0.996 * decades),
            [0.0, -0.0, np.inf, -np.inf, 5e-324, -1.7976931348623157e308, 2.0**53 + 2, 9.5, 0.3],
        ]
    )
    text = Layout([form], ["", "\n"], [], False).rows([values])
    assert text.splitlines() == [f"%{form}" % value for value in values.tolist()]


def test_radians_are_printed_as_numpy_turns_them_into_degrees():
    angles_rad = np.random.default_rng(0).uniform(0, np.pi, 1000)
    text = Layout(["r°"], ["", " "], [], False).rows([angles_rad])
    assert text.split() == list(map(repr, np.degrees(angles_rad).tolist()))


def test_json_lines_have_every_frame_and_null_for_what_is_infinite():
    found = np.zeros(3, ESTIMATE_DTYPE)
    found["frame"], found["flags"], found["velocity_std_mps"] = [0, 0, 2], [5, 0, 0], [np.inf, 1, 2]
    lines = [json.loads(line) for line in json_lines(np.array([7, 8, 2**60, 3]), found).splitlines()]
    assert [(line["frame"], len(line["targets"])) for line in lines] == [(7, 2), (8, 0), (2**60, 1), (3, 0)]
    assert lines[0]["targets"][0]["velocity_std_mps"] is None
    assert lines[0]["targets"][0]["flag_names"] == ["doppler_ambiguous", "endfire"]
    assert json_lines(np.array([4]), found[:0]) == '{"frame": 4, "targets": []}\n'


def test_a_json_document_stays_whole_around_blocks_without_targets():
    found = np.zeros(2, ESTIMATE_DTYPE)
    writer = ResultWriter(stream := io.StringIO(), "json")
    for block in (found[:0], found, found[:0], found):
        writer.write(block)
    writer.close()
    assert len(json.loads(stream.getvalue())) == 4
