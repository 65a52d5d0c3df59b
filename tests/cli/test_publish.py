"""`publish` means stored, or says why not. The sender is the access list's `feed`."""

import json

import pytest
from click.testing import CliRunner

from streamfit.cli import main
from streamfit.daemon.store import stored_bars
from tests.cluster.rig import Cluster, JetStream
from tests.support.access_list import TESTER, GuardedMosquitto, login
from tests.support.bars import day
from tests.support.daemon import streamfit

DAEMON = login("daemon")
soak = pytest.mark.soak


@pytest.fixture
def publish(tmp_path):
    """Publish rows of (symbol, day's number, high, low)."""

    def run(broker, rows, *flags, protocol="auto", user="feed"):
        lines = [f"{symbol},{day(number)},{high},{low}\n" for symbol, number, high, low in rows]
        (tmp_path / "bars.csv").write_text("".join(["symbol,date,high,low\n", *lines]))
        arguments = ["publish", str(tmp_path / "bars.csv"), "--broker", broker.url, *flags]
        env = {"STREAMFIT_MQTT_PROTOCOL": protocol} | (login(user) if user else {})
        return CliRunner().invoke(main, arguments, env=env, catch_exceptions=False)

    return run


def market(symbols, days, name="S"):
    return [
        (f"{name}{each}", number, 101 + number % 7, 100 - number % 5)
        for each in range(symbols)
        for number in range(days)
    ]


def assert_stored(service, rows):
    held = stored_bars(service.state, sorted({row[0] for row in rows}))
    assert [(symbol, bar.day, bar.high, bar.low) for symbol, bar in held] == sorted(
        (symbol, day(number), high, low) for symbol, number, high, low in rows
    )


def pose_as_older(broker, peer, symbols=0):
    """The first release does as this one, except that its status offers no confirmations."""
    client = peer(broker, "streamfit/status", login=TESTER)
    # The daemon writes its status again when the counts have changed.
    counts = {"symbols": symbols, "results": 0, "raised": 0, "flawed": 0}
    status = client.expect("streamfit/status", state="online", counts=counts)
    older = {key: status[key] for key in ("state", "version", "settings")}
    client.publish("streamfit/status", older, retain=True)


@pytest.mark.parametrize(
    ("symbols", "days", "queue"), [(700, 1, 250), pytest.param(4000, 22, 1000, marks=soak)]
)
@pytest.mark.parametrize("older", [False, pytest.param(True, marks=soak)])
def test_more_symbols_than_the_broker_queues(
    daemon, managed, peer, publish, symbols, days, queue, older
):
    broker = managed(GuardedMosquitto, f"max_queued_messages {queue}").start()
    service, rows = (
        daemon(broker, config='mqtt.protocol = "3.1.1"', env=DAEMON).start(),
        market(symbols, days),
    )
    if older:
        pose_as_older(broker, peer)
    done = publish(broker, rows)
    assert done.exit_code == 0 and ("too old" if older else "all stored") in done.stderr
    assert_stored(service, rows)


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
@pytest.mark.parametrize(
    ("size", "days"),
    [(30_000, 900), pytest.param(131_072, 5500, marks=soak), pytest.param(3000, 5500, marks=soak)],
)
def test_a_limit_on_size_whether_told_or_not(daemon, managed, peer, publish, limit, size, days):
    broker = managed(GuardedMosquitto, f"{limit} {size}").start()
    service = daemon(broker, env=DAEMON).start()
    for protocol in ("5", "3.1.1"):
        rows = market(1, days, name=f"V{protocol}-")
        done = publish(broker, rows, protocol=protocol)
        assert done.exit_code == 0 and "all stored" in done.stderr, done.stderr
        assert_stored(service, rows)


@pytest.mark.parametrize("older", [False, True])
def test_refusals_are_told_and_the_rest_is_stored(daemon, managed, peer, publish, older):
    broker = managed(GuardedMosquitto, "message_size_limit 30000").start()
    service = daemon(broker, config="limits.symbols = 2", env=DAEMON).start()
    publish(broker, market(1, 1))
    rows = [("OIL", 0, 3, 2), ("OIL", 1, 2, -37), *market(1, 900), *market(1, 3, name="T")]
    if older:
        pose_as_older(broker, peer, symbols=1)
    done = publish(broker, rows, "--scale", "price")
    assert done.exit_code == 1 and ("too old" if older else "901 stored, 4 refused") in done.stderr
    assert "refused 4 of 905 bars" in done.stderr
    assert f"'OIL' {day(1)}: low -37.0 is not positive" in done.stderr
    assert "'T0': symbol 'T0' is new, and there are already 2 symbols" in done.stderr
    assert_stored(service, [rows[0], *market(1, 900)])

    done = publish(broker, rows[:20])
    assert done.exit_code == 1 and "1 of 20 rows were not sent" in done.stderr
    done = publish(broker, rows[:1], user="viewer")
    assert done.exit_code == 1 and "access list" in done.stderr


