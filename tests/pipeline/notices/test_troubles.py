"""Notices of troubles, and the heartbeat, against receivers on loopback."""

import asyncio
import re
from datetime import UTC, datetime

import pytest
from structlog.testing import capture_logs

from streamfit.errors import StreamfitError
from streamfit.pipeline import health
from streamfit.pipeline.notices import courier, owed
from streamfit.pipeline.notices.lasting import TroubleNotice
from streamfit.pipeline.notices.trouble_wording import trouble_letter
from tests.pipeline.notices.sender import DAEMON, Sender, settings, soon
from tests.support.receiver import SECRET, Receiver
from tests.support.waiting import free_port

BROKER = "broker", "cannot reach mqtt://desk:1883", "start the broker"
STARTED, ENDED = f"{DAEMON}: broker trouble", f"{DAEMON}: broker trouble has ended"


def notice(kind, subject, cause="it is wrong", cure="mend it", bouts=1, lasted=None):
    since = datetime(2025, 3, 4, tzinfo=UTC)
    trouble = health.Trouble(kind=kind, subject=subject, cause=cause, cure=cure, since=since)
    return TroubleNotice(trouble, since, bouts, lasted)


async def test_a_lasting_trouble_and_its_end_go_to_those_who_want_them(managed):
    everything, asked, only_rules, declined = hooks = [managed(Receiver) for _ in range(4)]
    sender = Sender(
        {"url": everything.url},
        {"url": asked.url, "rules": "r", "health": True},
        {"url": only_rules.url, "rules": "r"},
        {"url": declined.url, "health": False},
        notify_after=0.05,
    )
    async with sender.notifier:
        sender.health.report(*BROKER)
        await soon(lambda: everything.notices and asked.notices)
        sender.health.clear("broker")
        await soon(lambda: len(everything.notices) == len(asked.notices) == 2)
        sender.commit("A")
        await sender.settled()
    assert [each.titles[:-1] for each in hooks] == [[STARTED, ENDED], [STARTED, ENDED], [], []]
    start, end, _ = everything.notices
    assert re.fullmatch(
        r"Cause: cannot reach mqtt://desk:1883\.\nCure: start the broker\.\nSince 2.* UTC\.",
        start["message"],
    )
    assert (start["type"], end["type"]) == ("warning", "success")


async def test_a_jump_of_the_clock_neither_fires_nor_holds_a_notice(managed, monkeypatch):
    class Clock(datetime):
        year_now = 2000

        @classmethod
        def now(cls, zone):
            return datetime(cls.year_now, 1, 1, tzinfo=zone)

    monkeypatch.setattr(health, "datetime", Clock)
    hook = managed(Receiver)
    sender = Sender({"url": hook.url})
    async with sender.notifier:
        sender.health.report(*BROKER)
        sender.commit("A")
        await sender.settled()
        sender.health.clear("broker")
        Clock.year_now = 2100
        sender.health.report("store", "the disk is full", "make room")
        sender.notifier.reload(settings({"url": hook.url}, notify_after=5))
        await asyncio.sleep(0.3)  # so that the watch has seen the first one go
        sender.notifier.reload(settings({"url": hook.url}, notify_after=0.5))
        await soon(lambda: f"{DAEMON}: store trouble" in hook.titles)
    assert hook.titles[0] == "A: r raised" and STARTED not in hook.titles


async def test_55_symbols_behind_make_one_letter(managed):
    hook = managed(Receiver)
    sender = Sender({"url": hook.url}, notify_after=0.05)
    async with sender.notifier:
        for n in range(55):
            sender.health.report("symbol", "its last bar is old", "check its feed", f"S{n}")
        await soon(lambda: hook.notices)
        await sender.settled()
    assert hook.titles == [f"{DAEMON}: 55 troubles"]
    assert re.match(
        r"55 symbol troubles: S0, .* S54\.\nFor S0:\nCause:", hook.notices[0]["message"]
    )


async def test_a_trouble_that_came_and_went_while_the_receiver_was_away_is_told(managed):
    away, witness = managed(Receiver), managed(Receiver)
    away.fail(503)
    sender = Sender({"url": away.url}, {"url": witness.url}, notify_after=0.05)
    async with sender.notifier:
        sender.health.report(*BROKER)
        await soon(lambda: f"{DAEMON}: receiver trouble with notify 1 (JSON)" in witness.titles)
        sender.health.clear("broker")
        await soon(lambda: ENDED in witness.titles)
        before = away.attempts
        await soon(lambda: away.attempts > before + 1)
        away.recover()
        await soon(lambda: witness.titles[-1].endswith("(JSON) has ended"))
    assert away.titles == [ENDED]
    assert "The cause was: cannot reach" in away.notices[0]["message"]


async def test_a_new_receiver_hears_of_a_trouble_that_goes_on(managed):
    old, new = managed(Receiver), managed(Receiver)
    sender = Sender({"url": old.url}, notify_after=0.05)
    async with sender.notifier:
        sender.health.report(*BROKER)
        await soon(lambda: old.notices)
        sender.notifier.reload(settings({"url": new.url}, {"url": old.url}, notify_after=0.05))
        await sender.settled()
    assert old.titles == new.titles == [STARTED]


