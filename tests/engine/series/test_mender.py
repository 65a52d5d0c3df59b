"""Polled ticks, mends and acceptances, through the daemon's processor and store."""

import json
import random
from array import array
from datetime import date, timedelta

import pytest

from streamfit.engine.mend import MAX_MENDS, with_mends
from streamfit.sending.tick_messages import message
from tests.support.bars import real
from tests.support.market import alone, essence

CLEAN = real("IBM")[:40]
GOOD = CLEAN[30]
DAY = GOOD["date"]
BAD = GOOD | {"high": GOOD["high"] * 100}
SPIKED = [*CLEAN[:30], BAD, *CLEAN[31:]]
RANGE = {key: GOOD[key] for key in ("date", "high", "low")}
GONE = {"date": DAY, "delete": True}
KEYS = ("high", "low", "open", "close")
SHAPED = {
    "ticks": [{"filter": "streamfit/ticks/#"}, {"filter": "vendor/+", "shape": "plain"}],
    "shapes": {"plain": {key: key for key in ("date", "price", *KEYS)}},
}


def send(run, mark, *ticks):
    run.send("A", [tick | {"streamfit": mark} for tick in ticks])


def day(run, when=DAY):
    return next((bar[1:] for bar in run.bars("A") if bar[0] == when), None)


def prices(tick):
    return tick and tuple(tick.get(key) for key in KEYS)


def traces(run):
    run.store.write_bars()
    return run.store._database.total_changes, len(run.published), run.summaries


@pytest.mark.parametrize("pace", [None, "1h"])
def test_a_poll_that_changes_nothing_leaves_no_trace(pipeline, pace):
    run = pipeline(pace=pace, alerts=[{"name": "quiet", "silent_for": 5}])
    history = real("IBM")[:700]
    sunday = {"date": str(date.fromisocalendar(int(DAY[:4]), 9, 7)), "delete": True}
    waiting = {"date": sunday["date"], "split": 2}
    send(run, "poll", *history, waiting)
    send(run, "mend", RANGE | {"high": GOOD["high"] + 1})
    send(run, "mend", {"date": history[5]["date"], "delete": True})
    send(run, "poll", *history)
    run.wait(4000)
    run.check_silence()
    before = traces(run)
    for ticks in (history, history[::-1], history[::9], history[-5:] * 2, [sunday], [waiting]):
        run.now += 4000
        send(run, "poll", *ticks)
        run.send("UNKNOWN", sunday | {"streamfit": "poll"})
        assert traces(run) == before
        run.restart()
    assert run.summaries["A"].alerts["quiet"].raised and not run.reasons


def test_a_poll_corrects_adds_and_deletes_days_outside_every_window(pipeline):
    run, history = pipeline(), real("IBM")[:700]
    run.send("A", [history[0] | {"low": 1}, *history[2:]])
    run.restart()
    send(run, "poll", *history[:3], {"date": history[3]["date"], "delete": True})
    assert [bar[1:] for bar in run.bars("A")] == [*map(prices, history[:3] + history[4:])]


def test_a_poll_keeps_a_declared_split_even_as_it_deletes_the_bar(pipeline):
    run = pipeline()
    run.send("A", [*CLEAN, {"date": DAY, "split": 4}])
    send(run, "poll", *CLEAN)
    assert run.store.bar("A", date.fromisoformat(DAY)).split == 4
    send(run, "poll", GONE)
    assert day(run) is None and [each.ratio for each in run.summaries["A"].splits] == [4]


@pytest.mark.parametrize("pace", [None, "1h"])
def test_a_mend_outlasts_the_feed_and_a_crash_until_it_is_undone(pipeline, pace):
    run = pipeline(pace=pace, windows=[20])
    send(run, "poll", *SPIKED)
    send(run, "poll", CLEAN[-1] | {"close": CLEAN[-1]["low"]})
    send(run, "mend", RANGE)
    assert day(run) == prices(RANGE)
    run.restart()
    send(run, "poll", *SPIKED)
    run.wait(4000)
    assert essence(run.on("results/A/20")[-1]) == alone("A", CLEAN, 20)
    send(run, "undo", {"date": DAY})
    run.restart()
    assert day(run) == prices(BAD) and run.summaries["A"].mends == ()


