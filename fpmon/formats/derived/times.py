"""Rules for an event's time and a flow's duration."""

import numpy as np

from fpmon.events import NO_TIME, SECOND, TEXT
from fpmon.formats.derived.rows import Rows
from fpmon.kernels.arrays import Integers
from fpmon.kernels.text.times import UNKNOWN_YEAR

_DAY = 86_400 * SECOND
_UNSET = _DAY
"""Tools write a time that they lack as 0, which is on 1 January 1970 in any zone."""
_MAX_SECONDS = 366 * 86_400
"""A longer duration is a counter that has wrapped."""
_FIRST_MONTH = np.datetime64(f"{UNKNOWN_YEAR}-01")
_YEARLESS = [int((_FIRST_MONTH + months).astype("M8[ns]").astype(np.int64)) for months in (0, 12)]


def date_by_field(rows: Rows) -> None:
    _date(rows, _stamps(rows))


def date_by_end(rows: Rows) -> None:
    """Date a flow by its end. A later time at which it was logged stands, as the log's order."""
    times = _stamps(rows)
    if not rows.clues.isdisjoint(["(start)", "(end)", "(lasted)"]):
        times = np.maximum(_first_set(times, rows.time("(start)")), rows.time("(end)"))
        if "(lasted)" in rows.clues:
            seconds = rows.number("(lasted)")
            is_start = (seconds < _MAX_SECONDS) & (times != NO_TIME)
            is_start &= rows.time("(end)") < times
            times[is_start] += np.rint(seconds[is_start] * SECOND).astype(np.int64)
    for clue in ("(flow end)", "(written)"):
        if clue in rows.clues:
            times = _first_set(times, with_year(rows.time(clue), rows.arrivals))
    _date(rows, times)


def durations(rows: Rows) -> None:
    for first, last in ("(start)", "(end)"), ("(flow start)", "(flow end)"):
        if last in rows.clues:
            start, end = rows.time(first), rows.time(last)
            is_early = (start > 0) & (start < end) & (end < _UNSET)  # a clock that was never set
            is_known = ((start >= _UNSET) & (end >= start)) | is_early
            rows.fill("duration", (end - start) / SECOND, is_known)
    rows.fill("duration", 0, rows.has("(connection)"))  # Zeek leaves out a duration of 0


def _stamps(rows: Rows) -> Integers:
    times = with_year(rows.time("(time)"), rows.arrivals)
    if "(clock)" not in rows.clues:
        return times
    date, clock = rows.time("(date)"), rows.time("(clock)")
    is_split = (times == NO_TIME) & (date != NO_TIME) & (clock != NO_TIME)
    return np.where(is_split, date + clock, times)


def _first_set(times: Integers, others: Integers) -> Integers:
    return np.where((times == NO_TIME) | ((times < _UNSET) & (others >= _UNSET)), others, times)


def with_year(times: Integers, arrivals: Integers) -> Integers:
    """Put a date without a year in the twelve months that end a day after its arrival."""
    if times.min() >= _YEARLESS[1]:
        return times
    yearless = np.flatnonzero((times >= _YEARLESS[0]) & (times < _YEARLESS[1]))
    written = times[yearless].astype("M8[ns]")
    latest = (arrivals[yearless] + _DAY).astype("M8[ns]")
    within_month = written - (month := written.astype("M8[M]"))
    month = latest.astype("M8[Y]") + (month - _FIRST_MONTH)
    month[month + within_month > latest] -= 12
    times[yearless] = (month + within_month).astype(np.int64)
    return times


def _date(rows: Rows, times: Integers) -> None:
    rows.columns.times[: rows.count] = times
    if times.min() == NO_TIME:
        is_text = [rows.kinds(clue) == TEXT for clue in ("(time)", "(start)", "(end)")]
        if (np.any(is_text, axis=0) & (times == NO_TIME)).any():
            rows.decoding.warn(
                "Some times cannot be read, or may have day and month either way round, as in "
                "01/02/2024; write them as 2024-01-31 23:59:00 or as Unix seconds."
            )
