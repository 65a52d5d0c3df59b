"""The jobs that one node runs: started and stopped to match its share."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from streamfit.cluster.bridge import Bridge, bridge_name
from streamfit.cluster.changeover import CHANGEOVER, Changeover
from streamfit.cluster.feed_job import FeedJob, feed_job_name
from streamfit.cluster.jetstream.errors import Fenced
from streamfit.cluster.job import Job, NodeContext, end
from streamfit.cluster.membership.leases import Leases, Member
from streamfit.cluster.notice_sender import NOTICES, NoticeSender
from streamfit.cluster.worker import Worker, worker_name
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.runtime.logs import log

_DRAIN_SECONDS = 10
_FEED_GRACE_SECONDS = 10
"""How long a node without the broker keeps its feeds, once another node has the broker."""


class Scheduler:
    """Knows every job of the cluster, and runs those that the leases give to this node."""

    def __init__(self, node: NodeContext) -> None:
        self._node = node
        self._bridges: dict[str, Callable[[], Job]] = {
            bridge_name(each.filter): partial(Bridge, node, each.filter)
            for each in node.settings.subscriptions
        }
        self._workers: dict[str, Callable[[], Job]] = {
            worker_name(partition): partial(Worker, node, partition)
            for partition in range(node.storage.names.partitions)
        }
        self._jobs = self._bridges | self._workers
        self._jobs |= {CHANGEOVER: partial(Changeover, node), NOTICES: partial(NoticeSender, node)}
        self._running: dict[Job, asyncio.Task[None]] = {}
        self._announced: set[Job] = set()  # those that have been logged as taken
        self._failing: set[str] = set()  # the names of the jobs that a broker's error ended
        self._feeds_kept_until = 0.0

    @property
    def held(self) -> dict[str, bool]:
        """Whether each job is getting its work done. Ticks wait behind a bridge that is not."""
        return {
            job.name: job.serving and job.name not in self._node.failures
            for job, task in self._running.items()
            if not task.done()
        }

    @property
    def behind(self) -> dict[str, float]:
        """Seconds since each bridge last had no backlog."""
        now = time.time()
        bridges = (job for job in self._running if isinstance(job, Bridge))
        return {bridge.name: round(now - bridge.caught_up_at, 3) for bridge in bridges}

    @property
    def lag(self) -> float:
        return max((job.lag for job in self._running), default=0)

    @property
    def connections(self) -> list[Connection]:
        return [job.connection for job in self._running if job.connection]

    def follow(self, leases: Leases, *, changing_over: bool) -> bool:
        """Start and stop jobs to match leases that were just read. Says whether any started."""
        feeds = {feed_job_name(name): name for name in self._node.settings.named_feeds}
        share = self._share(leases, changing_over) | self._share_of_feeds(leases, feeds)
        self._learn_from(leases, share)
        for job in self._running:
            if job.serving and job not in self._announced:
                self._announced.add(job)
                log.info("job taken", job=job.name)
            if job.name not in share or job.outdated:
                self._stop(job)
        # A live node is given time to drain and let go.
        taken = {name for member in leases.others for name in member.report.jobs}
        fresh = share - taken - {job.name for job in self._running}
        for name in sorted(fresh):
            job = FeedJob(self._node, feeds[name]) if name in feeds else self._jobs[name]()
            self._running[job] = asyncio.create_task(job.run())
        return bool(fresh)

    def reap(self, *, has_served: bool) -> None:
        """Forget the jobs that have ended. Raise what a job cannot get over by starting again."""
        for job, task in [each for each in self._running.items() if each[1].done()]:
            del self._running[job]
            self._announced.discard(job)
            error = None if task.cancelled() else task.exception()
            if isinstance(error, Refused) and not has_served:
                raise error
            if isinstance(error, BrokerError):
                self._failing.add(job.name)
                self._node.failures.note(f"{job.name} at the broker", error)
            elif error is not None and not isinstance(error, Fenced):
                raise error
            if job.serving:
                log.info("job left", job=job.name, reason=str(error or "handed over"))

    async def drain(self) -> None:
        """Stop every job, and give each the time to finish what it has in hand."""
        for job in self._running:
            self._stop(job)
        if self._running:
            await asyncio.wait(self._running.values(), timeout=_DRAIN_SECONDS)
        await end(self._running.values())

    def _learn_from(self, leases: Leases, share: set[str]) -> None:
        """Tell our jobs how the cluster stands, and forget the failures that are not ours now."""
        node, members = self._node, leases.members.values()
        serving = {name for each in members for name, up in each.report.jobs.items() if up}
        node.fed = serving >= self._bridges.keys()
        node.fed_until = min(
            max((member.fed_until(bridge) for member in members), default=0)
            for bridge in self._bridges
        )
        node.notices_wanted = any(member.report.notifies for member in members)
        for name in node.undelivered.keys() - share:
            del node.undelivered[name]
        for name in [each for each in self._failing if each in serving or each not in share]:
            self._failing.remove(name)
            node.failures.clear(f"{name} at the broker")

    def _share(self, leases: Leases, changing_over: bool) -> set[str]:
        """The jobs that should be ours, other than feeds. No bridge runs during a changeover."""
        share = leases.share(self._workers)
        share |= leases.share([NOTICES], lambda member: member.report.notifies)
        if changing_over:
            return share | leases.share([CHANGEOVER], lambda member: member.upgraded)
        return share | leases.share(self._bridges)

    def _share_of_feeds(self, leases: Leases, feeds: dict[str, str]) -> set[str]:
        """The feeds' jobs that should be ours. Each goes to one of the nodes that have that feed.

        While none of those has the broker, a feed stays where it is, with its unsent messages.
        """
        ready = {name: member for name, member in leases.members.items() if member.report.ready}
        if leases.name in ready:
            self._feeds_kept_until = time.monotonic() + _FEED_GRACE_SECONDS
            return {j for j, name in feeds.items() if leases.share([j], partial(_has_feed, name))}
        held = feeds.keys() & {job.name for job in self._running}
        wanted = {job for job in held if any(_has_feed(feeds[job], m) for m in ready.values())}
        if not wanted:
            self._feeds_kept_until = time.monotonic() + _FEED_GRACE_SECONDS
        return held if time.monotonic() < self._feeds_kept_until else held - wanted

    def _stop(self, job: Job) -> None:
        if not job.stopping:
            job.stop()
            asyncio.get_running_loop().call_later(_DRAIN_SECONDS, self._running[job].cancel)


def _has_feed(name: str, member: Member) -> bool:
    return name in member.report.feeds
