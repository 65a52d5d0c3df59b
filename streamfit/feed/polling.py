"""A source that asks a vendor for daily bars again and again, and sends those that have changed."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import partial
from math import isclose
from typing import NamedTuple, Protocol

from streamfit.engine.bar import Bar
from streamfit.errors import StreamfitError
from streamfit.feed.backlog import Backlog
from streamfit.feed.source import Outage
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import log
from streamfit.sending.tick_messages import message
from streamfit.topics import Topics

_BARS_AT_ONCE = 500
"""Well within the smallest common packet limit, 128 kB."""

_DAYS_A_BAR = 1.6
"""Calendar days to a trading day, on an exchange with many holidays."""

_MOST_DAYS = 20_000

_OVERLAP = timedelta(7)
"""Vendors go on correcting a day after it has closed."""

_REVIEW_SECONDS = 86400
"""Yahoo can adjust for a split weeks late, when only older days show it."""


class History(NamedTuple):
    bars: dict[date, Bar]
    splits: frozenset[date] = frozenset()
    """For which the vendor adjusts all earlier bars."""


class NoBars(StreamfitError):
    """The vendor answers, but has nothing for this symbol."""


class Vendor(Protocol):
    name: str
    adjusts: bool
    """Whether it rewrites its history after a split."""

    def connected(self) -> AbstractAsyncContextManager[object]: ...

    async def history(self, symbol: str, since: date | None) -> History:
        """Within the vendor's rate limit; all it has if `since` is None and it `adjusts`."""


@dataclass
class _Followed:
    sent: dict[date, Bar] = field(default_factory=dict)
    splits: frozenset[date] = frozenset()
    reviewed_from: date = date.max
    review_at: float = 0
    retry_at: float = 0
    failed_after: int | None = None
    """How many answers the vendor had given when this symbol's last request failed, if it did."""
    backoff: Backoff = field(default_factory=lambda: Backoff(first=20, cap=3600))


class Poller:
    plain = True

    def __init__(self, vendor: Vendor, symbols: Sequence[str], topics: Topics, every: float):
        self.topics = [topics.ticks(symbol) for symbol in symbols]
        self._vendor = vendor
        self._followed = {symbol: _Followed() for symbol in symbols}
        self._message = partial(message, topics)
        self._every = every
        self._round: list[str] = []
        self._answers = 0

    async def run(self, backlog: Backlog, depth: Callable[[], int]) -> None:
        async with self._vendor.connected():
            while True:
                began = time.monotonic()
                # A round outlasts an outage, or a rate limit would starve the last symbols.
                self._round = self._round or list(reversed(self._followed))
                while self._round:
                    span = timedelta(min(depth() * _DAYS_A_BAR, _MOST_DAYS))
                    await self._try(self._round.pop(), backlog, span)
                if all(each.retry_at and not each.sent for each in self._followed.values()):
                    raise StreamfitError(f"{self._vendor.name} has bars for none of the symbols")
                await asyncio.sleep(began + self._every - time.monotonic())

    async def _try(self, symbol: str, backlog: Backlog, span: timedelta) -> None:
        followed = self._followed[symbol]
        if time.monotonic() < followed.retry_at:
            return
        try:
            changed = await self._changes(symbol, followed, datetime.now(UTC).date() - span)
        except (NoBars, Outage) as error:
            # A symbol that fails again, while others have not, must not make them wait.
            alone = followed.failed_after not in (None, self._answers)
            followed.failed_after = self._answers
            if isinstance(error, Outage) and (error.wait or not alone):
                raise
            followed.retry_at = time.monotonic() + followed.backoff.delay()
            log.warning("no bars for a symbol", symbol=symbol, reason=str(error))
            return
        self._answers += 1
        followed.failed_after = None
        followed.backoff.reset()
        bars = sorted(changed.values())
        # The newest go first, so that the result is right at once and no old alert fires.
        for end in range(len(bars), 0, -_BARS_AT_ONCE):
            part = bars[max(end - _BARS_AT_ONCE, 0) : end]
            await backlog.put(self._message(symbol, part))

    async def _changes(self, symbol: str, followed: _Followed, start: date) -> dict[date, Bar]:
        sent, vendor = followed.sent, self._vendor
        review = (
            not sent or start < followed.reviewed_from or time.monotonic() >= followed.review_at
        )
        bars, splits = await vendor.history(symbol, start if review else max(sent) - _OVERLAP)
        if not bars:
            raise NoBars(f"{vendor.name} gave no daily bars")
        if vendor.adjusts and (splits - followed.splits or _rewritten(sent, bars)):
            # The daemon may hold older bars than we would ask for, and they are in the old unit.
            bars, splits = await vendor.history(symbol, None)
            log.info("sending all history, which is adjusted for a split", symbol=symbol)
            changed = bars
        else:
            changed = {day: bar for day, bar in bars.items() if sent.get(day) != bar}
        if not sent:
            log.info("backfill", symbol=symbol, bars=len(bars), last=str(max(bars)))
        if review:
            followed.reviewed_from, followed.review_at = start, time.monotonic() + _REVIEW_SECONDS
        followed.sent = {day: each for day, each in (sent | bars).items() if day >= start}
        followed.splits |= splits
        return changed


def _rewritten(sent: dict[date, Bar], bars: dict[date, Bar]) -> bool:
    """Whether the oldest day that both have, and that had closed, is no longer as it was."""
    closed = sorted(sent.keys() & bars.keys())[:-1]
    return bool(closed) and not isclose(sent[closed[0]].high, bars[closed[0]].high, rel_tol=1e-4)
