"""Real bars, as many as are wanted."""

from datetime import date, timedelta
from itertools import count, pairwise
from typing import Any

from tests.support.bars import real

PRICES = ("open", "high", "low", "close")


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
