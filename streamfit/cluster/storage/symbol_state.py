"""All that is stored of one symbol, and its stored form.

Bars lie in compressed pages. The few that were written last stay beside the summary, in the
symbol's own record, so that a tick does not cost the rewriting of a page.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from datetime import date
from math import isnan, nan
from struct import Struct
from typing import NamedTuple

from streamfit.cluster.jetstream.stream import Record
from streamfit.cluster.storage.subjects import OWN_RECORD
from streamfit.engine.bar import Bar
from streamfit.engine.symbol_summary import SymbolSummary

_PAGE_DAYS = 1024
"""The days in a page: so many that all since the year 1 fit an atomic batch's 1,000 messages."""

_RECENT = 16
_ROW = Struct("<i5d3q")
_DAY = Struct(f"<i{_ROW.size - 4}x")
_DELETION = Struct("<iq")
_COUNT = Struct("<I")
_NO_MOMENT = -(2**63)

Rows = dict[int, bytes]
"""Packed bars, by the ordinal of their day."""


class _Page(NamedTuple):
    """The bars of `_PAGE_DAYS` days in a row, uncompressed."""

    rows: Rows
    deleted: dict[int, int]
    """The order of each day's last deletion."""


class SymbolState:
    """One symbol's summary and bars. Pages are uncompressed when read, until `close_pages`."""

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.summary: SymbolSummary | None = None
        self.order = 0
        """The highest place, in the order sent, of any message that has written or deleted."""
        self.changed_pages: set[int] = set()
        self._cleared = -1
        self._recent: Rows = {}
        self._pages: dict[int, bytes] = {}
        self._open: dict[int, _Page] = {}

    @classmethod
    def decode(cls, stored: bytes) -> "SymbolState":
        """The state in a symbol's own record. It lacks the pages, which `states` adds."""
        header, _, rest = stored.partition(b"\n")
        symbol, order, cleared, recent = json.loads(header)
        state, end = cls(symbol), recent * _ROW.size
        state.order, state._cleared, state._recent = order, cleared, _rows(rest[:end])
        state.summary = SymbolSummary.decode(rest[end:]) if rest[end:] else None
        return state

    def take_writes(self) -> list[tuple[int | str, bytes]]:
        """The changed pages and then the symbol's own record, each with the end of its subject."""
        writes: list[tuple[int | str, bytes]] = []
        for number in self.changed_pages:
            self._pages[number] = _encoded(self._open[number])
            writes.append((number, self._pages[number]))
        self.changed_pages = set()
        self.close_pages()
        header = json.dumps([self.symbol, self.order, self._cleared, len(self._recent)])
        summary = self.summary.encode() if self.summary else b""
        record = b"".join([header.encode(), b"\n", *self._recent.values(), summary])
        return [*writes, (OWN_RECORD, record)]

    def close_pages(self) -> None:
        self._open = {}

    def bar(self, day: date) -> Bar | None:
        key = day.toordinal()
        row = self._recent.get(key) or self._page(key // _PAGE_DAYS).rows.get(key)
        return _bar(row) if row else None

    def newest(self, count: int, before: date = date.max) -> list[Bar]:
        end = before.toordinal()
        rows: Rows = {}
        for number in sorted(self._pages, reverse=True):
            if len(rows) >= count:
                break
            if number * _PAGE_DAYS < end:
                rows |= {key: row for key, row in self._page(number).rows.items() if key < end}
        rows |= {key: row for key, row in self._recent.items() if key < end}
        return [_bar(rows[key]) for key in sorted(rows)[max(len(rows) - count, 0) :]]

    def bars(self) -> list[Bar]:
        return self.newest(date.max.toordinal())

    def put(self, bar: Bar) -> None:
        self.order = max(self.order, bar.order)
        self._recent[bar.day.toordinal()] = _row(bar)
        if len(self._recent) > _RECENT:
            self._file_recent()

    def delete(self, day: date | None, order: int) -> None:
        self.order = max(self.order, order)
        self._file_recent()
        if day is None:
            self._cleared = max(self._cleared, order)
            for number in [number for number, stored in self._pages.items() if stored]:
                self._page(number)
            for number, page in list(self._open.items()):
                if page.rows or page.deleted:
                    self._erase(self._to_change(number), [*page.rows, *page.deleted], order)
        else:
            key = day.toordinal()
            page = self._to_change(key // _PAGE_DAYS)
            self._erase(page, [key], order)
            page.deleted.setdefault(key, order)

    def deleted_at(self, day: date) -> int:
        key = day.toordinal()
        return max(self._cleared, self._page(key // _PAGE_DAYS).deleted.get(key, -1))

    @staticmethod
    def _erase(page: _Page, keys: list[int], order: int) -> None:
        for key in keys:
            if key in page.rows and _ROW.unpack(page.rows[key])[-1] <= order:
                del page.rows[key]
            if page.deleted.get(key, order + 1) <= order:
                del page.deleted[key]

    def _file_recent(self) -> None:
        for key, row in self._recent.items():
            self._to_change(key // _PAGE_DAYS).rows[key] = row
        self._recent = {}

    def _to_change(self, number: int) -> _Page:
        self.changed_pages.add(number)
        self._pages.setdefault(number, b"")
        return self._page(number)

    def _page(self, number: int) -> _Page:
        if number not in self._open:
            self._open[number] = _decoded(self._pages.get(number, b""))
        return self._open[number]


def states(records: Iterable[Record]) -> Iterator[SymbolState]:
    """The symbols among records of the state stream, of which a later one replaces an earlier."""
    items: dict[str, dict[str, bytes]] = {}
    for record in records:
        owner, _, item = record.subject.rpartition(".")
        items.setdefault(owner, {})[item] = record.data
    for found in items.values():
        if OWN_RECORD in found:
            state = SymbolState.decode(found.pop(OWN_RECORD))
            state._pages = {int(number): stored for number, stored in found.items()}
            yield state


def _encoded(page: _Page) -> bytes:
    if not page.rows and not page.deleted:
        return b""
    deletions = (_DELETION.pack(*each) for each in page.deleted.items())
    parts = [_COUNT.pack(len(page.rows)), *page.rows.values(), *deletions]
    return zlib.compress(b"".join(parts), 1)


def _decoded(stored: bytes) -> _Page:
    if not stored:
        return _Page({}, {})
    data = zlib.decompress(stored)
    end = _COUNT.size + _COUNT.unpack_from(data)[0] * _ROW.size
    return _Page(_rows(data[_COUNT.size : end]), dict(_DELETION.iter_unpack(data[end:])))


def _rows(data: bytes) -> Rows:
    size = _ROW.size
    days = enumerate(_DAY.iter_unpack(data))
    return {key: data[place * size : (place + 1) * size] for place, (key,) in days}


def _row(bar: Bar) -> bytes:
    day, high, low, open, close, split, first, last, order = bar
    prices = (nan if price is None else price for price in (open, close, split))
    moments = (_NO_MOMENT if moment is None else moment for moment in (first, last))
    return _ROW.pack(day.toordinal(), high, low, *prices, *moments, order)


def _bar(row: bytes) -> Bar:
    key, high, low, open, close, split, first, last, order = _ROW.unpack(row)
    return Bar(
        date.fromordinal(key),
        high,
        low,
        None if isnan(open) else open,
        None if isnan(close) else close,
        None if isnan(split) else split,
        None if first == _NO_MOMENT else first,
        None if last == _NO_MOMENT else last,
        order,
    )
