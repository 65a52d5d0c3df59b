"""`run_feed` in this process, on a real broker: what it publishes, and what it reports."""

import asyncio
import gzip
import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamfit.errors import StreamfitError
from streamfit.feed import forwarding, polling, running, websocket, yahoo
from streamfit.pipeline.status import Status
from streamfit.settings import Settings
from tests.support.brokers import Mosquitto
from tests.support.relay import Relay
from tests.support.vendors import daily_bars
from tests.support.waiting import until

TOPIC = "streamfit/feeds/binance"
STREAM = {"source": "wss://stream.example/v2", "shape": "binance"}
LOGIN = {"send": ['{"op": "login", "key": "${KEY}"}', "subscribe"]}


class Running:
    """One feed on a thread. Its daemon is only a status that the test publishes."""

    def __init__(self, broker, feed):
        self.settings = Settings(broker=broker.url, feeds=[feed], limits={"payload_bytes": 10_000})
        self.reports = []
        self._stop = threading.Event()
        self._threads = ThreadPoolExecutor(1)
        self.outcome = self._threads.submit(asyncio.run, self._run())

    async def _run(self):
        stop = asyncio.Event()
        stopping = asyncio.create_task(asyncio.to_thread(self._stop.wait))
        stopping.add_done_callback(lambda _: stop.set())
        try:
            await running.run_feed(
                self.settings, self.settings.feeds[0], stop, lambda *x: self.reports.append(x)
            )
        finally:
            self._stop.set()

    def announce(self, client, **details):
        client.publish(
            "streamfit/status", Status.online(self.settings, **details).payload, retain=True
        )

    def expect(self, words, subject=None):
        """Wait until the subject's latest report has these words. "None" is that all is well."""
        return until(lambda: words in (said := self.latest(subject)) and said, words)

    def latest(self, subject=None):
        return str(dict(self.reports.copy()).get(subject, "nothing yet"))

    def stop(self):
        self._stop.set()
        self._threads.shutdown()


@pytest.fixture
def client(mosquitto, peer):
    return peer(mosquitto, "streamfit/ticks/#", TOPIC)


@pytest.fixture
def start(confined, mosquitto, client, monkeypatch):
    """Start a feed from its table, with its waits cut short and its daemon online."""
    monkeypatch.setenv("KEY", "key-0123456789ab")
    monkeypatch.setattr(forwarding, "_GRACE_SECONDS", 0.5)
    monkeypatch.setattr(running, "_PULSE_SECONDS", 0)
    monkeypatch.setattr(running, "_DRAIN_SECONDS", 0.5)
    monkeypatch.setattr(yahoo, "_SPACING", 0)
    started = []

    def start(feed, broker=mosquitto, online=True):
        started.append(Running(broker, feed))
        if online:
            started[-1].announce(client)
        return started[-1]

    yield start
    for each in started:
        each.stop()


def test_a_feed_waits_for_its_broker_and_its_daemon(start, mosquitto, client, vendor):
    vendor.bars["ABC"] = daily_bars(5)
    mosquitto.stop()
    feed = start({"source": "yahoo", "symbols": ["ABC", "NOPE"]}, online=False)
    feed.expect("cannot connect to the broker")
    assert "may be delisted); check its spelling" in feed.expect("no bars", "NOPE")
    mosquitto.start()
    feed.expect("shows no daemon online")
    assert (None, None) not in feed.reports
    until(client.connected)
    feed.announce(client)
    feed.expect("None")
    feed.expect("None", "ABC")
    client.wait_for("streamfit/ticks/ABC", 1)
    assert [tick["streamfit"] for tick in client.on("streamfit/ticks/ABC")[0]] == ["poll"] * 5


def test_ticks_for_an_older_daemon_are_plain(start, client, vendor):
    vendor.bars["ABC"] = daily_bars(5)
    start({"source": "yahoo", "symbols": ["ABC"]}, online=False).announce(client, mends=False)
    client.wait_for("streamfit/ticks/ABC", 1)
    assert set(client.on("streamfit/ticks/ABC")[0][0]) == {"date", "high", "low", "open", "close"}


