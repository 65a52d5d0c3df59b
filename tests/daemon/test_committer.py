"""A crash at each step of the commit order loses nothing and repeats no effect."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from streamfit.daemon.committer import Batch, Committer
from streamfit.daemon.state_dir import open_for_writing
from streamfit.daemon.store import Store, stored_bars
from streamfit.mqtt.inbox import Delivery
from streamfit.mqtt.undelivered import Undelivered
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices import Notifier
from streamfit.pipeline.status import Status
from streamfit.settings import Settings
from tests.support.bars import BASE

SETTINGS = Settings(windows=[3], alerts=[{"name": "any", "window": 3, "above": 0}])
TICKS = Delivery("streamfit/ticks/A", json.dumps([*BASE, {}]).encode(), 1, 1, False, False, 0)
SAID = ["streamfit/results/A/3", "streamfit/alerts/A/any", "streamfit/rejected"]


class Crash(Exception):
    pass


class Broker:
    """Stands for both connections, and crashes the daemon at a chosen step."""

    def __init__(self, directory):
        self.directory = directory
        self.crash_at = None
        self.unacknowledged = [TICKS]
        self.published = []
        self.undelivered = Undelivered()

    def reach(self, step):
        if step == self.crash_at:
            raise Crash

    def acknowledge(self, deliveries):
        self.reach("acknowledge")
        if list(deliveries):
            assert len(list(stored_bars(self.directory))) == 5, "acknowledged before the commit"
            self.unacknowledged = []

    def send(self, publications, then):
        if publications:
            self.reach("publish")
        self.published += [each.topic for each in publications]
        then()

    async def retained(self, *filters):
        return {}


async def run_once(broker):
    with open_for_writing(broker.directory) as database, ThreadPoolExecutor(1) as disk:
        store = Store(database)
        store.commit = lambda: (broker.reach("commit"), database.commit())
        live, metrics = LiveState(store.summaries(), None), Metrics()
        notifier, status = Notifier(SETTINGS, metrics, live.health), Status.online(SETTINGS)
        committer = Committer(SETTINGS, store, disk, live, metrics, notifier, lambda: status)
        committer.sequencer.connected(session_present=True)
        await committer.resume(broker)
        with suppress(Crash):
            for batch in Batch(committer.sequencer.admit(broker.unacknowledged)), Batch():
                await committer.deliver(batch, await committer.commit(batch), broker, broker)
        broker.unacknowledged = [each._replace(dup=True) for each in broker.unacknowledged]
        return store.outbox()


@pytest.mark.parametrize("step", ["commit", "acknowledge", "publish"])
async def test_a_crash_before_each_step(tmp_path, step):
    broker = Broker(tmp_path)
    broker.crash_at = step
    await run_once(broker)
    assert broker.published == []
    broker.crash_at = None
    assert await run_once(broker) == {}
    assert (broker.published, broker.unacknowledged) == (SAID, [])
