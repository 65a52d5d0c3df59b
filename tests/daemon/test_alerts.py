"""Alerts through the daemon: across restarts, and with the clock."""

import json
import time
from itertools import count

import pytest

from tests.support.bars import day
from tests.support.brokers import Mosquitto
from tests.support.daemon import streamfit
from tests.support.relay import Relay
from tests.support.waiting import until

RULE = '[[alerts]]\nname = "wild"\nfield = "vol_parkinson"\nwindow = 1\nabove = 0.5\nclear = 0.2\n'
TOPIC = "streamfit/alerts/A/wild"


def bar(x, spread):
    return {"date": str(day(x)), "high": 100 + spread, "low": 100}


def test_an_alert_neither_repeats_nor_sticks_after_a_restart(daemon, mosquitto, peer):
    service, client = daemon(mosquitto, windows=[1], config=RULE).start(), peer(mosquitto)
    client.send("A", bar(0, 1), bar(1, 9))
    client.expect(TOPIC, state="raised")
    service.kill()
    service.start()
    client.send("A", bar(2, 9), bar(3, 4))
    client.barrier(1)
    service.stop()
    client.send("A", bar(4, 1))
    service.start()
    client.expect(TOPIC, state="clear")
    assert [alert["state"] for alert in client.on(TOPIC)] == ["raised", "clear"]


def test_a_changed_rule_is_judged_again_and_a_removed_one_cleared(daemon, mosquitto, peer):
    service, client = daemon(mosquitto, windows=[1], config=RULE).start(), peer(mosquitto)
    client.send("A", bar(0, 1), bar(1, 9))
    client.expect(TOPIC, state="raised")
    service.stop()
    service.config.write_text(RULE.replace("0.5", "5").replace("0.2", "2"))
    service.start()
    client.expect(TOPIC, state="clear")
    service.stop()
    service.config.write_text("")
    service.start()
    until(lambda: client.latest[TOPIC] is None, "the clearing")


def test_a_broker_that_lost_an_alert_gets_it_again(daemon, managed, peer):
    broker = managed(Mosquitto, persistence=False).start()
    service, client = daemon(broker, windows=[1], config=RULE).start(), peer(broker)
    client.send("A", bar(0, 1), bar(1, 9))
    raised = client.expect(TOPIC, state="raised")
    broker.kill()
    broker.start()
    service.wait_for("online", 2)
    assert peer(broker).expect(TOPIC) == raised


def test_a_backfill_in_many_parts_replays_no_alert(daemon, peer, tmp_path):
    env = {"STREAMFIT_LIMITS_TICKS_PER_MESSAGE": "7"}
    service = daemon(windows=[1], config=RULE, env=env).start()
    client = peer(service)
    file = tmp_path / "A.json"
    file.write_text(json.dumps([bar(x, 9 if x < 38 else 1) for x in range(40)]))
    streamfit("publish", file, "--broker", service.url, env=env)
    client.barrier(1)
    assert len(client.on("streamfit/results/A/1")) == 6
    assert client.on(TOPIC) == []


def test_silence_raises_and_a_tick_clears(daemon, peer):
    client = peer(daemon(config='[[alerts]]\nname = "quiet"\nsilent_for = 0.5').start())
    client.send("A", bar(0, 1))
    client.expect("streamfit/alerts/A/quiet", state="raised")
    client.send("A", bar(1, 1))
    until(lambda: len(client.on("streamfit/alerts/A/quiet")) > 1, "a change")
    assert client.on("streamfit/alerts/A/quiet")[1]["state"] == "clear"


@pytest.mark.soak
def test_silence_is_raised_beside_an_even_feed_from_a_distant_broker(
    daemon, managed, mosquitto, peer
):
    link, client = managed(Relay, mosquitto, delay=0.04), peer(mosquitto)
    daemon(link, config='[[alerts]]\nname = "quiet"\nsilent_for = 3').start()
    client.send("DEAD", bar(0, 1))
    began = time.monotonic()
    for number in count():
        client.send("LIVE", bar(0, 1 + number % 9))
        time.sleep(0.02)
        if client.on("streamfit/alerts/DEAD/quiet"):
            break
        assert time.monotonic() < began + 40, "the bound of a minute is only the last resort"
    assert not client.on("streamfit/alerts/LIVE/quiet")
