"""Runs one of the `[[feeds]]` on this node.

Unlike other jobs, a feed does no harm if two nodes run it for a while: it stores nothing, and a
tick that comes twice changes no bar. So it needs no fence, and goes on while JetStream is away.
"""

import asyncio

from streamfit.cluster.job import Job, NodeContext
from streamfit.feed.supervisor import keep_running


def feed_job_name(feed_name: str) -> str:
    return f"feed {feed_name}"


class FeedJob(Job):
    """The job that keeps one feed's process running."""

    def __init__(self, node: NodeContext, feed_name: str) -> None:
        super().__init__(feed_job_name(feed_name), node)
        self._feed_name = feed_name
        self._feed = node.settings.named_feeds[feed_name]

    @property
    def outdated(self) -> bool:
        """Whether a reload has changed or removed its feed."""
        return self._node.settings.named_feeds.get(self._feed_name) != self._feed

    async def run(self) -> None:
        if self.outdated:
            return
        running = asyncio.create_task(
            keep_running(self._node.settings, self._feed, self._node.health)
        )
        running.add_done_callback(lambda _: self._activity.set())
        self.serving = True
        try:
            await self._activity.wait()
        finally:
            running.cancel()  # only once, so that it can send what it holds
            await asyncio.wait([running])
        if not running.cancelled():
            running.result()
