import json
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from streamfit.cli import main
from tests.support.brokers import Mosquitto
from tests.support.daemon import streamfit
from tests.support.feeds import MIDNIGHT, binance
from tests.support.relay import Relay
from tests.support.waiting import until

CONFIG = 'ticks = [{filter = "binance/#", shape = "binance"}]'
KEY, SECRET = "key-0123456789ab", "secret/0123456789+ab"


def kline(day):
    return json.dumps(binance(MIDNIGHT + day * 86400, 1440, 100, 105 + day, 99, 103))


@pytest.fixture
def stream(vendor):
    return f"ws://127.0.0.1:{vendor.port}/stream"


def test_messages_are_relayed_through_outages_and_keys_stay_secret(
    daemon, managed, mosquitto, peer, vendor, feed, stream, tmp_path
):
    (tmp_path / "secret").write_text(SECRET + "\n")
    said = f"Invalid key {KEY} or secret {SECRET} in ?token={quote(SECRET, safe='')}"
    vendor.greeting = json.dumps({"code": 2, "msg": said}).replace("/", "\\/")
    service, link = daemon(mosquitto, config=CONFIG).start(), managed(Relay, mosquitto)
    client = peer(mosquitto, "streamfit/results/#", "binance/#")
    url = f"{stream}?token=${{file:{tmp_path}/secret}}"
    flags = "--topic", "binance/x", "--send", '{"key": "${KEY}"}', "--send", "subscribe"
    running = feed(link, url, *flags, env={"KEY": KEY, "STREAMFIT_LOG_LEVEL": "debug"})
    sent = [f'{{"key": "{KEY}"}}', "subscribe"]
    until(lambda: vendor.heard == [sent], "the subscription")
    assert vendor.requests[0][2] == {"token": SECRET}
    running.wait_for("check the symbols and the key in")
    vendor.push(kline(0), kline(1))
    client.result("ABCUSDT", date="2025-03-05")

    vendor.hang_up()
    until(lambda: vendor.heard == [sent, sent], "the second subscription")
    running.wait_for("hung up with code 1008 goodbye")
    link.mute()
    vendor.push(*map(kline, range(2, 600)))
    link.cut()

    def highs():
        return list({each["k"]["h"]: 0 for each in client.on("binance/x") if "k" in each})

    until(lambda: highs() == [str(105 + day) for day in range(600)], "every message, in order")
    vendor.push(kline(-10))
    running.wait_for("high 95.0 is below low 99.0")
    running.stop()
    for text in (running.log, service.log, json.dumps(client.messages)):
        assert "0123456789" not in text


def test_a_broker_that_has_lost_the_daemons_session_gets_nothing_until_the_daemon_is_back(
    daemon, managed, peer, vendor, feed, stream
):
    mosquitto = managed(Mosquitto, persistence=False).start()
    service = daemon(mosquitto, config=CONFIG).start()
    running = feed(mosquitto, stream, "--topic", "binance/x")
    running.wait_for('"online"')
    until(lambda: vendor.heard, "the connection")
    service.stop()
    mosquitto.kill()
    running.wait_for("disconnected")
    vendor.push(kline(0), kline(1))
    client = peer(mosquitto.start())
    running.wait_for('"online"', 2)
    service.start()
    client.result("ABCUSDT", date="2025-03-05")


@pytest.mark.soak
def test_a_full_disk_at_the_embedded_broker_loses_no_message(daemon, peer, vendor, feed, stream):
    service = daemon(config=CONFIG, http=True).start()
    running = feed(service, stream, "--topic", "binance/x", "--ping", "ping", "--idle", "5m")
    until(lambda: vendor.heard, "the connection")
    vendor.push(kline(0), kline(1))
    client = peer(service)
    client.result("ABCUSDT", date="2025-03-05")
    service.fill_disk()
    vendor.push(*map(kline, range(2, 9)))
    running.wait_for("disconnected", 8)
    service.free_disk()
    client.result("ABCUSDT", date="2025-03-12")
    assert streamfit("export", "--state-dir", service.state).stdout.count("ABCUSDT") == 9
    assert "dropping" not in running.log and "packet limit" not in running.log


def test_a_refused_key_is_named(mosquitto, vendor, feed, stream):
    vendor.refusal = 401, {}
    log = feed(mosquitto, stream + "?k=${KEY}", "--topic", "a", env={"KEY": KEY}).failure()
    assert "HTTP 401" in log and "the key in ${KEY}" in log and KEY not in log


def test_a_topic_that_the_daemon_does_not_read_ends_the_feed(daemon, feed, stream):
    assert (
        "does not read vendor/x" in feed(daemon().start(), stream, "--topic", "vendor/x").failure()
    )


@pytest.mark.soak
def test_a_broker_that_forbids_the_topic_ends_the_feed(
    managed, peer, vendor, feed, stream, tmp_path
):
    (tmp_path / "acl").write_text("topic readwrite streamfit/status\n")
    broker = managed(Mosquitto, f"acl_file {tmp_path}/acl").start()
    status = {"state": "online", "settings": {"ticks": [{"filter": "#"}], "windows": [3]}}
    peer(broker).publish("streamfit/status", status, retain=True)
    vendor.greeting = kline(0)
    assert "access list" in feed(broker, stream, "--topic", "binance/x").failure()


@pytest.mark.soak
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_message_past_the_brokers_limit_blocks_no_other(
    daemon, managed, peer, vendor, feed, stream, protocol
):
    broker = managed(Mosquitto, "max_packet_size 5000").start()
    daemon(broker, config=CONFIG).start()
    env = {"STREAMFIT_MQTT_PROTOCOL": protocol}
    running, client = feed(broker, stream, "--topic", "binance/x", env=env), peer(broker)
    until(lambda: vendor.heard, "the connection")
    vendor.push(kline(0), " " * 6000, kline(1))
    client.result("ABCUSDT", date="2025-03-05")
    running.wait_for("limit")


@pytest.mark.soak
def test_stopping_with_the_broker_away_says_what_was_lost(managed, vendor, feed, stream):
    vendor.greeting = kline(0)
    running = feed(managed(Mosquitto), stream, "--topic", "binance/x")
    running.wait_for('"held": 1')
    running.process.terminate()
    assert "stopped with 1 message unsent" in running.failure()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["ws://127.0.0.1:1"], "needs --topic"),
        (["ws://127.0.0.1:1", "--topic", "a/#"], "needs --topic"),
        (["ws://127.0.0.1:1", "ABC", "--topic", "a"], "subscribe with --send"),
        (["ws://127.0.0.1:x", "--topic", "a"], "HOST:PORT"),
        (["ws://127.0.0.1:1/${NO_SUCH_KEY}", "--topic", "a"], "NO_SUCH_KEY is not set"),
        (["ws://127.0.0.1:1", "--topic", "a", "--send", "${file:absent}"], "key file absent"),
        (["http://127.0.0.1:1", "ABC"], "only for ws://"),
        (["yahoo", "ABC", "--ping", "ping"], "only for ws://"),
        (["ws://127.0.0.1:1", "--topic", "a", "--idle", "soon"], "such as 90s"),
        (["yahoo"], "at least one SYMBOL"),
    ],
)
def test_wrong_arguments(arguments, words):
    done = CliRunner().invoke(main, ["feed", *arguments])
    assert done.exit_code and words in done.stderr
