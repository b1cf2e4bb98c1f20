"""Splits rows of text and converts the plain cells. Every other cell is listed for Python."""

from libc.float cimport LDBL_EPSILON
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdio cimport snprintf
from libc.stdlib cimport strtod
from libc.string cimport memcmp

cdef enum:
    MAX_QUOTED_BYTES = 4096  # a quote that does not close by then is an ordinary character
    QUOTE = 34
    EXACT_POWERS = 28

cdef long double POWERS[EXACT_POWERS]
cdef double SHORT_POWERS[23]
POWERS[0] = 1
for _power in range(1, EXACT_POWERS):
    POWERS[_power] = POWERS[_power - 1] * 10
for _power in range(23):
    SHORT_POWERS[_power] = <double>POWERS[_power]

ctypedef const uint8_t* Cursor


cdef inline bint is_digit(uint8_t c) noexcept nogil:
    return <uint8_t>(c - 48) < 10


cdef inline bint is_line_end(uint8_t c) noexcept nogil:
    return c == 10 or c == 13


cdef inline bint is_blank(uint8_t c) noexcept nogil:
    return c == 32 or c == 9


cdef inline double scaled(uint64_t digits, int exponent) noexcept nogil:
    """The double nearest to digits * 10**exponent."""
    cdef long double wide
    cdef char text[48]
    if digits < (<uint64_t>1 << 53) and -22 <= exponent <= 22:
        if exponent < 0:
            return <double><int64_t>digits / SHORT_POWERS[-exponent]
        return <double><int64_t>digits * SHORT_POWERS[exponent]
    if -EXACT_POWERS < exponent < EXACT_POWERS:
        wide = <long double>digits
        wide = wide / POWERS[-exponent] if exponent < 0 else wide * POWERS[exponent]
        # Rounding twice is safe unless the value lies on the edge between two doubles.
        if <double>(wide + wide * 2 * LDBL_EPSILON) == <double>(wide - wide * 2 * LDBL_EPSILON):
            return <double>wide
    # With no decimal mark in it, the text means the same in every locale.
    snprintf(text, sizeof(text), "%llue%d", <unsigned long long>digits, exponent)
    return strtod(text, NULL)


cdef inline bint read_number(Cursor p, Cursor end, uint8_t mark, double* value) noexcept nogil:
    cdef uint64_t digits = 0
    cdef int exponent = 0, written = 0
    cdef bint negative = p[0] == c'-', seen = False, downwards
    if negative or p[0] == c'+':
        p += 1
    if end - p == 3 and p[0] | 32 == c'n' and p[1] | 32 == c'a' and p[2] | 32 == c'n':
        value[0] = NAN
        return True
    while p < end and is_digit(p[0]):
        if digits < 1000000000000000000ULL:
            digits = digits * 10 + (p[0] - 48)
        else:
            exponent += 1
        seen = True
        p += 1
    if p < end and p[0] == mark:
        p += 1
        while p < end and is_digit(p[0]):
            if digits < 1000000000000000000ULL:
                digits = digits * 10 + (p[0] - 48)
                exponent -= 1
            seen = True
            p += 1
    if end - p > 1 and p[0] | 32 == c'e':
        p += 1
        downwards = p[0] == c'-'
        if end - p > 1 and (downwards or p[0] == c'+'):
            p += 1
        while p < end and is_digit(p[0]) and written < 1000:
            written = written * 10 + (p[0] - 48)
            p += 1
        exponent += -written if downwards else written
    if p < end or not seen:
        return False
    value[0] = -scaled(digits, exponent) if negative else scaled(digits, exponent)
    return True


cdef struct Stamp:
    Cursor start
    Cursor seconds
    Cursor rest
    Cursor end


