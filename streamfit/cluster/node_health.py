"""A node's part in the cluster's one list of troubles.

Each node puts its own troubles in its lease and adopts the others', so that any node's status,
page, metrics and heartbeat speak for the whole cluster. One node tells the receivers. A node that
is cut off from JetStream cannot know whether another does, and so tells them too.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import zip_longest

from pydantic import ValidationError

from streamfit.cluster.job import NodeContext
from streamfit.cluster.membership.leases import Leases, Member
from streamfit.mqtt import undelivered
from streamfit.mqtt.errors import BrokerError
from streamfit.pipeline.health import Kind, Trouble

_IN_A_LEASE = 20
"""The most troubles that a node passes on. A lease is written twice a second, so must be small."""

_STARTING = "the node has not yet begun to serve"
_CURES: dict[Kind, str] = {
    "broker": "check that the broker is running and can be reached. streamfit keeps trying",
    "cluster": "check that most of the NATS servers are running, can be reached and have room",
    "publishing": undelivered.CURE,
}


class NodeHealth:
    """Reports the troubles that the node sees as a whole, and exchanges all with the others."""

    def __init__(self, node: NodeContext, leases: Leases) -> None:
        self._node = node
        self._leases = leases
        self._began = datetime.now(UTC).replace(microsecond=0)
        self._has_served = False
        # A trouble from the outset, so that a node which never comes up sends no heartbeat.
        self.report("cluster", _STARTING)
        self._only_starting = True
        """Whether our trouble of the kind "cluster" is only that the node is starting."""

    @property
    def undelivered(self) -> str | None:
        """What the broker does not take from this node's workers, if anything."""
        return next(filter(None, (each.cause for each in self._node.undelivered.values())), None)

    def report(self, kind: Kind, cause: object) -> None:
        """Begin or renew a trouble of this node's or, with no cause, end it."""
        if cause:
            self._node.health.report(kind, f"{cause} (node {self._leases.name})", _CURES[kind])
        else:
            self._node.health.clear(kind)

    def for_lease(self) -> list[Trouble]:
        """This node's gravest troubles. That it is only starting is no trouble of the cluster's."""
        own = self._node.health.own
        if self._only_starting:
            own = [each for each in own if each.kind != "cluster"]
        return [each.shortened() for each in own[:_IN_A_LEASE]]

    def take_stock(self, broker_error: BrokerError | None, *, serving: bool) -> None:
        """Update our troubles and adopt the others'. Call it after each try to renew the lease."""
        node, leases = self._node, self._leases
        self._has_served |= serving
        failures = node.failures.lasting
        of_broker = [each for each in failures.values() if isinstance(each, BrokerError)]
        of_nats = [each for each in failures.values() if each not in of_broker]
        broker_error = broker_error or next(iter(of_broker), None)
        self._only_starting = not (self._has_served or broker_error or of_nats)
        self.report("broker", broker_error)
        self.report("cluster", _STARTING if self._only_starting else next(iter(of_nats), None))
        self.report("publishing", self.undelivered)
        others = [] if "lease" in failures else leases.others  # what we last read of them is stale
        node.health.adopt(trouble for member in others for trouble in self._troubles_of(member))
        tellers = [name for name, member in leases.members.items() if member.report.tells]
        node.notifier.tells_troubles = not others or leases.name <= min(tellers, default="")

    def _troubles_of(self, member: Member) -> Iterator[Trouble]:
        """Another node's troubles. One that we cannot read is shown by its sentence, as advice.

        An earlier release gives only sentences, and a later one may have kinds that we do not know.
        """
        cure = "see the log of the node that runs another release"
        for listed, text in zip_longest(member.report.troubles or (), member.report.warnings):
            try:
                yield Trouble.model_validate(listed)
            except ValidationError:
                if text:
                    yield Trouble(
                        kind="advice", subject=text, cause=text, cure=cure, since=self._began
                    )
