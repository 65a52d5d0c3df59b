"""A frame's cells as text, numbers and dates. Text is read as it is in a file."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from functools import cached_property
from itertools import count
from statistics import median_low
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from streamfit.engine.days.times import When, read_moment
from streamfit.errors import BadTick
from streamfit.ingest.files.values.date_column import DateReader, at_clock
from streamfit.ingest.files.values.date_formats import COUNT, StampKind, split_stamp, stamp_kind
from streamfit.ingest.files.values.epochs import SMALLEST_EPOCH
from streamfit.ingest.files.values.numbers import (
    find_decimal_mark,
    is_absent,
    not_numbers,
    read_column,
)
from streamfit.ingest.frames.tables import Column, FrameTable

_UTC = re.compile(r"(Etc/)?UTC|\+00:?00")


def cells(column: Column) -> list[Any]:
    """A column's values, with None for whatever its library marks as missing."""
    values = column.to_list()
    if column.null_count():
        return [None if null else it for it, null in zip(values, column.is_null(), strict=True)]
    return values


def texts(column: Column) -> list[str]:
    return ["" if cell is None else str(cell) for cell in cells(column)]


def coded(values: Iterable[Hashable]) -> tuple[NDArray[np.intp], list[Any]]:
    """Each value's place among the distinct values, and those in order of first appearance."""
    places: defaultdict[Hashable, int] = defaultdict(count().__next__)
    return np.fromiter(map(places.__getitem__, values), np.intp), list(places)


def numbers(column: Column) -> tuple[NDArray[np.float64], dict[int, str]]:
    """The numbers, NaN where there is none, and by position the cells that are junk."""
    if _is_typed(column):
        return column.cast(nw.Float64).to_numpy().astype(float, copy=False), {}
    values = cells(column)
    plain = [_number(cell) for cell in values]
    words = ["" if cell is None else str(cell) for cell in values]
    if all(
        number is not None or is_absent(word) for number, word in zip(plain, words, strict=True)
    ):
        return np.array(plain, float), {}
    read, junk = read_column(words, find_decimal_mark([words], (), None))
    return np.array(read, float), junk


def _is_typed(column: Column) -> bool:
    return column.dtype.is_float() or column.dtype.is_integer()


def _number(cell: Any) -> float | None:
    try:
        return None if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


class FramePrices:
    """Reads a frame's prices and splits for one symbol after another."""

    def __init__(self, table: FrameTable, places: dict[str, int]) -> None:
        roles = places.keys() - {"date", "time", "symbol", "mend"}
        self._columns = {role: table.columns[places[role]] for role in roles}
        # NumPy picks out rows far quicker than a frame. Text is read apart for each symbol.
        self._arrays = {role: numbers(it)[0] for role, it in self._columns.items() if _is_typed(it)}

    def at(self, rows: NDArray[np.intp]) -> tuple[dict[str, NDArray[np.float64]], dict[int, str]]:
        """The numbers of some rows by role and, by position among them, why any is unusable."""
        found = {role: array[rows] for role, array in self._arrays.items()}
        junk: dict[int, str] = {}
        for role in self._columns.keys() - found.keys():
            found[role], odd = numbers(self._columns[role][rows])
            if role == "split":
                odd = {at: cell for at, cell in odd.items() if cell != "False"}
            junk |= not_numbers(role, odd)
        return found, junk


class FrameDates:
    """Reads a frame's date column, each distinct cell only once for a zone.

    A row's stamp is its number in `codes`, which stands for its cell.
    """

    def __init__(self, column: Column) -> None:
        if column.dtype == nw.Datetime:
            stamps = column.to_numpy()
            _, firsts, self.codes = np.unique(stamps, return_index=True, return_inverse=True)
            naive = getattr(column.dtype, "time_zone", None) is None
            # Python's own datetimes are several times quicker to make and read than pandas'.
            self._cells = (
                stamps[firsts].astype("M8[us]").tolist() if naive else cells(column[firsts])
            )
        elif column.dtype == nw.Object:
            self.codes, keys = coded(map(_with_offset, cells(column)))
            self._cells = [cell for cell, _ in keys]
        else:
            self.codes, self._cells = coded(cells(column))
        self._texts = [str(it) for it in self._cells if not isinstance(it, date | None)]
        self._numbers = _ambiguous_numbers(self._texts)
        size = len(self._cells)
        self._known: defaultdict[tzinfo, list[When | None]] = defaultdict(lambda: [None] * size)

    def __len__(self) -> int:
        return len(self._cells)

    def read(self, code: int, clock: str, zone: tzinfo) -> When:
        """The day and time of a stamp. `clock` is the row's time, if apart. Raises `BadTick`."""
        known = self._known[zone]
        when = known[code]
        if when is None:
            when = known[code] = self._read(self._cells[code], zone)
        return at_clock(when[0], clock, zone) if clock else when

    def kind(self, code: int, clock: str) -> StampKind:
        """How a row that has a time of day is stamped."""
        cell = self._cells[code]
        if isinstance(cell, datetime) and not clock:
            return "instant" if _in_utc(cell) else "offset" if cell.tzinfo else "local"
        return stamp_kind(clock or split_stamp(str(cell))[1])

    def _read(self, cell: object, zone: tzinfo) -> When:
        if cell is None:
            raise BadTick("date", "the date is missing")
        if isinstance(cell, datetime) and _in_utc(cell):
            cell = cell.astimezone(zone)
        if not self._numbers or str(cell) not in self._numbers:
            with suppress(BadTick):
                return read_moment(cell, zone)
        return self._written.read(str(cell), "", zone)

    @cached_property
    def _written(self) -> DateReader:
        """The reader for dates such as 03/04/2025 and 45720, whose format the column tells."""
        return DateReader(self._texts, None)


def _ambiguous_numbers(texts: list[str]) -> set[str]:
    """The cells of a column of bare numbers, which may be epochs, serial days or like 20250113.

    Small ones that are all whole minutes, such as 0 and 86400 in invented data, are surely epochs.
    """
    counts = {it: abs(float(it.replace(",", "."))) for it in texts if COUNT.fullmatch(it)}
    if 2 * len(counts) <= len(texts):
        return set()
    small = median_low(counts.values()) < SMALLEST_EPOCH
    return set() if small and not any(it % 60 for it in counts.values()) else set(counts)


def _with_offset(cell: object) -> tuple[Hashable, timedelta | None]:
    """A key for a cell of any type. Equal instants with different offsets have different days."""
    if isinstance(cell, datetime):
        return cell, cell.utcoffset()
    return cell if isinstance(cell, Hashable) else str(cell), None


def _in_utc(stamp: datetime) -> bool:
    """Whether the stamp's zone is UTC itself, and not one such as London's in winter."""
    return stamp.utcoffset() == timedelta() and bool(_UTC.fullmatch(str(stamp.tzinfo)))