cdef inline double read_seconds(Stamp* stamp) noexcept nogil:
    """Finds the seconds of `h:mm:ss`, `h:mm:ss.f`, `m:ss.f` or `yyyymmddHHMMSS.f`; else 0."""
    cdef Cursor p = stamp.start, end = stamp.end
    cdef uint64_t digits
    cdef int exponent = 0
    cdef bint is_compact
    stamp.seconds = stamp.rest = end
    while p < end and is_digit(p[0]):
        p += 1
    is_compact = p - stamp.start >= 14
    while p < end and p[0] != c':':
        p += 1
    if is_compact:
        p = stamp.start + 11
    elif end - p >= 6 and p[3] == c':':
        p += 3
    elif not (end - p >= 5 and (p[3] == c'.' or p[3] == c',')):
        return 0
    if not (c'0' <= p[1] <= c'5' and is_digit(p[2])):
        return 0
    stamp.seconds = p + 1
    digits = (p[1] - 48) * 10 + (p[2] - 48)
    p += 3
    if end - p > 1 and (p[0] == c'.' or p[0] == c',') and is_digit(p[1]):
        p += 1
    elif not is_compact:
        end = p
    while p < end and is_digit(p[0]):
        if exponent > -12:
            digits = digits * 10 + (p[0] - 48)
            exponent -= 1
        p += 1
    stamp.rest = p
    return scaled(digits, exponent)


cdef inline bint same_minute(Stamp* a, Stamp* b) noexcept nogil:
    return (
        a.start != NULL
        and a.seconds - a.start == b.seconds - b.start
        and a.end - a.rest == b.end - b.rest
        and (a.seconds == a.end) == (b.seconds == b.end)
        and memcmp(a.start, b.start, a.seconds - a.start) == 0
        and memcmp(a.rest, b.rest, a.end - a.rest) == 0
    )


cdef inline Cursor closing_quote(Cursor p, Cursor end, uint8_t separator) noexcept nogil:
    """The quote that closes the cell opened at `p`; NULL if none does, `end` if more is needed."""
    cdef Cursor start = p, after
    p += 1
    while p < end and p - start < MAX_QUOTED_BYTES:
        if p[0] == QUOTE:
            if p + 1 < end and p[1] == QUOTE:
                p += 2
                continue
            after = p + 1
            while after < end and is_blank(after[0]) and after[0] != separator:
                after += 1
            if after == end:
                return end
            if is_line_end(after[0]) or after[0] == separator or (not separator and after > p + 1):
                return p
            return NULL
        p += 1
    return end if p >= end else NULL


cdef inline void list_cell(
    int64_t* entry, Py_ssize_t row, Py_ssize_t slot, Py_ssize_t start, Py_ssize_t stop, int64_t line
) noexcept nogil:
    entry[0], entry[1], entry[2], entry[3], entry[4] = row, slot, start, stop, line


