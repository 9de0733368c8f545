"""Text as people save it: system files, tables, numbers, and CSV on the way out."""

import csv
import io
import math
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbdsp
from rbdsp._files.csv import CsvWriter
from rbdsp._files.text import parse_number, read_table, read_text, read_toml
from rbdsp.recording import load_system, save_system

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
RADIO = rbdsp.System(28e9, cp_fraction=0.25, n_tx=64, coverage_rad=np.radians([20.5, 160]))
RADIO_TOML = "# 20° up\ncarrier_hz = 28e9\ncp_fraction = 0.25\nn_tx = 64\ncoverage_deg = [20.5, 160]\n"


@pytest.fixture
def file(tmp_path):
    def write(contents):
        (tmp_path / "file").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_and_line_ends(file, encoding, newline):
    path = file(RADIO_TOML.replace("\n", newline).encode(encoding))
    assert read_text(path) == RADIO_TOML
    assert load_system(path) == RADIO


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.25", "0,25"),
        ("0.25", ".25"),
        ("0.25", "1/4  # a quarter"),
        ("0.25", "“0.25”"),
        ("28e9", "28,000,000,000"),
        ("28e9", "2,8E+10;"),
        ("n_tx = 64", "N_TX\u00a0=\u00a064.0"),
        ("n_tx = 64", "n_tx: 64"),
        ("[20.5, 160]", "[20,5; 160]"),
        (RADIO_TOML, f"```toml\n{RADIO_TOML}```"),
        ("# 20° up", "version = 1\n[system]"),
    ],
)
def test_system_files_as_typed(file, old, new):
    assert load_system(file(RADIO_TOML.replace(old, new))) == RADIO


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("carier_hz = 1e9", "unknown key 'carier_hz'; did you mean 'carrier_hz'"),
        ("version = 4\nnew_key = 1", "version 4.*upgrade"),
        ("n_tx = 8\nspacing_hz = 120,000", "line 2: '120,000' may mean 120000 or 120.000"),
        ("carrier_hz = 28 GHz", "line 1: 'carrier_hz = 28 GHz' is not valid TOML"),
        ("carrier_hz = '10⁹'", "powers of ten"),
        ("carrier_hz = 28", "is it in hertz"),
        ("n_tx = 8.5", "n_tx must be a whole number"),
        ("n_tx = 8\nN_tx = 9", "set twice"),
        ("coverage_deg = [0, 90]\ncoverage_rad = [0, 1]", "not both"),
        ("coverage_deg = [-60, 60]", "coverage_deg must be"),
        ("# nothing", "sets nothing"),
        (b"PK\x03\x04...", "workbook"),
        (bytes(range(64)), "binary"),
        pytest.param(" " * (2**20 + 1), "limit of 1 MiB", id="huge"),
        pytest.param("n_tx = 8\n" + "a." * 100_000 + "a = 1", "line 2: a dotted key", id="deep key"),
        pytest.param("[" + '"a=#" . ' * 50_000 + "a]", "line 1: a dotted key", id="deep table"),
        pytest.param("x = {" + "'a'." * 50_000 + "a = 1}", "line 1: a dotted key", id="deep inline"),
        pytest.param("x = " + "[" * 100_000, "nested too deeply", id="deep array"),
        pytest.param("n_tx = " + "9" * 5000, "file is not valid TOML", id="long integer"),
        pytest.param(" " * 990 + "?", "line 1", id="long indent"),
        pytest.param("#\n" * 400_000 + "".join(f"a{n}: 1\n" for n in range(150)), "not valid", id="slips"),
    ],
)
def test_bad_system_files_name_the_cause(file, contents, message):
    with pytest.raises(ValueError, match=message):
        load_system(file(contents))


def test_dots_in_strings_comments_and_numbers_are_no_keys(file):
    dots = "a." * 50
    text = f'# {dots}\na = \'{dots}\'\nb = "\\"{dots}"\nc = """\n{dots}\n"""\nd = [{"0.5, " * 50}]\n'
    assert read_toml(file(text)) == tomllib.loads(text)


@pytest.mark.parametrize("system", [rbdsp.System(), RADIO.replace(fft_size=1024, cp_fraction=1 / 3)])
def test_a_saved_system_loads_exactly_and_is_not_overwritten(tmp_path, system):
    save_system(tmp_path / "s.toml", system)
    with pytest.raises(FileExistsError):
        save_system(tmp_path / "s.toml", RADIO)
    assert load_system(tmp_path / "s.toml") == system


