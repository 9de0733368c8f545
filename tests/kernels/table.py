"""The C core's kernels, callable from NumPy. The table's order and signatures are read from its header."""

import ctypes as c
import re
from pathlib import Path

import numpy as np

from rbdsp import _core
from rbdsp.estimate._simd import SIMD_CODES

HEADER = (Path(__file__).parents[2] / "csrc" / "kernels" / "table.h").read_text(encoding="utf-8")
LIMITS = {name: int(value) for name, value in re.findall(r"([A-Z_]+) = (\d+)", HEADER)}
PROTOTYPES = re.findall(r"^ +(\w+) \(\*(\w+)\)\(([^)]*)\);", HEADER, re.MULTILINE)
MAX_LANES = 16
COUNTS = [1, 3, 15, 16, 17, 63, 64, 97, 579]


def struct(**fields):
    return type("Struct", (c.Structure,), {"_fields_": list(fields.items())})


Cplx = struct(re=c.c_double, im=c.c_double)
Split = struct(re=c.c_void_p, im=c.c_void_p)
Ramp = struct(start=c.c_uint32, step=c.c_uint32, step_fraction=c.c_float)
Window = struct(flat=c.c_float, edge=c.c_float)
GridCell = struct(energy=c.c_float, position=c.c_int, delay=c.c_int)
Pass = struct(radix=c.c_int, stride=c.c_int, twiddles=c.c_void_p)
Filter = struct(length=c.c_int, n_passes=c.c_int, passes=Pass * LIMITS["MAX_PASSES"], response=c.c_void_p)
Layout = struct(
    rows=c.c_int,
    length=c.c_int,
    in_thirds=c.c_int,
    row_of=c.c_int * LIMITS["MAX_ROWS"],
    roots=c.c_float * (2 * LIMITS["MAX_ROWS"]),
)
Fine = struct(whole=Split, half=Split, tap_polynomials=c.c_void_p)
HalfWeights = struct(
    length=c.c_int,
    exact=c.c_float * (LIMITS["HALF_ROOM"] + 2 * LIMITS["HALF_EXACT"]),
    terms=c.c_float * (LIMITS["HALF_TERMS"] * LIMITS["HALF_ROOM"]),
    far=c.c_void_p,
)
Leaker = struct(bin=c.c_double, rim=c.c_float * 4)
CleanSpectra = struct(
    symbols=Fine * 2, n_symbols=c.c_int, length=c.c_int, n_leakers=c.c_int, leakers=Leaker * _core.MAX_TARGETS
)
DftAxis = struct(points=c.c_int, roots=Split)
SlidingLobe = struct(bins=Split, weights=Split, count=c.c_int)
EchoShape = struct(beam=Ramp, delay=Ramp, n_tx=c.c_int)

_TYPES = {
    "void": None,
    "int": c.c_int,
    "unsigned": c.c_uint,
    "size_t": c.c_size_t,
    "ptrdiff_t": c.c_ssize_t,
    "float": c.c_float,
    "double": c.c_double,
    "cplx": Cplx,
    "split": Split,
    "phase_ramp": Ramp,
    "bin_window": Window,
    "grid_cell": GridCell,
}


