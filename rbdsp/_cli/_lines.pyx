# cython: boundscheck=False, wraparound=False, cdivision=True
"""Rows of numbers as text. Python takes longer to print a frame's targets than an estimator to find them.

Every put_ function returns the end of what it wrote, and may spoil SPARE_BYTES after that, since a copy of
fixed length needs no call.
"""

import re

cimport cython
cimport numpy as cnp
from cpython.conversion cimport PyOS_double_to_string
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport M_PI, isfinite, isinf, isnan, isnormal, signbit
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset, strlen

cnp.import_array()

cdef extern from *:
    """__extension__ typedef unsigned __int128 uint128;"""
    ctypedef unsigned long long uint128

cdef enum:
    DIGITS = 17  # tell any two doubles apart
    SURE_DIGITS = 15  # survive in any normal double
    LEAST_DECADE = -292  # of the powers of ten that scale a double to DIGITS digits
    N_DECADES = 617
    FRACTION_BITS = 52
    EXPONENT_BIAS = 1075  # of a whole-number mantissa
    NUMBER_BYTES = 24  # the longest int64, or double with an exponent
    WHOLE_BYTES = 311  # the longest double without one, up to its point
    SPARE_BYTES = 24

ctypedef struct Decimal:
    uint64_t digits  # exactly DIGITS of them
    int point  # how many stand before the point

cdef int index, place
cdef uint64_t[DIGITS + 1] tens
for index in range(DIGITS + 1):
    tens[index] = int("1" + "0" * index)

cdef char[4 * 10_000] groups  # "0000" to "9999"
for index in range(10_000):
    for place in range(4):
        groups[4 * index + place] = c"0" + index // tens[3 - place] % 10


# Integer logarithms, exact over a double's range.
cdef inline int log2_of_ten_to(int decade) noexcept nogil:
    return decade * 1741647 >> 19


cdef inline int log10_of_two_to(int exponent, bint three_quarters) noexcept nogil:
    return (exponent * 1262611 - 524031 * three_quarters) >> 22


