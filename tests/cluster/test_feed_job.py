"""A cluster runs each feed once, and its nodes show and tell their troubles as one."""

import json
import signal

import psutil
import pytest

from tests.cluster.rig import balanced, holder
from tests.support.bars import BASE
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor
from tests.support.waiting import until

pytestmark = pytest.mark.soak

FEED = "feed 127.0.0.1"


@pytest.fixture
def vendor(managed):
    return managed(Vendor)


def stream(vendor, hello="hello"):
    return f'[[feeds]]\nsource = "ws://127.0.0.1:{vendor.port}/stream"\nsend = "{hello}"\n'


def watched(receiver):
    health = f'notify_after = 1\nheartbeat_every = 0.2\nheartbeat_url = "{receiver.heartbeat_url}"'
    return f"{receiver.config}[health]\n{health}\n"


def push(vendor, symbol):
    vendor.push(json.dumps([each | {"symbol": symbol} for each in BASE]))


def test_a_feed_runs_on_one_node_fails_over_and_follows_sighup(cluster, vendor, peer):
    nodes, client = cluster.start(2, jobs=7, config=stream(vendor)), peer(cluster)
    first = holder(nodes, FEED)
    (second,) = (node for node in nodes if node is not first)
    until(lambda: vendor.heard and vendor.heard[-1] == ["hello"], "the feed's connection")
    push(vendor, "A")
    client.result("A", n=3)
    client.expect("streamfit/status", mends=True)
    until(lambda: not second.descendants(), "no feed on the other node")
    (process,), before = first.descendants(), len(vendor.heard)

    first.kill()
    until(lambda: not process.is_running() or process.status() == psutil.STATUS_ZOMBIE, "its end")
    until(lambda: vendor.heard[before:] == [["hello"]], "the other node's connection")
    push(vendor, "B")
    client.result("B", n=3)

    second.config.write_text(stream(vendor, "again"))
    second.process.send_signal(signal.SIGHUP)
    until(lambda: vendor.heard[before:] == [["hello"], ["again"]], "the changed feed")
    second.config.write_text(stream(vendor) + 'shape = "binance"')
    second.process.send_signal(signal.SIGHUP)
    second.wait_for_text("must agree on the feeds' shapes")


def test_one_nodes_trouble_is_shown_by_all_and_told_once(cluster, vendor, managed, peer):
    receiver, client = managed(Receiver), peer(cluster)
    nodes = cluster.start(2, jobs=8, config=stream(vendor) + watched(receiver), http=True)
    until(lambda: vendor.heard and receiver.beats, "the feed and the heartbeat")

    def told():
        return [title for title in receiver.titles if "feed trouble" in title]

    vendor.refusal = (503, {})
    vendor.hang_up()
    until(lambda: all("feed" in node.troubles() for node in nodes) and told(), "the trouble")
    until(lambda: client.latest["streamfit/status"].get("troubles"), "the status")
    beats, asked = receiver.beats, len(vendor.requests)
    until(lambda: len(vendor.requests) > asked, "another attempt")
    assert receiver.beats == beats
    vendor.refusal, vendor.greeting = None, json.dumps(BASE[0] | {"symbol": "A"})
    until(lambda: len(told()) > 1 and receiver.beats > beats, "its end")
    balanced(nodes, jobs=8)
    assert ["has ended" in title for title in told()] == [False, True]


def test_a_node_that_cannot_join_tells_of_it_and_sends_no_heartbeat(cluster, managed):
    receiver = managed(Receiver)
    cluster.jetstream.kill()
    cluster.node(watched(receiver)).start(wait=False)
    until(lambda: receiver.notices, "the notice")
    assert "cannot connect to the NATS server" in receiver.notices[0]["message"]
    assert receiver.beats == 0
    cluster.jetstream.start()
    until(lambda: receiver.beats and "has ended" in receiver.titles[-1], "its end")
