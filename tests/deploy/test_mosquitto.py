"""Real Mosquitto on the shipped configuration, started as its container starts it."""

import subprocess

import pytest

from streamfit.ingest.messages.limits import Limits
from tests.deploy.stack import BARS
from tests.support.brokers import program
from tests.support.daemon import streamfit
from tests.support.waiting import until

TICKS, RESULTS, ALERTS = "streamfit/ticks/A", "streamfit/results/A/20", "streamfit/alerts/A/wild"
STATUS, REJECTED = "streamfit/status", "streamfit/rejected"
FEEDS = "streamfit/feeds/alpaca"
TOPICS = (FEEDS, TICKS, RESULTS, ALERTS, STATUS, REJECTED, "streamfit/other", "other")
WRITES = {
    "daemon": {FEEDS, TICKS, RESULTS, ALERTS, STATUS, REJECTED},
    "feed": {TICKS},
    "viewer": set(),
}
READS = {
    "daemon": {FEEDS, TICKS, ALERTS, STATUS, REJECTED},
    "feed": {STATUS, REJECTED},
    "viewer": {RESULTS, ALERTS, STATUS},
}


def publish(broker, topic, *login):
    """What the broker has against it. Only MQTT 5 tells."""
    address = ["-h", "127.0.0.1", "-p", str(broker.port), "-V", "5"]
    command = [program("mosquitto_pub"), *address, *login, "-q", "1", "-t", topic, "-m", "{}"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stderr.lower()


def test_nobody_connects_without_their_own_password(compose_broker, secrets):
    viewers = (secrets / "mqtt_viewer").read_text()
    for login in [(), ("-u", "feed"), ("-u", "feed", "-P", viewers), ("-u", "x", "-P", viewers)]:
        assert "connection error: not authorized" in publish(compose_broker, TICKS, *login)


@pytest.mark.parametrize("name", WRITES)
def test_what_each_user_may_write(compose_broker, secrets, name):
    login = ("-u", name, "-P", (secrets / f"mqtt_{name}").read_text())
    for topic in TOPICS:
        said = publish(compose_broker, topic, *login)
        assert said == "" if topic in WRITES[name] else "not authorized" in said, topic


@pytest.mark.parametrize("name", READS)
def test_what_each_user_may_read(user, name):
    reader, daemon = user(name), user("daemon")
    user("feed").publish(TICKS, {})
    daemon.publish_all([(topic, {}) for topic in WRITES["daemon"]])
    daemon.publish_all([(ALERTS, {"last": True}), (STATUS, {"last": True})])
    reader.expect(STATUS if STATUS in READS[name] else ALERTS, last=True)
    assert set(reader.latest) == READS[name]


def test_an_empty_password_stops_the_broker(unstarted_broker):
    unstarted_broker.mounts.path("/run/secrets/mqtt_feed").write_text("\n")
    done = subprocess.run(unstarted_broker.command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "mqtt_feed is empty" in done.stderr


@pytest.mark.parametrize(
    "compose_broker", ["shipped", pytest.param("released", marks=pytest.mark.soak)], indirect=True
)
def test_the_daemon_may_do_all_that_it_does(container, user):
    feed, viewer = user("feed"), user("viewer")
    viewer.expect(STATUS, state="online")
    feed.send("A", BARS, {"date": "2024-04-01", "high": 1, "low": 2})
    viewer.result("A", 20, ready=True)
    viewer.expect(ALERTS, state="raised")
    assert feed.expect(REJECTED)["topic"] == TICKS

    container.stop()
    viewer.expect(STATUS, state="offline")
    container.start()
    viewer.expect(STATUS, state="online")
    assert len(viewer.on(ALERTS)) == 1

    feed.send("A", {"delete": "all"})
    until(lambda: viewer.latest[RESULTS] is viewer.latest[ALERTS] is None, "the clearing")
    container.kill()
    viewer.expect(STATUS, state="offline")


@pytest.mark.soak
def test_the_publish_command_works_for_the_feed_alone(container, secrets, user):
    def send(name):
        login = {
            "STREAMFIT_MQTT_USERNAME": name,
            "STREAMFIT_MQTT_PASSWORD_FILE": str(secrets / f"mqtt_{name}"),
        }
        bars = "date,high,low\n2024-03-01,2,1\n2024-03-02,4,3\n"
        flags = ("--symbol", "A", "--broker", container.url)
        return streamfit("publish", "-", *flags, env=login, input=bars)

    viewer = user("viewer")
    viewer.expect(STATUS, state="online")
    assert "check this user's access list" in send("viewer").stderr
    sent = send("feed")
    assert sent.returncode == 0 and "Warning" not in sent.stderr
    viewer.result("A", 20, date="2024-03-02")


@pytest.mark.soak
def test_a_long_queue_outlasts_a_restart_of_the_broker(container, compose_broker, user):
    container.stop()
    user("feed").publish_all([(f"streamfit/ticks/S{n}", bar) for n in range(80) for bar in BARS])
    compose_broker.stop()
    compose_broker.start()
    container.start()
    viewer = user("viewer")
    for n in range(80):
        viewer.result(f"S{n}", 60, n=len(BARS) - 1)


@pytest.mark.soak
def test_the_largest_payload_passes_and_a_larger_one_is_told_why_not(container, user):
    feed, largest = user("feed"), Limits().payload_bytes
    pair = b'[{"date":"2024-03-01","high":2,"low":1},{"date":"2024-03-02","high":4,"low":3}]'
    feed.send("A", pair.ljust(largest))
    user("viewer").result("A", 20, n=1)
    feed.send("B", pair.ljust(2 * largest))
    assert "payload_bytes" in feed.expect(REJECTED)["reason"]
