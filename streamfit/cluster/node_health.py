"""A node's part in the cluster's one list of troubles.

Each node puts its own troubles in its lease and adopts the others', so that any node's status,
page, metrics and heartbeat speak for the whole cluster. One node tells the receivers. A node that
is cut off from JetStream cannot know whether another does, and so tells them too.
"""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from streamfit.cluster.job import NodeContext
from streamfit.cluster.membership.leases import Leases, Member
from streamfit.mqtt import undelivered
from streamfit.mqtt.errors import BrokerError
from streamfit.pipeline.health import Kind, Trouble

_IN_A_LEASE = 20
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
        """The gravest of our own. That we are only starting is no trouble of the cluster's."""
        own = [each for each in self._node.health.own if not each.cause.startswith(_STARTING)]
        return [each.shortened() for each in own[:_IN_A_LEASE]]

    def take_stock(self, broker_error: BrokerError | None, *, serving: bool) -> None:
        """Call at each renewal of the lease, whether it worked or not."""
        node, leases = self._node, self._leases
        self._has_served |= serving
        failure = node.failures.lasting
        of_broker = isinstance(failure, BrokerError)
        self.report("broker", broker_error or (failure if of_broker else None))
        cut_off = None if of_broker else failure
        self.report("cluster", cut_off or (None if self._has_served or of_broker else _STARTING))
        self.report("publishing", self.undelivered)
        others = [] if cut_off and "lease" in node.failures else leases.others
        node.health.adopt(trouble for member in others for trouble in self._troubles_of(member))
        tellers = [name for name, member in leases.members.items() if member.report.tells]
        node.notifier.tells_troubles = not others or leases.name <= min(tellers, default="")

    def _troubles_of(self, member: Member) -> list[Trouble]:
        listed: Any = member.report.troubles
        with suppress(ValidationError):  # a later release may have kinds that we do not know
            if listed is not None:
                return [Trouble.model_validate(each) for each in listed]
        cure = "see the log of the node that runs another release"
        return [
            Trouble(kind="advice", subject=text, cause=text, cure=cure, since=self._began)
            for text in member.report.warnings
        ]
