"""`run` starts its feeds, follows them at SIGHUP, and says when their symbols fall behind."""

import json
import signal

import pytest

from tests.support.bars import BASE
from tests.support.feeds import SAMPLES
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor, daily_bars
from tests.support.waiting import until

STATUS = "streamfit/status"


def reload(service, config, event="reloaded"):
    before = len(service.events(event))
    service.config.write_text(config)
    service.process.send_signal(signal.SIGHUP)
    return service.wait_for(event, before + 1)


def test_a_feed_added_at_sighup_brings_its_topic_and_its_calendar(daemon, managed, peer):
    vendor = managed(Vendor)
    service = daemon(http=True, env=vendor.env).start()
    client = peer(service)
    client.send("A", BASE)
    before = client.result("A")["vol"]

    feed = f'[[feeds]]\nsource = "ws://127.0.0.1:{vendor.port}/ws"\nshape = "alpaca"\n'
    feed += 'symbols = ["A"]\ncalendar = "24/7"\n'
    assert (
        "ccxt exchange"
        in reload(
            service,
            '[[feeds]]\nsource = "krakn"\nsymbols = "X"',
            "not reloaded; the settings stay as they were",
        )["reason"]
    )
    reload(service, feed)
    after = until(lambda: (vol := client.result("A")["vol"]) != before and vol, "a new result")
    assert after == pytest.approx(before * (365 / 252) ** 0.5)
    until(lambda: vendor.heard, "the feed's connection")
    vendor.push(json.dumps([SAMPLES["alpaca"][0] | {"S": "A", "t": "2025-03-10T15:00:00Z"}]))
    client.result("A", date="2025-03-10")
    until(lambda: service.troubles() == {"feed"}, "the trouble of its old bars")
    assert service.metric("streamfit_reconnects_total") == 0

    children = len(service.descendants())
    reload(service, "feeds = []")
    until(lambda: len(service.descendants()) < children and not service.troubles(), "its end")
    until(lambda: len(client.expect(STATUS)["settings"]["ticks"]) == 1, "the filter to go")


def test_feeds_end_before_the_daemon_and_its_broker(daemon, managed, peer):
    vendor = managed(Vendor)
    feed = f'[[feeds]]\nsource = "ws://127.0.0.1:{vendor.port}/ws"\nshape = "alpaca"\n'
    service = daemon(config=feed, env=vendor.env).start()
    until(lambda: vendor.heard, "the feed's connection")
    days = [SAMPLES["alpaca"][0] | {"t": f"2025-03-0{day}T15:00:00Z"} for day in (3, 4)]
    vendor.push(*(json.dumps([each]) for each in days))
    peer(service).result("ABC", date="2025-03-04")
    children = service.descendants()
    service.stop()
    assert not any(each.is_running() for each in children)
    assert not service.events("a feed will restart") and not service.events("disconnected")


@pytest.mark.soak
def test_a_vendor_that_has_gone_stale_is_told_and_stops_the_heartbeat(daemon, managed, peer):
    vendor, receiver = managed(Vendor), managed(Receiver)
    coins = ["BTC/USD", "ETH/USD"]
    vendor.bars |= {coin: daily_bars(60, ending=21) for coin in coins}
    config = f"""{receiver.config}
        [[feeds]]
        source = "kraken"
        symbols = {json.dumps(coins)}
        every = 0.5
        [health]
        notify_after = 0.5
        heartbeat_url = "{receiver.heartbeat_url}"
        heartbeat_every = 0.1
    """
    service = daemon(config=config, http=True, env=vendor.hurried_env).start()
    until(lambda: any("all 2 symbols of kraken" in e["message"] for e in receiver.notices))
    assert service.get("/readyz")[0] == 200 and "feed" in service.troubles()
    beats = receiver.beats

    vendor.bars["BTC/USD"] = daily_bars(60)
    until(lambda: service.troubles() == {"symbol"} and receiver.beats > beats, "the heartbeat")
    client = peer(service)
    until(lambda: [e["subject"] for e in client.expect(STATUS)["troubles"]] == ["ETH/USD"])
