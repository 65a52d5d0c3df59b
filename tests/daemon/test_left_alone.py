"""Each outage gives a notice and stops the heartbeat, and its end brings both back."""

import asyncio
import sys
import threading
import time

import pytest

from streamfit.daemon import session
from streamfit.daemon.lifecycle import open_daemon
from streamfit.daemon.store import Store
from streamfit.settings import Settings
from tests.pipeline.notices.sender import soon
from tests.support.bars import BASE
from tests.support.brokers import Mosquitto
from tests.support.receiver import Receiver
from tests.support.waiting import until

STATUS = "streamfit/status"
NEXT = {"date": "2025-03-10", "high": 106, "low": 103}
soak = pytest.mark.soak


class Desk:
    """A daemon with a receiver and a heartbeat, once it is well and holds a symbol."""

    def __init__(self, daemon, managed, peer, **broker):
        self.broker, self.receiver = managed(Mosquitto, **broker).start(), managed(Receiver)
        health = f'notify_after = 0.5\nheartbeat_url = "{self.receiver.heartbeat_url}"'
        config = f"{self.receiver.config}[health]\n{health}\nheartbeat_every = 0.1"
        self.service = daemon(self.broker, config=config, http=True).start()
        self.client = peer(self.broker)
        self.client.send("A", BASE)
        self.client.result("A")
        self.assert_beats()

    def told(self, title, words):
        """Wait for a notice whose title ends so and whose text has these words."""

        def found():
            notices = list(self.receiver.notices)
            return [e for e in notices if e["title"].endswith(title) and words in e["message"]]

        until(found, f"a notice of {title}")

    def assert_beats(self):
        beats = self.receiver.beats
        until(lambda: self.receiver.beats > beats + 1, "the heartbeat")

    def assert_silent(self):
        """For ten of its intervals, in which the daemon answers."""
        beats, began = self.receiver.beats, time.monotonic()
        until(lambda: self.service.get("/healthz") and time.monotonic() > began + 1)
        assert self.receiver.beats == beats


@pytest.fixture
def desk(daemon, managed, peer):
    return lambda **broker: Desk(daemon, managed, peer, **broker)


def test_the_broker_is_down(desk):
    desk = desk()
    desk.broker.stop()
    desk.told("broker trouble", desk.broker.url)
    desk.assert_silent()
    assert desk.service.troubles() == {"broker"}
    desk.broker.start()
    desk.told("broker trouble has ended", "")
    desk.assert_beats()


@soak
@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_the_disk_is_full(desk):
    desk = desk()
    desk.service.fill_disk()
    desk.client.send("A", NEXT)
    desk.told("store trouble", "disk full")
    desk.assert_silent()
    (trouble,) = desk.client.expect(STATUS, state="stalled")["troubles"]
    assert (trouble["kind"], "Free some space" in trouble["cure"]) == ("store", True)
    desk.service.free_disk()
    desk.client.result("A", date=NEXT["date"])
    desk.told("store trouble has ended", "")
    desk.assert_beats()
    assert "troubles" not in desk.client.expect(STATUS, state="online")


async def test_a_disk_that_hangs_is_a_stall(tmp_path, mosquitto, peer, monkeypatch):
    answers, commit, client = threading.Event(), Store.commit, peer(mosquitto)
    monkeypatch.setattr(Store, "commit", lambda store: (answers.wait(60), commit(store)))
    monkeypatch.setattr(session, "_HUNG_SECONDS", 0.2)
    answers.set()
    async with open_daemon(Settings(broker=mosquitto.url, state_dir=tmp_path / "state")) as daemon:
        live, running = daemon.live, asyncio.create_task(daemon.run(stop := asyncio.Event()))
        await live.serving()
        answers.clear()
        client.send("A", BASE)
        await soon(lambda: ("store", None) in live.health)
        assert "has not finished" in live.problem
        await asyncio.to_thread(client.expect, STATUS, state="stalled")
        answers.set()
        await soon(lambda: "A" in live.summaries and not (live.problem or live.health.troubles))
        stop.set()
        await running


@soak
def test_the_store_is_moved(desk):
    desk = desk()
    aside = desk.service.state.rename(desk.service.state.with_name("aside"))
    desk.told("store trouble", "moved")
    desk.assert_silent()
    aside.rename(desk.service.state)
    desk.told("store trouble has ended", "")
    desk.assert_beats()


@soak
def test_a_lost_session_is_told_and_then_stands_as_advice(desk, peer):
    desk = desk(persistence=False)
    desk.broker.kill()
    desk.broker.start()
    desk.told("", "no longer had our session")
    until(lambda: desk.service.troubles() == {"advice"}, "the trouble's end")
    desk.assert_beats()
    client = peer(desk.broker)
    until(lambda: [e["kind"] for e in client.expect(STATUS).get("troubles", [])] == ["advice"])
    assert "are lost" in client.latest[STATUS]["warnings"][0]


def test_a_daemon_that_never_comes_up_tells_and_never_beats(daemon, managed):
    broker, receiver = managed(Mosquitto), managed(Receiver)
    health = (
        f'notify_after = 0.5\nheartbeat_url = "{receiver.heartbeat_url}"\nheartbeat_every = 0.05'
    )
    daemon(broker, config=f"{receiver.config}[health]\n{health}").start(wait=False)
    until(lambda: receiver.notices, "a notice")
    assert "broker trouble" in receiver.titles[0] and receiver.beats == 0


def test_a_confirmation_keeps_the_counts_and_the_troubles(daemon, mosquitto, peer):
    rule = '[[alerts]]\nname = "idle"\nwindow = 3\nabove = 1\nsymbols = "A,B"'
    daemon(mosquitto, config=rule).start()
    client = peer(mosquitto)
    client.send("A", BASE)
    counts = {"symbols": 1, "results": 1, "raised": 0, "flawed": 0}
    before = client.expect(STATUS, counts=counts, trouble_count=1)
    client.send("A", [{"confirm": "it"}, NEXT])
    confirmation = until(lambda: [each for each in client.on(STATUS) if "confirmed" in each])[0]
    assert "matches no symbol" in before["warnings"][0]
    for name in ("counts", "troubles", "trouble_count", "warnings", "daemon"):
        assert confirmation[name] == before[name]
