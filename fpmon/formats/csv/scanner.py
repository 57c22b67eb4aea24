"""The kernel that stores every row, and has `repair` see to its odd cells.

At a row that may be a header, a total or a remark it stops, and leaves the verdict to `reader`.
"""

import numpy as np

from fpmon.events import IPV4, IPV6, MAX_EVENT_BYTES, MISSING, TEXT
from fpmon.formats.csv.cells import BROKEN, NO_QUOTE, collapse, content, ends_line, split
from fpmon.formats.csv.layout import DIGIT, ESCAPE, GROUPING, NOT_ASCII, OTHER, POINT, Layout
from fpmon.formats.csv.odd import IN_DOUBT, MALFORMED, is_special, judge, may_fit, span_lines
from fpmon.formats.csv.repair import AMBIGUOUS, BY_POINT, Scratch, repair, unescape
from fpmon.formats.values import TIME, Sink, has_room, start_row, store
from fpmon.kernels import inline, kernel, routine
from fpmon.kernels.arrays import Bytes, Integers, Record, Records
from fpmon.kernels.hints import off_the_hot_path, unsigned
from fpmon.kernels.machine import load_byte, signed
from fpmon.kernels.text.characters import is_digit, is_utf8, peek
from fpmon.kernels.text.digits import count_digits, load_word

DONE, FULL, ODD = range(3)
"""Why the kernel stopped: the input has ended, the batch is full, or a row needs Python."""

READ, STORE, OBSERVE = range(3)
"""What the kernel is to do. For the last two, the input is one row that Python has split at
`edges`: it is stored, or else only searched for decimal marks."""

_PLACES = "at", "message", "row", "more", "task", "misfits", "misfit_start", "misfit_end"
CURSOR = np.dtype([(name, np.int64) for name in _PLACES])


@kernel
def scan(
    cursors: Records,
    layout: Layout,
    sink: Sink,
    edges: Integers,
    scratch: Scratch,
    data: Bytes,
    ends: Integers,
    times: Integers,
) -> int:
    """Read on from the cursor."""
    cursor, shape = cursors[0], layout.shapes[0]
    if cursor["task"] == OBSERVE:
        for column in range(len(layout.columns)):
            _repaired(layout, column, edges, scratch, data, edges[column] + 1, edges[column + 1])
        return DONE
    while cursor["message"] < len(ends):
        at, end = cursor["at"], min(ends[cursor["message"]], len(data))
        if not has_room(sink, cursor["row"]):
            return FULL
        if cursor["task"] == READ:
            while ends_line(peek(data, at, end)):
                at += 1
            cursor["at"] = at
            if at >= end:
                cursor["message"] += 1
                continue
            count = split(shape["delimiter"], shape["quote"], 0, edges, data, at, end)
            if count == BROKEN:
                count = span_lines(shape, edges, data, at, end)
            stop = edges[max(count, 0)]
            fits = count == shape["width"] == shape["columns"]
            if not fits and count >= 0:
                count = collapse(shape, edges, count)
                fits = shape["width"] > 0 and may_fit(shape, edges, count, data)
            if (
                not fits
                or stop - at > MAX_EVENT_BYTES
                or (not is_digit(load_byte(data, at)) and is_special(layout, edges, count, data))
            ):
                verdict, stop = judge(layout, edges, count, data, at, end, cursor["more"])
                if verdict == IN_DOUBT or (verdict == MALFORMED and not shape["rejects"]):
                    return ODD
                if verdict == MALFORMED:
                    cursor["misfits"] += 1
                    cursor["misfit_start"], cursor["misfit_end"] = at, stop
                cursor["at"] = stop
                continue
            end = stop
        start_row(sink, cursor["row"], times[cursor["message"]])
        if not _store_row(cursor, layout, sink, edges, scratch, data):
            return ODD
        cursor["row"] += 1
        cursor["at"] = end
        if cursor["task"] == STORE:
            break
    return DONE


@inline
def _store_row(
    cursor: Record, layout: Layout, sink: Sink, edges: Integers, scratch: Scratch, data: Bytes
) -> bool:
    """Store the wanted cells, or none of them if a number is ambiguous."""
    row, fill, stored = cursor["row"], sink.fill[0], -1
    text_before_row = fill["text_used"]
    for index in range(len(layout.picks)):
        column, slot = layout.picks[index]["column"], layout.picks[index]["slot"]
        if slot == stored:
            continue
        if cursor["task"] == STORE:
            start, end = edges[column] + 1, edges[column + 1]
        else:
            start, end = content(layout.shapes[0], edges, column, data)
        is_unset = start >= end or _equals(data, start, end, layout.unset)
        if is_unset or _equals(data, start, end, layout.empty):
            continue
        stored, text_before = slot, fill["text_used"]
        store(sink, slot, row, data, start, end)
        if _needs_repair(layout, column, sink, slot, row, data, start, end):
            fill["text_used"] = text_before
            start, end = _repaired(layout, column, edges, scratch, data, start, end)
            if end == AMBIGUOUS:
                fill["text_used"] = text_before_row
                for each in range(len(sink.roles)):
                    sink.columns.kinds[each, row] = MISSING
                return False
            _store_again(sink, slot, row, scratch.text, start, end)
    return True


@routine
def _repaired(
    layout: Layout,
    column: int,
    edges: Integers,
    scratch: Scratch,
    data: Bytes,
    start: int,
    end: int,
) -> tuple[int, int]:
    """Return where a cell lies in the scratch buffer, once it has been repaired."""
    off_the_hot_path()
    quote = layout.shapes[0]["quote"]
    is_quoted = start - 1 > edges[column] and data[start - 1] == quote
    length = unescape(scratch, data, start, end, is_quoted, quote == NO_QUOTE)
    return repair(scratch, layout.columns[column], length)


@routine
def _store_again(sink: Sink, slot: int, row: int, text: Bytes, start: int, end: int) -> None:
    off_the_hot_path()
    store(sink, slot, row, text, start, end)


@inline
def _needs_repair(
    layout: Layout, column: int, sink: Sink, slot: int, row: int, data: Bytes, start: int, end: int
) -> bool:
    kind, known = (
        sink.columns.kinds[unsigned(slot), unsigned(row)],
        layout.columns[unsigned(column)],
    )
    if sink.roles[unsigned(slot)] >= TIME and kind != TEXT:
        return False
    if IPV4 <= kind <= IPV6:
        return bool(known["whole"])
    if kind != TEXT and (known["shown"] == BY_POINT or _are_digits(data, start, end)):
        return False
    classes = 0
    for at in range(start, end):
        classes |= signed(layout.classes[unsigned(load_byte(data, at))])
    if kind != TEXT:
        return bool(classes & POINT and classes & DIGIT)
    if classes & ESCAPE or (known["whole"] and not classes & OTHER):
        return True
    if classes & DIGIT and classes & (POINT | GROUPING | NOT_ASCII) and not classes & OTHER:
        return True
    return bool(classes & NOT_ASCII) and not is_utf8(data, start, end)


@inline
def _are_digits(data: Bytes, start: int, end: int) -> bool:
    """Tell a short whole number without a loop, whose end could not be predicted."""
    return count_digits(load_word(data, start)) >= end - start


@inline
def _equals(data: Bytes, start: int, end: int, word: Bytes) -> bool:
    if end - start != len(word):
        return False
    differences = 0
    for offset in range(len(word)):
        differences |= load_byte(data, start + offset) ^ load_byte(word, offset)
    return differences == 0