def scan(
    const uint8_t[::1] data,
    Py_ssize_t start,
    bint is_last,
    uint8_t separator,
    const int32_t[::1] slots,
    const uint8_t[::1] widths,
    const uint8_t[::1] marks,
    double[:, ::1] values,
    Py_ssize_t row,
    int64_t[:, ::1] listed,
    int64_t line,
):
    """Reads whole lines from `data[start:]` until the data ends or an output is full.

    is_last: no data follows, so a quote that is still open never closes.
    separator: a byte, or 0 for runs of blanks.
    slots: (columns,) the row of `values` that each column goes to, or -1.
    widths: (columns + 1,) whether a line may have that many cells.
    marks: (slots,) each slot's decimal mark, or 0 for a time stamp. Of a stamp, only the seconds
        are read; it is listed whenever the rest of its text changes.
    values: (slots, rows) output, filled from `row` on.
    listed: (entries, 5) output: row, slot, start, stop and line of each cell left to the caller.
        A line with a wrong number of cells is listed whole, with slot -1, and its row is NaN.

    Returns the next `start`, `row` and `line`, and the number of entries listed.
    """
    cdef Py_ssize_t columns = slots.shape[0], count = values.shape[0], capacity = values.shape[1]
    cdef Py_ssize_t column, filled, slot, entries = 0, first_entry
    if widths.shape[0] != columns + 1 or marks.shape[0] != count or listed.shape[1] != 5:
        raise ValueError("the shapes do not agree")
    if not (0 <= start <= data.shape[0] and 0 <= row <= capacity and listed.shape[0] > count):
        raise ValueError("a position is out of range")
    for column in range(columns):
        if slots[column] >= count:
            raise ValueError("a slot is out of range")
    if data.shape[0] == 0:
        return start, row, line, 0

    cdef Cursor base = &data[0]
    cdef Cursor end = base + data.shape[0], p = base + start, line_start = p, cell, stop, quote
    cdef Stamp stamp
    cdef Stamp previous[4]  # by slot, modulo 4; a clash only costs time
    cdef Py_ssize_t previous_slot[4]
    cdef bint is_plain
    cdef int64_t inner_lines
    cdef uint8_t ends_cell[256]
    for column in range(256):
        ends_cell[column] = is_line_end(column) or (
            column == separator if separator else is_blank(column)
        )
    previous_slot[:] = [-1, -1, -1, -1]

    with nogil:
        while line_start < end and row < capacity and entries + count < listed.shape[0]:
            p, column, filled, first_entry, inner_lines = line_start, 0, 0, entries, 0
            for slot in range(count):
                values[slot, row] = NAN
            # A capital after the hash is a spreadsheet's error value, as in #N/A.
            if p[0] == c'#' and not (end - p > 1 and c'A' <= p[1] <= c'Z'):
                while p < end and not is_line_end(p[0]):
                    p += 1
            else:
                while True:
                    while p < end and is_blank(p[0]) and p[0] != separator:
                        p += 1
                    if p == end or (not separator and is_line_end(p[0])):
                        break
                    cell, quote = p, NULL
                    if p[0] == QUOTE:
                        quote = closing_quote(p, end, separator)
                        if quote == end and not is_last:
                            p = end
                            break
                    if quote != NULL and quote != end:
                        cell += 1
                        while p < quote:
                            inner_lines += p[0] == 10
                            p += 1
                    while p < end and not ends_cell[p[0]]:
                        p += 1
                    if p == end:
                        break
                    stop = quote if quote != NULL and quote != end else p
                    while stop > cell and is_blank((stop - 1)[0]):
                        stop -= 1
                    slot = slots[column] if column < columns else -1
                    column += 1
                    if stop > cell:
                        filled = column
                    if stop > cell and slot >= 0:
                        if marks[slot]:
                            is_plain = read_number(cell, stop, marks[slot], &values[slot, row])
                        else:
                            stamp.start, stamp.end = cell, stop
                            values[slot, row] = read_seconds(&stamp)
                            is_plain = previous_slot[slot & 3] == slot and same_minute(
                                &previous[slot & 3], &stamp
                            )
                            previous[slot & 3], previous_slot[slot & 3] = stamp, slot
                        if not is_plain and entries < listed.shape[0]:
                            list_cell(
                                &listed[entries, 0], row, slot, cell - base, stop - base, line
                            )
                            entries += 1
                    if is_line_end(p[0]):
                        break
                    p += 1
            if p == end or (p + 1 == end and p[0] == 13 and not is_last):
                entries = first_entry
                break
            if filled and (filled > columns or not widths[min(column, columns)]):
                for slot in range(count):
                    values[slot, row] = NAN
                for slot in range(4):
                    previous_slot[slot] = -1
                list_cell(&listed[first_entry, 0], row, -1, line_start - base, p - base, line)
                entries = first_entry + 1
            row += filled > 0 or column > 1
            line += 1 + inner_lines
            line_start = p + (2 if p[0] == 13 and p + 1 < end and p[1] == 10 else 1)
    return line_start - base, row, line, entries
