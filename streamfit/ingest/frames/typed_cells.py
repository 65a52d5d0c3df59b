"""A frame's cells as text, numbers and dates. Text is read as it is in a file."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from math import nan
from typing import Any

import narwhals as nw

from streamfit.engine.days.times import When, read_moment
from streamfit.errors import BadTick
from streamfit.ingest.files.values.date_column import DateReader, at_clock
from streamfit.ingest.files.values.date_formats import split_stamp
from streamfit.ingest.files.values.numbers import find_decimal_mark, is_absent, read_column
from streamfit.ingest.frames.tables import Column

_REMEMBERED = 1 << 16
_UTC = re.compile(r"(Etc/)?UTC|\+00:?00")


def cells(column: Column) -> list[Any]:
    """A column's values, with None for whatever its library marks as missing."""
    values = column.to_list()
    if column.null_count():
        return [None if null else it for it, null in zip(values, column.is_null(), strict=True)]
    return values


def texts(column: Column) -> list[str]:
    return ["" if cell is None else str(cell) for cell in cells(column)]


def numbers(column: Column) -> tuple[Sequence[float], dict[int, str]]:
    """The numbers, NaN where there is none, and by position the cells that are junk."""
    if column.dtype.is_float() or column.dtype.is_integer():
        return column.cast(nw.Float64).to_numpy().astype(float).tolist(), {}
    values = cells(column)
    plain = [_number(cell) for cell in values]
    words = ["" if cell is None else str(cell) for cell in values]
    if all(
        number is not None or is_absent(word) for number, word in zip(plain, words, strict=True)
    ):
        return [nan if number is None else number for number in plain], {}
    return read_column(words, find_decimal_mark([words], (), None))


def _number(cell: Any) -> float | None:
    try:
        return None if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


class FrameDates:
    """Reads the cells of a frame's date column. It caches them, so `zone` must not change."""

    def __init__(self, column: Column) -> None:
        self._column = column
        # Objects are not cached: two equal instants may have different offsets, and so days.
        self._known: dict[Any, When] | None = None if column.dtype == nw.Object else {}

    def read(self, cell: Any, clock: str, zone: tzinfo) -> When:
        """Raises `BadTick`."""
        known = self._known
        when = None if known is None else known.get(cell)
        if when is None:
            when = self._read(cell, zone)
            if known is not None:
                if len(known) == _REMEMBERED:
                    known.clear()
                known[cell] = when
        return at_clock(when[0], clock, zone) if clock else when

    def is_instant(self, cell: object) -> bool:
        """Whether the cell says only which instant it is, so that the zone decides its day."""
        if isinstance(cell, datetime):
            return _in_utc(cell)
        day, clock = split_stamp(str(cell))
        return clock[-1:] in ("Z", "z") or (day.partition(".")[0].isdigit() and len(day) > 8)

    def _read(self, cell: object, zone: tzinfo) -> When:
        if cell is None:
            raise BadTick("date", "the date is missing")
        if isinstance(cell, datetime) and _in_utc(cell):
            cell = cell.astimezone(zone)
        try:
            return read_moment(cell, zone)
        except BadTick:
            return self._written.read(str(cell), "", zone)

    @cached_property
    def _written(self) -> DateReader:
        """The reader for dates such as 03/04/2025, whose format only the whole column tells."""
        return DateReader(texts(self._column.unique(maintain_order=True)), None)


def _in_utc(stamp: datetime) -> bool:
    """Whether the stamp's zone is UTC itself, and not one such as London's in winter."""
    return stamp.utcoffset() == timedelta() and bool(_UTC.fullmatch(str(stamp.tzinfo)))
