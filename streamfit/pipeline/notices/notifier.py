"""The notifier: runs a courier for each receiver, the watch on troubles, and the heartbeat."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable, Mapping
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic
from typing import Self

from prometheus_client import Counter, Gauge

from streamfit.engine.alerts.mistakes import level_warnings
from streamfit.pipeline.health import Health, Key
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices.courier import Courier, Shared
from streamfit.pipeline.notices.heartbeat import beat, heartbeat_url
from streamfit.pipeline.notices.lasting import LastingTroubles, TroubleNotice
from streamfit.pipeline.notices.queue import NoticeQueue
from streamfit.pipeline.notices.receivers import Receiver, receivers
from streamfit.pipeline.notices.trouble_wording import signature
from streamfit.runtime.logs import log
from streamfit.settings import Settings

_LOOK_EVERY = 0.25
"""The fewest seconds between two readings of the troubles, of which there may be thousands."""


class Notifier:
    """A process's sender of notices. It works inside `async with`, whose end waits for nobody.

    It needs neither the broker nor the disk, so it can tell of their troubles.
    """

    def __init__(self, settings: Settings, metrics: Metrics, health: Health) -> None:
        self._health = health
        self._tells_troubles = True
        self._begun: set[Key] = set()
        """The troubles whose start this process has told, and whose end it therefore owes."""
        self._queues: list[NoticeQueue] = []
        self._couriers: dict[str, Courier] = {}
        self._lasting = LastingTroubles(settings.health.notify_after)
        self._health_changed = asyncio.Event()
        self._tasks: dict[Hashable, asyncio.Task[None]] = {}
        self._entered = False
        counter = partial(Counter, registry=metrics.registry)
        self._shared = Shared(
            signature(settings),
            health,
            self._open_queues,
            counter("streamfit_notices_sent", "Notices that a receiver has taken"),
            counter("streamfit_notice_failures", "Failed attempts to send notices"),
        )
        Gauge(
            "streamfit_notices_waiting",
            "Notices that receivers are owed",
            registry=metrics.registry,
        ).set_function(lambda: sum(each.waiting for each in self._couriers.values()))
        self.reload(settings)

    @property
    def has_health_receivers(self) -> bool:
        return any(each.receiver.wants_health for each in self._couriers.values())

    @property
    def tells_troubles(self) -> bool:
        """False while another node tells them. Once True again, those that have lasted are told."""
        return self._tells_troubles

    @tells_troubles.setter
    def tells_troubles(self, tells: bool) -> None:
        if tells != self._tells_troubles:
            self._tells_troubles = tells
            self._tell(self._lasting.told)

    async def __aenter__(self) -> Self:
        self._health.listeners.append(self._health_changed.set)
        self._entered = True
        self._match_tasks()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._health.listeners.remove(self._health_changed.set)
        self._entered = False
        tasks = list(self._tasks.values())
        self._match_tasks()
        await asyncio.wait(tasks)

    def reload(self, settings: Settings) -> None:
        """Take up `notify` and `health`, or raise a `StreamfitError` and change nothing."""
        found, url = receivers(settings), heartbeat_url(settings)
        self._heartbeat = (url, settings.health.heartbeat_every) if url else None
        self._lasting.notify_after = settings.health.notify_after
        self._health_changed.set()
        self._match_couriers(found)
        for queue in self._queues:
            queue.serve(list(self._couriers))
        self._match_tasks()
        for warning in level_warnings(settings.alerts, settings.spec):
            log.warning("unlikely level", reason=warning)

    def open_queue(self, stored: Mapping[str, str]) -> NoticeQueue:
        """Begin to send from a queue, given the records that its last commit stored."""
        queue = NoticeQueue(stored, self._wake)
        queue.serve(list(self._couriers))
        self._queues = [*self._open_queues(), queue]
        self._wake()
        return queue

    def _open_queues(self) -> list[NoticeQueue]:
        return [queue for queue in self._queues if not queue.closed]

    def _wake(self) -> None:
        for courier in self._couriers.values():
            courier.woken.set()

    def _match_couriers(self, found: list[Receiver]) -> None:
        before, self._couriers = self._couriers, {}
        for name in {each.receiver.name for each in before.values()} - {r.name for r in found}:
            self._health.clear("receiver", name)
        for receiver in found:
            courier = before.get(receiver.key) or Courier(receiver, self._shared)
            was_told = receiver.key in before and courier.receiver.wants_health
            self._couriers[receiver.key] = courier
            courier.follow(receiver, self._lasting.notify_after)
            if not was_told:
                courier.tell([n for n in self._lasting.told if n.trouble.key in self._begun])

    def _match_tasks(self) -> None:
        """Start the tasks that the settings call for, and cancel the others."""
        wanted: dict[Hashable, Callable[[], Coroutine[None, None, None]]] = {}
        if self._entered:
            wanted = {each: each.run for each in self._couriers.values()}
            wanted["watch"] = self._watch
            if self._heartbeat:
                wanted[self._heartbeat] = partial(beat, *self._heartbeat, self._is_well)
        for key in self._tasks.keys() - wanted.keys():
            self._tasks.pop(key).cancel()
        for key in wanted.keys() - self._tasks.keys():
            self._tasks[key] = task = asyncio.create_task(wanted[key]())
            task.add_done_callback(self._report_crash)

    def _is_well(self) -> bool:
        troubles = [*self._health.troubles, *self._lasting.flapping]
        return not any(each.stops_heartbeat for each in troubles)

    async def _watch(self) -> None:
        """Hand the couriers a notice for each trouble that has lasted, and for its end."""
        lasting = self._lasting
        while True:
            self._health_changed.clear()
            self._tell(lasting.update(self._health.troubles, monotonic()))
            await asyncio.sleep(min(_LOOK_EVERY, lasting.notify_after / 20))
            wait = None if lasting.due_at == inf else lasting.due_at - monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._health_changed.wait()

    def _tell(self, notices: list[TroubleNotice]) -> None:
        """Pass on each start that is ours to tell, and the end of each that we told."""
        news = []
        for notice in notices:
            key, starts = notice.trouble.key, notice.lasted is None
            if starts and self._tells_troubles and key not in self._begun:
                self._begun.add(key)
                news.append(notice)
            elif not starts and key in self._begun:
                self._begun.remove(key)
                news.append(notice)
        for courier in self._couriers.values() if news else ():
            courier.tell(news)

    def _report_crash(self, task: asyncio.Task[None]) -> None:
        """These tasks end only by a bug, which must not leave the daemon looking well."""
        if not task.cancelled():
            log.error("notices have stopped", exc_info=task.exception())
            cure = "restart it, and report the traceback in its log"
            self._health.report("receiver", "a fault in the daemon has stopped notices", cure)
