"""One feed from start to stop, as `streamfit feed` and each `[[feeds]]` table run it.

Three tasks work side by side. One reads the vendor into a backlog, one carries the backlog to the
broker, and one tells how both are doing. An outage on one side does not stop the other.
"""

import asyncio
import time

from streamfit.errors import StreamfitError
from streamfit.feed.exchange import Exchange
from streamfit.feed.forwarding import Forwarder
from streamfit.feed.polling import Poller
from streamfit.feed.problems import Outage, Report, Verdicts, problem_in
from streamfit.feed.source import Source
from streamfit.feed.websocket import WebSocket
from streamfit.feed.yahoo import Yahoo
from streamfit.phrases import counted
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import log
from streamfit.settings import Settings
from streamfit.settings.feeds import YAHOO, Feed

_STEADY_SECONDS = 60
"""A source that lasts this long starts the back-off afresh."""

_DRAIN_SECONDS = 5
_CHECK_SECONDS = 0.25
_PULSE_SECONDS = 5


async def run_feed(
    settings: Settings, feed: Feed, stop: asyncio.Event, report: Report, topic: str | None = None
) -> None:
    """Return once stopped and drained. A fault that would last is reported, and then raised.

    `report` hears of each symbol when its state changes, and of the feed every few seconds, as a
    sign of life. A WebSocket's messages go to `topic`, if the settings are not to choose it.
    """
    try:
        source = _source(settings, feed, topic)
        await _run(source, Forwarder(settings, feed, source), stop, report)
    except StreamfitError as error:
        if not stop.is_set():
            report(None, problem_in(error))
        raise


def _source(settings: Settings, feed: Feed, topic: str | None) -> Source:
    if not feed.polled:
        return WebSocket(feed, topic or settings.topic_of(feed), settings.limits.payload_bytes)
    vendor = Yahoo() if feed.source == YAHOO else Exchange(feed.source)
    return Poller(vendor, feed.symbols, settings.topics, feed.interval)


async def _run(source: Source, forwarder: Forwarder, stop: asyncio.Event, report: Report) -> None:
    reading = asyncio.create_task(_read(source, forwarder))
    sending = asyncio.create_task(forwarder.run())
    telling = asyncio.create_task(_tell(source, forwarder, report))
    tasks = [reading, sending, telling, asyncio.create_task(stop.wait())]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        reading.cancel()
        telling.cancel()
        tasks.append(drained := asyncio.create_task(forwarder.backlog.emptied()))
        await asyncio.wait(
            [sending, drained], timeout=_DRAIN_SECONDS, return_when=asyncio.FIRST_COMPLETED
        )
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    if count := len(forwarder.backlog):
        raise StreamfitError(f"stopped with {counted(count, 'message')} unsent")


async def _read(source: Source, forwarder: Forwarder) -> None:
    backoff = Backoff(first=1, cap=source.longest_retry)
    while True:
        began = time.monotonic()
        try:
            await source.run(forwarder.backlog, forwarder.daemon)
        except Outage as outage:
            if time.monotonic() - began > _STEADY_SECONDS:
                backoff.reset()
            delay = max(backoff.delay(), outage.wait)
            source.verdicts[None] = cause, cure = outage.problem
            log.warning("vendor away", reason=cause, cure=cure, retry_in=round(delay, 1))
            await asyncio.sleep(delay)


async def _tell(source: Source, forwarder: Forwarder, report: Report) -> None:
    told: Verdicts = {}
    pulse_at = 0.0
    while True:
        forwarder.check_answers()
        if time.monotonic() >= pulse_at and not source.hung:
            pulse_at = time.monotonic() + _PULSE_SECONDS
            told.pop(None, None)
        for subject, problem in _verdicts(source, forwarder).items():
            if subject not in told or told[subject] != problem:
                told[subject] = problem
                report(subject, problem)
        await asyncio.sleep(_CHECK_SECONDS)


def _verdicts(source: Source, forwarder: Forwarder) -> Verdicts:
    """Each subject's first problem. The feed is well only once both its sides have worked."""
    found = forwarder.refusals.problems()
    if forwarder.problem:
        found[None] = forwarder.problem
    for subject, problem in source.verdicts.items():
        if problem or (subject not in found and (subject or forwarder.works)):
            found[subject] = problem
    return found