def test_a_server_error_at_the_start_is_a_problem_until_it_ends(start, vendor):
    vendor.bars["ABC"], vendor.odd["/chart/"] = daily_bars(5), (500, '{"chart": {"error": {}}}')
    feed = start({"source": "yahoo", "symbols": ["ABC"], "every": 0.1})
    feed.expect("Yahoo answered HTTP 500")
    asked = len(vendor.requests)
    until(lambda: len(vendor.requests) > asked + 8, "further tries")
    vendor.odd = {}
    feed.expect("None")


def test_signs_of_life_stop_while_a_library_hangs(start, vendor, monkeypatch):
    monkeypatch.setattr(polling, "_HUNG_SECONDS", 0.3)
    vendor.bars["ABC"] = daily_bars(5)
    feed = start({"source": "yahoo", "symbols": ["ABC"], "every": 0.1})
    until(lambda: feed.reports.count((None, None)) > 2, "signs of life")
    free, hangs = threading.Event(), threading.Event()
    monkeypatch.setattr(yahoo.Yahoo, "_download", lambda *_: hangs.set() or free.wait())
    try:
        until(hangs.is_set)
        time.sleep(0.5)
        count = len(feed.reports)
        time.sleep(1)
        assert len(feed.reports) == count
    finally:
        free.set()


def test_refusals_that_keep_coming_are_a_problem_while_they_do(start, client, vendor):
    vendor.bars = dict.fromkeys("AB", daily_bars(5))
    feed = start({"source": "yahoo", "symbols": ["A", "B"], "every": 0.1})
    feed.expect("None", "B")

    def refuse(symbols, subject):
        for symbol in symbols:
            said = {"topic": f"streamfit/ticks/{symbol}", "reason": "in the future", "payload": ""}
            client.publish("streamfit/rejected", said)
        return "the daemon refuses its ticks: in the future" in feed.latest(subject)

    until(lambda: refuse("A", "A"), "a problem of the symbol")
    assert feed.latest() == feed.latest("B") == "None"
    until(lambda: refuse("AB", None), "a problem of the feed")
    feed.expect("None", "A")
    feed.expect("None")


