"""When a round trip proves that the broker has no backlog."""

import asyncio
import time
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import pytest

from streamfit.mqtt import catch_up
from streamfit.mqtt.catch_up import CatchUp
from streamfit.mqtt.connection import connect
from streamfit.settings import Settings
from streamfit.topics import Publication
from tests.support.relay import Relay

WINDOW = 10


async def caught_up(steps, monkeypatch, earlier=()):
    """Twice a second: a batch, what is in the inbox after it, and what comes ahead of an answer."""
    inbox, ahead, now = [], 0, 1000.0
    monkeypatch.setattr(catch_up, "time", SimpleNamespace(time=lambda: now, monotonic=lambda: now))
    follower = CatchUp()

    async def unsubscribe(_):
        inbox[:] = [None] * max(ahead, len(inbox))

    inlet = SimpleNamespace(inbox=inbox, unsubscribe=unsubscribe, activity=asyncio.Event())
    inlet.withholding = lambda: nullcontext([None] * ahead)
    for batch in earlier:
        follower.taken(batch)
    for batch, waiting, coming in [*steps, (WINDOW, 0, WINDOW)]:
        now += 0.5
        follower.taken(batch)
        inbox[:], ahead = [None] * waiting, coming
        follower.settled(inlet)
        await asyncio.sleep(0)
    follower.close()
    return follower.at > 0


FULL, IDLE = (WINDOW, 0, WINDOW), (0, 0, 0)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        pytest.param([IDLE] * 5, True, id="idle"),
        pytest.param([(1, 0, 0)] * 5, True, id="a trickle"),
        pytest.param([FULL, *[(3, 1, 2)] * 5], True, id="a steady feed"),
        pytest.param([FULL, IDLE] * 10, True, id="bursts"),
        pytest.param([FULL, *[(0, 0, WINDOW)] * 9], False, id="an empty inbox amid a backlog"),
        pytest.param([FULL, IDLE, IDLE, IDLE] * 3, False, id="answers that overtake the queue"),
        pytest.param([(WINDOW, WINDOW, WINDOW), *[FULL] * 12], False, id="a refilled inbox"),
        pytest.param([FULL] * 110, False, id="a backlog of under a minute"),
        pytest.param([FULL] * 130, True, id="a backlog that outlasts the bound"),
    ],
)
async def test_only_a_broker_with_no_backlog_is_caught_up_with(steps, expected, monkeypatch):
    assert await caught_up(steps, monkeypatch) == expected


async def test_batches_before_the_first_look_do_not_add_up_to_a_larger_window(monkeypatch):
    """As when a backlog is worked on ahead of the SUBACK, or before any rule watches silence."""
    assert not await caught_up([FULL] * 12, monkeypatch, earlier=[WINDOW] * 5)


async def test_acknowledgements_go_on_if_the_broker_drops_an_answer(monkeypatch):
    """As Mosquitto does while its queue for us is full."""
    monkeypatch.setattr(catch_up, "_MEASURE_AFTER", -1)
    monkeypatch.setattr(catch_up, "_LONGEST_MEASURE", 0.01)
    released, follower = asyncio.Event(), CatchUp()

    @contextmanager
    def withholding():
        try:
            yield []
        finally:
            released.set()

    def unanswered(_):
        return asyncio.Event().wait()

    follower.settled(SimpleNamespace(inbox=[], withholding=withholding, unsubscribe=unanswered))
    await asyncio.wait_for(released.wait(), 5)


async def test_an_even_feed_from_a_distant_broker_is_caught_up_with(managed, mosquitto):
    link, follower = managed(Relay, mosquitto, delay=0.04), CatchUp()

    async def feed():
        async with connect(Settings(broker=mosquitto.url), "feed") as outlet:
            while True:
                outlet.send([Publication("ticks", b"1", retain=False)])
                await asyncio.sleep(0.02)

    async with connect(Settings(broker=link.url), "reader") as inlet, asyncio.timeout(45):
        await inlet.subscribe(["ticks"])
        feeding, began = asyncio.create_task(feed()), time.time()
        while follower.proven_at < began + 0.5:
            await inlet.changed()
            taken = inlet.inbox.take()
            follower.taken(len(taken))
            inlet.acknowledge(taken)
            follower.settled(inlet)
        follower.close()
        assert not feeding.done()
        feeding.cancel()
        await asyncio.wait([feeding])
