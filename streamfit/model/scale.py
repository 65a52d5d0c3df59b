"""Prices as integers, so that sums can be added to and taken from for ever with no drift."""

from decimal import Context, Decimal
from fractions import Fraction
from math import exp, log
from operator import truediv
from typing import Final, Protocol

Point = tuple[int, int, int | None, int | None]
"""A bar on a scale's grid: high, low, open, close."""

_JUMP: Final = (27, 20)
"""Ranges further apart than this ratio look like a split. 3-for-2, the smallest common one, is."""

_LOG_UNIT: Final = 1 << 48
_LOG_STEPS: Final = float(_LOG_UNIT)
_LOG_JUMP: Final = round(log(_JUMP[0] / _JUMP[1]) * _LOG_UNIT)
_PRICE_PLACES: Final = 57
_EXACT: Final = Context(prec=200)


def ratio(numerator: int, denominator: int) -> float:
    """Rounded once. Compiled, `/` would first round each integer to a float."""
    quotient: float = truediv(numerator, denominator)
    return quotient


class Scale(Protocol):
    unit: int
    """Grid steps in 1.0."""

    def grid(self, price: float) -> int: ...

    def price(self, value: Fraction) -> float:
        """The inverse of `grid`."""

    def far_above(self, low: int, high: int) -> bool:
        """Whether a range from `low` up lies a split's distance above one that ends at `high`."""


class LogScale:
    """Natural logs, rounded to 2⁻⁴⁸ (4e-15)."""

    unit = _LOG_UNIT

    def grid(self, price: float) -> int:
        return round(log(price) * _LOG_STEPS)

    def price(self, value: Fraction) -> float:
        return exp(value / _LOG_UNIT)

    def far_above(self, low: int, high: int) -> bool:
        return low - high > _LOG_JUMP


class PriceScale:
    """The decimals themselves: 57 places hold all 17 digits of a price as small as 1e-40."""

    unit: int = 10**_PRICE_PLACES

    def grid(self, price: float) -> int:
        return int(Decimal(repr(price)).scaleb(_PRICE_PLACES, _EXACT))

    def price(self, value: Fraction) -> float:
        return float(value / self.unit)

    def far_above(self, low: int, high: int) -> bool:
        return high > 0 and low * _JUMP[1] > high * _JUMP[0]


SCALES: Final[dict[str, Scale]] = {"log": LogScale(), "price": PriceScale()}
