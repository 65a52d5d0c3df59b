"""Which troubles a node reports, and whether it is the one to tell them. Nothing is connected."""

import pytest

from streamfit.cluster.jetstream import errors
from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.node_health import NodeHealth
from streamfit.mqtt.errors import BrokerError
from tests.cluster.unconnected import context, leases_among

NO_BROKER, NO_NATS = BrokerError("no broker"), Unavailable("no NATS")


@pytest.fixture
def node(monkeypatch):
    monkeypatch.setattr(errors, "_PASSING_SECONDS", -1)
    return context()


def causes(troubles):
    return {each.kind: each.cause.removesuffix(" (node us)") for each in troubles}


@pytest.mark.parametrize("order", [1, -1])
def test_a_node_that_loses_both_the_broker_and_nats_tells_of_both(node, order):
    """As when the machine dies that has those, and the node whose turn it was to tell."""
    health = NodeHealth(node, leases_among(node, other={"tells": True}, us={"tells": True}))
    health.take_stock(None, serving=True)
    assert not node.notifier.tells_troubles
    for name, error in [("partition 0 at the broker", NO_BROKER), ("lease", NO_NATS)][::order]:
        node.failures.note(name, error)
    health.take_stock(NO_BROKER, serving=True)
    assert node.notifier.tells_troubles
    assert causes(node.health.troubles) == {"broker": "no broker", "cluster": "no NATS"}


def test_a_start_with_no_broker_does_not_blame_nats(node):
    health = NodeHealth(node, leases_among(node, us={}))
    health.take_stock(NO_BROKER, serving=False)
    assert causes(node.health.troubles) == {"broker": "no broker"}


def test_a_node_that_is_only_starting_keeps_that_to_itself(node):
    health = NodeHealth(node, leases_among(node, us={}))
    health.take_stock(None, serving=False)
    assert causes(node.health.troubles).keys() == {"cluster"}
    assert health.for_lease() == []
    node.failures.note("mirror", NO_NATS)
    health.take_stock(None, serving=False)
    assert causes(health.for_lease()) == {"cluster": "no NATS"}


def test_a_later_releases_new_kind_does_not_demote_its_other_troubles(node):
    full = {"kind": "store", "cause": "full", "cure": "make room", "since": "2025-01-01T00:00Z"}
    novel = full | {"kind": "novel", "cause": "odd"}
    other = {"troubles": [full, novel], "warnings": ["full; make room", "odd; make room"]}
    NodeHealth(node, leases_among(node, other=other, us={})).take_stock(None, serving=True)
    assert causes(node.health.troubles) == {"store": "full", "advice": "odd; make room"}


def test_an_earlier_releases_warnings_are_shown_as_advice(node):
    leases = leases_among(node, other={"warnings": ["a queue is short"]}, us={})
    NodeHealth(node, leases).take_stock(None, serving=True)
    assert causes(node.health.troubles) == {"advice": "a queue is short"}
