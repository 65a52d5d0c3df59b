"""The ledger: the store of every bar. The engine's own memory has only what the windows need."""

from bisect import bisect_left, insort
from collections import defaultdict
from datetime import date
from typing import Protocol

from streamfit.engine.bar import Bar


class Ledger(Protocol):
    """Bars by symbol and day. Reads see all earlier writes, and the owner makes writes durable."""

    def bar(self, symbol: str, day: date) -> Bar | None: ...

    def newest(self, symbol: str, count: int, before: date = date.max) -> list[Bar]:
        """The last `count` bars before a day, oldest first."""

    def put(self, symbol: str, bar: Bar) -> None: ...

    def delete(self, symbol: str, day: date | None, order: int) -> None:
        """Remove a day, or all days, but no bar of a later message than the one at `order`."""

    def deleted_at(self, symbol: str, day: date) -> int:
        """The `order` of the last deletion that covered this day, or -1."""


class MemoryLedger:
    """A ledger for ticks that arrive once and in order, as from a file or a program."""

    def __init__(self) -> None:
        self._bars: defaultdict[str, dict[date, Bar]] = defaultdict(dict)
        self._days: defaultdict[str, list[date]] = defaultdict(list)

    def bar(self, symbol: str, day: date) -> Bar | None:
        return self._bars[symbol].get(day)

    def newest(self, symbol: str, count: int, before: date = date.max) -> list[Bar]:
        days, bars = self._days[symbol], self._bars[symbol]
        end = bisect_left(days, before)
        return [bars[day] for day in days[max(end - count, 0) : end]]

    def put(self, symbol: str, bar: Bar) -> None:
        bars = self._bars[symbol]
        held = len(bars)
        bars[bar.day] = bar
        if len(bars) > held:
            days = self._days[symbol]
            if not days or bar.day > days[-1]:
                days.append(bar.day)
            else:
                insort(days, bar.day)

    def delete(self, symbol: str, day: date | None, order: int) -> None:
        if day is None:
            self._bars[symbol].clear()
            self._days[symbol].clear()
        elif self._bars[symbol].pop(day, None) is not None:
            self._days[symbol].remove(day)

    def deleted_at(self, symbol: str, day: date) -> int:
        return -1
