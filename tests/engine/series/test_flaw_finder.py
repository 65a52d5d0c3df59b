import random
from datetime import date, timedelta

import pytest

from streamfit import RollingFit
from tests.support.bars import day, real, scaled, wandering, weekday

CLEAN = wandering(random.Random(5), 60)
SCALES = pytest.mark.parametrize("scale", ["log", "price"])


def flaws(ticks, window=5, **options):
    """Each result's flaw and its day, by the index of the newest tick."""
    fit = RollingFit(window, **options)
    results = [fit.update(**tick) for tick in ticks]
    return {x: (each.flaw, each.flaw_date) for x, each in enumerate(results) if each and each.flaw}


def changed(x, tick, ticks=CLEAN):
    return [*ticks[:x], tick, *ticks[x + 1 :]]


def split_at(x, ratio, declared=None):
    return [
        *(scaled(each, ratio) for each in CLEAN[:x]),
        CLEAN[x] | {"split": declared},
        *CLEAN[x + 1 :],
    ]


BAD_BARS = {
    "high": lambda tick: tick | {"high": tick["high"] * 100},
    "low": lambda tick: tick | {"low": tick["low"] * 0.75},
    "pence": lambda tick: scaled(tick, 100),
    "pounds": lambda tick: scaled(tick, 0.01),
}


@SCALES
@pytest.mark.parametrize("spoil", BAD_BARS.values(), ids=BAD_BARS)
@pytest.mark.parametrize("x", [5, 30])
def test_a_bad_bar_is_named_for_as_long_as_any_move_touches_it(x, spoil, scale):
    found = flaws(changed(x, spoil(CLEAN[x])), scale=scale)
    assert found == dict.fromkeys(range(x, x + 6), ("spike", weekday(x)))


@pytest.mark.parametrize(("x", "kind"), [(0, "high"), (1, "pence"), (3, "low"), (4, "pounds")])
def test_a_bad_bar_among_the_first_is_found_with_hindsight(x, kind):
    found = flaws(changed(x, BAD_BARS[kind](CLEAN[x])), 20)
    assert {found.get(newest) for newest in range(6, x + 21)} == {("spike", weekday(x))}
    assert max(found) == x + 20


@SCALES
@pytest.mark.parametrize("ratio", [4 / 3, 10, 0.1])
def test_an_undeclared_split_is_a_spike_until_the_old_unit_has_left(ratio, scale):
    found = flaws(split_at(30, ratio), scale=scale)
    assert found == dict.fromkeys(range(30, 35), ("spike", weekday(30)))
    assert flaws(split_at(30, ratio, ratio), scale=scale) == {}


@SCALES
@pytest.mark.parametrize("ratio", [1.1, 1.25, 4, 0.1])
def test_a_split_declared_on_adjusted_bars_is_double(ratio, scale):
    found = flaws(split_at(30, 1, ratio), scale=scale)
    assert found == dict.fromkeys(range(30, 35), ("double-split", weekday(30)))


def test_a_dividend_is_no_double_split_when_the_price_rises_by_as_much():
    assert flaws([tick | {"split": 1.008} for tick in CLEAN]) == {}


def test_a_split_declared_a_day_early_is_named_rather_than_the_jump_back():
    ticks = split_at(30, 4)
    found = flaws(changed(29, ticks[29] | {"split": 4}, ticks))
    assert found == dict.fromkeys(range(29, 35), ("double-split", weekday(29)))


@pytest.mark.parametrize(
    ("ticks", "cure"),
    [
        (changed(55, scaled(CLEAN[55], 100)), lambda fit: fit.update(**CLEAN[55])),
        (changed(55, scaled(CLEAN[55], 100)), lambda fit: fit.delete(weekday(55))),
        (split_at(55, 2), lambda fit: fit.update(weekday(55), split=2)),
        (split_at(55, 1, 2), lambda fit: fit.update(weekday(55), split=1)),
        (CLEAN[:47] + CLEAN[55:], lambda fit: fit.update(**CLEAN[50])),
    ],
)
def test_a_flaw_goes_with_its_cure(ticks, cure):
    fit = RollingFit(20)
    assert [fit.update(**tick) for tick in ticks][-1].flaw_date == weekday(55)
    assert cure(fit).flaw is None


