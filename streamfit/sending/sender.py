"""Sends ticks at the daemon's speed, and waits until they are stored.

A broker's acknowledgement says nothing of the daemon. So what answers a message depends on who is
there: a daemon's confirmation or, only with no daemon online, the broker's acknowledgement.
A daemon that is too old to confirm is the business of `older_daemon`.
"""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.mqtt.reconnect import until_done
from streamfit.pipeline import confirmations, status
from streamfit.pipeline.confirmations import Tally
from streamfit.runtime.backoff import Backoff
from streamfit.sending import recipient
from streamfit.sending.older_daemon import Markers
from streamfit.sending.report import Report
from streamfit.sending.send_window import SendWindow, Sent, Ticks, one_by_one, whole
from streamfit.sending.tick_messages import AnyTick, encoded
from streamfit.settings import Settings
from streamfit.topics import Publication

TIMEOUT = 30.0

_PROBE_AFTER = 1.5
_HEADER_BYTES = 16


async def store(
    settings: Settings,
    ticks: Ticks,
    advance: Callable[[int], None] = lambda _: None,
    *,
    rate: float | None = None,
    timeout: float = TIMEOUT,
) -> Report:
    """Send each symbol's ticks, and return once all are answered. `Report.check` tells refusals.

    A symbol's ticks keep their order, except that plain daily bars go newest first. With `rate`,
    all go one by one in order of date, that many a second. `advance` is told each further number
    answered. Raises `StreamfitError` once no answer has come for `timeout` seconds.
    """
    return await _Sender(settings, ticks, advance, rate, timeout).run()


