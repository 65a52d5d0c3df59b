"""Which nodes are alive, and each one's share of the jobs.

A node's lease is a record that it keeps renewing, in a stream that soon expires old ones.
"""

import asyncio
import json
import re
import socket
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from secrets import token_hex
from typing import NamedTuple

from streamfit.cluster.storage.provisioning import LEASE_SECONDS, Storage

BEAT_SECONDS = 0.5
SETTLE_SECONDS = 3.0
"""After an outage, every live node has renewed its record within this time."""


class NodeReport(NamedTuple):
    """What a node says of itself. A release ignores the fields that it does not know."""

    ready: bool = False
    """Whether it can take jobs."""
    jobs: Mapping[str, bool] = {}
    """The jobs that it holds, and whether each is serving yet."""
    behind: Mapping[str, float] | None = None
    """Seconds since each of its bridges last had no backlog. The first release omits it."""
    notifies: bool = False
    """Whether it has receivers for notices."""
    warnings: Sequence[str] = ()
    """Its troubles as sentences, for a release that does not know `troubles`."""
    troubles: Sequence[object] | None = None
    """The JSON of its own gravest troubles. Releases before 0.2 omit it."""
    tells: bool = False
    """Whether it has receivers for notices of troubles."""
    feeds: Sequence[str] = ()
    """The names of the feeds in its settings."""


class Member(NamedTuple):
    """A live node, as its newest lease shows it."""

    sequence: int
    settings: str
    """A digest of the settings that it runs with."""
    report: NodeReport
    written_after: float
    """A time before the lease was written. It is by our clock, since nodes' clocks may differ."""

    @property
    def upgraded(self) -> bool:
        """False for a node of the first release, which lacks confirmations and changeovers."""
        return self.report.behind is not None

    @property
    def keeps_mends(self) -> bool:
        """False for releases before 0.2, which would drop a symbol's mends when they store it."""
        return self.report.troubles is not None

    def fed_until(self, bridge: str) -> float:
        """The time up to which this node's bridge has logged every tick; 0 if it has none."""
        if not self.report.jobs.get(bridge):
            return 0
        return self.written_after - (self.report.behind or {}).get(bridge, 0)


class Leases:
    """Keeps our own lease, and what we last read of everyone's."""

    def __init__(self, storage: Storage, settings: str) -> None:
        host = re.sub(r"[^a-z0-9-]", "-", socket.gethostname().lower())[:24]
        self.name = f"{host}-{token_hex(4)}"
        self.settings = settings
        self.members: dict[str, Member] = {}
        self.sequence = 0
        self._storage = storage
        self._beat_at = time.monotonic()
        self._settled_at = 0.0
        self._read_at = 0.0

    @property
    def settled(self) -> bool:
        """False just after an outage, when a missing lease does not yet mean a dead node."""
        return time.monotonic() >= self._settled_at

    @property
    def others(self) -> list[Member]:
        return [member for name, member in self.members.items() if name != self.name]

    async def beat(self, report: NodeReport | None = None) -> None:
        """Renew our record, and read everyone's."""
        stream, names = self._storage.nodes, self._storage.names
        report = report or NodeReport(behind={}, troubles=())
        record = json.dumps({"settings": self.settings} | report._asdict())
        began = time.time()
        self.sequence = await stream.renew(names.node(self.name), record.encode())
        # While the stream had no leader, everyone's record expired. That is no sign of a death.
        now = time.monotonic()
        if now - self._beat_at > LEASE_SECONDS / 2:
            self._settled_at = now + SETTLE_SECONDS
        self._beat_at = now
        members = {}
        for subject, sequence, data, _ in await stream.read_all(names.node(), self.sequence):
            name, fields = subject.rpartition(".")[2], json.loads(data)
            member = self.members.get(name)
            if member is None or member.sequence != sequence:
                said = NodeReport(
                    **{key: fields[key] for key in NodeReport._fields if key in fields}
                )
                after = began if sequence >= self.sequence else self._read_at
                member = Member(sequence, fields["settings"], said, after)
            members[name] = member
        self._read_at = began
        self.members = members if self.settled else self.members | members

    async def any_alive(self, counts: Callable[[Member], bool]) -> bool:
        """Whether another node that `counts` is alive. It waits for a renewal, or for expiry."""
        since, until = self.sequence, time.monotonic() + SETTLE_SECONDS
        while True:
            found = list(filter(counts, self.others))
            if any(member.sequence > since for member in found):
                return True
            if not found and self.settled and time.monotonic() > until:
                return False
            await asyncio.sleep(BEAT_SECONDS)
            await self.beat()

    async def leave(self) -> None:
        await self._storage.nodes.trim(self._storage.names.node(self.name), self.sequence)

    def share(
        self, jobs: Collection[str], suits: Callable[[Member], bool] = lambda _: True
    ) -> set[str]:
        """Which of these jobs should be ours, when they are shared among the nodes that suit."""
        able = [
            name
            for name, member in self.members.items()
            if member.report.ready and member.settings == self.settings and suits(member)
        ]
        owners = assign(tuple(jobs), frozenset(able))
        return {job for job, owner in owners.items() if owner == self.name}


@lru_cache(maxsize=128)
def assign(jobs: tuple[str, ...], nodes: frozenset[str]) -> dict[str, str]:
    """Each job's node, by rendezvous hashing: few jobs move, and shares differ by one at most."""
    if not nodes:
        return {}
    least, spare = divmod(len(jobs), len(nodes))
    owners: dict[str, str] = {}
    counts: Counter[str] = Counter()
    pairs = [(job, node) for job in jobs for node in nodes]
    for job, node in sorted(pairs, key=lambda pair: blake2b("\0".join(pair).encode()).digest()):
        if job not in owners and counts[node] < least + bool(spare):
            spare -= counts[node] == least
            counts[node] += 1
            owners[job] = node
    return owners
