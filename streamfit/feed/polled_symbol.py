"""One poll of one symbol: what to ask its vendor for, and which ticks to make of the answer."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from datetime import UTC, date, datetime, timedelta
from math import isclose
from typing import NamedTuple, Protocol

from streamfit.engine.bar import Bar
from streamfit.engine.days.calendars import calendar
from streamfit.engine.tick import Deletion, ScaleName, checked_tick
from streamfit.errors import BadTick
from streamfit.feed import closed_days
from streamfit.feed.backlog import Polled
from streamfit.feed.daemon_view import DaemonView
from streamfit.feed.problems import NoBars, Problem
from streamfit.feed.schedule import Reach, Schedule
from streamfit.runtime.logs import log

_TICKS_AT_ONCE = 500
"""Within the smallest common packet limit, 128 kB."""

_DAYS_A_BAR = 1.6
"""Calendar days to a trading day, on an exchange with many holidays."""

_MOST_DAYS = 20_000

_WEEK = timedelta(7)
"""Vendors go on correcting a day after it has closed."""


class VendorBars(NamedTuple):
    """A vendor's answer."""

    bars: dict[date, Bar]
    splits: frozenset[date] = frozenset()
    """The days of splits, for which the vendor adjusts all earlier bars."""
    cut: bool = False
    """Whether the vendor has given only its newest bars, and not all that were asked for."""


class Vendor(Protocol):
    """A service that can be asked for daily bars."""

    name: str
    adjusts: bool
    """Whether it rewrites its history after a split."""

    def connected(self) -> AbstractAsyncContextManager[object]: ...

    async def history(self, symbol: str, since: date | None) -> VendorBars:
        """The bars from that day on, or all if it is None. Keeps to the vendor's rate limit."""


class Outcome(NamedTuple):
    """The messages that a poll calls for, in their order."""

    messages: list[Polled]
    urgent: bool
    """Whether to send them at once. Otherwise they only repeat the last week."""


class PolledSymbol:
    """Remembers the vendor's latest bars, only to tell which have changed since the last poll."""

    def __init__(self, name: str, vendor: Vendor, schedule: Schedule) -> None:
        self.name = name
        self.bars: dict[date, Bar] = {}
        self._vendor, self._schedule = vendor, schedule
        self._splits: frozenset[date] = frozenset()
        self._backfilled_from = date.max
        self._cut = False

    async def poll(self, daemon: DaemonView, next_poll_in: float) -> Outcome:
        """Ask the vendor. If that fails, nothing has changed here."""
        today = datetime.now(UTC).date()
        span = timedelta(min(daemon.depth * _DAYS_A_BAR, _MOST_DAYS))
        backfill = today - span < self._backfilled_from
        reach = Reach.REVIEW if backfill else self._schedule.due(daemon, next_poll_in)
        # Going by the newest bar, we ask for the right days also while the clock is ahead.
        # With none yet we reach further back, so that the first review brings no older bar.
        newest = min(today, max(self.bars, default=today - _WEEK))
        start = newest - span
        answer, rewritten = await self._ask(reach, start, newest, daemon)

        needed = {day: bar for day, bar in answer.bars.items() if day >= start}
        bars = {bar for day, bar in needed.items() if self.bars.get(day) != bar}
        bars.update(answer.bars.values() if rewritten else ())
        gone = {day for day in self.bars if day > newest - _WEEK and day not in needed}
        urgent = bool(bars or gone) or reach is not Reach.WEEK
        closed: list[date] = []
        if daemon.takes_repeats and reach is not Reach.CHANGES:
            scale = daemon.spec(self.name).scale
            bars.update(bar for bar in answer.bars.values() if _acceptable(bar, scale))
            closed = self._closed(needed, daemon)
        elif daemon.takes_repeats and gone:
            closed = [day for day in self._closed(needed, daemon) if day in gone]

        if backfill:
            self._log_backfill(answer, daemon.depth)
        if reach is Reach.REVIEW:
            self._backfilled_from, self._cut = today - span, answer.cut
            self.bars = {day: bar for day, bar in self.bars.items() if day >= start}
        self.bars |= needed
        for day in closed:
            self.bars.pop(day, None)
        self._splits = frozenset(day for day in self._splits | answer.splits if day >= start)
        self._schedule.done(reach, daemon)
        return Outcome(_messages(self.name, sorted(bars), [*map(Deletion, closed)]), urgent)

    def shortfall(self, depth: int) -> Problem | None:
        """The problem of a vendor that cuts its history short. A young symbol is no problem."""
        if not self._cut or len(self.bars) >= depth:
            return None
        return Problem(
            f"{self._vendor.name} gives fewer than the {depth} bars that all fields need",
            "use another exchange for it, or a shorter longest window",
        )

    async def _ask(
        self, reach: Reach, start: date, newest: date, daemon: DaemonView
    ) -> tuple[VendorBars, bool]:
        """The answer, and whether it is the whole history in a new unit.

        The store may hold bars from before `start`. After a split those must be replaced too, and
        again at each review, since a backup may have brought the old ones back.
        """
        if reach is not Reach.REVIEW:
            answer = await self._history(newest - _WEEK)
        elif self._splits and daemon.takes_repeats:
            return await self._history(None), False
        else:
            answer = await self._history(start)
        if self._vendor.adjusts and (answer.splits - self._splits or self._rewritten(answer.bars)):
            answer = await self._history(None)
            log.info("sending all history, which is adjusted for a split", symbol=self.name)
            return answer, True
        return answer, False

    async def _history(self, since: date | None) -> VendorBars:
        answer = await self._vendor.history(self.name, since)
        if not answer.bars:
            raise NoBars(f"{self._vendor.name} gave no daily bars")
        return answer

    def _rewritten(self, bars: dict[date, Bar]) -> bool:
        """Whether the oldest day that we had, and that had closed, is no longer as it was."""
        closed = sorted(self.bars.keys() & bars.keys())[:-1]
        return any(not isclose(self.bars[x].high, bars[x].high, rel_tol=1e-4) for x in closed[:1])

    def _closed(self, answer: dict[date, Bar], daemon: DaemonView) -> list[date]:
        name = daemon.spec(self.name).calendar
        known = calendar(name) if name else None
        return closed_days.lacking(answer, self.bars, known) if answer else []

    def _log_backfill(self, answer: VendorBars, depth: int) -> None:
        facts = {"symbol": self.name, "bars": len(answer.bars), "last": str(max(answer.bars))}
        if len(answer.bars) >= depth:
            log.info("backfill", **facts)
        else:
            log.warning("short backfill; some fields will be missing", **facts, needed=depth)


def _acceptable(bar: Bar, scale: ScaleName) -> bool:
    """Whether the daemon can take a bar. Any other is sent once, for its refusal, and no more."""
    try:
        checked_tick(scale, date.min, bar.high, bar.low, bar.open, bar.close)
    except BadTick:
        return False
    return True


def _messages(symbol: str, bars: list[Bar], deletions: list[Deletion]) -> list[Polled]:
    """The newest bars go first, so that the result is right at once and no old alert fires."""
    groups: list[Sequence[Bar | Deletion]] = (
        [deletions, bars] if len(deletions) + len(bars) > _TICKS_AT_ONCE else [[*deletions, *bars]]
    )
    return [
        Polled(symbol, group[max(end - _TICKS_AT_ONCE, 0) : end])
        for group in groups
        for end in range(len(group), 0, -_TICKS_AT_ONCE)
    ]
