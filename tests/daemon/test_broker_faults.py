"""What a broker says, refuses or loses is handled, and shown in the log, status and metrics."""

import json
import time

import pytest

from tests.support.access_list import TESTER, GuardedMosquitto, login
from tests.support.bars import BASE, day
from tests.support.brokers import Mosquitto, RabbitMQ
from tests.support.daemon import streamfit
from tests.support.market import alone, essence
from tests.support.relay import Relay
from tests.support.waiting import until

STATUS = "streamfit/status"
RULE = '[[alerts]]\nname = "any"\nwindow = 3\nabove = 0\n'
NEXT = {"date": "2025-03-10", "high": 106, "low": 103}
soak = pytest.mark.soak


def warning(client, text):
    """Wait until the status has a warning with this text, and return it."""

    def found():
        return [each for each in client.latest.get(STATUS, {}).get("warnings", []) if text in each]

    return until(found, f"a warning of {text!r}")[0]


def assert_well(service, client):
    until(lambda: service.get("/readyz")[0] == 200, "readiness")
    until(lambda: "warnings" not in client.expect(STATUS, state="online"), "no warning")
    assert service.metric("streamfit_undelivered") == 0


def test_a_lost_session_and_a_shortened_one(daemon, managed, peer):
    broker = managed(Mosquitto, persistence=False).start()
    expires_in_an_hour = b"\x11" + (3600).to_bytes(4)
    service = daemon(managed(Relay, broker, expires_in_an_hour), http=True).start()
    assert "only 3,600 seconds" in service.wait_for("session shortened")["reason"]
    assert service.metric("streamfit_session_expiry_seconds") == 3600
    client = peer(broker)
    warning(client, "only 3,600 seconds")
    assert not service.events("session lost")

    service.kill()
    broker.kill()
    broker.start()
    service.start()
    assert "ticks sent while we were away are lost" in service.wait_for("session lost")["reason"]
    assert service.metric("streamfit_sessions_lost_total") == 1
    warning(peer(broker), "no longer had our session")


@soak
def test_a_session_that_was_kept_is_no_loss(daemon, broker):
    service = daemon(broker).start()
    service.kill()
    service.start()
    assert not service.events("session lost") and not service.events("session shortened")


def test_a_refused_result_is_shown_and_tried_again_but_only_the_newest(daemon, managed, peer):
    denial = "topic readwrite streamfit/rejected", "topic deny streamfit/results/A/#"
    broker = managed(GuardedMosquitto).edit(*denial).start()
    service = daemon(broker, http=True, env=login("daemon")).start()
    client = peer(broker, login=TESTER)
    client.send("A", BASE, NEXT)
    client.send("B", BASE)
    client.result("B")
    assert "streamfit/results/A/3 (not authorized)" in warning(client, "does not take")
    code, reason = service.get("/readyz")
    assert (code, "streamfit/results/A/3" in reason) == (503, True)
    assert service.metric("streamfit_undelivered") == 1
    assert service.metric("streamfit_denied_total") > 2

    broker.edit()
    client.result("A")
    assert_well(service, client)
    assert list(map(essence, client.on("streamfit/results/A/3"))) == [alone("A", [*BASE, NEXT])]


@soak
def test_a_refused_clearing_outlasts_a_restart(daemon, managed, peer):
    broker = managed(GuardedMosquitto).start()
    service, client = daemon(broker, env=login("daemon")).start(), peer(broker, login=TESTER)
    client.send("A", BASE)
    client.result("A")
    broker.edit("topic readwrite streamfit/rejected", "topic deny streamfit/results/A/#")
    client.barrier()
    client.send("A", {"delete": "all"})
    warning(client, "streamfit/results/A/3")
    service.stop()
    broker.edit()
    service.start()
    until(lambda: client.latest["streamfit/results/A/3"] is None, "the clearing")


def assert_set_aside(service, client, topic):
    """Later results flow, also after a restart, which does not trip over it again."""
    client.send("B", BASE)
    client.result("B")
    assert topic[:100] in warning(client, "hangs up")
    named = service.wait_for("the broker hangs up on a publication, so its topic is set aside")
    assert named["topic"] == topic
    client.barrier()
    service.kill()
    hang_ups = len(service.events("disconnected"))
    service.start()
    client.send("B", NEXT)
    client.result("B", date=NEXT["date"])
    until(lambda: topic[:100] in service.get("/readyz")[1], "the probe to name it")
    assert len(service.events("disconnected")) == hang_ups


def test_a_publication_on_which_the_broker_hangs_up(daemon, managed, peer):
    """On 3.1.1 a broker does not tell its packet limit."""
    broker = managed(Mosquitto, "max_packet_size 1500").start()
    config = 'mqtt.protocol = "3.1.1"\nlimits.symbol_length = 1000'
    service, client = daemon(broker, config=config, http=True).start(), peer(broker)
    long = "L" * 700
    client.send(long, BASE)
    assert_set_aside(service, client, f"streamfit/results/{long}/3")
    client.send(long, {"delete": "all"})
    assert_well(service, client)


