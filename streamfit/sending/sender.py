"""Sends ticks at the daemon's speed, and waits until they are stored.

A broker's acknowledgement says nothing of the daemon. So what answers a message depends on who is
there: a confirmation; from an older daemon, its refusal of a marker sent behind the message; and
only with no daemon online, the broker's acknowledgement.
"""

import asyncio
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.pipeline import confirmations, status
from streamfit.pipeline.confirmations import Tally
from streamfit.runtime.backoff import Backoff
from streamfit.sending import recipient
from streamfit.sending.report import Report
from streamfit.sending.send_window import SendWindow, Sent, Ticks, one_by_one, whole
from streamfit.sending.tick_messages import AnyTick, encoded
from streamfit.settings import Settings
from streamfit.topics import Publication

TIMEOUT = 30.0

_PROBE_AFTER = 1.5
_HEADER_BYTES = 16
_MORE_REFUSED = re.compile(r"([\d,]+) more ticks were refused")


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
        self._refusals: defaultdict[str, Tally] = defaultdict(Tally)
        self._tallies: dict[str, Tally] = {}
        """Confirmations that wait for that of an earlier message of their symbol."""
        self._began: float | None = None
        self._moved = self._probe_at = 0.0
        self._resending = False
        self._broker_trouble = self._daemon_trouble = ""

    async def run(self) -> Report:
        backoff = Backoff(cap=1)
        while True:
            try:
                async with connect(self._settings, recipient.client_id()) as link:
                    await self._prepare(link)
                    await self._send_all(link)
                    return self._report
            except BrokerError as error:
                if self._began is None:
                    raise
                if isinstance(error, Refused):
                    raise self._report.unfinished(str(error)) from None
                self._broker_trouble = str(error)
                self._go_back(list(self._window.unanswered.values()))
                self._check_timeout()
                await asyncio.sleep(backoff.delay())

    async def _prepare(self, link: Connection) -> None:
        topics, window, report = self._topics, self._window, self._report
        if self._began is None:
            daemon = await recipient.find(link, topics)
            report.daemon = daemon.kind
            self._prefixes = {symbol: daemon.prefix(topics, symbol) for symbol in self._prefixes}
            window.most_ticks = daemon.limit("ticks_per_message", self._settings)
            window.most_bytes = min(
                window.most_bytes, daemon.limit("payload_bytes", self._settings)
            )
            self._began = monotonic()
            self._note_progress()
        window.most_bytes = min(window.most_bytes, link.max_packet or window.most_bytes)
        if report.daemon != "absent":
            await link.subscribe([topics.status])
        if report.daemon == "older":
            await link.subscribe([topics.rejected], qos=0)
        self._probe_at = monotonic() + _PROBE_AFTER

    async def _send_all(self, link: Connection) -> None:
        window, kind = self._window, self._report.daemon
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
            if kind == "older" and (self._resending or not more) and not self._expects_answer():
                self._send(link, window.marker(padded=True))
            self._check_timeout()
            if monotonic() >= self._probe_at:
                self._probe_at = monotonic() + max(monotonic() - self._moved, _PROBE_AFTER)
                if kind != "absent" and self._expects_answer():
                    self._send(link, window.marker(False) if kind == "older" else window.probe())
            wake = min(self._probe_at, self._moved + self._timeout)
            wake = min(wake, self._next_due()) if more else wake
            with suppress(TimeoutError):
                async with asyncio.timeout(wake - monotonic()):
                    await link.activity.wait()

    def _next_due(self) -> float:
        return (self._began or 0) + self._window.ticks_taken / self._rate

    def _expects_answer(self) -> bool:
        window = self._window
        if self._report.daemon == "older":
            return any(sent.probe for sent in window.unanswered.values())
        return bool(window.unanswered)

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
        if link.denied:
            cause = f"the broker refused a message ({link.publish_queue.last_refusal})"
            if link.publish_queue.last_refusal == "not authorized":
                raise Refused(f"{cause}; check this user's access list")
            raise BrokerError(cause)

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
        window = self._window
        try:
            refusal = json.loads(payload)
            token, reason = confirmations.token(refusal["payload"].encode()), str(refusal["reason"])
        except (ValueError, LookupError, TypeError, AttributeError):
            return
        if token is None or token not in window.unanswered:
            return
        if not window.unanswered[token].probe:
            tally, more = self._refusals[token], _MORE_REFUSED.fullmatch(reason)
            tally.refused += int(more[1].replace(",", "")) if more else 1
            tally.reasons = tally.reasons or [reason]
        else:
            self._on_marker(window.unanswered[token], window.before(token))

    def _on_marker(self, marker: Sent, earlier: list[Sent]) -> None:
        if any(sent.probe for sent in earlier):
            self._go_back(earlier)
            return
        if all(len(sent.payload) <= len(marker.payload) for sent in earlier):
            for sent in earlier:
                self._settle(sent.token, self._refusals.pop(sent.token, Tally()))
        self._settle(marker.token, Tally())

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
