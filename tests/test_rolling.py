import copy
import math
import pickle
import random
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pytest

from streamfit import BadTick, RollingFit, solve
from tests.support.bars import BASE, SHAPES, assert_expected, day, expected, real

LOOKING_BACK = {"flaw", "flaw_date", "surprise", "expected_low", "expected_high", "vol_rank"}
LOOKING_BACK |= {f"forecast_{each}" for each in (1, 5, 21, "low", "high")}
"""The fields that read bars from before the window."""


def fed(ticks, window=3, **options):
    fit = RollingFit(window, **options)
    for tick in ticks:
        fit.update(**tick)
    return fit


def figures(result, without=()):
    return result and result.model_dump(exclude={"steps", *without})


def test_every_field_matches_the_reference_and_the_walk_averages_under_a_step():
    results = {}
    for symbol, window in {(symbol, window) for symbol, _, window in expected()}:
        fit = RollingFit(window)
        series = [fit.update(**tick) for tick in real(symbol)][1:]
        results |= {(symbol, str(result.date), window): result for result in series}
        assert sum(result.steps for result in series) < len(series)
    assert_expected(results)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("scale", "window"),
    [("log", 2), ("log", 9), ("price", 5), pytest.param("price", 24, marks=pytest.mark.soak)],
)
def test_after_any_operation_warm_equals_cold_and_meets_theorem_1(shape, scale, window):
    rng = random.Random(window)
    fit, held, today = RollingFit(window, scale=scale), {}, 0
    for _ in range(170):
        roll = rng.random()
        today += rng.choice([1, 1, 2]) * (roll < 0.5)
        x = today if roll < 0.65 else max(today - rng.randint(0, 2 * window), 0)
        if roll > 0.87:
            held.pop(x, None)
            warm = fit.delete(day(x))
        else:
            high, low = shape(rng, x)
            ends = {key: rng.randint(low, high) for key in ("open", "close") if rng.random() < 0.96}
            split = rng.choice([1, 2, 1.5]) if rng.random() < 0.04 else held.get(x, {}).get("split")
            held[x] = {"date": day(x), "high": high, "low": low, "split": split, **ends}
            warm = fit.update(**held[x])

        newest = [held[x] for x in sorted(held)[-window - 1 :]]
        cold = pickle.loads(pickle.dumps(fit))
        assert figures(warm) == figures(cold.result)
        cold = fed(reversed(newest), window, scale=scale)
        assert figures(warm, LOOKING_BACK) == figures(cold.result, LOOKING_BACK)
        assert fit.prices() == cold.prices()
        if warm is None:
            continue
        assert warm.sigma <= warm.path_sigma
        assert warm.nu == pytest.approx(np.mean(fit.x()), abs=1e-9)
        assert warm.sigma == pytest.approx(np.std(fit.x()), abs=1e-9)
        if scale == "price" and not any(bar["split"] for bar in newest):
            moves = [
                (new["low"] - old["high"], new["high"] - old["low"])
                for old, new in pairwise(newest)
            ]
            exact = solve(moves)
            assert (warm.nu, warm.sigma) == (float(exact.nu), exact.sigma)
            assert fit.x() == [float(x) for x in exact.x]


def test_prices_lie_in_their_bars_and_give_the_path_estimates():
    bars = real("IBM")[:200]
    fit = fed(bars, 60)
    assert [str(each) for each in fit.dates()] == [bar["date"] for bar in bars[-61:]]
    for price, bar in zip(fit.prices(), bars[-61:], strict=True):
        assert bar["low"] <= price <= bar["high"]
    moves = np.diff(np.log(fit.prices()))
    assert (moves.mean(), moves.std()) == pytest.approx((fit.result.path_nu, fit.result.path_sigma))


def test_a_field_is_none_until_the_bar_that_lacks_its_input_has_left():
    bars = [dict(bar) for bar in real("IBM")[:9]]
    del bars[3]["close"]
    fit = RollingFit(3)
    results = [fit.update(**bar) for bar in bars][2:]

    def missing(field):
        return [index for index, result in enumerate(results, 2) if result[field] is None]

    assert missing("vol") == missing("vol_parkinson") == []
    assert missing("vol_garman_klass") == missing("vol_rogers_satchell") == [3, 4, 5]
    assert missing("vol_close") == missing("vol_yang_zhang") == [3, 4, 5, 6]


def test_a_copy_and_a_pickle_carry_on_apart_from_the_original():
    bars = real("IBM")[:30]
    fit = fed(bars[:-1], 5, symbol="IBM", scale="price")
    for twin in (copy.deepcopy(fit), pickle.loads(pickle.dumps(fit)), fit):
        assert figures(twin.result) == figures(
            fed(bars[:-1], 5, symbol="IBM", scale="price").result
        )
        assert twin.update(**bars[-1]).date == date.fromisoformat(bars[-1]["date"])


def test_a_split_needs_no_prices_and_waits_through_a_pickle():
    after = {"date": "2025-03-10", "high": 26.5, "low": 25.5}
    fit = fed(BASE)
    assert figures(fit.update("2025-03-10", split=4)) == figures(fed(BASE).result)
    twin = pickle.loads(pickle.dumps(fit))
    assert figures(twin.update(**after)) == figures(fed([*BASE, after | {"split": 4}]).result)
    with pytest.raises(BadTick, match="high is not a number"):
        fit.update("2025-03-10", close=26, split=4)


