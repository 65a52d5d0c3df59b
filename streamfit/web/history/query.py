"""A query for a symbol's history, and its encoding on the pipe to the history process."""

import marshal
import pickle
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date
from struct import Struct
from typing import Literal, NamedTuple

from streamfit.engine.bar import Bar
from streamfit.engine.spec import Spec

LENGTH = Struct("!Q")
"""The length in bytes that comes before each query and each answer on the pipe."""

_MOST_BARS = {"spark": 60, "chart": 10_000}
"""The most bars drawn. 10,000 are forty years of trading days, and several to a pixel."""


class Query(NamedTuple):
    """What to replay, and in which form to answer. It is also the key of the cached answer."""

    kind: Literal["spark", "chart", "cone", "json", "csv"]
    symbol: str
    spec: Spec
    """The symbol's settings, with the windows to replay."""
    days: int | None = None
    """The calendar days to look back from the newest bar; None for all."""
    window: int | None = None
    """The window that a chart draws in full. Of the others it draws only `vol`."""
    accepted: frozenset[date] = frozenset()
    """The days that `fix --accept` has declared real, which are no flaws."""

    @property
    def reach(self) -> int:
        """How many bars one day's figures depend on. `vol` reads nothing before its window."""
        return self.spec.windows[-1] + 1 if self.kind in ("spark", "cone") else self.spec.depth

    def shown(self, bars: Sequence[Bar]) -> int:
        """How many of the newest bars the answer describes."""
        first = 0
        if bars and self.days is not None:
            since = bars[-1].day.toordinal() - self.days
            first = bisect_left(bars, since, key=lambda bar: bar.day.toordinal())
        return min(len(bars) - first, _MOST_BARS.get(self.kind, len(bars)))

    def needed(self, bars: Sequence[Bar]) -> Sequence[Bar]:
        """The bars that are shown, after the earlier ones that their figures depend on."""
        return bars[-self.shown(bars) - self.reach + 1 :]


def pack(bars: Sequence[Bar]) -> bytes:
    """Bars as bytes. This runs on the event loop, and is several times quicker than pickle."""
    return marshal.dumps([(bar[0].toordinal(), bar[1:6]) for bar in bars])


def encode(query: Query, packs: list[bytes]) -> bytes:
    return pickle.dumps((query, packs))


def decode(message: bytes) -> tuple[Query, list[Bar]]:
    query, packs = pickle.loads(message)
    rows = (row for each in packs for row in marshal.loads(each))
    return query, [Bar(date.fromordinal(day), *prices) for day, prices in rows]