# The leading 128 bits of each power of ten, rounded up.
cdef uint64_t[N_DECADES] power_high, power_low
for index in range(N_DECADES):
    decade = index + LEAST_DECADE
    shift = <object>(127 - log2_of_ten_to(decade))
    power = pow(<object>10, abs(decade))
    above, below = (power, <object>1) if decade >= 0 else (<object>1, power)
    power_high[index], power_low[index] = divmod(-((-above << max(shift, 0)) // (below << max(-shift, 0))), 1 << 64)


cdef inline uint64_t scaled(uint64_t value, int decade) noexcept nogil:
    """The product's whole part, made odd if there is a fraction, so that it compares exactly with even numbers."""
    cdef uint128 product = <uint128>power_high[decade - LEAST_DECADE] * value
    product += <uint128>power_low[decade - LEAST_DECADE] * value >> 64
    return <uint64_t>(product >> 64) | (<uint64_t>product > 1)


cdef inline Decimal shortest(double value) noexcept nogil:
    """The fewest digits that read back as |value|, which is finite and not 0, by Giulietti's Schubfach method.

    Scaled so, the numbers that round to `value` hold at least one integer and at most one multiple of ten.
    """
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    cdef int biased = bits << 1 >> (FRACTION_BITS + 1), exponent = max(biased, 1) - EXPONENT_BIAS
    cdef uint64_t fraction = bits & ((<uint64_t>1 << FRACTION_BITS) - 1), is_odd = bits & 1
    cdef uint64_t quarters = 4 * (fraction | <uint64_t>(biased > 0) << FRACTION_BITS)
    cdef bint is_lopsided = not fraction and biased > 1  # a power of two has a nearer neighbour below
    cdef int decade = -log10_of_two_to(exponent, is_lopsided), shift = exponent + log2_of_ten_to(decade) + 1
    cdef uint64_t least = scaled((quarters - 2 + is_lopsided) << shift, decade) + is_odd
    cdef uint64_t most = scaled((quarters + 2) << shift, decade) - is_odd
    cdef uint64_t middle = scaled(quarters << shift, decade), whole = middle // 4, round_one = most // 40 * 10
    cdef bint is_nearer_above = middle % 4 + whole % 2 > 2
    # The choices are as good as random, so they are made without branches.
    whole += (4 * whole < least) | (is_nearer_above & (4 * whole + 4 <= most))
    whole += (round_one - whole) * (4 * round_one >= least)
    cdef bint is_short = whole < tens[DIGITS - 1]
    cdef Decimal result = Decimal(whole * (1 + 9 * is_short), DIGITS - decade - is_short)
    while result.digits < tens[DIGITS - 1]:
        result.digits, result.point = 10 * result.digits, result.point - 1
    return result


cdef inline char* put(char* out, const char* text, Py_ssize_t size) noexcept nogil:
    memcpy(out, text, size)
    return out + size


cdef inline char* put_short(char* out, const char* text, Py_ssize_t size) noexcept nogil:
    """`text` has SPARE_BYTES to read."""
    memcpy(out, text, SPARE_BYTES)
    return out + size


cdef inline void spell_eight(char* out, uint32_t value) noexcept nogil:
    memcpy(out, groups + 4 * (value // 10_000), 4)
    memcpy(out + 4, groups + 4 * (value % 10_000), 4)


cdef inline char* put_integer(char* out, uint64_t value, int least_digits) noexcept nogil:
    cdef char[NUMBER_BYTES + SPARE_BYTES] digits
    cdef int first = NUMBER_BYTES
    while value or first > NUMBER_BYTES - least_digits:
        first -= 4
        memcpy(digits + first, groups + 4 * (value % 10_000), 4)
        value //= 10_000
    while digits[first] == b"0" and first < NUMBER_BYTES - least_digits:
        first += 1
    return put_short(out, digits + first, NUMBER_BYTES - first)


cdef inline char* put_sign(char* out, double value) noexcept nogil:
    out[0] = b"-"
    return out + (signbit(value) != 0)


cdef inline char* put_decimal(char* out, Decimal number, int most_whole, bint keeps_point) noexcept nogil:
    """With an exponent if it is small, or has more than `most_whole` digits before the point."""
    cdef char[DIGITS + SPARE_BYTES] digits
    cdef uint32_t leading = number.digits // 100_000_000
    digits[0] = c"0" + leading // 100_000_000
    spell_eight(digits + 1, leading % 100_000_000)
    spell_eight(digits + 9, number.digits % 100_000_000)
    cdef int count = DIGITS - (digits[DIGITS - 1] == b"0"), point = number.point
    while digits[count - 1] == b"0":
        count -= 1
    if not -4 < point <= most_whole:
        out[0], out[1] = digits[0], c"."
        out = put_short(out + 1 + (count > 1), digits + 1, count - 1)
        return put_integer(put(out, b"e+" if point > 0 else b"e-", 2), abs(point - 1), 2)
    if point <= 0:
        return put_short(put(out, b"0.000", 5) - 3 - point, digits, count)
    out = put_short(out, digits, point)
    if point < count:
        return put_short(put(out, b".", 1), digits + point, count - point)
    return put(out, b".0", 2) if keeps_point else out


cdef inline char* put_repr(char* out, double value) noexcept nogil:
    if isnan(value):
        return put(out, b"nan", 3)
    out = put_sign(out, value)
    if isinf(value) or value == 0:
        return put(out, b"inf" if value else b"0.0", 3)
    return put_decimal(out, shortest(value), DIGITS - 1, True)


cdef char* put_rounded(char* out, double value, char kind, int precision) except NULL nogil:
    """As "%.{precision}f" or "%.{precision}g". The shortest digits round as the exact ones do, but for a tie."""
    if not isnormal(value):
        return put_exactly(out, value, kind, precision)
    cdef Decimal number = shortest(value)
    cdef int n_kept = number.point + precision if kind == b"f" else precision
    if n_kept >= SURE_DIGITS:
        return put_exactly(out, value, kind, precision)
    cdef uint64_t unit = tens[DIGITS - max(n_kept, 0)], kept = 0
    if n_kept >= 0:
        if number.digits % unit == unit // 2:
            return put_exactly(out, value, kind, precision)
        kept = (number.digits + unit // 2) // unit
    out = put_sign(out, value)
    if kind == b"f":
        out = put_integer(out, kept // tens[precision], 1)
        return put_integer(put(out, b".", 1), kept % tens[precision], precision)
    if kept == tens[n_kept]:
        kept, number.point = kept // 10, number.point + 1
    return put_decimal(out, Decimal(kept * unit, number.point), precision, False)


cdef char* put_exactly(char* out, double value, char kind, int precision) except NULL with gil:
    cdef char* text = PyOS_double_to_string(value, kind, precision, 0, NULL)
    out = put(out, text, strlen(text))
    PyMem_Free(text)
    return out


cdef enum:
    MAX_COLUMNS = 16
    LABEL_BYTES = 32
    FRAME_BYTES = 64  # of a JSON line without its targets

ctypedef struct Column:
    char[LABEL_BYTES] label
    int label_bytes, width, precision
    char kind
    double scale

ctypedef struct Cells:
    const char* first
    Py_ssize_t stride


@cython.final
cdef class Layout:
    cdef Column[MAX_COLUMNS + 1] columns  # the last has only a label
    cdef int n_columns
    cdef bint is_json
    cdef bytes texts
    cdef const char* text_start
    cdef Py_ssize_t n_texts, text_stride, row_bytes

    def __init__(self, forms, labels, texts, bint is_json):
        cdef Column* column
        self.n_columns, self.is_json, self.n_texts = len(forms), is_json, len(texts)
        self.text_stride = max(map(len, texts), default=0) + 1
        self.texts = b"".join([text.encode("ascii").ljust(self.text_stride, b"\0") for text in texts])
        self.text_start = self.texts
        if len(forms) > MAX_COLUMNS or len(labels) != len(forms) + 1 or max(map(len, labels)) > LABEL_BYTES:
            raise ValueError(f"cannot lay out {forms} with the labels {labels}")
        for place, label in enumerate(labels):
            column, text = &self.columns[place], label.encode("ascii")
            column.label_bytes = len(text)
            memcpy(column.label, <char*>text, len(text))
            self.row_bytes += LABEL_BYTES + len(", ")
        for place, form in enumerate(forms):
            width, precision, kind, unit = re.fullmatch(r"(\d*)(\.[1-9](?=[fg])|(?![fg]))([dfgrt])(°?)", form).groups()
            column = &self.columns[place]
            column.width, column.precision, column.kind = int(width or 0), int(precision[1:] or 0), ord(kind)
            column.scale = 180 / M_PI if unit else 1
            self.row_bytes += column.width + column.precision
            self.row_bytes += {"f": WHOLE_BYTES, "t": self.text_stride}.get(kind, NUMBER_BYTES)

    def rows(self, list columns):
        return self.printed(columns, None, None)

    def frames(self, list columns, const int64_t[:] numbers not None, const int64_t[:] places not None):
        if places.shape[0] != len(columns[0]):
            raise ValueError("each row needs its frame")
        return self.printed(columns, numbers, places)

    cdef str printed(self, list columns, const int64_t[:] numbers, const int64_t[:] places):
        cdef Cells[MAX_COLUMNS] cells
        cdef Py_ssize_t row, n_rows = self.find_cells(columns, cells)
        cdef bint has_frames = numbers is not None
        cdef Py_ssize_t size = n_rows * self.row_bytes + (FRAME_BYTES * numbers.shape[0] if has_frames else 0)
        cdef char* start = <char*>PyMem_Malloc(size + SPARE_BYTES)
        cdef char* out = start
        if not start:
            raise MemoryError
        try:
            with nogil:
                if has_frames:
                    out = self.put_frames(out, cells, numbers, places)
                else:
                    for row in range(n_rows):
                        out = self.put_row(out, cells, row)
            return start[: out - start].decode("ascii")
        finally:
            PyMem_Free(start)

    cdef Py_ssize_t find_cells(self, list columns, Cells* cells) except -1:
        """Returns the number of rows."""
        cdef cnp.ndarray values
        cdef int place, wanted
        if len(columns) != self.n_columns:
            raise ValueError(f"expected {self.n_columns} columns, got {len(columns)}")
        for place in range(self.n_columns):
            values = columns[place]
            wanted = cnp.NPY_INT64 if self.columns[place].kind in b"dt" else cnp.NPY_FLOAT64
            if cnp.PyArray_TYPE(values) != wanted or values.ndim != 1 or len(values) != len(columns[0]):
                raise ValueError(f"column {place} has the wrong type or shape")
            cells[place] = Cells(cnp.PyArray_BYTES(values), cnp.PyArray_STRIDE(values, 0))
        return len(columns[0])

    cdef char* put_frames(
        self, char* out, const Cells* cells, const int64_t[:] numbers, const int64_t[:] places
    ) except NULL nogil:
        cdef Py_ssize_t frame, first, row = 0
        for frame in range(numbers.shape[0]):
            out = put(put_integer(put(out, b'{"frame": ', 10), numbers[frame], 1), b', "targets": [', 14)
            first = row
            while row < places.shape[0] and places[row] == frame:
                out = self.put_row(put(out, b", ", 2) if row > first else out, cells, row)
                row += 1
            out = put(out, b"]}\n", 3)
        if row < places.shape[0]:
            with gil:
                raise ValueError("the rows must be in the order of their frames")
        return out

    cdef char* put_row(self, char* out, const Cells* cells, Py_ssize_t row) except NULL nogil:
        cdef const Column* column = self.columns
        cdef char* start
        cdef int place
        for place in range(self.n_columns):
            start = put_label(out, column)
            out = self.put_cell(start, column, cells[place].first + row * cells[place].stride)
            if out - start < column.width:
                memmove(start + column.width - (out - start), start, out - start)
                memset(start, c" ", column.width - (out - start))
                out = start + column.width
            column += 1
        return put_label(out, column)

    cdef inline char* put_cell(self, char* out, const Column* column, const char* cell) except NULL nogil:
        cdef uint64_t count
        cdef double value
        cdef const char* text
        memcpy(&count, cell, 8)
        memcpy(&value, cell, 8)
        if column.kind == b"r":
            value *= column.scale
            return put(out, b"null", 4) if self.is_json and not isfinite(value) else put_repr(out, value)
        if column.kind == b"d":
            return put_integer(out, count, 1)
        if column.kind != b"t":
            return put_rounded(out, value * column.scale, column.kind, column.precision)
        if count >= <uint64_t>self.n_texts:
            with gil:
                raise ValueError("a cell points past the texts")
        text = self.text_start + count * self.text_stride
        return put(out, text, strlen(text))


cdef inline char* put_label(char* out, const Column* column) noexcept nogil:
    memcpy(out, column.label, LABEL_BYTES)
    return out + column.label_bytes