def test_with_no_daemon_the_bars_are_only_queued(daemon, managed, peer, publish):
    broker = managed(GuardedMosquitto, "max_packet_size 30000").start()
    done = publish(broker, market(1001, 1))
    assert done.exit_code == 0 and "only queued" in done.stderr and "1,001 messages" in done.stderr

    listener = peer(broker, "streamfit/ticks/#", login=TESTER, persistent=True)
    rows = [("S0", 900, 1, -1), *market(1, 900)]
    done = publish(broker, rows, protocol="3.1.1")
    assert done.exit_code == 0 and "only queued" in done.stderr and "Mosquitto" not in done.stderr
    listener.wait_for("streamfit/ticks/S0", 4)
    assert min(tick["low"] for tick in listener.on("streamfit/ticks/S0")[0]) == -1


def test_a_daemon_that_reads_another_format_there_is_named(mosquitto, peer, publish):
    settings = {"ticks": [{"filter": "#", "shape": "binance"}]}
    status = json.dumps({"state": "online", "settings": settings})
    peer(mosquitto).publish("streamfit/status", status, retain=True)
    done = publish(mosquitto, market(1, 1))
    assert done.exit_code == 1 and "does not read streamfit/ticks/S0" in done.stderr


def test_a_file_is_cut_into_the_daemons_days_unless_the_sender_has_its_own(
    daemon, mosquitto, tmp_path
):
    config = 'symbols = [{match = "FX*", timezone = "America/New_York", day_starts = "17:00"}]'
    service, file = daemon(mosquitto, config=config).start(), tmp_path / "trades.csv"
    file.write_text("time,high,low\n2025-03-03T21:30:00Z,3,2\n2025-03-03T22:30:00Z,5,4\n")
    for flags in (["--symbol", "FX1"], ["--symbol", "FX2", "--day-starts", "20:00"]):
        arguments = ["publish", str(file), "--broker", mosquitto.url, *flags]
        assert CliRunner().invoke(main, arguments).exit_code == 0
    held = [(symbol, bar.day.day, bar.high) for symbol, bar in stored_bars(service.state)]
    assert held == [("FX1", 3, 3), ("FX1", 4, 5), ("FX2", 3, 5)]


@soak
def test_a_dot_in_a_symbol_survives_rabbitmq(daemon, rabbitmq, publish):
    service, rows = daemon(rabbitmq).start(), market(300, 5, name="BRK.B")
    assert "all stored" in publish(rabbitmq, rows, user=None).stderr
    assert_stored(service, rows)


@soak
def test_a_cluster_confirms_and_refuses(daemon, managed, publish):
    jetstream, broker = (
        managed(JetStream, 1).start(),
        managed(GuardedMosquitto, "max_queued_messages 1000").start(),
    )
    Cluster(jetstream, broker, daemon).start(2, config='calendar = "XNYS"', env=DAEMON)
    rows = [*market(1500, 3), *market(2, 4000, name="LONG"), ("OIL", 0, 3, 2), ("OIL", 1, 2, -37)]
    done = publish(broker, rows, "--scale", "price")
    assert done.exit_code == 1 and "12,501 stored, 1 refused" in done.stderr
    assert streamfit("export", "--cluster", jetstream.url).stdout.count("\n") == 1 + 12_501


def test_confirm_fails_unless_every_row_is_stored(daemon, mosquitto, peer, publish):
    def outcome(rows, *flags):
        done = publish(mosquitto, rows, *flags, user=None)
        return done.exit_code, done.stderr

    def assert_never_stored(*flags):
        code, said = outcome(market(1, 3), *flags)
        assert code == 0 and "probably dropped" in said and "Check --prefix" in said
        code, said = outcome(market(1, 3), "--confirm", *flags)
        assert code == 1 and "no daemon has ever run" in said and "Sent" not in said

    assert_never_stored()
    service = daemon(mosquitto).start()
    assert_never_stored("--prefix", "streamfitt")
    assert outcome(market(2, 30), "--confirm")[0] == 0
    assert_stored(service, market(2, 30))

    upside_down = [*market(1, 30), ("S0", 31, 1, 2)]
    assert outcome(upside_down)[0] == 0
    code, said = outcome(upside_down, "--confirm")
    assert code == 1 and "not every row is stored: 1 skipped" in said

    service.process.terminate()
    peer(mosquitto).expect("streamfit/status", state="offline")
    assert "only queued: the status shows no daemon online" in outcome(market(1, 3))[1]
    code, said = outcome(market(1, 3), "--confirm")
    assert code == 1 and "no daemon is online" in said