def test_a_calendar_passes_over_closed_hours_and_survives_a_pickle():
    fit = pickle.loads(pickle.dumps(fed(BASE, calendar="nyse")))
    before = fit.result
    assert fit.update("2025-03-07T16:30", 120, 90) == fit.update("2025-03-08", 103, 103) == before
    assert fit.update("2025-03-07T20:30Z", 120, 90).vol > before.vol


def test_a_day_that_starts_in_the_evening_takes_the_date_on_which_it_ends():
    fit = pickle.loads(pickle.dumps(fed(BASE, timezone="America/New_York", day_starts="17:00")))
    assert fit.update("2025-03-09T18:00", 106, 103).date == date(2025, 3, 10)
    assert fit.delete("2025-03-09T18:00").date == date(2025, 3, 7)


def test_a_market_that_never_closes_has_365_periods_unless_they_are_set():
    assert fed(BASE, calendar="24/7").result.periods_per_year == 365
    assert fed(BASE, calendar="24/7", periods_per_year=252).result.vol == fed(BASE).result.vol


def test_the_widest_prices_leave_every_field_finite():
    ticks = [{"date": day(x), "high": 10.0 ** (x % 2 * 40), "low": -1e-40} for x in range(90)]
    ticks[-1]["split"] = 1e-6
    result = fed(ticks, 20, scale="price").result
    assert all(math.isfinite(value) for _, value in result if isinstance(value, float))
    assert 0 < result.vol_low < result.vol < result.vol_high


def test_one_move_has_no_sample_variance():
    result = fed(real("IBM")[:2]).result
    assert (result.n, result.ready, result.vol, result.vol_close) == (1, False, None, None)


def test_the_price_scale_is_exact_in_decimals_and_takes_negative_prices():
    fit = RollingFit(3, scale="price")
    for index, price in enumerate([-0.1, 0, "0.1", Decimal("0.2")]):
        result = fit.update(day(index), price, price)
    assert (result.nu, result.sigma, result.path_sigma, result.vol) == (0.1, 0, 0, 0)


@pytest.mark.parametrize("scale", ["log", "price"])
def test_a_declared_split_reads_earlier_bars_in_the_new_unit(scale):
    after = {"date": "2025-03-10", "high": 26.5, "low": 25.5}
    adjusted = [bar | {"high": bar["high"] / 4, "low": bar["low"] / 4} for bar in BASE]
    fit = fed([*BASE, after], scale=scale)
    assert fit.result.suspect == date(2025, 3, 10)
    want = figures(fed([*adjusted, after], scale=scale).result)
    assert figures(fit.update(**after, split=4)) == want
    assert want["suspect"] is None
    assert figures(fit.update(**after)) == want, "a revision keeps the split"
    assert fit.update(**after, split=1).suspect == date(2025, 3, 10)


def test_an_absurd_chain_of_splits_stays_finite():
    for scale, split in [("log", 1e6), ("price", 1e-6)]:
        ticks = [{"date": day(x), "high": 2, "low": 1, "split": split} for x in range(70)]
        assert math.isfinite(fed(ticks, 70, scale=scale).result.vol)


def test_suspect_finds_the_real_splits_and_lasts_while_the_move_is_in_the_window():
    found = {}
    for symbol in ("AAPL", "MSFT", "IBM", "GOOG"):
        fit = RollingFit(5)
        for result in [fit.update(**bar) for bar in real(symbol)][1:]:
            if result.suspect:
                found[symbol, str(result.suspect)] = found.get((symbol, str(result.suspect)), 0) + 1
    assert found == {
        ("AAPL", "2000-06-21"): 5,
        ("AAPL", "2000-09-29"): 5,  # a real fall by half, which is why splits are never guessed
        ("AAPL", "2005-02-28"): 5,
        ("MSFT", "2003-02-18"): 5,
    }


def test_every_spelling_of_a_date_names_the_same_day():
    berlin = timezone(timedelta(hours=1))
    spellings = ["2025-03-10", 20250310, date(2025, 3, 10), datetime(2025, 3, 10, tzinfo=berlin)]
    for spelling in [*spellings, 1741564800, np.datetime64("2025-03-10T12:00")]:
        assert fed(BASE).update(spelling, 106, 103).date == date(2025, 3, 10)


@pytest.mark.parametrize(
    ("tick", "reason"),
    [
        (("2025-03-10", 99, 101), "below low"),
        (("2025-03-10", 106, 0), "--scale price"),
        (("2025-03-10", math.nan, 1), "not finite"),
        (("2025-03-10", None, 1), "high is not a number"),
        (("2025-03-10", True, 1), "high is not a number"),
        (("2025-03-10", 10**400, 1), "not finite"),
        (("2025-03-10", 1e300, 1), "exponent"),
        (("2025-03-10", 2, 1, math.inf), "open is not finite"),
        (("2205-03-10", 106, 103), "future"),
        (("10/03/2025", 106, 103), "not a day"),
    ],
)
def test_a_refused_bar_changes_nothing(tick, reason):
    fit = fed(BASE)
    before = fit.result
    with pytest.raises(BadTick, match=reason):
        fit.update(*tick)
    assert fit.result == before


@pytest.mark.parametrize(
    "options",
    [
        {"window": 0},
        {"window": 2.5},
        {"scale": "ln"},
        {"periods_per_year": math.nan},
        {"calendar": "Mars"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        RollingFit(**{"window": 3} | options)
