"""`streamfit status`, as each user of the shipped access list sees it."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from streamfit.cli.status import status as command
from streamfit.pipeline.status import Status
from tests.support.access_list import TESTER, GuardedMosquitto, login
from tests.support.bars import BASE
from tests.support.daemon import streamfit
from tests.support.waiting import free_port
from tests.web.served import Site, ending

RULE = '[[alerts]]\nname = "wild"\nsymbols = "A*"\nwindow = 3\nabove = 0\n'


def test_state_alerts_and_flaws(daemon, managed, peer):
    broker = managed(GuardedMosquitto).start()

    def status(user):
        done = streamfit("status", "--broker", broker.url, env=login(user))
        return done.returncode, done.stdout

    code, shown = status("viewer")
    assert (code, shown.startswith("unknown:"), "may not read" in shown) == (1, True, True)

    service = daemon(broker, config=RULE, env=login("daemon")).start()
    client = peer(broker, login=TESTER)
    client.send("any", [tick | {"symbol": "A\x1b[2J"} for tick in BASE])
    client.send("LATE", [*BASE, BASE[-1] | {"date": "2025-04-07"}])
    client.expect("streamfit/status", counts={"symbols": 2, "results": 2, "raised": 1, "flawed": 1})
    code, shown = status("viewer")
    assert (code, shown.startswith("online: streamfit 0.")) == (0, True)
    assert "2 symbols, 1 flawed, 1 alert raised" in shown
    assert "  A\\x1b[2J: wild, vol(3) above 0 (" in shown
    assert "  LATE (gap): days are missing before 2025-04-07" in shown
    assert "`streamfit publish FILE`" in shown and "shows only" not in shown

    code, shown = status("feed")
    assert (code, "1 flawed, 1 alert raised" in shown) == (0, True)
    assert "shows only 0 of 2 results and 0 of 1 raised alert. Check this user's access" in shown

    online = client.expect("streamfit/status", state="online")
    service.stop()
    code, shown = status("viewer")
    assert (code, shown.startswith("offline:"), "LATE (gap)" in shown) == (1, True, True)

    assert datetime.now(UTC) - datetime.fromisoformat(online["at"]) < timedelta(minutes=4)


@pytest.fixture
def report(mosquitto, peer):
    """Retain a site's messages with this status, and run `status` in this process."""

    def run(site, said, *flags):
        topics = site.settings.topics
        published = [said.publication(topics)]
        for symbol, summary in site.live.summaries.items():
            published += summary.result_publications(symbol, topics)
            published += summary.alert_publications(symbol, topics)
        peer(mosquitto, "nothing").publish_all([each[:2] for each in published], retain=True)
        done = CliRunner().invoke(command, ["--broker", mosquitto.url, *flags])
        return done.exit_code, done.stdout

    return run


def test_a_raised_alert_has_its_figure_then_and_now_and_late_symbols_are_named(report):
    site = Site(
        alerts=[{"name": "wild", "symbols": "A", "window": 3, "above": 0}],
        symbols=[{"match": "COIN", "calendar": "24/7"}],
    )
    ticks, vols = ending(BASE, 0), []
    for part in (ticks[:4], ticks[4:]):
        site.send("A", part)
        vols.append(f"{site.result('A', 3)['vol']:.4g}")
    for symbol in ("COIN", "SHARE"):
        site.send(symbol, late := ending(BASE, 3))
    code, shown = report(site, Status.online(site.settings), "--strict")
    assert code == 0 and vols[0] != vols[1]
    assert f"  A: wild, vol(3) above 0 ({vols[0]} when raised, {vols[1]} now), since 20" in shown
    assert re.search(rf"no recent bar\n  Last day {late[-1]['date']}, \d days ago: COIN\n", shown)


def test_troubles_are_listed_and_fail_only_a_strict_status(report):
    site = Site()
    health = site.live.health

    def outcomes(said):
        return report(site, said)[0], *report(site, said, "--strict")

    health.report("advice", "the session is short", "lengthen it")
    assert outcomes(Status.online(site.settings, health.troubles))[:2] == (0, 0)
    for number in range(12):
        health.report("symbol", "it has no bars", "check its name", subject=f"S\x1b{number}")
    code, strict, shown = outcomes(Status.online(site.settings, health.troubles))
    since = health.troubles[0].since.isoformat()
    assert (code, strict) == (0, 1) and "Warning: 3 more troubles" in shown
    assert f"Warning: S\\x1b0: it has no bars\n  Since: {since}\n  Cure:  check its name" in shown

    code, strict, shown = outcomes(Status(state="online", warnings=["from an older daemon"]))
    assert (code, strict) == (0, 1) and "Warning: from an older daemon" in shown


@pytest.mark.soak
def test_an_online_that_is_not_renewed_is_not_believed(mosquitto, peer):
    left = {"state": "online", "at": "2025-03-07T12:00:00Z"}
    peer(mosquitto).publish("streamfit/status", left, retain=True)
    done = streamfit("status", "--broker", mosquitto.url)
    assert (done.returncode, "online at 2025-03-07 12:00" in done.stdout) == (1, True)


@pytest.mark.soak
def test_no_broker():
    done = streamfit("status", "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert (done.returncode, "cannot connect" in done.stderr) == (1, True)