def test_other_prices_follow_the_vendor_which_wins_if_it_changes_the_mended_one(pipeline):
    run, (high, low, open, close) = pipeline(), prices(GOOD)
    send(run, "poll", BAD | {"close": BAD["high"]})
    send(run, "mend", RANGE)
    for fed, stored in [
        ({"close": BAD["high"], "low": low - 1}, (high, low - 1, open, None)),
        ({"close": high + 1}, (high + 1, low, open, high + 1)),
        ({"high": high + 2}, (high + 2, low, open, close)),
        ({key: BAD[key] / 4 for key in KEYS}, tuple(BAD[key] / 4 for key in KEYS)),
        ({}, (high, low, open, close)),
    ]:
        send(run, "poll", BAD | fed)
        assert day(run) == stored


def test_an_open_that_the_fix_left_out_returns_once_the_vendors_range_holds_it(pipeline):
    run, bar = pipeline(), {"date": DAY, "high": 900, "low": 100, "open": 108, "close": 103}
    send(run, "poll", bar)
    send(run, "mend", {"date": DAY, "high": 105, "low": 100})
    for high, stored in [(900, (105, 100, None, 103)), (110, (110, 100, 108, 103))]:
        send(run, "poll", bar | {"high": high})
        assert day(run) == stored


@pytest.mark.parametrize("deleted", [False, True])
@pytest.mark.parametrize("first", [0, 1])
def test_single_precision_is_no_change_of_price(pipeline, deleted, first):
    exact = {"high": 977.51, "low": 94.57, "open": 95.01, "close": 94.57}
    single = dict(zip(exact, array("f", exact.values()), strict=True))
    assert single["close"] < exact["low"]
    run, spellings = pipeline(), [{"date": DAY} | each for each in (exact, single)]
    send(run, "poll", spellings[first])
    send(run, "mend", GONE if deleted else {"date": DAY, "high": 97.75, "low": 94.57})
    for bar in spellings:
        send(run, "poll", bar)
        assert day(run) == (None if deleted else pytest.approx((97.75, 94.57, 95.01, 94.57)))


def test_todays_deleted_bar_stays_away_while_it_moves_until_the_vendor_corrects_it(pipeline):
    run, bar = pipeline(), {"date": DAY, "high": 900, "low": 100, "open": 101, "close": 102}
    send(run, "poll", *CLEAN[:30], bar)
    send(run, "mend", GONE)
    for move in ({"close": 103}, {"low": 99, "close": 99}, {"close": 100}):
        send(run, "poll", bar := bar | move)
        run.restart()
        assert day(run) is None
    send(run, "poll", CLEAN[31], bar | {"close": 100.5})
    assert day(run) is None
    send(run, "poll", bar | {"high": 104})
    assert day(run) == (104, 99, 101, 100)


def test_a_deleted_placeholder_gives_way_to_the_days_bar(pipeline):
    run = pipeline()
    send(run, "poll", {"date": DAY, "high": GOOD["low"], "low": GOOD["low"]})
    send(run, "mend", GONE)
    send(run, "poll", GOOD)
    assert day(run) == prices(GOOD)


def test_a_plain_tick_replaces_a_mended_day_until_the_feed_puts_it_back(pipeline):
    run = pipeline(**SHAPED)
    run.publish("vendor/A", BAD)
    send(run, "mend", GOOD)
    for plain, stored in [(BAD, prices(BAD)), (GONE, None)]:
        run.send("A", plain)
        assert day(run) == stored
        run.restart()
        send(run, "poll", BAD)
        assert day(run) == prices(GOOD)


def test_a_deleted_bar_stays_away_and_comes_back_with_its_split(pipeline):
    run = pipeline()
    run.send("A", BAD | {"split": 2})
    for _ in range(2):
        send(run, "mend", GONE)
        run.restart()
        send(run, "poll", BAD)
        assert run.bars("A") == []
    send(run, "undo", {"date": DAY})
    assert run.store.newest("A", 9)[0][1:6] == (*prices(BAD), 2)


def test_a_day_that_fix_added_outlasts_the_feeds_deletion_but_not_its_bar(pipeline):
    run = pipeline()
    send(run, "mend", GOOD)
    for fed, stored in [(GONE, GOOD), (BAD, BAD), (GONE, GOOD)]:
        send(run, "poll", fed)
        assert day(run) == prices(stored)
    send(run, "undo", {"date": DAY})
    assert run.summaries == {}


