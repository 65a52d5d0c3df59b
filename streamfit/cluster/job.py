"""What all jobs have in common. A job is work that one node at a time does for the cluster."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from streamfit.cluster.jetstream.errors import Failures
from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.summary_mirror import Mirror
from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.undelivered import Undelivered
from streamfit.pipeline.health import Health
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices import Notifier
from streamfit.pipeline.session_health import SessionHealth
from streamfit.pipeline.status import Status
from streamfit.runtime.turns import Turn
from streamfit.settings import Settings


@dataclass
class NodeContext:
    """What all the jobs of a node share."""

    settings: Settings
    storage: Storage
    failures: Failures
    metrics: Metrics
    mirror: Mirror
    health: Health
    fed: bool = False
    """Whether every tick filter has a bridge, on whichever node."""
    fed_until: float = 0.0
    """The ticks sent before this `time.time()` are in the log, or were waited for long enough."""
    notices_wanted: bool = False
    """Whether any node has receivers for notices."""
    sessions: dict[str, SessionHealth] = field(default_factory=dict)
    """What the broker said of each bridge's session, by the name of the bridge."""
    undelivered: dict[str, Undelivered] = field(default_factory=dict)
    """The publications that the broker would not take, by the name of the worker."""
    _computing: asyncio.Lock = field(default_factory=asyncio.Lock)
    notifier: Notifier = field(init=False)
    online: Status = field(init=False)
    """The newest `online` status, for confirmations to repeat."""

    def __post_init__(self) -> None:
        self.notifier = Notifier(self.settings, self.metrics, self.health)
        self.online = Status.online(self.settings)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[Turn]:
        """Let one job compute. If all did at once, the node's lease would wait behind them all."""
        async with self._computing:
            yield Turn()
            await asyncio.sleep(0)


class Job(ABC):
    """One run of a job on this node. After any failure, a new one starts from what is stored."""

    def __init__(self, name: str, node: NodeContext) -> None:
        self.name = name
        self.serving = False
        self.stopping = False
        self.connection: Connection | None = None
        self._node = node
        self._activity = asyncio.Event()

    @property
    def lag(self) -> float:
        """Seconds by which the job is behind the feed."""
        return 0

    @property
    def outdated(self) -> bool:
        """Whether it must start again, since a reload has changed what it is to do."""
        return False

    @abstractmethod
    async def run(self) -> None:
        """Return once stopped and drained, or raise `Fenced` or `BrokerError`."""

    def stop(self) -> None:
        self.stopping = True
        self._activity.set()

    async def _rest(self, seconds: float) -> None:
        """Wait for a message, a confirmation or a stop, for at most this long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._activity.wait()


class FencedJob(Job):
    """A job that stores something, and so must shut its former owner out."""

    def __init__(self, name: str, node: NodeContext, fence: Fence) -> None:
        super().__init__(name, node)
        self._fence = fence

    @asynccontextmanager
    async def _take_over(
        self, client_id: str, *, persistent: bool = False, undelivered: Undelivered | None = None
    ) -> AsyncIterator[Connection]:
        """Shut the former owner out of JetStream and then, by its client id, out of the broker.

        The broker drops whatever that owner still has in its socket. If we were paused ourselves,
        we may have ousted the true owner: so we confirm before we use the connection, and the true
        owner connects again.
        """
        await self._fence.claim()
        async with connect(
            self._node.settings,
            client_id,
            persistent=persistent,
            activity=self._activity,
            undelivered=undelivered,
        ) as self.connection:
            await self._fence.confirm()
            yield self.connection


async def end(tasks: Iterable[asyncio.Task[None]]) -> None:
    """Cancel the tasks again and again until they end, since nats-py can swallow a cancellation."""
    tasks = list(tasks)
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=3)
    for task in tasks:
        if not task.cancelled():
            task.exception()  # or asyncio would log that nobody looked
