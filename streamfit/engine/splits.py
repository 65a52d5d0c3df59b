"""Declared splits. Bars are stored as they were sent, and read in the newest unit."""

from collections.abc import Sequence
from fractions import Fraction
from math import copysign

from streamfit.engine.bar import Bar

# No real chain of splits comes near these. They keep an absurd one from overflowing.
_SMALLEST, _LARGEST = Fraction(1, 10**80), Fraction(10**80)


def split_of(bar: Bar | None) -> Fraction | None:
    """The bar's split, if it has one that changes anything."""
    if bar is None or bar.split is None or bar.split == 1:
        return None
    return Fraction(repr(bar.split))


def in_new_unit(bar: Bar, factor: Fraction) -> Bar:
    """The bar after later splits whose product is `factor`. Each price is rounded once."""
    if factor == 1:
        return bar
    return bar._replace(
        high=_divided(bar.high, factor),
        low=_divided(bar.low, factor),
        open=None if bar.open is None else _divided(bar.open, factor),
        close=None if bar.close is None else _divided(bar.close, factor),
    )


def in_newest_unit(bars: Sequence[Bar]) -> list[Bar]:
    """A symbol's bars, oldest first, as a chart should show them."""
    factor = Fraction(1)
    adjusted = []
    for bar in reversed(bars):
        adjusted.append(in_new_unit(bar, factor)._replace(split=None))
        factor *= split_of(bar) or 1
    return adjusted[::-1]


def _divided(price: float, factor: Fraction) -> float:
    size = Fraction(repr(abs(price))) / factor
    return copysign(min(max(size, _SMALLEST), _LARGEST), price) if price else 0.0
