"""When a symbol's last day lags the others'."""

from collections.abc import Iterable
from datetime import date, timedelta

_SATURDAY = 5


def market_day(last_days: Iterable[date]) -> date | None:
    """The newest day that over a quarter of the symbols have reached.

    So neither one symbol with a wrong date nor many that are delisted can move it.
    """
    days = sorted(last_days, reverse=True)
    return days[len(days) // 4] if days else None


def oldest_current(market: date) -> date:
    """An earlier last day lags. One weekday behind is usual: time zones and holidays differ."""
    return _weekday(_weekday(market) - timedelta(1))


def _weekday(day: date) -> date:
    """The day itself, or the Friday before a weekend."""
    return day - timedelta(max(day.weekday() - _SATURDAY + 1, 0))