def test_forgetting_a_symbol_forgets_its_mends(pipeline):
    run = pipeline()
    send(run, "poll", *SPIKED)
    send(run, "mend", GONE)
    run.send("A", {"delete": "all"})
    assert run.summaries == {}
    send(run, "poll", *SPIKED)
    assert day(run) == prices(BAD)


def test_a_fix_that_is_delivered_late_does_not_undo_a_newer_one(pipeline):
    run = pipeline()
    send(run, "poll", BAD)
    for order, tick, late in [(9, GOOD, False), (8, GONE, True)]:
        run.deliver(
            "streamfit/ticks/A", json.dumps(tick | {"streamfit": "mend"}).encode(), order, late
        )
    run.deliver("streamfit/ticks/A", json.dumps(BAD | {"streamfit": "poll"}).encode(), 10)
    assert day(run) == prices(GOOD)


def test_a_fix_is_not_lost_when_a_poll_overtakes_it(pipeline):
    run = pipeline()
    send(run, "poll", BAD)
    send(run, "mend", GOOD | {"high": GOOD["high"] + 1})
    moved = BAD | {"close": GOOD["low"], "streamfit": "poll"}
    for order, tick in [(9, moved), (8, GOOD | {"streamfit": "mend"}), (10, moved)]:
        run.deliver("streamfit/ticks/A", json.dumps(tick).encode(), order, order == 8)
    assert day(run)[0] == GOOD["high"]


@pytest.mark.parametrize(
    ("fixed", "stored"),
    [({"high": 102, "low": 100}, (104, 100, 104, 103)), ({"delete": True}, (104, 103, 104, 103))],
)
def test_trades_go_on_after_a_fix_but_a_repeat_of_the_bad_one_is_dropped(pipeline, fixed, stored):
    run = pipeline(**SHAPED)
    trades = [
        {"date": f"{DAY}T15:0{minute}Z", "price": price}
        for minute, price in enumerate([100, 900, 102, 104, 103])
    ]
    run.publish("vendor/A", trades[:3])
    send(run, "mend", {"date": DAY} | fixed)
    run.publish("vendor/A", [trades[3], trades[1], trades[4]])
    assert day(run) == stored
    send(run, "undo", {"date": DAY})
    assert day(run) == (900, 100, 100, 103)


def test_a_vendors_whole_bar_read_through_a_shape_is_mended(pipeline):
    run = pipeline(**SHAPED)
    run.publish("vendor/A", BAD)
    send(run, "mend", RANGE)
    run.publish("vendor/A", BAD)
    assert day(run) == prices(GOOD)


@pytest.mark.parametrize(
    ("tick", "reason"),
    [
        ({"date": "2001-01-07", "streamfit": "accept"}, "that day has no bar"),
        ({"date": DAY, "streamfit": "undo"}, "no mend or acceptance to undo"),
        ({"streamfit": "undo"}, "date is missing"),
        ({"delete": "all", "streamfit": "poll"}, 'cannot delete "all"'),
        (BAD | {"streamfit": "other"}, "'other' is not a mend"),
        (BAD | {"streamfit": "from=1/2// to=none"}, "is not a mend"),
        (BAD | {"streamfit": "from=nan/2// to=none"}, "is not a mend"),
        (BAD | {"streamfit": ""}, "is not a mend"),
        (BAD | {"streamfit": True}, "streamfit must be text"),
    ],
)
def test_a_wrong_mark_is_refused_and_changes_nothing(pipeline, tick, reason):
    run = pipeline()
    run.send("A", CLEAN)
    before = run.bars("A"), run.summaries
    run.now = 9
    run.send("A", tick)
    assert reason in run.reasons[0] and (run.bars("A"), run.summaries) == before


def test_a_mend_brings_no_price_that_the_scale_cannot_take(pipeline):
    run = pipeline()
    send(run, "from=5.0/-1.0// to=5.0/1.0//", {"date": DAY, "high": 5, "low": 1})
    send(run, "undo", {"date": DAY})
    assert "not positive" in run.reasons[0] and len(run.summaries["A"].mends) == 1


