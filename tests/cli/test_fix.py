import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest
from click.testing import CliRunner

from streamfit.cli import main
from tests.support.bars import real
from tests.support.market import alone, essence
from tests.support.waiting import free_port, until

CLEAN = real("IBM")[:40]
DAY = CLEAN[30]


def fix(*arguments):
    return CliRunner().invoke(main, ["fix", *map(str, arguments)])


def scaled(tick, factor):
    return {key: value if key == "date" else value * factor for key, value in tick.items()}


def test_each_cure(daemon, peer, tmp_path):
    service = daemon(windows=[20], config='pace = "1h"').start()
    client, where = peer(service), ("--broker", service.url, "--state-dir", service.state)

    def cured(symbol, *arguments, flaw=None):
        assert client.result(symbol, 20)["flaw"] == flaw
        done = fix(symbol, *arguments, *where)
        assert done.exit_code == 0, done.output
        return done

    def ends_as(symbol, ticks):
        until(lambda: essence(client.result(symbol, 20)) == alone(symbol, ticks, 20), symbol)

    spiked = [*CLEAN[:30], DAY | {"high": DAY["high"] * 100}, *CLEAN[31:]]
    unsplit = [*(scaled(tick, 4) for tick in CLEAN[:30]), *CLEAN[30:]]
    for symbol, ticks in {
        "PRINT": spiked,
        "DAY": spiked,
        "SPLIT": unsplit,
        "OLD": CLEAN[:35],
    }.items():
        client.send(symbol, ticks)

    done = cured("PRINT", DAY["date"], "--high", DAY["high"], "--low", DAY["low"], flaw="spike")
    assert "null without --open and --close" in done.stderr
    ends_as("PRINT", [*CLEAN[:30], DAY | {"open": None, "close": None}, *CLEAN[31:]])
    assert f"{client.result('PRINT', 20)['vol']:.4f}" in done.stdout and "spike" not in done.stdout

    cured("DAY", DAY["date"], "--delete", flaw="spike")
    ends_as("DAY", CLEAN[:30] + CLEAN[31:])
    assert "No result has changed" in cured("DAY", DAY["date"], "--delete").stderr

    cured("SPLIT", DAY["date"], "--split", "8:2", flaw="spike")
    ends_as("SPLIT", [*unsplit[:30], DAY | {"split": 4}, *unsplit[31:]])
    assert "streamfit fix SPLIT" in cured("SPLIT", DAY["date"], "--split", 1).stdout
    ends_as("SPLIT", unsplit)

    refused = fix("DAY", DAY["date"], "--high", 1, "--low", -1, *where)
    assert refused.exit_code == 1 and "not positive" in refused.stderr
    assert "Check its spelling" in fix("TYPO", DAY["date"], "--delete", *where).stderr
    assert "fix TYPO --forget" in fix("TYPO", DAY["date"], "--split", 2, *where).stderr
    cured("DAY", "--forget")
    until(lambda: client.latest["streamfit/results/DAY/20"] is None, "the clearing")

    stale = shutil.copytree(
        service.state, tmp_path / "copy", ignore=shutil.ignore_patterns("broker")
    )
    wrong = fix("OLD", "--rename", "OTHER", *where, "--state-dir", stale)
    assert wrong.exit_code == 1 and "not this daemon's" in wrong.stderr
    newer = [CLEAN[34] | {"high": CLEAN[34]["high"] + 1}, *CLEAN[35:]]
    client.send("NEW", newer)
    client.result("NEW", 20)
    cured("OLD", "--rename", "NEW")
    ends_as("NEW", CLEAN[:34] + newer)
    until(lambda: client.latest["streamfit/results/OLD/20"] is None, "the clearing")

    # The new name's feed began on the day of a split, or with the news of one.
    with_split = [*unsplit[:30], DAY | {"split": 4}, *unsplit[31:]]
    for old, new, begun in [
        (with_split, "SAME", CLEAN[30:]),
        (unsplit, "TOLD", [{"date": DAY["date"], "split": 4}]),
    ]:
        client.send(new, begun)
        client.send(f"{new}0", old)
        client.result(f"{new}0", 20)
        assert fix(f"{new}0", "--rename", new, *where).exit_code == 0
        ends_as(new, with_split)


def test_prices_for_a_closed_day_get_a_warning_whose_cure_works(daemon, peer):
    service = daemon(windows=[20], config='calendar = "XNYS"').start()
    client, where = peer(service), ("--broker", service.url)
    client.send("ABC", CLEAN)
    before = essence(client.result("ABC", 20))
    day = date.fromisoformat(DAY["date"])
    prices = [f"--{name}={DAY[name]}" for name in ("high", "low", "open", "close")]
    assert "no trading day" not in fix("ABC", day, *prices, *where).stderr

    saturday = day + timedelta(5 - day.weekday())
    warning, cure = fix("ABC", saturday, *prices, *where).stderr.split("streamfit fix ")
    assert f"{saturday} is no trading day of XNYS" in warning
    until(lambda: essence(client.result("ABC", 20)) != before, "the added bar")
    assert fix(*cure.split(), *where).exit_code == 0
    until(lambda: essence(client.result("ABC", 20)) == before, "the bars as they were")


