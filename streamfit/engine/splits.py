"""Declared splits. Bars are stored as they were sent, and read in the newest unit."""

from bisect import bisect_right
from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from itertools import accumulate
from math import copysign

from streamfit.engine.bar import Bar

_DIGITS = Context(prec=60, Emax=MAX_EMAX, Emin=MIN_EMIN)
# No real chain of splits comes near these. They keep an absurd one from overflowing a float.
_SMALLEST, _LARGEST = Decimal("1e-80"), Decimal("1e80")


def split_of(bar: Bar | None) -> float | None:
    """The bar's split, if it has one that changes anything."""
    return None if bar is None or bar.split == 1 else bar.split


class Splits:
    """Those of a symbol's bars, which come oldest first."""

    def __init__(self, bars: Sequence[Bar]) -> None:
        declared = [bar for bar in bars if split_of(bar)]
        self.days = [bar.day for bar in declared]
        newest_first = [Decimal(repr(bar.split)) for bar in reversed(declared)]
        self._factors = list(accumulate(newest_first, _DIGITS.multiply))[::-1]

    def adjusted(self, bar: Bar) -> Bar:
        """The bar in the newest unit. Prices are divided as decimals."""
        later = bisect_right(self.days, bar.day)
        if later == len(self.days):
            return bar
        factor = self._factors[later]
        return bar._replace(
            high=_divided(bar.high, factor),
            low=_divided(bar.low, factor),
            open=None if bar.open is None else _divided(bar.open, factor),
            close=None if bar.close is None else _divided(bar.close, factor),
        )


def in_newest_unit(bars: Sequence[Bar]) -> list[Bar]:
    """A symbol's bars, oldest first, as a chart should show them."""
    splits = Splits(bars)
    return [splits.adjusted(bar)._replace(split=None) for bar in bars]


def _divided(price: float, factor: Decimal) -> float:
    size = _DIGITS.divide(Decimal(repr(abs(price))), factor)
    return copysign(min(max(size, _SMALLEST), _LARGEST), price) if price else 0.0
