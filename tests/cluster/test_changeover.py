"""Ticks that were queued under other filters, or another client id, are kept and come first."""

import asyncio
from itertools import islice
from types import SimpleNamespace

import pytest

from streamfit.cluster.changeover import FormerBridge
from streamfit.cluster.storage.sessions import Sessions
from streamfit.cluster.storage.subjects import digest
from streamfit.mqtt import catch_up
from streamfit.mqtt.connection import connect
from streamfit.settings import Settings
from tests.cluster.feeds import SYMBOLS, Load, assert_as_single_daemon, revisions, rows
from tests.cluster.rig import Cluster, exported
from tests.cluster.unconnected import context
from tests.support.brokers import Mosquitto, NatsMqtt, RabbitMQ
from tests.support.waiting import until

SOAK = pytest.mark.soak
NARROW, WIDE = "streamfit/ticks/+", "streamfit/ticks/#"


def settings(*filters, client_id="streamfit"):
    config = f'ticks = {list(filters)}\nclient_id = "{client_id}"'
    return {"config": config, "partitions": 2, "jobs": 2 + len(filters)}


def carries_over(cluster, client, before, after, queued=50, symbols=SYMBOLS):
    messages = revisions(symbols=symbols)
    (node,) = cluster.start(1, **before)
    client.publish_all(sent := list(islice(messages, 20)))
    assert_as_single_daemon(client, sent)
    node.stop()
    sent += islice(messages, queued)
    client.publish_all(sent[20:])
    (node,) = cluster.start(1, **after)
    sent += islice(messages, 50)
    client.publish_all(sent[-50:])
    _, bars = assert_as_single_daemon(client, sent)
    assert exported(cluster) == rows(bars)
    assert not node.events("session lost")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param(settings(NARROW), settings(WIDE), id="wider"),
        pytest.param(settings(NARROW), settings(WIDE, NARROW), id="overlap", marks=SOAK),
        pytest.param(settings(WIDE, NARROW), settings(NARROW), id="overlap ends", marks=SOAK),
        pytest.param(settings(WIDE, NARROW), settings(NARROW, WIDE), id="swapped", marks=SOAK),
        pytest.param(settings(WIDE), settings(WIDE, client_id="b"), id="client id", marks=SOAK),
    ],
)
def test_queued_ticks_are_kept_in_order(cluster, peer, before, after):
    carries_over(cluster, peer(cluster), before, after)


@SOAK
@pytest.mark.parametrize("kind", [NatsMqtt, RabbitMQ])
def test_a_long_queue_on_other_brokers(jetstream, managed, daemon, peer, kind):
    """Of plain symbols, since RabbitMQ respells a topic with a dot."""
    cluster = Cluster(jetstream(1).start(), managed(kind).start(), daemon)
    client = peer(cluster, "streamfit/results/#", persistent=True)
    carries_over(cluster, client, settings(NARROW), settings(WIDE), 1500, SYMBOLS[:9])


async def test_a_former_session_is_never_let_go_of_with_a_backlog_however_long(monkeypatch):
    """Silence is judged after a bounded wait. To let go so would lose the rest of the queue."""
    monkeypatch.setattr(catch_up, "_LONGEST_WAIT", 0)
    bridge = FormerBridge(context(), WIDE, Sessions("streamfit", [WIDE]), confirm=None)
    waiting = asyncio.create_task(bridge.caught_up())
    await asyncio.sleep(0)
    bridge._catch_up.taken(100)
    bridge._catch_up.settled(SimpleNamespace(inbox=[None] * 100))
    assert bridge.caught_up_at > 0
    done, _ = await asyncio.wait([waiting], timeout=0.1)
    waiting.cancel()
    assert not done


@SOAK
async def test_a_new_session_that_holds_more_than_the_inbox(cluster, peer):
    """As a node leaves it that dies just after it has subscribed."""
    cluster.start(1, **settings(NARROW))[0].stop()
    session = Sessions("streamfit", [WIDE]).name(WIDE)
    async with connect(Settings(broker=cluster.broker.url), session, persistent=True) as inlet:
        await inlet.subscribe([WIDE])
    client, after = peer(cluster), settings(WIDE)
    client.publish_all(sent := list(islice(revisions(), 100)))
    cluster.start(1, **after | {"config": after["config"] + "\nlimits.queue = 10"})
    _, bars = assert_as_single_daemon(client, sent)
    until(lambda: exported(cluster) == rows(bars), "the ticks that come twice")


@SOAK
def test_the_feed_goes_on_through_two_changes_and_a_kill(jetstream, managed, daemon, peer):
    broker = managed(Mosquitto, "max_inflight_messages 20").start()
    cluster = Cluster(jetstream(1).start(), broker, daemon)
    (node,), client = cluster.start(1, **settings(NARROW)), peer(cluster)
    broker_log = broker.directory / "log"
    with Load(client) as load:
        node.stop()
        node = cluster.node(settings(WIDE, NARROW)["config"], partitions=2).start(wait=False)
        until(lambda: "as streamfit-in-" + digest(WIDE)[:8] in broker_log.read_text(), "the switch")
        node.kill()
        cluster.start(2, **settings(WIDE, client_id="b"))
        load.goes_on()
    _, bars = assert_as_single_daemon(client, load.sent)
    assert exported(cluster) == rows(bars)
