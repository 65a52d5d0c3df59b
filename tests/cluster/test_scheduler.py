"""Which node runs a feed. Nothing is connected, and the feed's process is a stand-in."""

import asyncio

import pytest

from streamfit.cluster import feed_job, scheduler
from streamfit.cluster.scheduler import Scheduler
from tests.cluster.unconnected import context, leases_among

FEED = "feed yahoo"
HAS_IT = {"feeds": ["yahoo"]}
READY = {"ready": True}


async def runs_it_after(monkeypatch, grace=0, **reports):
    """Whether a node that has the feed still runs it once the leases say this."""
    monkeypatch.setattr(feed_job, "keep_running", lambda *_: asyncio.Event().wait())
    monkeypatch.setattr(scheduler, "_FEED_GRACE_SECONDS", grace)
    node = context(feeds=[{"source": "yahoo", "symbols": ["A"]}])
    jobs = Scheduler(node)
    jobs._workers.clear()
    for each in ({"us": HAS_IT | READY}, reports):
        jobs.follow(leases_among(node, **each), changing_over=True)
        for _ in range(10):
            await asyncio.sleep(0)
        assert each is reports or FEED in jobs.held
    held = FEED in jobs.held
    await jobs.drain()
    return held


@pytest.mark.parametrize(
    ("other", "grace", "kept"),
    [
        pytest.param(HAS_IT, 0, True, id="nobody has the broker"),
        pytest.param(READY, 0, True, id="only a node without the feed has it"),
        pytest.param(HAS_IT | READY, 60, True, id="another has had it for a moment"),
        pytest.param(HAS_IT | READY, 0, False, id="another has had it for long"),
    ],
)
async def test_a_node_without_the_broker_gives_its_feed_only_to_one_that_can_run_it(
    monkeypatch, other, grace, kept
):
    assert await runs_it_after(monkeypatch, grace, us=HAS_IT, other=other) == kept