def padded(count):
    return -(-count // MAX_LANES) * MAX_LANES


def floats(values, fill=np.nan):
    """`values`, padding, and a vector more that no kernel may touch. NaN shows if a sum reads too far."""
    values = np.asarray(values)
    return np.r_[values, np.full(padded(len(values)) - len(values), fill), np.full(MAX_LANES, np.nan)].astype(
        "f4"
    )


def room(count):
    return floats(np.full(count, np.nan))


def written(array, count):
    assert np.isnan(array[padded(count) :]).all(), "wrote past the padding"
    return array[:count]


class Row:
    """Complex values as a `split` that points at item `origin`."""

    def __init__(self, values, fill=np.nan, origin=0):
        self.count = len(values)
        self.re, self.im = floats(np.real(values), fill), floats(np.imag(values), fill)
        self.split = Split(self.re[origin:].ctypes.data, self.im[origin:].ctypes.data)

    @classmethod
    def empty(cls, count):
        return cls(np.full(count, complex(np.nan, np.nan)))

    @property
    def values(self):
        return written(self.re, self.count) + 1j * written(self.im, self.count)


def splits(rows):
    return (Split * len(rows))(*(row.split for row in rows))


def ramp(start_turns, step_turns):
    step = (step_turns - round(step_turns)) * 2**32
    return Ramp(round(start_turns * 2**32) % 2**32, round(step) % 2**32, step - round(step))


def _converted(value, ctype):
    if ctype is Split:
        return Split() if value is None else value.split
    if ctype is Cplx:
        return Cplx(value.real, value.imag)
    if ctype is c.c_void_p and value is not None:
        return value.ctypes.data if isinstance(value, np.ndarray) else c.addressof(value)
    return value


def _callable(address, result, parameters):
    types = [c.c_void_p if re.search(r"[*[]", p) else _TYPES[p.split()[0]] for p in parameters.split(",")]
    function = c.CFUNCTYPE(_TYPES[result], *types)(address)
    return lambda *values: function(*(_converted(*pair) for pair in zip(values, types, strict=True)))


class Kernels:
    def __init__(self, simd):
        layout = struct(lanes=c.c_int, functions=c.c_void_p * len(PROTOTYPES))
        table = layout.from_address(_core.kernel_table_address(SIMD_CODES[simd]))
        self.lanes = table.lanes
        for address, (result, name, parameters) in zip(table.functions, PROTOTYPES, strict=True):
            setattr(self, name, _callable(address, result, parameters))

    def blocks(self, values):
        parts = np.r_[values, np.zeros(-len(values) % MAX_LANES)].reshape(-1, self.lanes)
        return floats(np.stack([parts.real, parts.imag], axis=1).ravel())

    def unblocked(self, blocks):
        parts = written(blocks, len(blocks) - MAX_LANES).reshape(-1, 2, self.lanes)
        return (parts[:, 0] + 1j * parts[:, 1]).ravel()


def noise(count, seed=0):
    rng = np.random.default_rng([count, seed])
    return rng.standard_normal(2 * count, np.float32).view(np.complex64)


def assert_close(got, expected, tolerance=2e-6):
    """Relative to the largest expected value."""
    assert np.shape(got) == np.shape(expected)
    assert np.abs(np.subtract(got, expected)).max() <= tolerance * np.abs(expected).max()


class Spectrum:
    """Random samples as a `fine_spectrum`, beside their spectrum as a direct sum."""

    LENGTH, REACH = 101, 140

    def __init__(self, seed=0):
        taps, terms = LIMITS["TAPS"], LIMITS["TAP_TERMS"]
        self.samples, self.time = noise(self.LENGTH, seed), (np.arange(self.LENGTH) - 50) / self.LENGTH
        beta = 0.74 * np.pi * taps
        nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms) / 2
        offsets = nodes[:, None] + (taps - 1) / 2 - np.arange(taps)
        self.polynomials = np.zeros((terms, 8), "f4")
        kaiser = np.i0(beta * np.sqrt(1 - (2 * offsets / taps) ** 2)) / np.i0(beta)
        self.polynomials[:, :taps] = np.polynomial.polynomial.polyfit(nodes, kaiser, terms - 1)
        root = np.sqrt(beta**2 - (np.pi * taps * self.time / 2) ** 2)
        boosted = self.samples * root * np.i0(beta) / (taps * np.sinh(root))
        bins = np.arange(-self.REACH, self.REACH)
        self.rows = [Row(self._sum(boosted, bins + half), origin=self.REACH) for half in (0, 0.5)]
        self.fine = Fine(self.rows[0].split, self.rows[1].split, self.polynomials.ctypes.data)

    def _sum(self, samples, x):
        return np.exp(-2j * np.pi * np.multiply.outer(x, self.time)) @ samples

    def at(self, x, derivative=0):
        return self._sum(self.samples * (-2j * np.pi * self.time) ** derivative, x)