class _Sender:
    """One run of `store`. It sends what the window allows, and settles each answer as it comes."""

    def __init__(
        self,
        settings: Settings,
        ticks: Ticks,
        advance: Callable[[int], None],
        rate: float | None,
        timeout: float,
    ) -> None:
        self._settings, self._topics = settings, settings.topics
        self._advance, self._rate, self._timeout = advance, rate or math.inf, timeout
        self._prefixes = {symbol: "" for symbol, each in ticks.items() if each}
        self._window = SendWindow(one_by_one(ticks) if rate else whole(ticks), self._encode)
        total = sum(map(len, ticks.values()))
        self._report = Report(str(settings.broker_url), total, len(self._prefixes))
        self._markers: Markers | None = None
        self._tallies: dict[str, Tally] = {}
        """Confirmations that wait for that of an earlier message of their symbol."""
        self._began: float | None = None
        self._moved = self._probe_at = 0.0
        self._resending = False
        self._broker_trouble = self._daemon_trouble = ""

    async def run(self) -> Report:
        await until_done(self._settings, self._send_all, self._on_hang_up, Backoff(cap=1))
        return self._report

    def _on_hang_up(self, error: BrokerError) -> None:
        if self._began is None:
            raise error
        if isinstance(error, Refused):
            raise self._report.unfinished(str(error)) from None
        self._broker_trouble = str(error)
        self._go_back(list(self._window.unanswered.values()))
        self._check_timeout()

    async def _prepare(self, link: Connection) -> None:
        topics, window, report = self._topics, self._window, self._report
        if self._began is None:
            daemon = await recipient.find(link, topics)
            report.daemon = daemon.kind
            report.doubt = "" if daemon.known else recipient.unknown(topics)
            self._markers = Markers(window) if daemon.kind == "older" else None
            self._prefixes = {each: daemon.prefix(topics.ticks(each)) for each in self._prefixes}
            window.most_ticks = daemon.limit("ticks_per_message", self._settings)
            window.most_bytes = min(
                window.most_bytes, daemon.limit("payload_bytes", self._settings)
            )
            self._began = monotonic()
            self._note_progress()
        window.most_bytes = min(window.most_bytes, link.max_packet or window.most_bytes)
        if report.daemon != "absent":
            await link.subscribe([topics.status])
        if self._markers:
            await link.subscribe([topics.rejected], qos=0)
        self._probe_at = monotonic() + _PROBE_AFTER

    async def _send_all(self, link: Connection) -> None:
        await self._prepare(link)
        window, markers = self._window, self._markers
        while True:
            link.activity.clear()
            self._read(link)
            if not window.waiting and not window.unanswered:
                return
            self._check_link(link)
            if not (self._resending or self._expects_answer()):
                self._note_progress()  # time spent keeping to the rate is no silence
            while window.waiting and window.has_room and monotonic() >= self._next_due():
                topic = self._topics.ticks(window.waiting[0].symbol)
                self._send(link, window.take(len(topic.encode()) + _HEADER_BYTES))
            more = window.waiting and window.has_room
            if markers and (self._resending or not more) and not self._expects_answer():
                self._send(link, markers.next(padded=True))
            self._check_timeout()
            if monotonic() >= self._probe_at:
                self._probe_at = monotonic() + max(monotonic() - self._moved, _PROBE_AFTER)
                if self._report.daemon != "absent" and self._expects_answer():
                    self._send(link, markers.next(padded=False) if markers else window.probe())
            wake = min(self._probe_at, self._moved + self._timeout)
            wake = min(wake, self._next_due()) if more else wake
            with suppress(TimeoutError):
                async with asyncio.timeout(wake - monotonic()):
                    await link.activity.wait()

    def _next_due(self) -> float:
        return (self._began or 0) + self._window.ticks_taken / self._rate

    def _expects_answer(self) -> bool:
        return self._markers.awaited if self._markers else bool(self._window.unanswered)

    def _encode(self, symbol: str, tick: AnyTick) -> bytes:
        """A symbol that has the filter's prefix already, as in a backup, must not get it twice."""
        name = symbol.removeprefix(self._prefixes[symbol]) or symbol
        return encoded(name, tick, named=name != symbol)

    def _send(self, link: Connection, sent: Sent) -> None:
        publication = Publication(self._topics.ticks(sent.part.symbol), sent.payload, retain=False)
        queued = partial(self._on_queued, link, sent.token)
        link.send([publication], queued if self._report.daemon == "absent" else None)

    def _check_link(self, link: Connection) -> None:
        link.check()
        link.check_permitted()
        if link.denied:
            raise BrokerError(f"the broker refused a message ({link.publish_queue.last_refusal})")

    def _read(self, link: Connection) -> None:
        while link.inbox:
            deliveries = link.inbox.take()
            link.acknowledge(deliveries)
            for delivery in deliveries:
                if delivery.topic == self._topics.status:
                    self._on_status(delivery.payload)
                else:
                    self._on_refusal(delivery.payload)

    def _on_queued(self, link: Connection, token: str) -> None:
        if not link.denied:
            self._settle(token, Tally())

    def _on_status(self, payload: bytes) -> None:
        window, said = self._window, status.read(payload)
        if said is not None:
            trouble = ": ".join(filter(None, [f"the daemon is {said.state}", said.reason]))
            self._daemon_trouble = "" if said.state == "online" else trouble
        for token, tally in confirmations.read(payload).items():
            if token in window.unanswered and self._report.daemon == "confirms":
                self._tallies[token] = tally
                self._settle_in_order(window.unanswered[token].part.symbol)

    def _settle_in_order(self, symbol: str) -> None:
        """Only a probe's answer shows a loss: a cluster may answer a refusal out of turn."""
        missing: list[Sent] = []
        for sent in [e for e in self._window.unanswered.values() if e.part.symbol == symbol]:
            if sent.token not in self._tallies:
                missing.append(sent)
            elif not missing:
                self._settle(sent.token, self._tallies.pop(sent.token))
            elif sent.probe:
                self._go_back(missing)
                return

    def _on_refusal(self, payload: bytes) -> None:
        answered, lost = self._markers.hear(payload) if self._markers else ({}, [])
        for token, tally in answered.items():
            self._settle(token, tally)
        if lost:
            self._go_back(lost)

    def _settle(self, token: str, tally: Tally) -> None:
        sent = self._window.answered(token)
        if not sent.probe:
            self._report.add(sent.part, tally)
            self._advance(len(sent.part.ticks))
            self._broker_trouble, self._resending = "", False
            self._note_progress()

    def _go_back(self, lost: list[Sent]) -> None:
        self._resending |= any(not sent.probe for sent in self._window.unanswered.values())
        self._tallies.clear()
        if self._window.go_back(lost):
            self._note_progress()

    def _note_progress(self) -> None:
        self._moved = monotonic()
        self._probe_at = self._moved + _PROBE_AFTER

    def _check_timeout(self) -> None:
        if monotonic() - self._moved >= self._timeout:
            cause = (
                self._broker_trouble
                or self._daemon_trouble
                or "the daemon may be stuck or far behind, or an access list may drop the ticks"
            )
            raise self._report.unfinished(f"no answer for {self._timeout:g} s: {cause}")
