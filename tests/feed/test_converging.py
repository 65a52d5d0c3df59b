"""A poller and the daemon's own pipeline, round by round, with no broker and a false clock."""

import asyncio
import json
import random
from collections import Counter
from contextlib import nullcontext, suppress
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from streamfit.engine.bar import Bar
from streamfit.feed import polled_symbol, polling, schedule
from streamfit.feed.backlog import Backlog
from streamfit.feed.daemon_view import DaemonView
from streamfit.feed.polled_symbol import VendorBars
from streamfit.feed.problems import Outage
from streamfit.pipeline.status import Status
from streamfit.sending.tick_messages import message
from streamfit.settings.feeds import Feed

TODAY = date(2025, 4, 23)  # the Wednesday after Easter
SUNDAY, GOOD_FRIDAY = TODAY - timedelta(10), TODAY - timedelta(5)
EVERY = 60
HOUR = 3600 // EVERY


def history(days=600, *, weekends=False):
    rng, bars = random.Random(days), {}
    for day in (TODAY - timedelta(back) for back in range(days)):
        if weekends or day.weekday() < 5:
            low = round(rng.uniform(98, 102), 2)
            bars[day] = Bar(day, low + 2, low, low + 1, low + 0.5)
    return bars


def row(day):
    return Bar(day, 100.2, 100.0, 100.1, 100.1)


class Desk:
    """The vendor, its feed and the daemon. Every symbol has the same bars."""

    name, adjusts = "the vendor", True

    def __init__(self, pipeline, symbols):
        self.pipeline, self.symbols = pipeline, symbols
        self.bars, self.splits, self.cut = history(), set(), False
        self.shown = lambda bars: bars
        self.seconds, self.clock_error = 0.0, timedelta()
        self.asked, self.sent = [], []
        self.restart_feed()

    def connected(self):
        return nullcontext()

    async def history(self, symbol, since):
        self.asked.append(since)
        bars = {day: self.bars[day] for day in sorted(self.bars) if day >= (since or date.min)}
        return VendorBars(self.shown(bars), frozenset(self.splits & bars.keys()), self.cut)

    def now(self, zone=UTC):
        return datetime(TODAY.year, TODAY.month, TODAY.day, tzinfo=zone) + self.clock_error

    def restart_feed(self):
        settings = self.pipeline.settings
        self.poller = polling.Poller(self, self.symbols, settings.topics, EVERY)
        self.daemon = DaemonView(settings, Feed(source="yahoo", symbols=self.symbols))
        self.announce("first")

    def announce(self, run, **details):
        self.daemon.hear(Status.online(self.pipeline.settings, daemon=run, **details))

    def poll(self, rounds=1, *, lost=False):
        """Returns the messages of the last round."""
        return asyncio.run(self._poll(rounds, lost))

    async def _poll(self, rounds, lost):
        for _ in range(rounds):
            backlog = Backlog(asyncio.Event())
            await self.poller.finish_round(backlog, self.daemon)
            topics, messages = self.pipeline.settings.topics, backlog.take(10**6)
            for each in [] if lost else messages:
                self.pipeline.publish(*message(topics, *each, polled=self.daemon.mends)[:2])
            self.sent.append(messages)
            self.seconds += EVERY
        return messages

    def stored(self, symbol="A"):
        return {bar.day: Bar(*bar[:5]) for bar in self.pipeline.store.newest(symbol, 10**6)}

    def differences(self, symbol="A"):
        """The days on which the store is not as the vendor, among those that results need."""
        stored = self.stored(symbol)
        days = {day for day in {*stored, *self.bars} if (TODAY - day).days <= 400}
        return {day for day in days if stored.get(day) != self.bars.get(day)}

    def spoil(self, day, symbol="A"):
        self.pipeline.send(symbol, {"date": str(day), "high": 150, "low": 99})


@pytest.fixture
def desk(pipeline, monkeypatch):
    def make(symbols=("A",), **settings):
        clock = SimpleNamespace(monotonic=lambda: 0, time=lambda: 0)
        for module in (polling, schedule):
            monkeypatch.setattr(module, "time", clock)
        made = Desk(pipeline(**settings), symbols)
        clock.monotonic = lambda: made.seconds
        clock.time = lambda: made.seconds + made.clock_error.total_seconds()
        monkeypatch.setattr(polled_symbol, "datetime", made)
        return made

    return make


