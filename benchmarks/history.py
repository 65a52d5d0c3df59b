"""Real bars, as many as are wanted."""

import csv
import gzip
from datetime import date, timedelta
from itertools import count, pairwise
from typing import Any

from streamfit.engine.bar import Bar
from streamfit.engine.series.splits import in_newest_unit
from tests.support.bars import STOCKS, real

PRICES = ("open", "high", "low", "close")

_SPLITS = {("AAPL", "2000-06-21"): 2, ("AAPL", "2005-02-28"): 2, ("MSFT", "2003-02-18"): 2}


def by_symbol(path: str | None = None) -> dict[str, list[Bar]]:
    """A gzipped CSV of symbol, date, high, low and close; or the bundled bars, adjusted."""
    found: dict[str, list[Bar]] = {}
    with gzip.open(path or str(STOCKS), "rt") as file:
        for row in csv.DictReader(file):
            high, low, close = (float(row[key]) for key in PRICES[1:])
            split = None if path else _SPLITS.get((row["symbol"], row["date"]))
            bar = Bar(date.fromisoformat(row["date"]), high, low, None, close, split)
            found.setdefault(row["symbol"], []).append(bar)
    return {symbol: in_newest_unit(bars) for symbol, bars in found.items()}


def bars(number: int, last: date = date(2013, 3, 1)) -> list[dict[str, Any]]:
    """IBM's bars. Before them come GOOG's and IBM's in turn, each run scaled to join the next.

    The newest bars are the same however many are asked for, so windows of any length can be timed
    on the same updates. They are dated day after day.
    """
    joined: list[dict[str, Any]] = []
    for turn in count():
        run = real("GOOG" if turn % 2 else "IBM")
        by = joined[0]["open"] / run[-1]["close"] if joined else 1
        joined[:0] = [{key: bar[key] * by for key in PRICES} for bar in run]
        if len(joined) >= number:
            break
    first = last - timedelta(number - 1)
    return [bar | {"date": first + timedelta(x)} for x, bar in enumerate(joined[-number:])]


def moves(ranges: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """The paper's intervals, from (high, low) pairs."""
    return [(new[1] - old[0], new[0] - old[1]) for old, new in pairwise(ranges)]
