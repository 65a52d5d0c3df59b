import asyncio

from structlog.testing import capture_logs

from streamfit.feed.backlog import Backlog
from streamfit.topics import Publication

MESSAGES = [Publication("t", b"%800d" % number) for number in range(5)]


def test_a_full_backlog_drops_its_oldest_and_says_so():
    backlog = Backlog(asyncio.Event(), size=3000)
    with capture_logs() as logged:
        for message in MESSAGES:
            backlog.push(message)
    assert (backlog.take(10), backlog.dropped) == (MESSAGES[2:], 2)
    assert "are lost" in logged[0]["event"]


async def test_a_source_that_can_wait_loses_nothing_over_a_reconnection():
    backlog = Backlog(asyncio.Event(), size=3000)
    for message in MESSAGES[:3]:
        await backlog.put(message)
    waiting = asyncio.create_task(backlog.put(MESSAGES[3]))
    await asyncio.sleep(0)
    assert not waiting.done()
    assert (backlog.take(2), backlog.take(2)) == (MESSAGES[:2], [])
    backlog.remove_oldest()
    await waiting
    backlog.rewind()
    assert (backlog.take(10), backlog.dropped) == (MESSAGES[1:4], 0)