def test_the_last_week_is_back_within_ten_polls_and_the_rest_within_an_hour(desk):
    desk = desk(("A", "B", "C"))
    desk.poll()
    recent, old = TODAY - timedelta(7), TODAY - timedelta(350)
    for _ in range(3):  # at other points of the schedule
        for symbol in desk.symbols:
            desk.spoil(recent, symbol)
            desk.spoil(old, symbol)
            desk.pipeline.send(symbol, {"date": str(TODAY), "delete": True})
        assert desk.differences() == {recent, old, TODAY}
        desk.poll(10)
        assert all(desk.differences(symbol) <= {old} for symbol in desk.symbols)
        desk.poll(HOUR - 10)
        assert not any(map(desk.differences, desk.symbols))


def test_a_lost_backfill_and_a_vendors_change_to_an_old_day_take_an_hour_at_most(desk):
    desk = desk()
    desk.poll(lost=True)
    desk.bars[TODAY - timedelta(140)] = row(TODAY - timedelta(140))
    desk.poll(HOUR)
    assert not desk.differences()


def test_repeats_are_spread_evenly_and_change_nothing(desk):
    desk = desk([f"S{number}" for number in range(24)])
    desk.bars = history(30)
    desk.poll()
    published, summaries = len(desk.pipeline.published), desk.pipeline.summaries
    desk.asked.clear()
    desk.poll(2 * HOUR)
    assert (len(desk.pipeline.published), desk.pipeline.summaries) == (published, summaries)
    assert max(map(len, desk.sent[1:])) <= 24 / 8 + 2
    assert len(desk.asked) == 24 * 2 * HOUR
    assert Counter(desk.asked)[TODAY - timedelta(7)] >= 24 * (2 * HOUR - 3)


def test_a_market_that_is_closed_today_is_backfilled_once(desk):
    desk = desk()
    del desk.bars[TODAY]
    desk.poll(3)
    assert desk.asked[1:] == [TODAY - timedelta(8)] * 2


def test_the_first_review_brings_no_bar_that_the_backfill_left_out(desk):
    desk = desk()
    desk.bars = {day: bar for day, bar in history(1000).items() if day < TODAY - timedelta(3)}
    desk.poll()
    backfilled = desk.stored()
    desk.poll(HOUR)
    assert min(desk.asked[1:]) < TODAY - timedelta(365)
    assert desk.stored() == backfilled


def test_repeats_wait_for_the_rounds_end_but_never_follow_a_newer_bar(desk):
    desk = desk([f"S{number}" for number in range(9)])
    desk.poll()
    answer, backlog = desk.history, Backlog(asyncio.Event())

    async def failing_last(symbol, since):
        if symbol == "S8":
            raise Outage("down")
        return await answer(symbol, since)

    desk.history = failing_last
    with pytest.raises(Outage):
        asyncio.run(desk.poller.finish_round(backlog, desk.daemon))
    assert not backlog
    desk.history, desk.bars[TODAY] = answer, row(TODAY)
    assert len(desk.poll()) == 1
    desk.poll()
    assert not any(map(desk.differences, desk.symbols))


def test_a_new_run_of_the_daemon_gets_everything_at_once_but_a_flapping_one_does_not(desk):
    desk = desk()
    desk.poll(2)
    desk.pipeline.send("A", {"delete": "all"})
    desk.announce("second")
    desk.poll()
    assert not desk.differences()
    desk.asked.clear()
    for run in range(16):
        desk.announce(f"run {run}")
        desk.poll()
    assert sum(since != TODAY - timedelta(7) for since in desk.asked) == 2


def test_nothing_is_repeated_while_the_daemon_is_away(desk):
    desk = desk()
    desk.poll()
    desk.daemon.hear(Status(state="offline"))
    desk.bars[TODAY] = row(TODAY)
    desk.poll(2 * HOUR, lost=True)
    assert [each.ticks for messages in desk.sent[1:] for each in messages] == [[row(TODAY)]]
    desk.announce("first")
    desk.poll()
    assert not desk.differences()


