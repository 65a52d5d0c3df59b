"""The rules for a tick, from its bytes to the store."""

import json
import random
from datetime import UTC, date, datetime, timedelta

import pytest

from streamfit.settings import Settings
from tests.support.bars import BASE, day
from tests.support.market import alone, essence

TODAY = "2025-03-10"


def at(time, high, low, **more):
    return {"date": f"{TODAY}T{time}Z" if time else TODAY, "high": high, "low": low, **more}


@pytest.mark.parametrize(
    ("ticks", "bar"),
    [
        ([at("", 9, 1), at("", 6, 5)], (6, 5, None, None)),
        ([at("10:00", 9, 1), at("10:00", 6, 5)], (6, 5, None, None)),
        ([at("10:00", 9, 1), at("11:00", 8, 2), at("", 6, 5)], (6, 5, None, None)),
        ([at("", 9, 1), at("00:00", 6, 5)], (6, 5, None, None)),
        ([at("", 9, 5, open=6, close=7), at("15:00", 8, 4, open=5, close=4)], (9, 4, 6, 4)),
        ([at("11:00", 8, 4, open=5, close=4), at("10:00", 9, 5, open=6, close=7)], (9, 4, 6, 4)),
        (
            [at("10:00", 9, 5), at("11:00", 8, 4, close=5), at("11:00", 8, 4, close=6)],
            (9, 4, None, 6),
        ),
        ([at("", 6, 5, open=6.01, close=4.99)], (6, 5, 6, 5)),
        ([at("", "6.5", " 5 ", volume=[1], price={}, open=None, close="")], (6.5, 5, None, None)),
        ([{"time": f"{TODAY}T10:00Z", "price": price} for price in (5, 9, 2, 4)], (9, 2, 5, 4)),
        ([at("", 6, 5, open=5), {"date": TODAY, "price": 7}], (7, 5, 5, 7)),
    ],
)
def test_what_a_second_tick_does_to_a_day(pipeline, ticks, bar):
    run = pipeline()
    run.send("A", *ticks)
    assert run.bars("A") == [(TODAY, *bar)]


@pytest.mark.parametrize(
    ("when", "zone", "wanted"),
    [
        ("2025-03-10 00:00:00+01:00", "UTC", "2025-03-10"),
        ("2025-03-10T23:30:00-05:00", "Asia/Tokyo", "2025-03-10"),
        ("2025-03-10T00:30:00+00:00", "America/New_York", "2025-03-10"),
        ("2025-03-10T00:30:00Z", "America/New_York", "2025-03-09"),
        ("2025-03-10T00:30:00.123456789Z", "UTC", "2025-03-10"),
        ("2025-03-10T00:30:00", "America/New_York", "2025-03-10"),
        (20250310, "America/New_York", "2025-03-10"),
        (1741564800, "America/New_York", "2025-03-09"),
        (1741564800.5, "UTC", "2025-03-10"),
        *[(1741564800 * 1000**power, "UTC", "2025-03-10") for power in range(4)],
        (-86400, "UTC", "1969-12-31"),
    ],
)
def test_the_day_of_a_tick(pipeline, when, zone, wanted):
    run = pipeline(symbols=[{"match": "A*", "timezone": zone}])
    run.send("A", {"date": when, "high": 2, "low": 1})
    assert run.bars("A")[0][0] == wanted


def test_two_days_ahead_is_the_limit(pipeline):
    run, today = pipeline(), datetime.now(UTC).date()
    run.send(
        "A", [{"date": str(today + timedelta(ahead)), "high": 2, "low": 1} for ahead in (2, 4)]
    )
    assert len(run.bars("A")) == 1
    assert "tick 2 of 2" in run.reasons[0] and "future" in run.reasons[0]


def test_a_repeat_changes_nothing_but_is_answered(pipeline):
    run = pipeline()
    run.send("A", *BASE, BASE[-1], BASE[1])
    assert len(results := run.on("results/A/3")) == 6
    assert results[-1] == results[-2] == results[-3]


def test_one_result_for_each_message_symbol_and_window(pipeline):
    run = pipeline(windows=[2, 3])
    run.send("A", [*BASE, *({**tick, "symbol": "B"} for tick in BASE)])
    assert [topic for topic, _ in run.published] == [
        f"results/{s}/{w}" for s in "AB" for w in (2, 3)
    ]