@soak
def test_a_topic_that_was_set_aside_gets_its_newest_once_it_is_taken(
    daemon, managed, mosquitto, peer
):
    link = managed(Relay, mosquitto)
    link.poison = b"\x00\x15streamfit/results/A/3"  # as a topic, and not within the status
    service, client = daemon(link, http=True).start(), peer(mosquitto)
    client.send("A", BASE)
    assert_set_aside(service, client, "streamfit/results/A/3")
    client.send("A", NEXT)
    client.barrier()
    link.poison = None
    assert_well(service, client)
    assert list(map(essence, client.on("streamfit/results/A/3"))) == [alone("A", [*BASE, NEXT])]


@soak
def test_a_publication_over_a_told_limit_is_never_sent(daemon, managed, peer):
    broker = managed(Mosquitto, "max_packet_size 1500").start()
    service, client = daemon(broker, config="limits.symbol_length = 1000").start(), peer(broker)
    client.send("L" * 700, BASE)
    client.barrier()
    warning(client, "over the limit of 1,500 bytes")
    assert not service.events("disconnected")


@pytest.mark.parametrize(
    ("line", "connack", "protocol", "cause"),
    [
        ("retain_available false", b"", "auto", "does not support retained messages"),
        ("max_qos 0", b"", "auto", "does not support QoS 1"),
        ("", b"\x28\x00", "auto", "does not support wildcards"),
        pytest.param("retain_available false", b"", "3.1.1", "retained messages", marks=soak),
        pytest.param("max_qos 0", b"", "3.1.1", "QoS 1", marks=soak),
    ],
)
def test_a_broker_that_lacks_what_is_needed(daemon, managed, line, connack, protocol, cause):
    link = managed(Relay, managed(Mosquitto, line).start(), connack)
    done = streamfit(*daemon(link, config=f'mqtt.protocol = "{protocol}"').arguments)
    assert (done.returncode, cause in done.stderr.splitlines()[-1]) == (1, True), done.stderr


@soak
def test_more_alerts_than_the_brokers_queue_holds_are_not_repeated(daemon, managed, peer):
    broker = managed(Mosquitto, "max_queued_messages 100").start()
    service, client = daemon(broker, config=RULE).start(), peer(broker, STATUS)
    bars = [{"date": str(day(x)), "high": 2 + x, "low": 1} for x in range(4)]
    client.send("all", [bar | {"symbol": f"{n:060}"} for n in range(12_000) for bar in bars])
    until(lambda: client.expect(STATUS)["counts"]["raised"] == 12_000, "the alerts")
    service.stop()
    listener = peer(broker, *(f"streamfit/alerts/{n:060}/any" for n in range(0, 12_000, 400)))
    until(lambda: len(listener.messages) == 30, "the retained alerts")
    service.start()
    service.stop()
    assert len(listener.messages) == 30 and not service.events("disconnected")


@soak
def test_rabbitmq(daemon, managed, peer, tmp_path):
    """It shows a wildcard no retained message, and hangs up on a topic that is denied."""
    guest = {"user": "guest", "vhost": "/"}
    definitions = {
        "users": [{"name": "guest", "password": "guest", "tags": ""}],
        "vhosts": [{"name": "/"}],
        "permissions": [guest | dict.fromkeys(("configure", "write", "read"), ".*")],
        "topic_permissions": [
            guest | {"exchange": "amq.topic", "write": r"^(?!.*results\.DENIED)", "read": ".*"}
        ],
    }
    (file := tmp_path / "definitions.json").write_text(json.dumps(definitions))
    broker = managed(RabbitMQ, f"load_definitions = {file}").start()
    service, client = daemon(broker, config=RULE, http=True).start(), peer(broker)
    assert "already takes this feed" in streamfit(*daemon(broker).arguments).stderr
    for symbol in ("A", "BRK.B"):
        client.send("any", [tick | {"symbol": symbol} for tick in BASE])
    client.send("DENIED", BASE)
    assert_set_aside(service, client, "streamfit/results/DENIED/3")

    def raisings(symbol):
        alerts = [alert for topic, alert in client.messages if "/alerts/" in topic and alert]
        return sum(alert["symbol"] == symbol for alert in alerts)

    before = raisings("A"), raisings("BRK.B")
    service.stop()
    service.start()
    client.barrier()
    assert (raisings("A"), raisings("BRK.B")) == before >= (1, 1)
    assert not service.events("session lost")
    shown = streamfit("status", "--broker", broker.url).stdout
    assert "shows only 0 of 4 results and 0 of 4 raised alerts" in shown and "wildcard" in shown


@soak
def test_a_backlog_that_comes_a_few_at_a_time_raises_no_false_silence(daemon, managed, peer):
    broker = managed(Mosquitto, "max_inflight_messages 2").start()
    config = 'mqtt.protocol = "3.1.1"\n[[alerts]]\nname = "quiet"\nsymbols = "A"\nsilent_for = 4'
    service, client = daemon(broker, config=config).start(), peer(broker)
    client.send("A", BASE)
    client.result("A")
    service.stop()
    silent_at = time.monotonic() + 4
    client.send("B", *[BASE[0]] * 4000)
    client.send("A", NEXT)
    until(lambda: time.monotonic() > silent_at, "the rule's time to pass")
    service.start()
    client.result("A", date=NEXT["date"])
    assert not client.on("streamfit/alerts/A/quiet")
