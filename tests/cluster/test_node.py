"""What the nodes show together: status, dashboard, the log's size and the stored bars."""

import json
import subprocess
import sys
from itertools import islice
from secrets import token_urlsafe

import pytest

from tests.cluster.feeds import assert_as_single_daemon, comparable, revisions
from tests.cluster.rig import Cluster, balanced, exported, holder, pause, resume
from tests.support.bars import BASE, STOCKS, day
from tests.support.brokers import Mosquitto
from tests.support.daemon import streamfit
from tests.support.waiting import until

STATUS = "streamfit/status"


def states(client):
    return [each["state"] for each in client.on(STATUS)]


@pytest.mark.parametrize("ending", ["kill", "stop"])
@pytest.mark.soak
def test_status_is_online_until_the_last_node_has_gone(cluster, peer, ending):
    (first, last), client = cluster.start(2), peer(cluster)
    first.kill()
    until(lambda: "offline" in states(client) and states(client)[-1] == "online", "the answer")
    peer(cluster).expect(STATUS, state="online")
    getattr(last, ending)()
    client.expect(STATUS, state="offline")
    peer(cluster).expect(STATUS, state="offline")


@pytest.mark.soak
def test_status_is_offline_after_all_nodes_stop_together(cluster, peer):
    nodes = cluster.start(3)
    for node in nodes:
        node.process.terminate()
    assert [node.process.wait(60) for node in nodes] == [0, 0, 0]
    peer(cluster).expect(STATUS, state="offline")


@pytest.mark.soak
def test_a_node_that_may_not_read_the_status_says_so_and_repeats_it(
    jetstream, managed, daemon, peer, tmp_path
):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite #\nuser node\ntopic write #\ntopic read streamfit/ticks/#\n")
    cluster = Cluster(jetstream(1).start(), managed(Mosquitto, f"acl_file {acl}").start(), daemon)
    (node,), client = cluster.start(1, config='mqtt.username = "node"'), peer(cluster)
    node.wait_for_text("cannot read the status topic")
    client.publish(STATUS, {"state": "offline"}, retain=True)
    until(lambda: "offline" in states(client) and states(client)[-1] == "online", "the repeat")


@pytest.mark.soak
def test_ticks_wait_and_status_says_why_while_nats_is_down(cluster, peer):
    (node,), client = cluster.start(1, http=True), peer(cluster)
    cluster.jetstream.kill()
    client.send("A", BASE)
    assert "NATS" in client.expect(STATUS, state="stalled")["reason"]
    assert node.get("/readyz")[0] == 503
    cluster.jetstream.start()
    client.result("A", n=3)
    client.expect(STATUS, state="online")
    cluster.jetstream.kill()
    node.stop()
    client.expect(STATUS, state="offline")


@pytest.mark.soak
def test_results_are_retained_again_after_the_broker_lost_them(jetstream, managed, daemon, peer):
    broker = managed(Mosquitto, persistence=False).start()
    cluster = Cluster(jetstream(1).start(), broker, daemon)
    cluster.start(2)
    client = peer(cluster)
    client.send("A", BASE)
    result = comparable(client.result("A", n=3))
    broker.kill()
    newcomer = peer(broker.start())
    newcomer.result("A", **result)
    newcomer.expect(STATUS, state="online")


@pytest.mark.soak
def test_every_nodes_dashboard_shows_all_symbols(cluster, peer):
    nodes, client = cluster.start(2, http=True), peer(cluster)
    for symbol in "ABCDEFGH":
        client.send(symbol, BASE)
    client.send("H", {"delete": "all"})
    results = [client.result(symbol, n=3) for symbol in "ABCDEFG"]
    for node in nodes:

        def shown(node=node):
            found = json.loads(node.get("/api/results")[1])
            return sorted(found, key=lambda result: result["symbol"])

        until(lambda shown=shown: shown() == results, "all results")
        assert node.get("/readyz")[0] == 200
        assert "streamfit_symbols 7.0" in node.get("/metrics")[1]
        for symbol in "ABCD":
            status, text = node.get(f"/_/csv?symbol={symbol}&window=3")
            assert status == 200 and BASE[-1]["date"] in text


@pytest.mark.soak
def test_the_streams_do_not_grow_with_the_ticks(cluster, peer):
    cluster.start(1)
    client, sent = peer(cluster), []
    for number in range(300):  # one commit each
        sent.append(("streamfit/ticks/A", [BASE[0], BASE[1] | {"high": 200 + number}]))
        client.publish(*sent[-1])
        until(lambda: len(client.on("streamfit/results/A/3")) >= len(sent), "the result")

    records = cluster.jetstream.records
    until(lambda: records("streamfit_log", "log.>") == 0, "an empty log")
    assert records("streamfit_log", "bridge.>") < 300
    assert records("streamfit_state", ">") < 10 + 2 * 4  # each partition's position, and so on


