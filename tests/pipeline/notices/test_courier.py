"""Receivers that refuse, half take or are slow to answer, on loopback."""

import pytest

from streamfit.pipeline.notices import courier
from tests.pipeline.notices.sender import DAEMON, Sender, settings, soon
from tests.support.receiver import SECRET, Receiver

STORM = [f"SYMBOL{n}" for n in range(500)]


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(courier, "_PROBE_FIRST", 0.05)


@pytest.fixture
def unthrottled(monkeypatch):
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)


@pytest.mark.parametrize("limit", [1000, 300, 90])
async def test_a_digest_over_a_limit_that_apprise_does_not_know_is_shrunk(managed, limit):
    hook = managed(Receiver)
    hook.status_for = lambda notice: 413 if len(notice["message"]) > limit else 200
    sender = Sender({"url": hook.url})
    async with sender.notifier:
        sender.commit(*STORM)
        await sender.settled()
        sender.commit("A")
        await sender.settled()
    assert hook.titles == ["500 alerts raised, 0 cleared", "A: r raised"]
    assert len(hook.notices[0]["message"]) > limit / 3
    assert hook.notices[0]["message"].endswith(("every raised alert.", "has the details."))
    assert sender.health.troubles == []


@pytest.mark.parametrize("status", [400, 403, 422])
async def test_a_notice_that_is_always_refused_blocks_no_later_one(managed, status):
    hook = managed(Receiver)
    hook.status_for = lambda notice: status if "BAD" in str(notice) else 200
    sender = Sender({"url": hook.url})
    async with sender.notifier:
        sender.commit("BAD", "GOOD")
        await sender.settled()
    assert hook.titles == ["1 alert raised, 0 cleared", "GOOD: r raised"]


async def test_a_wrong_key_is_a_trouble_and_loses_nothing(managed):
    wrong, right = managed(Receiver), managed(Receiver)
    wrong.fail(401)
    sender = Sender({"url": wrong.url})
    async with sender.notifier:
        sender.commit("A")
        await soon(lambda: wrong.attempts > 6)
        [trouble] = sender.health.troubles
        assert trouble.key == ("receiver", "notify 1 (JSON)")
        assert "401" in trouble.cause and SECRET not in str(trouble)
        sender.notifier.reload(settings({"url": right.url}, {"url": wrong.url}))
        assert [each.subject for each in sender.health.troubles] == ["notify 2 (JSON)"]
        sender.notifier.reload(settings({"url": right.url}))
        assert sender.health.troubles == []
        await sender.settled()
    assert right.titles == ["A: r raised"]


def two_topics(hook):
    hook.status_for = lambda notice: 403 if notice["topic"] == "bad" else 200
    return {"url": f"ntfy://127.0.0.1:{hook.port}/good/bad?mode=private"}


def got(hook, topic):
    return [each["title"] for each in hook.notices if each["topic"] == topic]


async def test_of_two_targets_the_good_one_gets_each_notice_once(
    managed, quick_probes, unthrottled
):
    hook = managed(Receiver)
    sender = Sender(two_topics(hook), notify_after=0.01)
    async with sender.notifier:
        sender.commit("A", "B")
        await sender.settled()
        before = hook.attempts
        await soon(lambda: hook.attempts > before + 2)
        assert "one of the targets of notify 1 (ntfy)" in sender.health.troubles[0].cause
        hook.status_for = lambda notice: 200
        await soon(lambda: not sender.health.troubles)
    assert got(hook, "good") == ["A: r raised", "B: r raised"]
    assert got(hook, "bad") == [f"{DAEMON}: test notice"]


async def test_a_target_that_fails_once_is_tried_again_alone(managed, unthrottled):
    hook = managed(Receiver)
    sender, answers = Sender(two_topics(hook)), iter([200, 500, 200])
    hook.status_for = lambda notice: next(answers)
    async with sender.notifier:
        sender.commit("A")
        await sender.settled()
    assert got(hook, "good") == got(hook, "bad") == ["A: r raised"]


async def test_a_slow_webhook_gets_few_repeats_and_later_notices(managed):
    hook = managed(Receiver)
    hook.slow = True
    section = {"url": f"{hook.url}?rto=0.3"}
    sender = Sender(section)
    async with sender.notifier:
        sender.commit("A", "B")
        await soon(lambda: "B: r raised" in hook.titles)
        sender.commit("A", raised=False)
        await soon(lambda: "A: r cleared" in hook.titles)
        assert hook.titles == [*["A: r raised"] * 3, "B: r raised", "A: r cleared"]
        assert "rto=" in sender.health.troubles[0].cure
    sender.commit()
    assert Sender(section, stored=sender.stored).metric("notices_waiting") == 3


@pytest.mark.parametrize("found_by", ["a later notice", "a test notice"])
async def test_what_a_hung_receiver_missed_comes_when_it_answers(managed, monkeypatch, found_by):
    if found_by == "a test notice":
        monkeypatch.setattr(courier, "_PROBE_FIRST", 0.05)
    hook = managed(Receiver)
    hook.hang()
    sender = Sender({"url": f"{hook.url}?rto=0.5"})
    async with sender.notifier:
        sender.commit("A", "B")
        await soon(lambda: sender.metric("notice_failures_total") >= 4)
        hook.recover()
        if found_by == "a later notice":
            sender.commit("A", raised=False)
        await sender.settled()
    assert sender.health.troubles == []
    newest = "1 symbol: B.\nr is clear again" if found_by == "a later notice" else "2 symbols: A, B"
    assert hook.notices[-1]["message"].startswith(f"r is raised for {newest}")