def test_an_older_daemon_gets_each_bar_once_and_no_deletion(desk):
    desk = desk()
    desk.announce("older", mends=False)
    desk.bars[SUNDAY] = row(SUNDAY)
    desk.poll()
    del desk.bars[SUNDAY]
    desk.announce("older again", mends=False)
    desk.poll(2 * HOUR)
    assert not any(desk.sent[1:]) and desk.differences() == {SUNDAY}


def test_a_cluster_that_keeps_mends_again_gets_everything_at_once(desk):
    desk = desk()
    desk.poll()
    desk.announce("first", mends=False)
    desk.poll(HOUR + 10)
    desk.spoil(TODAY - timedelta(21))
    desk.announce("first")
    desk.poll()
    assert not desk.differences()


def test_a_symbol_whose_server_failed_from_the_start_is_back_within_ten_polls(desk):
    desk, failing = desk(("A", "B")), {"B"}
    answer = desk.history

    async def history(symbol, since):
        if symbol in failing:
            raise Outage("HTTP 500")
        return await answer(symbol, since)

    desk.history = history
    for _ in range(4 * HOUR):
        with suppress(Outage):
            desk.poll()
    failing.clear()
    desk.poll(10)
    assert not desk.differences("B")


def test_empty_answers_for_every_symbol_are_the_feeds_problem(desk):
    desk = desk(("A", "B"))
    desk.poll()
    desk.shown = lambda bars: {}
    for _ in range(20):
        desk.poll()
        assert "none of the symbols" in str(desk.poller.verdicts[None])
    desk.shown = lambda bars: bars
    desk.poll(10)
    assert not any(desk.poller.verdicts.values())


@pytest.mark.parametrize("error", [-400, -30, 30, 4000])
def test_a_wrong_clock_asks_for_the_right_days_and_its_correction_sends_them_again(desk, error):
    desk = desk()
    desk.poll()
    desk.clock_error = timedelta(error)
    desk.bars[TODAY] = row(TODAY)
    desk.poll(10)
    assert not desk.differences()
    desk.spoil(TODAY - timedelta(21))
    desk.clock_error = timedelta()
    desk.poll()
    assert not desk.differences()


def test_days_that_were_refused_under_a_clock_behind_at_boot_come_once_it_is_set(desk):
    desk = desk()
    desk.clock_error = timedelta(-30)
    desk.restart_feed()
    desk.poll(10, lost=True)
    assert TODAY in desk.differences()
    desk.clock_error = timedelta()
    desk.poll()
    assert not desk.differences()


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("calendar", [None, "CMES"])
def test_a_sunday_row_that_is_withdrawn_is_deleted(desk, calendar, restarted):
    desk = desk(calendar=calendar)
    whole = desk.bars
    desk.bars = {day: bar for day, bar in whole.items() if day < SUNDAY} | {SUNDAY: row(SUNDAY)}
    desk.poll(2)
    assert SUNDAY in desk.stored()
    if restarted:
        desk.restart_feed()
    desk.bars = whole
    desk.poll()
    assert not desk.differences()


@pytest.mark.parametrize(("calendar", "stays"), [(None, True), ("CMES", False)])
def test_only_a_calendar_tells_that_a_weekday_was_closed(desk, calendar, stays):
    desk = desk(symbols=("A",), calendar=calendar)
    desk.poll()
    del desk.bars[GOOD_FRIDAY]
    desk.poll(10)
    assert (GOOD_FRIDAY in desk.stored()) == stays


@pytest.mark.parametrize(
    ("calendar", "holiday"), [("CMES", date(2025, 2, 17)), ("24/5", date(2025, 1, 1))]
)
def test_a_holidays_short_session_that_is_withdrawn_is_deleted(desk, calendar, holiday):
    desk, ordinary = desk(calendar=calendar), holiday + timedelta(7)
    desk.poll()
    del desk.bars[holiday], desk.bars[ordinary]
    desk.poll(HOUR)
    assert desk.differences() == {ordinary}


