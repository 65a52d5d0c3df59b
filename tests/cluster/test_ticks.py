"""The rules for a tick hold in a cluster as in the single daemon."""

import json
import random
from itertools import islice

import pytest

from streamfit.cluster.storage.subjects import Names
from streamfit.engine.bar import Bar
from streamfit.sending.sender import store
from streamfit.settings import Settings
from tests.cluster.feeds import SYMBOLS, assert_as_single_daemon, revisions
from tests.cluster.rig import Cluster, balanced, held, holder, pause
from tests.support.bars import BASE, day
from tests.support.brokers import NatsMqtt
from tests.support.waiting import until

NAMES = Names("streamfit", 4)


def test_every_kind_of_tick_and_refusal(cluster, peer):
    cluster.start(2)
    client, bar = peer(cluster), {"high": 120, "low": 90}
    sent = [
        ("streamfit/ticks/A", BASE),
        ("streamfit/ticks/A", bar | {"date": "2025-03-10T10:00:00Z", "open": 100}),
        ("streamfit/ticks/A", {"date": "2025-03-10T11:00:00Z", "price": 130}),
        ("streamfit/ticks/A", {"date": "2025-03-11", "high": 30, "low": 25, "split": 4}),
        ("streamfit/ticks/A", {"date": "2025-03-10", "delete": True}),
        ("streamfit/ticks/B", BASE),
        ("streamfit/ticks/B", {"delete": "all"}),
        ("streamfit/ticks/C", b"\xff not JSON"),
        ("streamfit/ticks/C", [*BASE, {"date": "2025-03-10", "high": 1, "low": 2}]),
        ("streamfit/ticks/x", [each | {"symbol": name} for name in SYMBOLS for each in BASE]),
    ]
    client.publish_all(sent)
    published, _ = assert_as_single_daemon(client, sent)
    until(lambda: len(client.on("streamfit/rejected")) >= 2, "the refusals")
    # A message with no valid tick goes to its topic's partition, and partitions keep no order.
    heard, wanted = client.on("streamfit/rejected"), published["streamfit/rejected"]
    assert sorted(heard, key=str) == sorted(wanted, key=str)


@pytest.mark.soak
async def test_a_sender_takes_no_refusal_from_another_partition_for_a_loss(cluster):
    (node,) = cluster.start(1, http=True)
    symbol = next(
        e for e in "ABCDEF" if NAMES.partition(e) != NAMES.partition(f"streamfit/ticks/{e}")
    )
    bars = [Bar(day(number), 2, -1 if number % 2 else 1) for number in range(300)]
    report = await store(Settings(broker=cluster.broker.url), {symbol: bars}, rate=1e6)
    assert (report.stored, report.refused) == (150, 150)
    # A slow machine may have a window sent again, but not one for each refusal.
    assert node.metric("streamfit_ticks_total") < 1000


@pytest.mark.soak
def test_messages_larger_than_nats_takes(cluster, peer):
    cluster.start(1, partitions=2, jobs=3)
    client, rng = peer(cluster), random.Random(0)
    backfill = [
        {"date": str(day(-number)), "high": 2 + rng.random(), "low": 1 + rng.random()}
        for number in range(0, 700_000, 7)
    ]
    assert 7 * 2**20 < len(json.dumps(backfill)) < 8 * 2**20
    many = [each | {"symbol": f"M{number}"} for number in range(1200) for each in BASE[:2]]
    sent = [("streamfit/ticks/A", backfill), ("streamfit/ticks/many", many)]
    client.publish_all(sent)
    assert_as_single_daemon(client, sent)


@pytest.mark.soak
def test_a_retained_tick_never_undoes_a_newer_one_after_a_takeover(cluster, peer):
    (first,), client = cluster.start(1), peer(cluster)
    sent = [("streamfit/ticks/A", BASE), ("streamfit/ticks/A", BASE[-1] | {"high": 150})]
    client.publish(*sent[0], retain=True)
    client.publish(*sent[1])
    assert_as_single_daemon(client, sent)
    first.stop()
    cluster.start(1)
    sent.append(("streamfit/ticks/A", {"date": "2025-03-10", "high": 107, "low": 103}))
    client.publish(*sent[2])
    assert_as_single_daemon(client, sent)


@pytest.mark.soak
def test_a_broker_that_redelivers_behind_newer_ticks(jetstream, managed, daemon, peer):
    cluster = Cluster(jetstream(1).start(), managed(NatsMqtt, ack_wait="15s").start(), daemon)
    nodes, client = cluster.start(2), peer(cluster)
    ticks = [BASE[:4], BASE[4] | {"high": 150}, BASE[3] | {"low": 50}, BASE[4]]
    client.send("A", ticks[0])
    client.result("A", date=BASE[3]["date"])
    pause(bridge := holder(nodes))
    client.send("A", *ticks[1:3])
    bridge.kill()
    balanced([node for node in nodes if node is not bridge])
    client.send("A", ticks[3])
    assert_as_single_daemon(client, [("streamfit/ticks/A", [*ticks[0], *ticks[1:]])])