def test_the_number_of_mends_has_a_limit(pipeline):
    run = pipeline()
    days = [str(date(2001, 1, 1) + timedelta(number)) for number in range(MAX_MENDS + 1)]
    send(run, "mend", *({"date": each, "high": 2, "low": 1} for each in days))
    assert "already has 1,000 mended or accepted days" in run.reasons[0]
    assert len(run.bars("A")) == len(run.summaries["A"].mends) == MAX_MENDS
    send(run, "mend", {"date": days[0], "high": 3, "low": 1})
    send(run, "undo", {"date": days[1]})
    send(run, "mend", {"date": days[-1], "high": 2, "low": 1})
    assert len(run.reasons) == 1


class Model:
    """One day, as the manual tells it. A bar is a dict of prices, or None."""

    def __init__(self):
        self.stored = self.unmended = self.rule = None

    def plain(self, bar):
        self.stored = self.unmended = bar

    def fix(self, bar):
        self.stored, self.rule = bar, (self.unmended, bar)

    def undo(self):
        self.stored, self.rule = self.unmended, None

    def poll(self, bar, newest):
        moved = bar != self.unmended
        self.plain(bar)
        old, new = self.rule or (None, None)
        if None in (bar, old):
            self.stored = new if bar == old else bar
        elif new is None:
            up, down = bar["high"] - old["high"], old["low"] - bar["low"]
            if newest and moved and min(up, down) == 0 and old["high"] > old["low"]:
                self.rule = bar, None
            self.stored = None if prices(bar)[:2] == prices(self.rule[0])[:2] else bar
        else:
            mended = bar | {key: new[key] for key in new if old[key] == bar[key]}
            own = [price for key, price in bar.items() if price != old[key]]
            high, low = max([mended["high"], *own]), min([mended["low"], *own])
            inside = {key: it for key, it in mended.items() if low <= it <= high}
            self.stored = inside | {"high": high, "low": low}


@pytest.mark.parametrize("seed", range(12))
def test_random_sequences_follow_the_model(pipeline, seed):
    chance = random.Random(seed)
    settings = SHAPED | {"pace": chance.choice([None, 3])}
    run, models = pipeline(**settings), {f"2025-03-0{number}": Model() for number in range(3, 8)}

    def any_bar():
        low, *inside, high = sorted(chance.choices([1, 2, 3, 4], k=4))
        chance.shuffle(inside)
        return chance.choice([None, *[dict(zip(KEYS, [high, low, *inside], strict=True))] * 6])

    def tick(when, bar):
        return {"date": when} | (bar or {"delete": True})

    def poll(when):
        models[when].poll(vendor[when], not any(models[it].stored for it in models if it >= when))

    vendor = {when: any_bar() for when in models}
    for run.now in range(250):
        when, bar = chance.choice(list(models)), any_bar()
        match chance.choice(["poll"] * 3 + ["revise", "shape", "plain", "fix", "undo", "restore"]):
            case "poll":
                days = chance.sample(list(models), chance.randint(1, 5))
                send(run, "poll", *(tick(each, vendor[each]) for each in days))
                for each in days:
                    poll(each)
            case "revise":
                old = vendor[when]
                vendor[when] = old | {"high": old["high"] + 1} if old and bar and seed % 2 else bar
            case "shape" if vendor[when]:
                run.publish("vendor/A", tick(when, vendor[when]))
                poll(when)
            case "plain":
                run.send("A", tick(when, bar))
                models[when].plain(bar)
            case "fix":
                bar = bar and {key: bar[key] for key in KEYS[: chance.randint(2, 4)]}
                send(run, "mend", tick(when, bar))
                models[when].fix(bar)
            case "undo":
                send(run, "undo", {"date": when})
                models[when].undo()
            case "restore" if held := run.summaries.get("A"):
                backup = with_mends([*run.store.newest("A", 9), *held.mends])
                run.send("A", {"delete": "all"})
                run.publish(*message(run.settings.topics, "A", backup)[:2])
        if chance.random() < 0.2:
            run.restart()
        assert [day(run, each) for each in models] == [prices(it.stored) for it in models.values()]
    run.wait(1000)
    ticks = [tick(when, each.stored) for when, each in models.items() if each.stored]
    if len(ticks) > 1:
        assert essence(run.on("results/A/3")[-1]) == alone("A", ticks, 3)
    assert all("to undo" in reason for reason in run.reasons)