@pytest.mark.parametrize("calendar", [None, "24/7", "CMES"])
def test_a_seven_day_market_keeps_a_weekend_that_goes_missing(desk, calendar):
    desk = desk(calendar=calendar)
    desk.bars = history(weekends=True)
    desk.poll()
    before = desk.stored()
    for back in (3, 4):
        del desk.bars[TODAY - timedelta(back)]
    desk.poll(10)
    desk.restart_feed()
    desk.poll(10)
    assert desk.stored() == before


@pytest.mark.parametrize(
    "shown",
    [
        lambda bars: {},
        lambda bars: dict(list(bars.items())[-2:]),
        lambda bars: {day: bars[day] for day in (min(bars), max(bars))},
        lambda bars: {day: bar for day, bar in bars.items() if day.weekday() in (0, 4)},
        lambda bars: {day: bar for day, bar in bars.items() if day != TODAY - timedelta(1)},
    ],
)
def test_an_empty_short_or_holed_answer_deletes_nothing(desk, shown):
    desk = desk()
    desk.bars[SUNDAY] = row(SUNDAY)  # a special session, which a sound answer always has
    desk.poll()
    desk.shown = shown
    desk.poll(HOUR + 10)
    assert not desk.differences()
    desk.shown, desk.bars[TODAY] = (lambda bars: bars), row(TODAY)
    desk.poll(10)
    assert not desk.differences() and desk.poller.verdicts == {None: None, "A": None}


def test_a_store_from_before_a_split_is_rewritten_whole_with_no_false_jump(desk):
    desk = desk()
    before = history(1500)
    desk.bars = {day: Bar(day, *(price / 4 for price in bar[1:5])) for day, bar in before.items()}
    desk.splits = {TODAY}
    desk.poll(3)
    backup = message(desk.pipeline.settings.topics, "A", before.values())
    desk.pipeline.publish(*backup[:2])
    desk.pipeline.published.clear()
    desk.announce("restored")
    desk.poll(10)
    assert desk.stored() == desk.bars
    assert {result["suspect"] for result in desk.pipeline.on("results/A/3")} == {None}


def test_a_rewrite_is_sent_whole_even_if_the_vendor_fails_half_way(desk):
    desk = desk()
    desk.poll()
    desk.bars = {day: Bar(day, *(2 * x for x in bar[1:5])) for day, bar in desk.bars.items()}

    def only_a_week(bars):
        if len(bars) > 10:
            raise Outage("down")
        return bars

    desk.shown, before = only_a_week, desk.stored()
    with pytest.raises(Outage):
        desk.poll()
    assert desk.stored() == before
    desk.shown = lambda bars: bars
    desk.poll()
    assert desk.stored() == desk.bars


def test_a_bar_that_the_daemon_refuses_is_not_repeated(desk):
    desk = desk()
    desk.bars[TODAY - timedelta(1)] = Bar(TODAY - timedelta(1), 100, -37)
    desk.poll(2 * HOUR)
    assert len(desk.pipeline.reasons) == 1


@pytest.mark.parametrize("cut", [False, True])
def test_a_short_backfill_is_logged_and_is_a_problem_if_the_vendor_cut_it(desk, cut):
    desk = desk()
    desk.bars, desk.cut = history(100, weekends=True), cut
    with capture_logs() as logged:
        desk.poll(2)
    assert [(each["bars"], each["needed"]) for each in logged] == [(100, 259)]
    assert ("fewer than the 259 bars" in str(desk.poller.verdicts["A"])) == cut


def test_no_message_passes_a_packet_limit_of_128_kb(desk):
    symbol = "S." * 32
    desk = desk((symbol,), windows=[2000])
    prices = [number / 3 * 1e-5 for number in (10, 4, 7, 8)]
    desk.bars = {day: Bar(day, *prices) for day in history(3000)}
    messages = desk.poll(lost=True)
    payloads = [message(desk.pipeline.settings.topics, *x, polled=True).payload for x in messages]
    assert max(map(len, payloads)) < 128_000
    assert sum("high" in tick for each in payloads for tick in json.loads(each)) == len(desk.bars)