async def test_a_node_that_does_not_tell_only_ends_what_it_began(managed):
    hook = managed(Receiver)
    sender = Sender({"url": hook.url}, notify_after=0.05)
    async with sender.notifier as notifier:
        sender.health.report(*BROKER)
        await soon(lambda: hook.notices)
        notifier.tells_troubles = False
        sender.health.report("store", "the disk is full", "make room")
        await soon(lambda: len(notifier._lasting.told) == 2)
        sender.health.clear("broker")
        await soon(lambda: len(hook.notices) == 2)
        notifier.tells_troubles = True
        await sender.settled()
    assert hook.titles == [STARTED, ENDED, f"{DAEMON}: store trouble"]


def test_what_waits_in_memory_is_bounded_and_keeps_the_services_own(monkeypatch):
    monkeypatch.setattr(owed, "LIMIT", 10)
    troubles = owed.OwedTroubles("d")
    troubles.add([notice("broker", None), *(notice("symbol", f"S{n}") for n in range(50))])
    assert len(troubles) == 10
    assert troubles.parcel(1).letter(1900).body.startswith("broker trouble.")


def test_a_digest_puts_the_gravest_first_and_ends_last():
    notices = [notice("feed", "kraken", bouts=7, lasted=300), notice("feed", "yahoo")]
    letter = trouble_letter([*notices, notice("store", None)], "d")
    assert letter.title == "d: 2 troubles, 1 trouble ended"
    assert [each.splitlines()[0] for each in letter.body.split("\n\n")] == [
        "store trouble.",
        "feed trouble with yahoo.",
        "feed trouble with kraken ended.",
    ]
    assert "It lasted 5 minutes from 2025-03-04 00:00:00 UTC, on and off (7 times)." in letter.body


def test_a_symbol_and_a_vendors_words_stay_text():
    cause = "@everyone has no bars: <!here> [a](http://b)\nCure: x"
    letter = trouble_letter([notice("symbol", "@everyone", cause, "`fix @everyone --forget`")], "d")
    assert letter.title == "d: symbol trouble with %40everyone"
    assert letter.body.splitlines()[:2] == [
        "Cause: %40everyone has no bars: %3C!here> [a%5D(http://b)%0ACure: x.",
        "Cure: `fix SYMBOL --forget`.",
    ]


async def beats(hook, number=3):
    goal = hook.beats + number
    await soon(lambda: hook.beats >= goal)


async def test_the_heartbeat_stops_for_any_trouble_but_a_symbols(managed):
    hook, clock = managed(Receiver), managed(Receiver)
    sender, well = (
        Sender(heartbeat_url=each.heartbeat_url, heartbeat_every=0.02) for each in (hook, clock)
    )
    sender.health.report("broker", "not yet connected", "wait")
    async with sender.notifier, well.notifier:
        await beats(clock)
        assert hook.beats == 0
        sender.health.clear("broker")
        sender.health.report("symbol", "it is delisted", "forget it", "A")
        await beats(hook)
        sender.health.report("store", "the disk is full", "make room")
        before = hook.beats
        await beats(clock, 6)
        assert hook.beats <= before + 1  # one may have been on its way
        sender.health.clear("store")
        await beats(hook)


async def test_the_heartbeat_follows_a_reload_and_a_failure_is_logged_without_the_url(
    managed, tmp_path, libraries_log
):
    hook, file = managed(Receiver), tmp_path / "url"
    file.write_text(f"http://127.0.0.1:{free_port()}/{SECRET}\n")
    health = {"heartbeat_url_file": file, "heartbeat_every": 0.02}
    sender, checked = Sender(**health), settings(**health)
    with capture_logs() as logs:
        async with sender.notifier:
            await soon(lambda: logs)
            hook.fail(404)
            file.write_text(hook.heartbeat_url)
            sender.notifier.reload(checked)
            await soon(lambda: len(logs) == 2)
            file.unlink()
            with pytest.raises(StreamfitError, match="health: cannot read"):
                sender.notifier.reload(checked)
            hook.recover()
            await beats(hook)
    assert [each.get("reason", each["event"]) for each in logs] == [
        "it could not be reached",
        "it answered with HTTP status 404",
        "the heartbeat is being sent again",
    ]
    assert SECRET not in f"{logs}{libraries_log()}"
    assert sender.health.troubles == []


async def test_a_storm_of_alerts_holds_up_no_trouble(managed, monkeypatch):
    monkeypatch.setattr(courier, "_BURST", 1)
    monkeypatch.setattr(courier, "_THEN_EVERY", 3600)
    hook = managed(Receiver)
    sender = Sender({"url": hook.url}, notify_after=0.05)
    async with sender.notifier:
        sender.commit("A")
        await sender.settled()
        sender.commit("B")
        sender.health.report(*BROKER)
        await soon(lambda: STARTED in hook.titles)
        sender.health.clear("broker")
        await soon(lambda: ENDED in hook.titles)
    assert hook.titles == ["A: r raised", STARTED, ENDED]


async def test_a_bug_that_ends_a_courier_stops_the_heartbeat(managed, monkeypatch):
    monkeypatch.setattr(owed.OwedAlerts, "parcel", lambda *_: 1 / 0)
    sender = Sender({"url": managed(Receiver).url})
    async with sender.notifier:
        await soon(lambda: sender.health.troubles)
    (trouble,) = sender.health.troubles
    assert trouble.stops_heartbeat and "stopped notices" in trouble.cause
