"""A desk of real processes, with mocks for the vendor, the receiver and the heartbeat's service."""

import json
import re
import sqlite3
import struct
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

from streamfit.mqtt.embedded.broker import nats_server
from streamfit.topics import Topics
from tests.desk.market import COINS, SHARES, WINDOWS, Market
from tests.support.brokers import program
from tests.support.client import Peer
from tests.support.daemon import streamfit
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor
from tests.support.waiting import listening

NOTIFY_AFTER, BEAT_EVERY = 2, 0.25
RULE = "btc-up"
SETTINGS = f"""
[[feeds]]
source = "binance"
symbols = {json.dumps(COINS)}
every = "300ms"

[[feeds]]
source = "yahoo"
symbols = {json.dumps(SHARES)}
calendar = "XNYS"
every = "300ms"

[[alerts]]
name = "{RULE}"
symbols = "{COINS[0]}"
field = "price_change"
above = 0

[health]
notify_after = {NOTIFY_AFTER}
heartbeat_every = {BEAT_EVERY}
"""


def wait_until_none(complaint, seconds=90):
    """Wait until the function has no complaint, or fail with its last."""
    deadline = time.monotonic() + seconds
    while said := complaint():
        assert time.monotonic() < deadline, said
        time.sleep(0.05)


def feed_processes(*daemons):
    """The processes of these daemons' feeds, by name."""
    found = {}
    for daemon in daemons:
        with suppress(psutil.Error):
            for process in daemon.descendants():
                with suppress(psutil.Error):
                    if "streamfit.feed.child" in (command := process.cmdline()):
                        found[command[-1]] = process
    return found


def _starts_and_ends(notice):
    """How many troubles a notice says have begun, and have ended."""
    title = notice["title"]
    if counts := re.findall(r"(\d+) troubles?( ended)?", title):
        return tuple(sum(int(n) for n, word in counts if word == each) for each in ("", " ended"))
    ended = title.endswith(" has ended")
    return int("trouble" in title and not ended), int(ended)


class Clock:
    """The wall clock of every process that is started with `env`."""

    def __init__(self, directory):
        self._file, library = directory / "clock-offset", directory / "clock.so"
        self._file.write_bytes(bytes(8))
        source = Path(__file__).with_name("clock.c")
        subprocess.run([program("cc"), "-shared", "-fPIC", "-o", library, source], check=True)
        self.env = {"LD_PRELOAD": str(library), "CLOCK_OFFSET_FILE": str(self._file)}

    def set(self, days_ahead):
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", days_ahead * 86400))