def test_a_double_split_on_a_day_with_no_bar_goes_with_the_cure_for_the_day_named():
    fit = RollingFit(20)
    for tick in CLEAN:
        fit.update(**tick)
    result = fit.update(weekday(55) - timedelta(2), split=4)
    assert (result.flaw, result.flaw_date) == ("double-split", weekday(55))
    assert fit.update(result.flaw_date, split=1).flaw is None


@pytest.mark.parametrize("start", range(20, 25))
def test_with_no_calendar_a_gap_is_more_than_seven_weekdays(start):
    assert flaws(CLEAN[:start] + CLEAN[start + 7 :]) == {}
    found = flaws(CLEAN[:start] + CLEAN[start + 8 :])
    assert found == dict.fromkeys(range(start, start + 5), ("gap", weekday(start + 8)))


def test_with_a_calendar_a_gap_is_any_trading_day():
    ticks = real("IBM")[-100:]  # with Thanksgiving, Christmas, and two days of a hurricane
    assert flaws(ticks, calendar="XNYS") == {}
    found = flaws(ticks[:50] + ticks[51:], calendar="XNYS")
    assert set(found.values()) == {("gap", date.fromisoformat(ticks[51]["date"]))}
    assert flaws(CLEAN[:6], calendar="24/7") == {5: ("gap", weekday(5))}


def test_a_gap_explains_a_jump_but_not_a_bad_bar():
    after = [scaled(tick, 2) for tick in CLEAN[40:]]
    assert set(flaws(CLEAN[:20] + after).values()) == {("gap", weekday(40))}
    for kind in ("high", "pence"):
        ticks = [*CLEAN[:20], BAD_BARS[kind](CLEAN[40]), *CLEAN[41:]]
        assert flaws(ticks)[21] == ("spike", weekday(40))


def dated(numbers):
    return [tick | {"date": day(x)} for tick, x in zip(CLEAN, numbers, strict=False)]


@pytest.mark.parametrize("closed", [(), (5,)], ids=["crypto", "FX with Sundays"])
def test_extra_days_stand_while_the_weeks_are_long(closed):
    ticks = dated(x for x in range(99) if x % 7 not in closed)
    assert flaws(ticks, 2) == {x: ("extra-days", ticks[x]["date"]) for x in range(17, 60)}
    assert flaws(ticks, periods_per_year=365) == {}
    assert flaws(ticks, calendar="XNYS")[59][0] == "extra-days", "a calendar removes no such bar"
    assert flaws(changed(30, scaled(ticks[30], 9), ticks))[33] == ("spike", ticks[30]["date"])


def test_a_sunday_market_and_a_special_session_are_no_extra_days():
    assert flaws(dated(x for x in range(99) if x % 7 not in (4, 5))) == {}
    assert flaws(dated(x for x in range(99) if x % 7 < 5 or x in (26, 33))) == {}
    assert flaws(dated(range(99)), calendar="24/7", periods_per_year=252) == {}


@SCALES
def test_a_rare_trade_is_no_spike_but_a_wrong_unit_among_them_is(scale):
    rng, price, ticks = random.Random(1), 5.0, []
    for x in range(500):
        price += rng.choice([-0.1, -0.05, 0.05, 0.1]) * (rng.random() < 0.04)
        ticks.append({"date": weekday(x), "high": price, "low": price})
    assert flaws(ticks, scale=scale) == {}
    for x in (6, 400):
        found = flaws(changed(x, scaled(ticks[x], 100), ticks)[: x + 9], scale=scale)
        assert set(found.values()) == {("spike", weekday(x))}


def test_a_price_that_crosses_zero_is_judged_by_its_moves():
    ticks = [
        tick | {key: tick[key] - CLEAN[30]["low"] for key in ("high", "low")} for tick in CLEAN
    ]
    assert flaws(changed(31, ticks[31] | {"split": 1.01}, ticks), scale="price") == {}
    assert flaws(changed(30, ticks[30] | {"low": -40}, ticks), scale="price")[30][0] == "spike"