def test_deleting_clears_the_topics_that_have_nothing_left_to_say(pipeline):
    run = pipeline(alerts=[{"name": "up", "window": 3, "above": 0}])
    run.send("A", BASE, {"delete": "all"})
    assert (run.bars("A"), run.on("results/A/3")[-1], run.on("alerts/A/up")[-1]) == ([], None, None)
    run.send("A", BASE[:2], {"date": BASE[0]["date"], "delete": True})
    assert [bool(each) for each in run.on("results/A/3")] == [True, False, True, False]


def test_settings_by_symbol_pattern(pipeline):
    patterns = [{"match": "*-USD", "periods_per_year": 365}, {"match": "B*", "scale": "price"}]
    run = pipeline(symbols=patterns)
    for symbol, wanted in {"BTC-USD": ("price", 365), "IBM": ("log", 252)}.items():
        run.send(symbol, BASE)
        result = run.on(f"results/{symbol}/3")[-1]
        assert (result["scale"], result["periods_per_year"]) == wanted


def test_the_symbol_limit_spares_held_symbols_and_frees_with_a_deletion(pipeline):
    run = pipeline(limits={"symbols": 1})
    run.send("A", BASE[0])
    run.send("B", BASE)
    run.send("A", BASE[1], {"delete": "all"})
    run.send("C", BASE)
    assert len(run.reasons) == 1 and "limits.symbols" in run.reasons[0]
    assert (len(run.on("results/A/3")), run.bars("B"), len(run.bars("C"))) == (2, [], 5)


@pytest.mark.parametrize("seed", range(8))
def test_late_messages_and_restarts_end_as_the_order_sent_would(pipeline, seed):
    rng = random.Random(seed)
    sent, held = [], {}
    for order in range(1, 120):
        when, roll, low = str(day(rng.randrange(16))), rng.random(), rng.randint(5, 12)
        if roll < 0.02:
            tick, held = {"delete": "all"}, {}
        elif roll < 0.25:
            tick = {"date": when, "delete": True}
            held.pop(when, None)
        else:
            tick = held[when] = {"date": when, "high": low + rng.randint(0, 3), "low": low}
        sent.append((order, tick))
    held["today"] = {"date": str(date(2000, 1, 1)), "high": 9, "low": 8}
    held["before"] = {"date": str(date(1980, 1, 1)), "high": 9, "low": 8}
    sent.append((500, [held["today"], held["before"]]))

    run, newest = pipeline(windows=[2, 7]), 0
    for order, tick in sorted(sent, key=lambda each: each[0] + rng.choice([0, 0, 40])):
        run.deliver("streamfit/ticks/A", json.dumps(tick).encode(), order, late=order < newest)
        newest = max(newest, order)
        if rng.random() < 0.1:
            run.restart()
    assert len(run.bars("A")) == len(held)
    for window in (2, 7):
        assert essence(run.on(f"results/A/{window}")[-1]) == alone("A", held.values(), window)


@pytest.mark.parametrize(
    ("retained", "live"),
    [
        (at("", 200, 1), [at("00:00", 6, 5), {"time": f"{TODAY}T10:00Z", "price": 5}]),
        (at("15:00", 200, 1), [at("", 7, 5), at("00:00", 6, 5)]),
        ({"time": f"{TODAY}T10:00Z", "price": 200}, [at("10:00", 6, 5)]),
    ],
)
def test_a_retained_tick_never_brings_back_a_corrected_price(pipeline, retained, live):
    run = pipeline()
    run.send("A", retained, *live)
    run.deliver("streamfit/ticks/A", json.dumps(retained).encode(), 0, late=True)
    assert run.bars("A")[0][1:3] == (6, 5)


def test_another_daemons_refusal_is_not_refused_in_turn(pipeline):
    run = pipeline(ticks=["#"])
    run.publish("anywhere", b"{")
    run.publish("other/rejected", run.on("rejected")[0])
    assert len(run.reasons) == 1


def test_stored_results_are_worked_out_again_under_another_calendar(pipeline):
    run = pipeline()
    run.send("A", [*BASE[:2], *BASE[3:]])
    assert run.on("results/A/3")[-1]["flaw"] is None
    run.settings = Settings(windows=[3], calendar="XNYS")
    run.restart()
    run.republish()
    assert run.on("results/A/3")[-1]["flaw"] == "gap"
