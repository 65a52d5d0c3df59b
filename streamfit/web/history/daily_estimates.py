"""A symbol's estimates day by day. After a tick, only the days it touched are worked out again."""

from bisect import bisect_left
from collections import OrderedDict
from typing import Any, NamedTuple

from streamfit.engine.bar import Bar
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.web.history.query import Query

_VALUES_HELD = 1_500_000
"""The most values, of bars and of results, that the cache holds: about 60 MB."""

Day = list[tuple[Any, ...]]
"""One day's estimates: for each window, the fields asked for. Empty on a symbol's first day."""


class _Held(NamedTuple):
    """The cached days of one query, with the bars that they were worked out from."""

    bars: list[Bar]
    days: list[Day | None]
    values: int


class Estimates:
    """Replays bars into estimates, with a cache that drops the least recently used symbol."""

    def __init__(self) -> None:
        self._held: OrderedDict[object, _Held] = OrderedDict()
        self._values = 0

    def shown(self, query: Query, bars: list[Bar], fields: tuple[str, ...]) -> list[Day]:
        """The estimates on each day that the query shows."""
        spec, reach = query.spec, query.reach
        key = query.symbol, query.kind, spec, query.accepted, fields
        held = self._held.pop(key, _Held([], [], 0))
        days = _unchanged(held, bars, reach)
        shown, series = [], None
        for index in range(len(bars) - query.shown(bars), len(bars)):
            if (day := days[index]) is not None:
                series = None
            else:
                series = series or fitted(query, bars[max(index + 1 - reach, 0) : index])
                series.put(bars[index])
                day = days[index] = [
                    tuple(map(result.__getitem__, fields)) for result in series.results()
                ]
            shown.append(day)
        values = len(bars) * (len(Bar._fields) + len(spec.windows) * len(fields))
        self._held[key] = _Held(bars, days, values)
        self._values += values - held.values
        while self._values > _VALUES_HELD and len(self._held) > 1:
            self._values -= self._held.popitem(last=False)[1].values
        return shown


def fitted(query: Query, bars: list[Bar]) -> Series:
    """A series that holds these bars, with the query's settings."""
    series = Series(None, query.spec, MemoryLedger(), accepted=query.accepted)
    for bar in bars:
        series.put(bar)
    return series


def _unchanged(held: _Held, bars: list[Bar], reach: int) -> list[Day | None]:
    """For each bar, its cached day if the `reach` bars up to it are unchanged, or else None."""
    days: list[Day | None] = [None] * len(bars)
    start = bisect_left(held.bars, bars[0].day, key=lambda bar: bar.day) if bars else 0
    for index, (old, new) in enumerate(zip(held.bars[start:], bars, strict=False)):
        if old != new:
            break
        # The bars before `start` may have been deleted, so no day that read them will do.
        if start == 0 or index + 1 >= reach:
            days[index] = held.days[start + index]
    return days
