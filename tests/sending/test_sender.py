"""`store` beside a daemon that is disturbed: never a hang, and never a false success."""

import signal
from datetime import UTC, datetime
from itertools import count

import pytest

from streamfit.daemon.store import stored_bars
from streamfit.engine.bar import Bar
from streamfit.engine.tick import Deletion, Moment, Split, Tick
from streamfit.errors import StreamfitError
from streamfit.mqtt.connection import Connection
from streamfit.sending.sender import store
from streamfit.settings import Settings
from tests.support.bars import day
from tests.support.brokers import brokers

MARKET = {f"S{number}": [Bar(day(0), 2, 1)] for number in range(450)}


def once(action):
    """An `advance` that acts at the first answer."""
    actions = [action]
    return lambda _: actions and actions.pop()()


@brokers("embedded", soak=["mosquitto"])
async def test_it_outlasts_a_daemon_that_is_killed_and_comes_back(daemon, broker):
    service = daemon(broker).start()

    def restart():
        service.kill()
        service.start(wait=False)

    report = await store(Settings(broker=service.url), MARKET, once(restart), timeout=90)
    assert (report.stored, len(list(stored_bars(service.state)))) == (450, 450)


async def test_it_gives_up_on_a_daemon_that_hangs_or_dies(daemon, mosquitto):
    service, settings = daemon(mosquitto).start(), Settings(broker=mosquitto.url)
    service.process.send_signal(signal.SIGSTOP)
    with pytest.raises(StreamfitError, match=r"stuck.* 450 of 450 bars may not be stored"):
        await store(settings, MARKET, timeout=0.3)
    service.process.send_signal(signal.SIGCONT)
    assert (await store(settings, {"A": [Deletion(None)]})).stored == 1
    with pytest.raises(StreamfitError, match=r"the daemon is offline.* may not be stored"):
        await store(settings, MARKET, once(service.kill), timeout=3)


async def test_every_kind_of_tick_in_its_order(daemon, mosquitto):
    config = """
        ticks = [{filter = "streamfit/ticks/#", symbol_prefix = "X:"}]
        limits.ticks_per_message = 2
    """
    service = daemon(mosquitto, config=config).start()
    noon = int(datetime(*day(3).timetuple()[:3], 12, tzinfo=UTC).timestamp()) * 10**6
    ticks = [
        Bar(day(9), 2, 1),
        Deletion(None),
        Bar(day(1), 8, 4, 5, 6),
        Bar(day(2), 8, 4),
        Deletion(day(2)),
        Split(day(1), 2),
        Tick(day(3), 7, 7, moment=Moment(noon), widens=True),
        Tick(day(3), 5, 5, moment=Moment(noon), widens=True),
    ]
    report = await store(Settings(broker=mosquitto.url), {"A.B": ticks, "X:C": ticks[:1]})
    assert (report.stored, report.refused) == (9, 0)
    assert [(symbol, *bar[:6]) for symbol, bar in stored_bars(service.state)] == [
        ("X:A.B", day(1), 8, 4, 5, 6, 2),
        ("X:A.B", day(3), 7, 5, 7, 5, None),
        ("X:C", day(9), 2, 1, None, None, None),
    ]


async def test_a_lost_message_is_sent_again_with_all_that_followed_it(
    daemon, mosquitto, monkeypatch
):
    service, send, numbers = daemon(mosquitto).start(), Connection.send, count()
    monkeypatch.setattr(Connection, "send", lambda *all_: next(numbers) == 1 or send(*all_))
    ticks = [Bar(day(0), high, 1) for high in (2, 3, 4, 5)]
    report = await store(Settings(broker=mosquitto.url), {"A": ticks}, rate=1e6)
    assert report.stored == 4 and next(numbers) >= 4 + 3
    assert [bar.high for _, bar in stored_bars(service.state)] == [5]