@pytest.mark.soak
def test_filters_spread_over_nodes_and_an_overlap_counts_once(cluster, peer):
    nodes = cluster.start(2, jobs=6, config='ticks = ["one/+", "+/+"]')
    until(lambda: all(any("bridge" in job for job in held(node)) for node in nodes), "a spread")
    client = peer(cluster)
    client.publish("one/A", b"junk")
    sent = [("one/A", BASE), ("two/B", BASE[-1] | {"symbol": "A", "high": 150})]
    client.publish_all([*[("one/Z", BASE[0])] * 50, sent[0]])
    assert_as_single_daemon(client, sent[:1], ticks=["one/+"])
    # The second bridge has counted fewer messages, yet its tick is the newer.
    client.publish(*sent[1])
    assert_as_single_daemon(client, sent, ticks=["one/+", "+/+"])
    assert [each["topic"] for each in client.on("streamfit/rejected")].count("one/A") == 1


@pytest.mark.soak
def test_a_feed_may_publish_straight_to_jetstream(cluster, peer):
    cluster.start(2)
    client = peer(cluster)
    ticks = [tick for _, some in islice(revisions(), 400) for tick in some]
    sent = [("streamfit/ticks/x", tick) for tick in ticks]
    client.publish_all(sent[:100])
    assert_as_single_daemon(client, sent[:100])
    requests = [
        (NAMES.direct(tick["symbol"]), tick, {"Nats-Msg-Id": str(number)})
        for number, tick in enumerate(ticks[100:])
    ]
    answers = cluster.jetstream.request_all(requests + requests[:50])
    assert [each.get("duplicate", False) for each in answers] == [False] * len(requests) + [
        True
    ] * 50
    assert_as_single_daemon(client, sent)

    cluster.jetstream.request("streamfit_cluster.ticks.EUR%2EX", BASE)
    client.result("EUR.X", n=3)
    cluster.jetstream.request("streamfit_cluster.ticks.A", BASE[0] | {"symbol": "B.C"})
    reason = "symbol 'B.C' must be sent to streamfit_cluster.ticks.B%2EC"
    assert client.expect("streamfit/rejected", reason=reason)["topic"] == NAMES.direct("A")


@pytest.mark.soak
def test_the_symbol_limit_counts_all_partitions(cluster, peer):
    nodes, client = cluster.start(2, config="limits.symbols = 3", http=True), peer(cluster)
    for symbol in "ABC":
        client.send(symbol, BASE)
    for node in nodes:
        until(lambda node=node: len(json.loads(node.get("/api/results")[1])) == 3, "the symbols")
    client.send("D", BASE)
    assert "limits.symbols" in client.expect("streamfit/rejected")["reason"]
    client.send("A", BASE[-1] | {"date": "2025-03-10"})
    client.result("A", date="2025-03-10")


@pytest.mark.soak
def test_alert_state_outlives_its_node(cluster, peer):
    config = """alerts = [
        {name = "wild", field = "vol_parkinson", window = 3, above = 1},
        {name = "quiet", symbols = "Q*", silent_for = "1s"},
    ]"""
    (first,), client = cluster.start(1, config=config), peer(cluster)
    client.send("A", BASE, BASE[-1] | {"high": 300})
    client.expect("streamfit/alerts/A/wild", state="raised")
    client.send("x", [BASE[0] | {"symbol": f"Q{number}"} for number in range(1000)])
    for number in range(1000):
        client.expect(f"streamfit/alerts/Q{number}/quiet", state="raised")
    first.kill()
    cluster.start(1, config=config)
    client.send("A", BASE[-1] | {"high": 301}, BASE[-1])
    client.expect("streamfit/alerts/A/wild", state="clear")
    assert [each["state"] for each in client.on("streamfit/alerts/A/wild")] == ["raised", "clear"]


def test_trading_days_splits_and_warnings_by_the_bridge_and_directly(cluster, peer):
    (node,), client = cluster.start(1, config='calendar = "XNYS"', http=True), peer(cluster)
    ticks = [
        *BASE,
        {"date": "2025-03-10T15:00:00Z", "price": 26},
        {"date": "2025-03-10T23:00:00Z", "price": 500},
        {"date": "2025-03-11", "high": 27, "low": 25, "close": 2700},
    ]
    messages = [ticks, {"date": "2025-03-10", "split": 4}, {"date": "2025-03-12", "split": 2}]
    messages.append({"date": "2025-03-12", "high": 14, "low": 13})
    client.send("A", *messages)
    cluster.jetstream.request_all([(NAMES.direct("B"), each, None) for each in messages])
    sent = [(f"streamfit/ticks/{symbol}", each) for symbol in "AB" for each in messages]
    _, bars = assert_as_single_daemon(client, sent, calendar="XNYS")
    assert [(bar.high, bar.split) for bar in bars["B"][-3:]] == [(26, 4), (27, None), (14, 2)]
    until(lambda: node.metric("streamfit_ticks_passed_over_total") == 2, "the count")
    warned = {event["topic"] for event in node.events("check the feed")}
    assert warned == {"streamfit/ticks/A", NAMES.direct("B")}
