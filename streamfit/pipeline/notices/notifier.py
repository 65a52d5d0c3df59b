"""Sends the queues' notices, to each receiver on its own and away from the event loop."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from time import monotonic
from typing import NamedTuple, Self

from prometheus_client import Counter, Gauge

from streamfit.engine.alerts.rule import level_warnings
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices.queue import NoticeQueue
from streamfit.pipeline.notices.receivers import Receiver, receivers
from streamfit.pipeline.notices.wording import Letter, Notice, digest, single
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.settings import Settings

_GATHER = 0.5
"""Seconds for which a notice waits for others, since a storm spans several commits."""

_MOST_SINGLY = 5
_BURST, _THEN_EVERY = 10, 30.0
"""A receiver gets this many messages at once, and then one in this many seconds."""

_RETRY_FIRST, _RETRY_CAP = 1.0, 60.0
_GIVE_UP = 60.0
"""Seconds for one attempt. Apprise's own limits do not cover a reply that trickles."""


class _Owed(NamedTuple):
    notice: Notice
    queue: NoticeQueue
    number: int


class Notifier:
    """A process's sender of notices. It works inside `async with`, whose end waits for nobody."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._queues: list[NoticeQueue] = []
        self._receivers: dict[str, Receiver] = {}
        self._senders: dict[str, tuple[asyncio.Task[None], asyncio.Event]] = {}
        self._entered = False
        registry = metrics.registry
        self._sent = Counter(
            "streamfit_notices_sent", "Notices that a receiver has taken", registry=registry
        )
        self._failures = Counter(
            "streamfit_notice_failures", "Failed attempts to send notices", registry=registry
        )
        Gauge(
            "streamfit_notices_waiting", "Notices that receivers are owed", registry=registry
        ).set_function(lambda: sum(len(self._owed(key)[0]) for key in self._receivers))
        self.reload(settings)

    async def __aenter__(self) -> Self:
        self._entered = True
        self._match_senders()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._entered = False
        tasks = [task for task, _ in self._senders.values()]
        self._match_senders()
        if tasks:
            await asyncio.wait(tasks)

    def reload(self, settings: Settings) -> None:
        """Take these settings' receivers, or raise a `StreamfitError` and change nothing."""
        self._receivers = {each.key: each for each in receivers(settings)}
        for queue in self._queues:
            queue.serve(list(self._receivers))
        self._match_senders()
        for warning in level_warnings(settings.alerts, settings.spec):
            log.warning("unlikely level", reason=warning)

    def open_queue(self, stored: Mapping[str, str]) -> NoticeQueue:
        """Begin to send from a queue, given the records that its last commit stored."""
        queue = NoticeQueue(stored, self._wake)
        queue.serve(list(self._receivers))
        self._queues = [*self._open_queues(), queue]
        self._wake()
        return queue

    def _open_queues(self) -> list[NoticeQueue]:
        return [queue for queue in self._queues if not queue.closed]

    def _wake(self) -> None:
        for _, woken in self._senders.values():
            woken.set()

    def _match_senders(self) -> None:
        wanted = self._receivers.keys() if self._entered else set()
        for key in self._senders.keys() - wanted:
            self._senders.pop(key)[0].cancel()
        for key in wanted - self._senders.keys():
            woken = asyncio.Event()
            task = asyncio.create_task(self._serve(key, woken))
            task.add_done_callback(_log_fault)
            self._senders[key] = task, woken

    def _owed(self, key: str) -> tuple[list[_Owed], int, list[tuple[NoticeQueue, int]]]:
        """The notices that a receiver has yet to get, how many it lost, and each queue's end."""
        rules, owed, dropped, ends = self._receivers[key].rules, [], 0, []
        for queue in self._open_queues():
            lost, start, notices = queue.owed(key)
            dropped += lost
            ends.append((queue, start + len(notices)))
            owed += [
                _Owed(notice, queue, number)
                for number, notice in enumerate(notices, start)
                if rules is None or notice.rule in rules
            ]
        return owed, dropped, ends

    async def _serve(self, key: str, woken: asyncio.Event) -> None:
        backoff, failure_log, failing = Backoff(_RETRY_FIRST, _RETRY_CAP), Throttle(1), False
        rested_at = 0.0  # from when the receiver may get a whole burst again
        while True:
            woken.clear()
            owed, dropped, places = self._owed(key)
            if not owed and not dropped:
                for queue, place in places:
                    queue.advance(key, place)
                await woken.wait()
                await asyncio.sleep(_GATHER)
                continue
            allowed = _BURST - max(rested_at - monotonic(), 0) / _THEN_EVERY
            if allowed < 1:
                await asyncio.sleep((1 - allowed) * _THEN_EVERY)
                continue
            if dropped or len(owed) > min(_MOST_SINGLY, allowed):
                letter = digest([each.notice for each in owed], dropped)
            else:
                owed, places = owed[:1], [(owed[0].queue, owed[0].number + 1)]
                letter = single(owed[0].notice)
            receiver = self._receivers[key]
            if reason := await _attempt(receiver, letter):
                failing = True
                self._failures.inc()
                failure_log.warning("notice not sent", receiver=receiver.name, reason=reason)
                await asyncio.sleep(backoff.delay())
                continue
            if failing:
                log.info("notices are being sent again", receiver=receiver.name)
            failing, rested_at = False, max(rested_at, monotonic()) + _THEN_EVERY
            backoff.reset()
            self._sent.inc(len(owed))
            for queue, place in places:
                queue.advance(key, place)


def _log_fault(sender: asyncio.Task[None]) -> None:
    if not sender.cancelled():
        log.error("notices have stopped", exc_info=sender.exception())


async def _attempt(receiver: Receiver, letter: Letter) -> str | None:
    """The reason for a failure. A pool's thread would hold up the exit, so this has its own."""
    done: Future[str | None] = Future()

    def send() -> None:
        if done.set_running_or_notify_cancel():
            try:
                done.set_result(receiver.send(letter))
            except Exception as error:
                done.set_result(f"Apprise raised {type(error).__name__}")

    Thread(target=send, name="streamfit-notice", daemon=True).start()
    with suppress(TimeoutError):
        return await asyncio.wait_for(asyncio.wrap_future(done), _GIVE_UP)
    return f"it did not answer in {_GIVE_UP:g} seconds"
