# cython: boundscheck=False, wraparound=False, cdivision=True
"""Rows of numbers as text. Python takes longer to print a frame's targets than an estimator to find them."""

from fractions import Fraction

from cpython.conversion cimport PyOS_double_to_string
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs, fma, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, strlen

cdef extern from "Python.h":
    enum: Py_DTSF_ADD_DOT_0

cdef enum:
    DIGITS = 17  # tell any two doubles apart
    DECADES = 64  # either side of 1; Python prints the rest
    NUMBER_BYTES = 24  # the longest double or int64
    SHORT_BYTES = 24

# Powers of ten as sums of two doubles, so that scaling by one keeps 30 digits.
cdef double[4 * DECADES] power_high, power_low
for index in range(4 * DECADES):
    exact = Fraction(10) ** (index - 2 * DECADES)
    power_high[index] = float(exact)
    power_low[index] = float(exact - Fraction(power_high[index]))

# Of the last digit. Decisions closer than this are left to Python's exact arithmetic.
cdef double MARGIN = 1e-6
cdef double LOG10_OF_2 = 0.30102999566398120
cdef uint64_t MANTISSA = (<uint64_t>1 << 52) - 1


cdef char[4 * 10_000] groups  # "0000" to "9999"
for index in range(10_000):
    group = b"%04d" % index
    memcpy(groups + 4 * <int>index, <char*>group, 4)


cdef inline char* put(char* out, const char* text, Py_ssize_t size) noexcept:
    memcpy(out, text, size)
    return out + size


cdef inline char* put_short(char* out, const char* text, Py_ssize_t size) noexcept:
    """Copies a fixed length, which needs no call. Both sides have room for it."""
    memcpy(out, text, SHORT_BYTES)
    return out + size


cdef inline int spell(char* digits, uint64_t value) noexcept:
    """Writes `value` so that it ends at digits + NUMBER_BYTES. Returns where it begins."""
    cdef int first = NUMBER_BYTES
    while value or first == NUMBER_BYTES:
        first -= 4
        memcpy(digits + first, groups + 4 * (value % 10_000), 4)
        value //= 10_000
    while digits[first] == b"0" and first < NUMBER_BYTES - 1:
        first += 1
    return first


cdef char* put_integer(char* out, int64_t value) noexcept:
    """`value` is not negative."""
    cdef char[NUMBER_BYTES + SHORT_BYTES] digits
    cdef int first = spell(digits, value)
    return put_short(out, digits + first, NUMBER_BYTES - first)


cdef inline int64_t round_down(double value) noexcept:
    return <int64_t>value - (value < <int64_t>value)


cdef int64_t shortest_digits(double size, int* exponent) noexcept:
    """The fewest digits that read back as `size`, which is digits·10^exponent. 0 if in doubt."""
    cdef uint64_t bits
    memcpy(&bits, &size, 8)
    cdef int decade = <int>round_down((<int>(bits >> 52) - 1023) * LOG10_OF_2)
    if not -DECADES < decade < DECADES or not bits & MANTISSA:  # a power of two has unequal neighbours
        return 0
    cdef double scale = power_high[2 * DECADES + DIGITS - 1 - decade]
    cdef double high = fma(size, scale, 0)
    cdef double low = fma(size, scale, -high) + size * power_low[2 * DECADES + DIGITS - 1 - decade]
    cdef int64_t whole = <int64_t>high + round_down(low), unit = 1, kept = whole, best = 0
    cdef double fraction = low - round_down(low), below, above
    cdef double reach = high / (2.0 * <int64_t>((bits & MANTISSA) + MANTISSA + 1))  # half a last bit
    exponent[0] = decade - DIGITS
    while kept:
        below, above = (whole - kept * unit) + fraction, ((kept + 1) * unit - whole) - fraction
        if min(below, above) > reach + MARGIN:
            break
        if min(below, above) > reach - MARGIN or fabs(below - above) < MARGIN:
            return 0
        best = kept + (above < below)
        exponent[0] += 1
        kept, unit = kept // 10, unit * 10
    return best