def test_a_prefix_does_not_turn_a_fix_on_another_symbol(daemon, peer):
    service = daemon(config='ticks = [{filter = "streamfit/ticks/#", symbol_prefix = "x:"}]')
    client, where = peer(service.start()), ("--broker", service.url, "--state-dir", service.state)
    client.send("A", CLEAN)
    client.result("x:A")
    for wrong in (fix("A", "--forget", *where), fix("x:A", "--rename", "B", *where)):
        assert wrong.exit_code == 1 and "would reach 'x:" in wrong.stderr
    assert "Renamed" in fix("x:A", "--rename", "x:B", *where).stderr
    assert client.result("x:B")["date"] == CLEAN[-1]["date"]


def test_with_no_daemon_nothing_is_sent(mosquitto, peer):
    client = peer(mosquitto, "#")
    done = fix("A", "--forget", "--broker", mosquitto.url)
    assert done.exit_code == 1 and "no daemon is online" in done.stderr
    client.publish("end", 1)
    client.wait_for("end", 1)
    assert len(client.messages) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("A", "give prices or --split"),
        ("A 2025-03-04 --delete --split 2", "give prices or --split"),
        ("A --delete", "give the DATE"),
        ("A --accept", "give the DATE"),
        ("A 2025-03-04 --accept --undo", "one of"),
        ("A 2025-03-04 --forget", "takes no DATE"),
        ("A 2025-03-04 --high 5", "both --high and --low"),
        ("A 2025-03-04 --close 5 --split 2", "both --high and --low"),
        ("A 2025-03-04 --high 5 --low 4 --close 50", "--close 50.0 lies outside"),
        ("A 2025-03-04 --high 4 --low 5", "below low"),
        ("A 2025-03-04 --split 1:0", "new shares for old"),
        ("A 2025-03-04 --split nan", "must lie between"),
        ("A --rename A", "the old one"),
    ],
)
def test_a_wrong_command_is_refused_before_any_connection(arguments, words):
    done = fix(*arguments.split(), "--broker", f"127.0.0.1:{free_port()}")
    assert done.exit_code and words in done.stderr


def test_a_mend_and_an_acceptance_outlast_a_restart_a_feed_and_a_rename(daemon, peer):
    service = daemon(windows=[20]).start()
    client, where = peer(service), ("--broker", service.url, "--state-dir", service.state)
    crashed = [*CLEAN[:35], *(scaled(tick, 0.6) for tick in CLEAN[35:])]
    spiked = [*crashed[:30], DAY | {"high": DAY["high"] * 100}, *crashed[31:]]

    def poll(symbol):
        client.send(symbol, [tick | {"streamfit": "poll"} for tick in spiked])
        client.barrier(20)
        return client.result(symbol, 20)

    poll("OLD")
    done = fix("OLD", DAY["date"], "--high", DAY["high"], "--low", DAY["low"], *where)
    assert f"streamfit fix OLD {CLEAN[35]['date']}" in done.stdout
    done = fix("OLD", CLEAN[35]["date"], "--accept", *where)
    assert done.stderr == "Accepted.\n" and "spike" not in done.stdout
    service.kill()
    service.start()
    assert fix("OLD", "--rename", "NEW", *where).exit_code == 0
    client = peer(service)
    result = poll("NEW")
    unaccepted = dict(
        zip((key for key in result if key != "steps"), alone("NEW", crashed, 20), strict=True)
    )
    assert (result["vol_close"], result["flaw"]) == (unaccepted["vol_close"], None)

    assert fix("NEW", CLEAN[35]["date"], "--undo", *where).stderr == "Withdrawn.\n"
    client.result("NEW", 20, flaw="spike", flaw_date=CLEAN[35]["date"])
    assert fix("NEW", DAY["date"], "--undo", *where).exit_code == 0
    until(lambda: essence(client.result("NEW", 20)) == alone("NEW", spiked, 20), "the feed's bar")
    for day, flag, words in [
        (DAY["date"], "--undo", "no mend"),
        ("1999-01-03", "--accept", "no bar"),
    ]:
        done = fix("NEW", day, flag, *where)
        assert done.exit_code == 1 and words in done.stderr


def test_a_daemon_that_keeps_no_mends_is_named(mosquitto, peer):
    client = peer(mosquitto, "streamfit/ticks/#")
    status = {"state": "online", "confirms": True, "settings": {"windows": [20]}}
    client.publish("streamfit/status", status, retain=True)
    for flag in ("--accept", "--undo"):
        done = fix("A", DAY["date"], flag, "--broker", mosquitto.url)
        assert done.exit_code == 1 and f"too old for {flag}" in done.stderr

    def confirm():
        client.wait_for("streamfit/ticks/A", 1)
        token = client.on("streamfit/ticks/A")[0][0]["confirm"]
        client.publish("streamfit/status", status | {"confirmed": {token: {"stored": 1}}})

    with ThreadPoolExecutor() as pool:
        pool.submit(confirm)
        done = fix("A", DAY["date"], "--delete", "--broker", mosquitto.url)
    assert done.exit_code == 0 and "too old to keep a mend" in done.stderr


def test_a_rename_mends_the_bars_that_the_new_names_feed_has_brought(daemon, peer):
    service = daemon(windows=[20]).start()
    client, where = peer(service), ("--broker", service.url, "--state-dir", service.state)
    for symbol in ("OLD", "NEW"):
        client.send(symbol, [*CLEAN[:30], DAY | {"high": DAY["high"] * 100}, *CLEAN[31:]])
        client.result(symbol, 20, flaw="spike")
    fix("OLD", DAY["date"], "--high", DAY["high"], "--low", DAY["low"], *where)
    assert "spike" not in fix("OLD", "--rename", "NEW", *where).stdout
    until(lambda: essence(client.result("NEW", 20)) == alone("NEW", CLEAN, 20), "the mend")
