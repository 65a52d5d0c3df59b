"""Declared splits. Bars are stored as they were sent, and read in the newest unit."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import date
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from itertools import accumulate
from math import copysign
from typing import NamedTuple

from streamfit.engine.bar import Bar

_DIGITS = Context(prec=60, Emax=MAX_EMAX, Emin=MIN_EMIN)
# No real chain of splits comes near these. They keep an absurd one from overflowing a float.
_SMALLEST, _LARGEST = Decimal("1e-80"), Decimal("1e80")


class WaitingSplit(NamedTuple):
    """A split that was declared for a day that has no bar."""

    day: date
    ratio: float
    """1 if it was withdrawn."""
    order: int = 0
    """The place, in the order sent, of the message that declared it."""


def with_waiting(bars: Sequence[Bar], waiting: Sequence[WaitingSplit]) -> list[Bar]:
    """The bars, oldest first, with each waiting split put on the first bar after its day."""
    merged = list(bars)
    for day, ratio, _ in waiting:
        index = bisect_left(merged, day, key=lambda bar: bar.day)
        if ratio != 1 and 0 < index < len(merged):
            held = Decimal(repr(merged[index].split or 1))
            product = min(max(_DIGITS.multiply(held, Decimal(repr(ratio))), _SMALLEST), _LARGEST)
            merged[index] = merged[index]._replace(split=float(product))
    return merged


def split_of(bar: Bar | None) -> float | None:
    """The bar's split, if it has one that changes anything."""
    return None if bar is None or bar.split == 1 else bar.split


class Splits:
    """The splits that a symbol's bars carry. Give it the bars oldest first."""

    def __init__(self, bars: Sequence[Bar]) -> None:
        declared = [bar for bar in bars if split_of(bar)]
        self.days = [bar.day for bar in declared]
        self.ratios = {bar.day.toordinal(): bar.split or 1.0 for bar in declared}
        newest_first = [Decimal(repr(bar.split)) for bar in reversed(declared)]
        self._factors = list(accumulate(newest_first, _DIGITS.multiply))[::-1]

    def adjusted(self, bar: Bar) -> Bar:
        """The bar in the newest unit. Prices are divided as decimals."""
        if not self.days or bar.day >= self.days[-1]:
            return bar
        factor = self._factors[bisect_right(self.days, bar.day)]
        return bar._replace(
            high=_divided(bar.high, factor),
            low=_divided(bar.low, factor),
            open=None if bar.open is None else _divided(bar.open, factor),
            close=None if bar.close is None else _divided(bar.close, factor),
        )


def in_newest_unit(bars: Sequence[Bar]) -> list[Bar]:
    """A symbol's bars, oldest first, each adjusted for all the splits after it."""
    splits = Splits(bars)
    return [splits.adjusted(bar)._replace(split=None) for bar in bars]


def _divided(price: float, factor: Decimal) -> float:
    size = _DIGITS.divide(Decimal(repr(abs(price))), factor)
    return copysign(min(max(size, _SMALLEST), _LARGEST), price) if price else 0.0