cdef char* put_float(char* out, double value) except NULL:
    """The same text as repr()."""
    cdef char[2 * NUMBER_BYTES + SHORT_BYTES] room
    cdef char* text
    cdef int exponent
    cdef int64_t shortest = shortest_digits(fabs(value), &exponent)
    if not shortest:
        text = PyOS_double_to_string(value, b"r", 0, Py_DTSF_ADD_DOT_0, NULL)
        out = put(out, text, strlen(text))
        PyMem_Free(text)
        return out
    cdef int count = NUMBER_BYTES - spell(room, shortest)
    cdef char* digits = room + NUMBER_BYTES - count
    cdef int point = count + exponent
    while digits[count - 1] == b"0":
        count -= 1
    out[0] = b"-"
    out += value < 0
    if not -4 < point <= 16:
        out = put(put(put(out, digits, 1), b".", count > 1), digits + 1, count - 1)
        out = put(out, b"e+0" if point > 0 else b"e-0", 2 + (abs(point - 1) < 10))
        return put_integer(out, abs(point - 1))
    if point <= 0:
        return put_short(put(out, b"0.000", 5) - 3 - point, digits, count)
    if point < count:
        return put_short(put(put_short(out, digits, point), b".", 1), digits + point, count - point)
    return put(put(put(out, digits, count), b"0000000000000000", point - count), b".0", 2)


cdef class Layout:
    cdef bytes kinds
    cdef list labels
    cdef bint is_json
    cdef Py_ssize_t fixed_bytes

    def __init__(self, str kinds, labels, bint is_json):
        self.kinds, self.labels, self.is_json = kinds.encode(), [label.encode() for label in labels], is_json
        self.fixed_bytes = sum(map(len, self.labels)) + NUMBER_BYTES * len(kinds)

    cdef char* put_row(self, char* out, const int64_t* cells, list texts) except NULL:
        cdef const char* kinds = self.kinds
        cdef Py_ssize_t column, n_columns = len(self.kinds)
        cdef bytes text
        cdef double value
        for column in range(n_columns):
            text = self.labels[column]
            out = put(out, text, len(text))
            if kinds[column] == b"f":
                memcpy(&value, cells + column, 8)
                out = put(out, b"null", 4) if self.is_json and not isfinite(value) else put_float(out, value)
            elif kinds[column] == b"i":
                out = put_integer(out, cells[column])
            else:
                text = texts[cells[column]]
                out = put(out, text, len(text))
        text = self.labels[n_columns]
        return put(out, text, len(text))

    cdef bytearray room(self, Py_ssize_t n_rows, list texts, Py_ssize_t spare):
        return bytearray(n_rows * (self.fixed_bytes + max(map(len, texts), default=0)) + spare + SHORT_BYTES)

    def rows(self, const int64_t[:, ::1] cells, list texts):
        cdef bytearray buffer = self.room(len(cells), texts, 0)
        cdef char* start = buffer
        cdef char* out = start
        cdef Py_ssize_t row
        for row in range(cells.shape[0]):
            out = self.put_row(out, &cells[row, 0], texts)
        return start[: out - start].decode("ascii")

    def frames(self, const int64_t[:, ::1] cells, list texts, const int64_t[:] numbers, const int64_t[:] counts):
        cdef bytearray buffer = self.room(len(cells), texts, 2 * len(cells) + 64 * len(numbers))
        cdef char* start = buffer
        cdef char* out = start
        cdef Py_ssize_t frame, target, row = 0
        for frame in range(numbers.shape[0]):
            out = put(put_integer(put(out, b'{"frame": ', 10), numbers[frame]), b', "targets": [', 14)
            for target in range(counts[frame]):
                out = self.put_row(put(out, b", ", 2 if target else 0), &cells[row, 0], texts)
                row += 1
            out = put(out, b"]}\n", 3)
        return start[: out - start].decode("ascii")