def test_a_missing_extra_is_reported_and_raised(start, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    feed = start({"source": "yahoo", "symbols": ["ABC"]})
    assert isinstance(feed.outcome.exception(60), StreamfitError)
    ((_, problem),) = feed.reports
    assert "needs yfinance" in problem.cause and "pip install '.[yahoo]'" in str(problem)


def test_an_access_list_that_forbids_ticks_is_named(start, managed, peer, vendor, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite streamfit/status\n")
    broker = managed(Mosquitto, f"acl_file {tmp_path}/acl").start()
    vendor.bars["ABC"] = daily_bars(5)
    feed = start({"source": "yahoo", "symbols": ["ABC"]}, broker, online=False)
    feed.announce(peer(broker))
    assert "access list" in str(feed.outcome.exception(60))
    assert "`topic write streamfit/ticks/#`" in feed.latest()
    assert (None, None) not in feed.reports


def test_a_new_feed_waits_until_the_daemon_reads_its_topic(start, client, vendor):
    client.publish("streamfit/status", Status.online(Settings()).payload, retain=True)
    vendor.greeting = "1"
    feed = start(STREAM, online=False)
    feed.expect(f"the daemon does not read {TOPIC}")
    assert not client.messages
    feed.announce(client)
    client.wait_for(TOPIC, 1)


def test_a_broker_that_takes_nothing_loses_no_message_and_is_named(
    start, managed, mosquitto, client, vendor
):
    link = managed(Relay, mosquitto)
    link.poison = TOPIC.encode()
    feed = start(STREAM, link)
    until(lambda: vendor.heard, "the connection")
    vendor.push("1", "2", "3")
    assert "its disk" in feed.expect("takes no message")
    link.poison = None
    feed.expect("None")
    until(lambda: client.on(TOPIC) == [[], 1, 2, 3], "the probe, and then every message")


def test_polled_bars_that_the_broker_will_not_take_are_a_problem_and_come_later(
    start, managed, mosquitto, client, vendor
):
    vendor.bars["ABC"], link = daily_bars(5), managed(Relay, mosquitto)
    link.poison = b"streamfit/ticks/"
    feed = start({"source": "yahoo", "symbols": ["ABC"], "every": 0.1}, link)
    feed.expect("takes no message")
    link.poison = None
    feed.expect("None")
    until(lambda: 5 in map(len, client.on("streamfit/ticks/ABC")), "the bars")


def test_a_broker_that_stops_confirming_is_left(
    start, managed, mosquitto, client, vendor, monkeypatch
):
    monkeypatch.setattr(forwarding, "_ANSWER_SECONDS", 1)
    vendor.greeting, link = "1", managed(Relay, mosquitto)
    start(STREAM, link)
    client.wait_for(TOPIC, 1)
    link.mute()
    vendor.push("2")
    until(lambda: 2 in client.on(TOPIC), "a new connection", seconds=25)  # before any keepalive


def test_a_text_ping_keeps_a_vendor_that_ignores_the_protocols(start, client, vendor, monkeypatch):
    monkeypatch.setattr(websocket, "_PING_SECONDS", 0.4)
    vendor.answers_pings, vendor.replies["ping"] = False, (0, "pong", False)
    start(STREAM | {"ping": "ping"})
    until(lambda: vendor.heard and vendor.heard[0].count("ping") >= 4, "pings")
    vendor.push("1")
    client.wait_for(TOPIC, 1)
    assert (client.on(TOPIC), len(vendor.heard)) == ([1], 1)
    vendor.replies = {}
    until(lambda: len(vendor.heard) == 2, "a new connection, once no pong comes")


def test_a_vendor_that_only_answers_pings_is_idle_and_no_problem(start, vendor, monkeypatch):
    monkeypatch.setattr(websocket, "_PING_SECONDS", 0.3)
    vendor.replies["ping"] = 0, '{"method": "pong"}', False
    feed = start(STREAM | {"ping": "ping", "idle": "1s"})
    until(lambda: len(vendor.heard) == 2, "a new connection")
    assert "ping" in vendor.heard[0]
    feed.expect("None")
    assert not any("stream.example" in str(problem) for _, problem in feed.reports)


def test_gzip_is_unpacked_within_the_size_limit(start, client, vendor):
    feed = start(STREAM | {"send": ["${KEY}"]})
    until(lambda: vendor.heard, "the connection")
    vendor.push(*map(gzip.compress, [b'{"ping": 17}', b'{"echo": "key-0123456789ab"}']))
    client.wait_for(TOPIC, 1)
    until(lambda: '{"pong":17}' in vendor.heard[0], "the answer to its ping")
    vendor.push(gzip.compress(b" " * 10_001))
    feed.expect("unpacks to over 10,000 bytes")
    assert client.on(TOPIC) == [{"echo": "**********"}]


def test_a_key_file_is_read_again_for_each_connection(start, vendor, tmp_path):
    key = tmp_path / "key"
    key.write_text("old")
    start(STREAM | {"send": [f"${{file:{key}}}"], "idle": "1s"})
    until(lambda: ["old"] in vendor.heard, "the first key")
    key.write_text("")
    until(lambda: vendor.heard.count(["old"]) > 1, "the same key, while the file is empty")
    key.write_text("new")
    until(lambda: ["new"] in vendor.heard, "the new key")


def test_a_subscription_waits_for_the_answer_to_the_login(start, vendor):
    vendor.greeting, vendor.replies["login"] = '"connected"', (1.5, '"welcome"', False)
    start(STREAM | LOGIN)
    until(lambda: vendor.heard and "subscribe" in vendor.heard[0], "the subscription")
    assert vendor.heard[0][1:] == [("answered", '"welcome"'), "subscribe"]


@pytest.mark.parametrize(("said", "ends"), [("auth failed", True), ("connection limit", False)])
def test_a_login_that_is_answered_with_an_error_names_the_key(start, vendor, said, ends):
    answer = json.dumps([{"T": "error", "msg": f"{said} for key-0123456789ab"}])
    vendor.replies["login"] = 0, answer, True
    feed = start(STREAM | LOGIN)
    until(lambda: feed.outcome.done() or len(vendor.heard) == 2, "the end, or another try")
    report = feed.expect(said)
    assert "the key in ${KEY}" in report and "0123456789" not in report
    assert feed.outcome.done() == ends and (None, None) not in feed.reports