class Desk:
    """`make_daemon` makes the daemon, or each node. `broker` is None for the embedded one."""

    def __init__(self, directory, managed, rng, make_daemon, broker, jetstream=None):
        self.rng, self.broker, self.jetstream = rng, broker, jetstream
        self.vendor, self.receiver = managed(Vendor), managed(Receiver)
        self.heartbeats = managed(Receiver)
        self.market, self.clock = Market(self.vendor, rng), Clock(directory)
        # Without this link the daemon cannot start its embedded broker again.
        self.broker_program = directory / "nats-server"
        self.broker_program.symlink_to(nats_server())
        config = (
            f'{SETTINGS}heartbeat_url = "{self.heartbeats.heartbeat_url}"\n{self.receiver.config}'
        )
        env = self.vendor.hurried_env | self.clock.env
        env["STREAMFIT_EMBEDDED_BINARY"] = str(self.broker_program)
        self.daemons = [
            make_daemon(config=config, env=env, windows=WINDOWS, http=True)
            for _ in range(2 if jetstream else 1)
        ]
        self._backup, self._backed_up_mends = None, None
        self._subscriber, self._told_before = None, 0

    def start(self):
        for daemon in self.daemons:
            daemon.start(wait=False)
        self.settle()
        return self

    def close(self):
        if self._subscriber:
            self._subscriber.close()

    @property
    def told(self):
        """The notices so far that tell of the start of a trouble."""
        notices = list(self.receiver.notices)
        return [f"{e['title']}: {e['message']}" for e in notices if _starts_and_ends(e)[0]]

    def forget_told(self):
        """Expect no end of the troubles that have been told so far."""
        self._told_before = len(self.receiver.notices)

    def await_beats(self, count):
        wanted = self.heartbeats.beats + count
        wait_until_none(lambda: self.heartbeats.beats < wanted and f"no beat: {self.troubles()}")

    def troubles(self):
        """Those of the status that would be told."""
        status = self._latest().get("streamfit/status") or {}
        if status.get("state") != "online":
            return [f"the status is {status}"]
        return [each for each in status.get("troubles", []) if each["kind"] != "advice"]

    def await_results(self):
        """Wait until the broker's results equal a fresh fit of the vendor's bars with the mends."""
        expected, topics = self.market.expected(), Topics("streamfit")
        state = "raised" if self.market.rising else "clear"

        def wrong():
            latest = self._latest()
            for (symbol, window), fields in expected.items():
                result = latest.get(topics.result(symbol, window)) or {}
                if off := {k: (result.get(k), v) for k, v in fields.items() if result.get(k) != v}:
                    return f"{symbol}/{window} (published, expected): {off}; {self.troubles()}"
            alert = latest.get(topics.alert(COINS[0], RULE)) or {"state": "clear"}
            return alert["state"] != state and f"the alert is not {state}: {alert}"

        wait_until_none(wrong)

    def settle(self):
        """Wait until results are right, no trouble or notice is left, and the heart beats."""
        self.await_results()

        def unsettled():
            if troubles := self.troubles():
                return troubles
            if not all(listening(int(each.http.partition(":")[2])) for each in self.daemons):
                return "a node has not started"
            self.await_beats(2)
            if sum(each.metric("streamfit_notices_waiting") for each in self.daemons):
                return "notices are owed"
            notices = self.receiver.notices[self._told_before :]
            if sum(starts - ends for starts, ends in map(_starts_and_ends, notices)) > 0:
                return f"an end was not told: {[each['title'] for each in notices]}"
            return self.troubles()

        wait_until_none(unsettled)
        self.forget_told()

    def await_polls(self, symbol, count=2):
        """Wait until the vendor has been asked for the symbol this many more times."""
        start, name = len(self.vendor.requests), symbol.replace("/", "")

        def polls():
            return sum(name in f"{path}{query}" for _, path, query in self.vendor.requests[start:])

        wait_until_none(lambda: polls() < count and f"{symbol} is not polled")

    def fix(self, symbol, day, *flags):
        done = streamfit("fix", symbol, day, *flags, "--broker", self.daemons[0].url)
        assert done.returncode == 0, done.stderr

    def kill_embedded_broker(self):
        for process in self.daemons[0].descendants():
            with suppress(psutil.NoSuchProcess):
                if process.name() == "nats-server":
                    process.kill()
                    wait_until_none(lambda each=process: each.is_running() and "the broker runs")

    def back_up(self):
        store = f"file:{self.daemons[0].state}/streamfit.db?mode=ro"
        with closing(sqlite3.connect(store, uri=True)) as source:
            self._backup = source.serialize()
        self._backed_up_mends = dict(self.market.mends)

    def put_back(self):
        """Replace the stopped daemon's store by the backup, which lacks the mends made since."""
        state = self.daemons[0].state
        for file in state.glob("streamfit.db*"):
            file.unlink()
        (state / "streamfit.db").write_bytes(self._backup)
        self.market.mends = dict(self._backed_up_mends)

    def _latest(self):
        """The newest message on each topic."""
        if self._subscriber is None:
            port = self.daemons[0].port
            wait_until_none(lambda: not listening(port) and self.daemons[0].log + "no broker")
            topics = ("streamfit/results/#", "streamfit/alerts/#", "streamfit/status")
            self._subscriber = Peer(port, *topics)
        return self._subscriber.latest if self._subscriber.connected() else {}
