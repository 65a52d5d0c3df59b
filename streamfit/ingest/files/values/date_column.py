"""Reading a column of dates. One format holds for the whole column."""

import re
from collections.abc import Sequence
from datetime import date, datetime, tzinfo
from itertools import pairwise
from statistics import median_low

from streamfit.engine.days.times import When, from_datetime
from streamfit.errors import BadTick, StreamfitError
from streamfit.ingest.files.advice import CONVERT_THE_DATES, Advice
from streamfit.ingest.files.values.date_formats import (
    COUNT,
    ORDERS,
    ROC,
    StampKind,
    is_roc,
    read_clock,
    read_day,
    split_stamp,
    stamp_kind,
)
from streamfit.ingest.files.values.epochs import COUNTS, find_count_format, find_strays, read_count
from streamfit.phrases import quoted

_DAY_STYLES = (*ORDERS, ROC)
FORMATS = (*_DAY_STYLES, *COUNTS)

_SAMPLE = 500
_CLEAR_MAJORITY = 4
_ALWAYS_DAY_FIRST = re.compile(r"\d\d?\. ?\d\d?\. ?\d{4}|\d\d?[ ./-]*[^\W\d]{3,}[ ./-]*\d\d")
"""Dates such as 03.04.2025 and 03-Apr-25, which nobody writes in another order."""
_RECENT_EPOCH = re.compile(r"1([0-9]{3}){3,6}(\.[0-9]+)?")

_Days = dict[str, date]


class DateReader:
    """Reads the cells of one column in one `style`: a name in `FORMATS` or a strptime pattern."""

    def __init__(self, cells: Sequence[str], style: str | None) -> None:
        if style and style not in FORMATS and "%" not in style:
            raise StreamfitError(
                f"unknown date format {quoted(style)}; "
                f"give --date-format one of {', '.join(FORMATS)}, or a pattern such as %d/%m/%Y"
            )
        self._days: _Days = {}
        self._strays: set[str] = set()
        if style is None and _are_counts(cells):
            style = find_count_format(cells)
            self._strays = find_strays(cells, style)
        if style is None or style in _DAY_STYLES:
            texts = list(dict.fromkeys(split_stamp(cell)[0] for cell in dict.fromkeys(cells)))
            if style is None and any(map(is_roc, texts)):
                style = ROC if 2 * len(_read_days(texts, ROC)) > len(texts) else None
            readings = {order: _read_days(texts, order) for order in ([style] if style else ORDERS)}
            style = style or _choose_order(readings)
            self._days = readings[style]
        self.style = style

    def read(self, cell: str, clock: str, zone: tzinfo) -> When:
        """`clock` is the row's cell in a column of times, if there is one. Raises `BadTick`."""
        if not clock and (day := self._days.get(cell)):
            return day, None
        try:
            when = self._read(cell.strip(), zone)
        except (ValueError, OverflowError, re.error):
            if not cell.strip():
                raise BadTick("date", "the date is missing") from None
            advice = Advice.of(
                f"date {quoted(cell)} does not fit the column's format, {self.style}",
                "for another, give --date-format",
                f"for another, {CONVERT_THE_DATES}",
            )
            raise BadTick("date", advice) from None
        return at_clock(when[0], clock, zone) if clock.strip() else when

    def kind(self, cell: str, clock: str) -> StampKind:
        """How a row that has a time of day is stamped."""
        if "%" in self.style and not clock.strip():
            return "offset" if "%z" in self.style else "local"
        clock = clock.strip() or split_stamp(cell)[1]
        return "local" if self.style == "serial" and not clock else stamp_kind(clock)

    def _read(self, text: str, zone: tzinfo) -> When:
        if text in self._strays:
            raise ValueError(text)
        if self.style in COUNTS:
            return read_count(text, self.style, zone)
        if self.style not in _DAY_STYLES:
            stamp = datetime.strptime(text, self.style)
            timed = re.search("%[HIXc]", self.style)
            return from_datetime(stamp, zone) if timed else (stamp.date(), None)
        day_text, clock = split_stamp(text)
        if day := self._days.get(day_text):
            return _at(day, clock, zone) if clock else (day, None)
        # Recorded ticks may mix ISO dates with epochs, and neither can pass for the other.
        if _RECENT_EPOCH.fullmatch(text) and next(iter(self._days), "")[4:5] == "-":
            return read_count(text, "epoch", zone)
        raise ValueError(text)


def at_clock(day: date, clock: str, zone: tzinfo) -> When:
    """A day with the time from a column of its own. Raises `BadTick`."""
    try:
        return _at(day, clock, zone)
    except (ValueError, OverflowError):
        raise BadTick("date", f"time {quoted(clock)} is not a time of day") from None


def _at(day: date, text: str, zone: tzinfo) -> When:
    clock = read_clock(text)
    if clock is None:
        raise ValueError(text)
    stamp = datetime.combine(day, clock.time)
    return from_datetime(stamp.astimezone(zone) if clock.instant else stamp, zone)


def _are_counts(cells: Sequence[str]) -> bool:
    """Whether most cells are bare numbers that are no days, and so epochs or day numbers."""
    sample = [cell.strip() for cell in cells[:: len(cells) // _SAMPLE + 1]]
    days = [
        cell for cell in sample if any(read_day(split_stamp(cell)[0], order) for order in ORDERS)
    ]
    counts = [cell for cell in sample if COUNT.fullmatch(cell) and cell not in days]
    return len(counts) > len(days) and not any("-" in cell for cell in days)


def _read_days(texts: list[str], order: str) -> _Days:
    return {text: day for text in texts if (day := read_day(text, order))}


def _choose_order(readings: dict[str, _Days]) -> str:
    """The order, such as dmy, that reads most dates. Refuses if another reads about as many."""
    most = max(map(len, readings.values()))
    if not most:
        return ORDERS[0]
    # Taking the day for a two-digit year spaces the rows a year apart, as no file of bars is.
    close = {
        order: days
        for order, days in readings.items()
        if 2 * len(days) > most and _usual_gap(days) < 300
    }
    best = max(close or readings, key=lambda order: len(readings[order]))
    days = readings[best]
    if len(readings["dmy"]) == len(days) and all(map(_ALWAYS_DAY_FIRST.fullmatch, readings["dmy"])):
        return "dmy"
    for order, rival in (close or readings).items():
        disputed = next((text for text in days if rival.get(text, days[text]) != days[text]), None)
        only_best, only_rival = len(days.keys() - rival.keys()), len(rival.keys() - days.keys())
        if disputed and (not only_best or only_rival * _CLEAR_MAJORITY > only_best):
            raise StreamfitError(
                Advice.of(
                    f"cannot tell whether {quoted(disputed)} is {days[disputed]} "
                    f"or {rival[disputed]}",
                    f"say which with --date-format {best} or --date-format {order}",
                    CONVERT_THE_DATES,
                )
            )
    return best


def _usual_gap(days: _Days) -> int:
    gaps = [abs(after - before).days for before, after in pairwise(days.values())]
    return median_low(gaps) if gaps else 0


def padded_clocks(cells: list[str]) -> list[str]:
    """Give back the leading zeros that a spreadsheet took from times such as 093000."""
    width = 6 if any(len(cell) > 4 and cell.isdigit() for cell in cells) else 4
    return [cell.zfill(width) if cell.isdigit() else cell for cell in cells]
