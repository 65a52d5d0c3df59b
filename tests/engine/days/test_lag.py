from datetime import date

import pytest

from streamfit.engine.days.lag import market_day, oldest_current

MONDAY, TYPO, DELISTED = date(2025, 3, 3), date(2052, 3, 3), date(2020, 1, 2)


def test_neither_a_wrong_date_nor_delisted_symbols_move_the_markets_day():
    assert market_day([TYPO, *[MONDAY] * 3, *[DELISTED] * 6]) == MONDAY
    assert market_day([DELISTED, MONDAY]) == MONDAY
    assert market_day([]) is None


@pytest.mark.parametrize(("market", "oldest"), [(14, 13), (15, 13), (16, 13), (17, 14), (18, 17)])
def test_one_weekday_behind_is_current_over_a_weekend_too(market, oldest):
    """The 14th is a Friday."""
    assert oldest_current(date(2025, 3, market)) == date(2025, 3, oldest)
