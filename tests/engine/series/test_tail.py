"""The price fields and accepted days."""

import random
from datetime import date

import pytest

from streamfit import RollingFit
from streamfit.engine.bar import Bar
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.engine.series.tail import Tail
from streamfit.engine.spec import Spec
from streamfit.engine.tick import Tick
from streamfit.model.scale import LogScale
from tests.engine.series.test_series import SEQUENCES, operations
from tests.support.bars import day, real, scaled, wandering, weekday
from tests.support.reference import batch

PRICE_FIELDS = ("price", "price_change", "expected_low", "expected_high")
CLEAN = wandering(random.Random(5), 50)


def near(value):
    return None if value is None else pytest.approx(value, rel=1e-9, abs=1e-11)


def close_of(when, high, low):
    """A close for three days in four."""
    part = when.toordinal() % 4 / 3
    return min(low + (high - low) * part, high) if part else None


@pytest.mark.parametrize(("spec", "start"), SEQUENCES)
def test_after_any_operation_the_price_fields_match_numpy_and_a_restart(spec, start):
    ledger, seen = MemoryLedger(), set()
    series = Series("A", spec, ledger)
    for changes, ticks in operations(random.Random(start + 7), start, 100):
        series.apply(
            [
                each._replace(close=close_of(*each[:3])) if isinstance(each, Tick) else each
                for each in changes
            ]
        )
        ticks = [t | {"close": close_of(t["date"], t["high"], t["low"])} for t in ticks]
        restarted = Series("A", spec, ledger, series.waiting).results()
        for result, cold in zip(series.results(), restarted, strict=True):
            wanted = batch(ticks, result.window, spec.scale)
            for name in PRICE_FIELDS:
                assert result[name] == cold[name] == near(wanted[name]), name
            if result.expected_low is not None:
                seen.add("no close" if ticks[-2]["close"] is None else "close")
                seen |= {"split" for each in ticks[-30:] if each.get("split", 1) != 1}
    assert seen == {"close", "no close", "split"}


def test_the_range_stands_still_all_day_and_the_price_does_not():
    fit = RollingFit(20)
    last = [fit.update(**tick) for tick in real("IBM")[-300:]][-1]
    assert (last.date, last.price, round(last.forecast_1, 6)) == (
        date(2013, 3, 1),
        202.91,
        0.169179,
    )
    for high, low, close in [(203, 203, 203), (230, 190, 191), (230, 190, 229.5)]:
        now = fit.update("2013-03-04", high, low, close=close)
        assert (round(now.expected_low, 2), round(now.expected_high, 2)) == (198.67, 206.95)
        assert (now.price, now.price_change) == (close, pytest.approx(close / 202.91 - 1))


def test_a_split_is_no_change_of_price_and_the_range_is_in_the_new_unit():
    plain, split = RollingFit(5), RollingFit(5)
    for tick in CLEAN[:-1]:
        plain.update(**tick), split.update(**scaled(tick, 4))
    wanted, found = plain.update(**CLEAN[-1]), split.update(**CLEAN[-1], split=4)
    assert [found[name] for name in PRICE_FIELDS] == pytest.approx(
        [wanted[name] for name in PRICE_FIELDS]
    )


@pytest.mark.parametrize(
    ("scale", "price", "change"), [("log", 6.0, pytest.approx(0.2)), ("price", 6.5, 1.5)]
)
def test_with_no_close_the_price_is_the_mid_range_on_the_scale(scale, price, change):
    fit = RollingFit(5, scale=scale)
    fit.update(day(0), 5, 5)
    result = fit.update(day(1), 9, 4)
    assert [result[name] for name in PRICE_FIELDS] == [price, change, None, None]


def test_a_change_on_the_price_scale_is_that_of_the_decimals():
    fit = RollingFit(5, scale="price")
    fit.update(day(0), 1, -1, close=-0.1)
    assert fit.update(day(1), 1, -1, close=0.2).price_change == 0.3


def test_the_price_follows_a_change_too_small_for_the_grid():
    fit = RollingFit(5)
    fit.update(day(0), 101, 99)
    for close in (100.0, 100.00000000000001):
        assert fit.update(day(1), 101, 99, close=close).price == close


def test_an_absurd_forecast_does_not_overflow_the_range():
    scale = LogScale()
    assert 1e300 < scale.moved(2 * scale.grid(1e80), 600.0 * scale.unit) < float("inf")


def results(ticks, accepted=()):
    """The result after each tick but the first, each checked against a tail that starts cold."""
    bars = [Bar(tick["date"], tick["high"], tick["low"], split=tick.get("split")) for tick in ticks]
    warm, found = Tail("A", Spec((20,)), bars[:1], accepted), []
    for count, bar in enumerate(bars[1:], 2):
        warm.put(bar)
        (cold,) = Tail("A", Spec((20,)), bars[:count], accepted).results()
        found.append(cold.model_dump(exclude={"steps"}))
        assert bar.split or warm.results()[0].model_dump(exclude={"steps"}) == found[-1]
    return found


def crashed(ticks, x, by=0.5):
    return [*ticks[:x], *(scaled(each, by) for each in ticks[x:])]


@pytest.mark.parametrize(
    ("ticks", "flaw"),
    [(crashed(CLEAN, 40), "spike"), (crashed(CLEAN[:30] + CLEAN[40:], 30), "gap")],
)
def test_an_accepted_day_is_not_named_and_changes_no_figure(ticks, flaw):
    named, accepted = results(ticks), results(ticks, [weekday(40)])
    assert [named[-1][key] for key in ("flaw", "flaw_date", "suspect")] == [
        flaw,
        *[weekday(40)] * 2,
    ]
    assert accepted == [each | dict.fromkeys(["flaw", "flaw_date", "suspect"]) for each in named]


def test_an_older_flaw_shows_once_the_newest_is_accepted():
    last = results(crashed(crashed(CLEAN, 35), 45, 0.01), [weekday(45)])[-1]
    assert (last["flaw"], last["flaw_date"], last["suspect"]) == ("spike", weekday(35), weekday(35))


def test_the_way_back_from_an_accepted_day_is_no_spike():
    ticks = [*CLEAN[:40], scaled(CLEAN[40], 0.75), *CLEAN[41:]]
    assert results(ticks)[-1]["flaw_date"] == weekday(40)
    assert not any(each["flaw"] for each in results(ticks, [weekday(40)]))


def test_a_double_split_cannot_be_accepted():
    ticks = [*CLEAN[:-1], CLEAN[-1] | {"split": 2}]
    assert results(ticks, [weekday(49)])[-1]["flaw"] == "double-split"
