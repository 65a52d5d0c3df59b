"""What the engine takes in, and the checks that every source of ticks shares."""

import time
from datetime import date
from math import isfinite
from typing import Any, Final, Literal, NamedTuple

from streamfit.errors import BadTick
from streamfit.phrases import quoted

ScaleName = Literal["log", "price"]

MAX_WINDOW = 1_000_000

MAX_EXPONENT = 40
"""Prices lie within 1e±40, so that the price scale's grid holds every one of them exactly."""

_SMALLEST: Final = float(f"1e-{MAX_EXPONENT}")
_LARGEST: Final = float(f"1e{MAX_EXPONENT}")
_MAX_SPLIT = 1e6
_DAYS_AHEAD = 2
_SPLIT_DAYS_AHEAD = 366
_EPOCH = date(1970, 1, 1).toordinal()
_PAST: Final = date.today()

new_tuple: Final[Any] = tuple.__new__
"""Makes a NamedTuple of all its fields, in half the time that its own constructor takes."""


class Moment(NamedTuple):
    """When within its day a tick is stamped."""

    micros: int
    """The µs since the Unix epoch."""
    midnight: bool = False
    """Whether it starts the day. Many daily feeds stamp a whole day's bar with its midnight."""


class Tick(NamedTuple):
    """A day's bar, or with a `moment` perhaps just a part of it. Build one with `checked_tick`."""

    day: date
    high: float
    low: float
    open: float | None = None
    close: float | None = None
    split: float | None = None
    moment: Moment | None = None
    widens: bool = False
    """Whether it is known to be only a part of its day, and so never replaces the bar."""


class Deletion(NamedTuple):
    """The removal of one day or, with no day, of the whole symbol."""

    day: date | None


class Split(NamedTuple):
    """A split with no prices: from `day` on, one old share is `ratio` new ones. 1 withdraws it."""

    day: date
    ratio: float


Change = Tick | Deletion | Split


def checked_tick(
    scale: ScaleName,
    day: date,
    high: float,
    low: float,
    open: float | None = None,
    close: float | None = None,
    split: float | None = None,
    moment: Moment | None = None,
    widens: bool = False,
) -> Tick:
    """Return the tick with its open and close brought into the range, or raise `BadTick`.

    On the log scale an open or close of zero is a placeholder, and so is missing.
    """
    if not _SMALLEST <= low <= high <= _LARGEST:
        _check_range(scale, high, low)
    if open is not None and not _SMALLEST <= low <= open <= high:
        open = _into_range("open", open, high, low, scale)
    if close is not None and not _SMALLEST <= low <= close <= high:
        close = _into_range("close", close, high, low, scale)
    if split is not None:
        _check_ratio(split)
    tick: Tick = new_tuple(Tick, (checked_day(day), high, low, open, close, split, moment, widens))
    return tick


def checked_split(day: date, ratio: float) -> Split:
    """Return the split, or raise `BadTick`. Splits are announced, so one may lie a year ahead."""
    _check_ratio(ratio)
    if day.toordinal() - _EPOCH > time.time() // 86400 + _SPLIT_DAYS_AHEAD:
        raise BadTick("future", f"the split's date {day} is more than a year in the future")
    return Split(day, ratio)


def checked_day(day: date) -> date:
    """Return the day, or raise `BadTick` if no time zone can have reached it yet."""
    if day > _PAST and day.toordinal() - _EPOCH > time.time() // 86400 + _DAYS_AHEAD:
        raise BadTick("future", f"date {day} is more than two days in the future")
    return day


def checked_symbol(symbol: str, max_length: int) -> str:
    """Return the symbol if it can name a topic and a row of the store, or raise `BadTick`."""
    if not symbol.strip():
        raise BadTick("symbol", "the symbol is empty: put it in the topic or in a symbol field")
    if len(symbol) > max_length:
        raise BadTick(
            "limit",
            f"symbol {quoted(symbol)} has over {max_length} characters (limits.symbol_length)",
        )
    try:
        symbol.encode()
    except UnicodeEncodeError:
        raise BadTick("symbol", f"symbol {quoted(symbol)} is not valid Unicode") from None
    return symbol


def _check_ratio(split: float) -> None:
    if not 1 / _MAX_SPLIT <= split <= _MAX_SPLIT:
        raise BadTick("split", f"split {split} must lie between 1e-6 and 1e6 (4 means 4-for-1)")


def _check_price(name: str, price: float) -> None:
    if not isfinite(price):
        raise BadTick("number", f"{name} is not finite: {price}")
    if price and not _SMALLEST <= abs(price) <= _LARGEST:
        raise BadTick("limit", f"{name} {price} has an exponent beyond ±{MAX_EXPONENT}")


def _check_range(scale: ScaleName, high: float, low: float) -> None:
    _check_price("high", high)
    _check_price("low", low)
    if high < low:
        raise BadTick("range", f"high {high} is below low {low}")
    if scale == "log" and low <= 0:
        raise BadTick(
            "nonpositive",
            f"low {low} is not positive, as the log scale needs; "
            "if such prices are real, use --scale price",
        )


def _into_range(name: str, price: float, high: float, low: float, scale: ScaleName) -> float | None:
    _check_price(name, price)
    return None if price == 0 and scale == "log" else min(max(price, low), high)