@pytest.mark.parametrize(
    "contents",
    [
        "name,range_m,speed_mps\na b,1200.5,-2\nc,3,0.25\n",
        "Roof test, 5 Jan\n\nName;Range (m);Speed [m/s];;\na b;1.200,5;−2;;\n;;;;\nc;3;0,25;;\n",
        '# name,range_m,speed_mps\n"a b", "1,200.5" ,-2\n# a remark\nc,3,.25',
        "speed_mps\tnote\tname\trange_m\n-2\tx\ta b\t1 200,5\n2,5E-1\t\tc\t3\n",
        'name   range_m  speed_mps\n"a b"  1200.5   -2\n  c    3        0.25\n',
        "| name | range_m | speed_mps |\n|---|---|---|\n| a b | 1200.5 | -2 |\n| c | 3 | 0.25 |\n",
    ],
)
def test_tables_as_saved(file, contents):
    table = read_table(file(contents), ["range_m", "speed_mps"], ["name", "height_m"], text=["name"])
    columns = {name: column.tolist() for name, column in table.columns.items()}
    assert columns == {"name": ["a b", "c"], "range_m": [1200.5, 3], "speed_mps": [-2, 0.25]}


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "needs a header.*it is empty"),
        ("1,2\n", "needs a header"),
        ("time_s,rnge_m\n1,2\n", "no column 'range_m'; should 'rnge_m'"),
        ("time_s,range_m,heigth_m\n1,2,3\n", "no column 'height_m'"),
        ("time_s,range_m,range_m\n1,2,3\n", "more than once"),
        ("time_s,range_m\n", "no rows"),
        ("time_s,range_m\n1,2,5\n", "line 2.*semicolons"),
        ("time_s,range_m\n\n1,\n", "line 3, column range_m: the cell is empty"),
        ("time_s,range_m\n1,2\n#REF!,3\n", "line 3, column time_s: '#REF!' is not a number"),
        ("time_s,range_m\n1,nan\n", "not finite"),
        ("time_s;range_m\n1;1,234\n", "may mean 1234 or 1.234"),
        ("time_s;range_m\n0,5;1.234\n", "may mean 1234 or 1.234"),
    ],
)
def test_bad_tables_name_the_cause(file, contents, message):
    with pytest.raises(ValueError, match=message):
        read_table(file(contents), ["time_s", "range_m"], ["height_m"])


def test_a_name_is_the_same_however_its_accent_is_encoded(file):
    table = read_table(file("name\ncaf\u00e9\ncafe\u0301\n"), ["name"], text=["name"])
    assert table["name"].tolist() == ["caf\u00e9"] * 2


def test_a_guessed_code_page_is_pointed_out_where_it_matters(file):
    with pytest.warns(UserWarning, match="Windows-1252; if 'Zoë'"):
        read_table(file("name,x\nZoë,1\n".encode("cp1252")), ["name", "x"], text=["name"])


@given(st.floats(allow_nan=False))
def test_every_float_is_read_back_with_either_decimal_mark(value):
    assert parse_number(repr(value)) == value
    assert parse_number(repr(value).replace(".", ","), ",") == value


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    stream = io.StringIO()
    writer = CsvWriter(stream, ["a", "b"])
    writer.write_rows([["=1+1", np.float64(-2.5)], [" @x", None], ["x;=1", np.int64(3)], ["a\rb", math.inf]])
    rows = list(csv.reader(io.StringIO(stream.getvalue(), newline="")))
    assert rows[1:] == [["'=1+1", "-2.5"], ["' @x", ""], ["x;=1", "3"], ["a\rb", "inf"]]
    assert '"x;=1"' in stream.getvalue()
    with pytest.raises(ValueError, match="2 cells"):
        writer.write_row([1])


@pytest.mark.parametrize("name", ["Zoë", "−2", "µs", "Å", "“3”", "1\u00a0200"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_few_accents_among_numbers_are_not_taken_for_another_code_page(file, name, encoding):
    text = f"name;x_m\n{name};0.25\n{name};-3\n"
    assert read_text(file(text.encode(encoding))) == text


def test_a_table_in_a_markdown_fence(file):
    assert read_table(file("```csv\nx_m,y_m\n1,2\n```\n"), ["y_m"])["y_m"].tolist() == [2]
