"""A node's parts with no server behind them, for tests of what it decides."""

from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Failures
from streamfit.cluster.job import NodeContext
from streamfit.cluster.membership.leases import Leases, Member, NodeReport
from streamfit.cluster.storage.provisioning import Storage
from streamfit.pipeline.health import Health
from streamfit.pipeline.metrics import Metrics
from streamfit.settings import Settings


def context(**given):
    settings = Settings(**given)
    storage = Storage(Link(settings), settings)
    return NodeContext(settings, storage, Failures(), Metrics(), mirror=None, health=Health())


def leases_among(node, **reports):
    """The leases of the node named "us", with these fields in each node's report."""
    leases = Leases(node.storage, "digest")
    leases.name = "us"
    leases.members = {
        name: Member(1, "digest", NodeReport(**report), 0) for name, report in reports.items()
    }
    return leases
