"""The sender, against receivers on loopback."""

import asyncio

import pytest
from structlog.testing import capture_logs

from streamfit.errors import StreamfitError
from streamfit.pipeline.notices import courier
from tests.pipeline.notices.sender import Sender, settings, soon
from tests.support.receiver import SECRET, Receiver
from tests.support.waiting import free_port


async def test_a_failing_receiver_delays_no_other_and_then_gets_all_in_order(
    managed, libraries_log
):
    good, bad = managed(Receiver), managed(Receiver)
    bad.fail(503)
    sender = Sender({"url": good.url}, {"url": bad.url})
    with capture_logs() as logs:
        async with sender.notifier:
            sender.commit("A", "B")
            await soon(
                lambda: len(good.notices) == 2 and sender.metric("notice_failures_total") > 2
            )
            bad.recover()
            await sender.settled()
    assert good.titles == bad.titles == ["A: r raised", "B: r raised"]
    assert sender.metric("notices_sent_total") == 4
    assert [(each["event"], each["receiver"]) for each in logs] == [
        ("notice not sent", "notify 2 (JSON)"),
        ("notices are being sent again", "notify 2 (JSON)"),
    ]
    assert "503" in logs[0]["reason"]
    assert SECRET not in f"{logs}{libraries_log()}{sender.stored}"


async def test_a_hung_receiver_is_given_up_on_and_holds_up_no_exit(managed, monkeypatch):
    monkeypatch.setattr(courier, "_GIVE_UP", 0.2)
    hung = managed(Receiver)
    hung.hang()
    section = {"url": f"{hung.url}?rto=600"}
    sender = Sender(section)
    async with sender.notifier:
        sender.commit("A")
        await soon(lambda: hung.attempts > 1)
    hung.recover()
    monkeypatch.setattr(courier, "_GIVE_UP", 60)
    again = Sender(section, stored=sender.stored)
    async with again.notifier:
        await again.settled()
    assert set(hung.titles) == {"A: r raised"}
    assert again.queue.untidy
    again.commit()
    assert Sender(section, stored=again.stored).metric("notices_waiting") == 0


async def test_a_receiver_gets_only_its_rules(managed):
    receiver = managed(Receiver)
    sender = Sender({"url": receiver.url, "rules": "other"})
    async with sender.notifier:
        sender.commit(*"ABCDEFG")
        sender.commit("H", rule="other")
        await sender.settled()
    assert receiver.titles == ["H: other raised"]


async def test_a_storm_is_one_digest_that_owns_up_to_an_overflow(managed):
    receiver = managed(Receiver)
    sender = Sender({"url": receiver.url})
    async with sender.notifier:
        for start in range(0, 12_000, 4000):
            sender.commit(*(f"S{n}" for n in range(start, start + 4000)))
        await sender.settled()
    [storm] = receiver.notices
    assert storm["title"] == "10,000 alerts raised, 0 cleared"
    assert "r is raised for 10,000 symbols: S2000, S2001" in storm["message"]
    assert "up to 2,000 older notices" in storm["message"]
    assert len(storm["message"]) < 2000


async def test_a_slow_storm_is_held_to_the_receivers_rate(managed, monkeypatch):
    monkeypatch.setattr(courier, "_BURST", 2)
    clock = [0.0]
    monkeypatch.setattr(courier, "monotonic", lambda: clock[0])
    monkeypatch.setattr(courier, "_THEN_EVERY", 0.05)
    receiver = managed(Receiver)
    sender = Sender({"url": receiver.url})
    async with sender.notifier:
        for symbol in "AB":
            sender.commit(symbol)
            await sender.settled()
        for symbol in "CDE":
            sender.commit(symbol)
            await asyncio.sleep(0.03)
        clock[0] += 0.06
        await sender.settled()
    assert receiver.titles == ["A: r raised", "B: r raised", "3 alerts raised, 0 cleared"]


async def test_a_reload_mends_a_url_and_a_wrong_one_changes_nothing(managed):
    receiver = managed(Receiver)
    sender = Sender({"url": f"json://127.0.0.1:{free_port()}/"})
    async with sender.notifier:
        sender.commit("A")
        await soon(lambda: sender.metric("notice_failures_total"))
        sender.notifier.reload(settings({"url": receiver.url}))
        with pytest.raises(StreamfitError, match="notify 1"):
            sender.notifier.reload(settings({"url": "nonsense"}))
        await sender.settled()
    assert receiver.titles == ["A: r raised"]


async def test_a_closed_queue_is_left_to_its_next_owner(managed):
    receiver = managed(Receiver)
    sender = Sender({"url": receiver.url})
    async with sender.notifier:
        sender.commit("A")
        sender.queue.close()
        sender.queue = sender.notifier.open_queue({})
        sender.commit("B")
        await sender.settled()
    assert receiver.titles == ["B: r raised"]


@pytest.mark.parametrize(
    "url", [f"slakc://{SECRET}", f"tgram://{SECRET}", f"http://127.0.0.1/{SECRET}", SECRET]
)
def test_a_wrong_url_fails_at_start_and_is_not_shown(url, libraries_log):
    with pytest.raises(StreamfitError, match="notify 1: Apprise cannot use") as caught:
        Sender({"url": url})
    assert SECRET not in f"{caught.value}{libraries_log()}"


def test_a_url_file_that_goes_missing_or_empty_changes_nothing(tmp_path):
    file = tmp_path / "url"
    file.write_text("json://127.0.0.1:9/")
    checked = settings({"url_file": file})
    sender = Sender({"url_file": file})
    for spoil, cause in [(lambda: file.write_text(""), "is empty"), (file.unlink, "cannot read")]:
        spoil()
        with pytest.raises(StreamfitError, match=f"notify 1: .*{cause}"):
            sender.notifier.reload(checked)
    sender.commit("A")
    assert sender.metric("notices_waiting") == 1