@pytest.mark.soak
def test_a_full_log_holds_ticks_back_and_loses_none(three_servers, peer):
    cluster = three_servers
    nodes, client = cluster.start(2), peer(cluster)
    cluster.jetstream.update("streamfit_log", max_bytes=150_000)
    bridge = holder(nodes)
    (worker,) = (node for node in nodes if node is not bridge)
    pause(worker)
    # The log keeps the start of each payload, and this one cannot be compressed.
    sent = [
        (topic, [{"noise": token_urlsafe(150)} | tick for tick in ticks])
        for topic, ticks in islice(revisions(), 1500)
    ]
    client.publish_all(sent)
    until(lambda: "maximum bytes" in bridge.log, "the log to fill")
    resume(worker)
    assert_as_single_daemon(client, sent)
    balanced(nodes)


@pytest.mark.soak
def test_export_and_publish_move_a_daemons_history_in(cluster, daemon, peer, tmp_path):
    single = daemon(windows=(20, 252)).start()
    before = peer(single)
    assert streamfit("publish", STOCKS, "--broker", single.url).returncode == 0
    before.send("a,b%2F", [each | {"date": str(day(n)), "split": 2} for n, each in enumerate(BASE)])
    before.barrier(20)
    history = streamfit("export", "--state-dir", single.state).stdout
    (tmp_path / "bars.csv").write_text(history)

    cluster.start(2, windows=(20, 252))
    after = peer(cluster)
    assert (
        streamfit("publish", tmp_path / "bars.csv", "--broker", cluster.broker.url).returncode == 0
    )
    for topic, content in before.latest.items():
        if content and "/results/" in topic:
            after.expect(topic, **comparable(content))
    export = "export", "--cluster", cluster.jetstream.url
    until(lambda: streamfit(*export).stdout == history, "the same bars")
    assert streamfit(*export, "--symbol", "a,b/").stdout.count("\n") == 1 + len(BASE)
    assert "no cluster has run" in streamfit(*export, "--prefix", "other").stderr


def test_publish_is_confirmed_and_status_reports(cluster, peer, tmp_path):
    config = """calendar = "24/7"
    limits.symbols = 7
    alerts = [{name = "wild", field = "vol_parkinson", window = 3, above = 1}]"""
    (node,), broker = cluster.start(1, config=config), ("--broker", cluster.broker.url)

    def publish(symbols, last_high):
        lines = [f"{each},{day(n)},{101 + n},99" for each in symbols for n in range(4)]
        lines += [f"{each},{day(4)},{last_high},99" for each in symbols]
        (tmp_path / "bars.csv").write_text("\n".join(["symbol,date,high,low", *lines]))
        return streamfit("publish", tmp_path / "bars.csv", *broker)

    done = publish("ABCDEF", 105)
    assert done.returncode == 0 and "all stored" in done.stderr
    assert len(exported(cluster)) == 30
    assert publish("G", 300).returncode == 0
    counts = {"symbols": 7, "results": 7, "raised": 1, "flawed": 0}
    peer(cluster).expect(STATUS, counts=counts)
    done = publish("H", 105)
    assert done.returncode == 1 and "limits.symbols" in done.stderr
    done = streamfit("status", *broker)
    assert done.returncode == 0 and "7 symbols" in done.stdout and "G: wild" in done.stdout
    node.stop()
    assert streamfit("status", *broker).returncode == 1


@pytest.mark.soak
def test_the_status_promises_no_confirmations_beside_a_node_of_the_first_release(cluster, peer):
    cluster.start(1)
    client = peer(cluster)
    client.expect(STATUS, confirms=True)
    lease = {"settings": "", "ready": False, "jobs": {}}
    cluster.jetstream.request("streamfit_cluster.nodes.old", lease)
    until(lambda: "confirms" not in client.latest[STATUS], "the promise to go")
    client.expect(STATUS, state="online", confirms=True)


def test_the_single_daemon_imports_nothing_of_the_cluster(mosquitto, daemon):
    single = daemon(mosquitto, http=True, env={"PYTHONPROFILEIMPORTTIME": "1"}).start()
    single.stop()
    command = [sys.executable, "-Ximporttime", "-m", "streamfit", "export", "--state-dir"]
    export = subprocess.run([*command, single.state], capture_output=True, text=True, check=True)
    for text in (single.log, export.stderr):
        modules = {line.rpartition("|")[2].strip() for line in text.splitlines()}
        assert "streamfit.daemon.store" in modules
        assert not modules & {"nats", "streamfit.cluster"}


@pytest.mark.soak
def test_an_alert_that_another_store_left_raised_is_cleared(cluster, peer):
    client, topic = peer(cluster), "streamfit/alerts/A/wild"
    alert = {"schema": 1, "symbol": "A", "rule": "wild", "state": "raised", "value": 2, "level": 1}
    alert |= {"condition": "vol_parkinson(3) above 1", "since": "2025-03-01T00:00:00+00:00"}
    client.publish(topic, alert, retain=True)
    rule = 'alerts = [{name = "wild", field = "vol_parkinson", window = 3, above = 1}]'
    cluster.start(1, config=rule)
    client.send("A", BASE)
    client.expect(topic, state="clear")
