"""The printed rows, read back by Python's own parsers."""

import csv
import io
import json

import numpy as np
import pytest

from rbdsp._cli.results import ResultWriter, json_lines
from rbdsp._model.targets import ESTIMATE_DTYPE


def written(found, form):
    writer = ResultWriter(stream := io.StringIO(), form)
    writer.write(found)
    writer.close()
    return stream.getvalue()


@pytest.mark.parametrize("form", ["csv", "json"])
def test_every_float_reads_back_to_the_bit(form):
    rng = np.random.default_rng(0)
    decades = 10.0 ** np.arange(-70, 71)
    values = np.concatenate(
        [
            rng.integers(-(2**63), 2**63 - 1, 2000).view(float),
            rng.normal(size=6000) * 10.0 ** rng.integers(-66, 66, 6000),
            rng.normal(size=2000).astype(np.float32),
            rng.integers(0, 10**6, 2000) / 10.0 ** rng.integers(-14, 12, 2000),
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
    found = np.zeros(values.size, ESTIMATE_DTYPE)
    found["range_m"] = values
    text = written(found, form)
    rows = json.loads(text) if form == "json" else csv.DictReader(io.StringIO(text))
    expected = np.where(np.isfinite(values) | (form == "csv"), values, np.nan)
    assert [repr(float("nan" if row["range_m"] is None else row["range_m"])) for row in rows] == [
        repr(value) for value in expected.tolist()
    ]


def test_radians_are_printed_as_numpy_turns_them_into_degrees():
    found = np.zeros(1000, ESTIMATE_DTYPE)
    found["angle_rad"] = np.random.default_rng(0).uniform(0, np.pi, 1000)
    printed = [row["angle_deg"] for row in csv.DictReader(io.StringIO(written(found, "csv")))]
    assert printed == list(map(repr, np.degrees(found["angle_rad"]).tolist()))


def test_the_table_has_fixed_columns_and_named_flags():
    found = np.zeros(2, ESTIMATE_DTYPE)
    found["range_m"], found["velocity_std_mps"], found["flags"] = 12.34567, [np.inf, 0.0123], [5, 0]
    assert written(found, "table").splitlines()[1:] == [
        "      0     0.00000        0     12.3457        0         0.000      inf     0.0  "
        "doppler_ambiguous|endfire",
        "      0     0.00000        0     12.3457        0         0.000    0.012     0.0  -",
    ]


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
