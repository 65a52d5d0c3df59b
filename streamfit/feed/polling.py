"""A source that asks a vendor for each symbol's daily bars, round after round."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass

from streamfit.feed.backlog import Backlog, Polled
from streamfit.feed.daemon_view import DaemonView
from streamfit.feed.polled_symbol import PolledSymbol, Vendor
from streamfit.feed.problems import PATIENCE, Fault, NoBars, Outage, Problem, Verdicts
from streamfit.feed.schedule import WEEK_POLLS, Schedule
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import log
from streamfit.topics import Topics

_HUNG_SECONDS = 120
_JUMP_SECONDS = 3600


@dataclass
class _Failing:
    """A symbol whose last poll failed."""

    backoff: Backoff
    answers: int
    """How many answers the vendor had given by then, for all symbols."""
    retry_at: float = 0


class Poller:
    """Keeps the rounds going, and keeps one symbol's failures from holding up the others."""

    def __init__(self, vendor: Vendor, symbols: Sequence[str], topics: Topics, every: float):
        self.topics: dict[str, str | None] = {topics.ticks(symbol): symbol for symbol in symbols}
        self.verdicts: Verdicts = {}
        self.longest_retry = min(60, max(1, WEEK_POLLS * every))
        self._vendor = vendor
        self._symbols = [
            PolledSymbol(name, vendor, Schedule(place, len(symbols), every))
            for place, name in enumerate(symbols)
        ]
        self._every = self._round_seconds = every
        self._round: list[PolledSymbol] = []
        self._repeats: list[Polled] = []
        """Unchanged bars to send again. They go together at the round's end, to save disk syncs."""
        self._failing: dict[str, _Failing] = {}
        self._answers = 0
        self._asked_at: float | None = None
        self._clock_offset = time.time() - time.monotonic()

    @property
    def repeats_within(self) -> float:
        return (WEEK_POLLS + 2) * self._round_seconds + 1

    @property
    def hung(self) -> bool:
        return self._asked_at is not None and time.monotonic() - self._asked_at > _HUNG_SECONDS

    async def run(self, backlog: Backlog, daemon: DaemonView) -> None:
        async with self._vendor.connected():
            while True:
                began = time.monotonic()
                await self.finish_round(backlog, daemon)
                self._round_seconds = max(self._every, time.monotonic() - began)
                await asyncio.sleep(began + self._every - time.monotonic())

    async def finish_round(self, backlog: Backlog, daemon: DaemonView) -> None:
        """Poll the symbols that are left in this round, or begin a new round.

        An outage does not restart the round, or a rate limit would starve the last symbols.
        """
        daemon.breaks += self._clock_jumped()
        if not (self._round or self._repeats):
            self._round = self._symbols[::-1]
        while self._round:
            await self._poll(self._round.pop(), backlog, daemon)
        while self._repeats:
            await backlog.put(self._repeats.pop())
        retrying = sum(bool(each.retry_at) for each in self._failing.values())
        if not self._answers and retrying == len(self._symbols):
            first = self.verdicts[self._symbols[0].name]
            assert first is not None
            raise Fault(*self._has_nothing(first))

    async def _poll(self, symbol: PolledSymbol, backlog: Backlog, daemon: DaemonView) -> None:
        failing = self._failing.get(symbol.name)
        if failing and time.monotonic() < failing.retry_at:
            return
        self._asked_at = time.monotonic()
        try:
            messages, urgent = await symbol.poll(daemon, self._round_seconds)
        except (NoBars, Outage) as error:
            self._fail(symbol, error)
            return
        finally:
            self._asked_at = None
        self._answers += 1
        self._failing.pop(symbol.name, None)
        for message in messages:
            if urgent:
                await backlog.put(message)
            else:
                self._repeats.append(message)
        self.verdicts |= {None: None, symbol.name: symbol.shortfall(daemon.depth)}

    def _fail(self, symbol: PolledSymbol, error: NoBars | Outage) -> None:
        """Put the symbol off for a while, or raise the error if it may be the whole vendor's."""
        unknown = isinstance(error, NoBars) and not symbol.bars  # most likely misspelt
        first, cap = (20, 3600) if unknown else (self._every, WEEK_POLLS * self._every)
        fresh = _Failing(Backoff(first, cap), self._answers)
        failing = self._failing.setdefault(symbol.name, fresh)
        others_answered, failing.answers = failing.answers != self._answers, self._answers
        if isinstance(error, Outage) and (error.wait or not others_answered):
            raise error
        failing.retry_at = time.monotonic() + failing.backoff.delay()
        if self._answers:
            everyone = len(self._failing) == len(self._symbols) > 1
            self.verdicts[None] = self._has_nothing(error.problem) if everyone else None
        if self.verdicts.get(symbol.name) != error.problem:
            log.warning("no bars for a symbol", symbol=symbol.name, reason=str(error))
        self.verdicts[symbol.name] = error.problem

    def _has_nothing(self, example: Problem) -> Problem:
        cause = f"{self._vendor.name} has bars for none of the symbols: {example.cause}"
        return Problem(cause, PATIENCE if self._answers else example.cure)

    def _clock_jumped(self) -> bool:
        """Whether the clock was just set. While it was behind, the newest days were refused."""
        before, self._clock_offset = self._clock_offset, time.time() - time.monotonic()
        return abs(self._clock_offset - before) > _JUMP_SECONDS
