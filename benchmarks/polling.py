"""What converging costs the daemon: a real feed polls 500 symbols whose bars never change."""

import asyncio
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, nullcontext
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import psutil
from structlog.testing import capture_logs

from benchmarks import history
from benchmarks.report import Row, duration
from benchmarks.rig import rig
from streamfit.engine.bar import Bar
from streamfit.feed.forwarding import Forwarder
from streamfit.feed.polled_symbol import VendorBars
from streamfit.feed.polling import Poller
from streamfit.feed.schedule import WEEK_POLLS
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed
from tests.support.client import Peer

SYMBOLS, WINDOWS, ROUNDS = 500, (20, 60, 252), WEEK_POLLS
_EVERY = 1
"""Seconds. A round then repeats the same share of the bars as at the exchanges' default of 10."""


class Steady:
    """A vendor of shares, each with the same real bars on the latest weekdays."""

    name, adjusts = "the vendor", False

    def __init__(self) -> None:
        days = [datetime.now(UTC).date() - timedelta(back) for back in range(820, 0, -1)]
        weekdays = [day for day in days if day.weekday() < 5]
        self._bars = {
            day: Bar(day, bar["high"], bar["low"], bar["open"], bar["close"])
            for day, bar in zip(weekdays, history.bars(len(weekdays)), strict=True)
        }

    def connected(self) -> AbstractAsyncContextManager[object]:
        return nullcontext()

    async def history(self, symbol: str, since: date | None) -> VendorBars:
        await asyncio.sleep(0.001)  # so that messages reach the daemon one by one
        return VendorBars({day: bar for day, bar in self._bars.items() if day >= (since or day)})


class Cost(NamedTuple):
    seconds: float
    written: float
    """Bytes, to the disk."""
    published: float
    """Messages of any kind but the status, which is renewed by the clock."""

    def __str__(self) -> str:
        return (
            f"{duration(self.seconds)} of CPU, {self.written / 1000:,.0f} kB written, "
            f"{self.published:,.0f} publications"
        )


class _Unmarked(Forwarder):
    """Can send its repeats as plain ticks, for the comparison."""

    marks = True

    def _encoded(self, message):
        marked = super()._encoded(message)
        plain = marked.payload.replace(b',"streamfit":"poll"', b"")
        return marked if self.marks else marked._replace(payload=plain)


def rows() -> Iterator[Row]:
    with rig() as place, capture_logs():
        daemon = psutil.Process(place.daemon(*WINDOWS).process.pid)
        topics = [f"streamfit/{each}" for each in ("results/#", "alerts/#", "rejected")]
        listener = Peer(place.broker.port, *topics)
        try:
            polled, plain = asyncio.run(_measure(place.broker.url, daemon, listener))
        finally:
            listener.close()
    work = f"{SYMBOLS} polled symbols whose bars do not change: the daemon, for each round"
    yield Row(work, str(polled), f"the same repeats as plain ticks: {plain}")


async def _measure(broker: str, daemon: psutil.Process, listener: Peer) -> list[Cost]:
    symbols = tuple(f"S{number}" for number in range(SYMBOLS))
    settings = Settings(broker=broker)
    poller = Poller(Steady(), symbols, settings.topics, _EVERY)
    forwarder = _Unmarked(settings, Feed(source="yahoo", symbols=symbols), poller)
    sending = asyncio.create_task(forwarder.run())

    async def used_after(rounds: int) -> Cost:
        for _ in range(rounds):
            pause = asyncio.create_task(asyncio.sleep(_EVERY))
            await poller.finish_round(forwarder.backlog, forwarder.daemon)
            await pause
        await forwarder.backlog.emptied()
        while await asyncio.to_thread(daemon.cpu_percent, 0.3) > 10:
            pass
        seconds = sum(daemon.cpu_times()[:2])
        return Cost(seconds, daemon.io_counters().write_bytes, len(listener.messages))

    while not forwarder.daemon.known:
        await asyncio.sleep(0.05)
    await used_after(1)
    while len(listener.latest) < SYMBOLS * len(WINDOWS):
        await asyncio.sleep(0.05)
    costs = []
    for forwarder.marks in (True, False):
        before = await used_after(2)  # the turns that fell due while we waited
        after = await used_after(ROUNDS)
        costs.append(Cost(*((b - a) / ROUNDS for a, b in zip(before, after, strict=True))))
    sending.cancel()
    return costs
