"""Prices as integers, so that sums can be added to and taken from for ever with no drift."""

from abc import ABC, abstractmethod
from decimal import Context, Decimal
from fractions import Fraction
from math import exp, log, nan, sqrt
from operator import truediv
from typing import Any, Final, TypeAlias

Wide: TypeAlias = Any
"""An integer that needs over 64 bits. As an `int`, mypyc would keep trying to fit it in a word."""

_JUMP: Final = (27, 20)
"""Ranges further apart than this ratio, 1.35, look like a split, even one as small as 3-for-2."""

_LOG_UNIT: Final = 1 << 48
_LOG_STEPS: Final = float(_LOG_UNIT)
_LOG_JUMP: Final = round(log(_JUMP[0] / _JUMP[1]) * _LOG_UNIT)
_LARGEST_LOG: Final = 709.0  # `exp` overflows beyond it
_PRICE_PLACES: Final = 57
_EXACT: Final = Context(prec=200)
_divide: Final = truediv


def ratio(numerator: Wide, denominator: Wide) -> float:
    """A quotient, rounded once. Compiled, `/` would first round each integer to a float."""
    quotient: float = _divide(numerator, denominator)
    return quotient


def square(value: Wide) -> Wide:
    return value * value


def compare(a: int, b: int, c: int, d: int) -> int:
    """The sign of a·b − c·d. Floats settle all but near ties, and compiled they cost far less."""
    left, right = float(a) * float(b), float(c) * float(d)
    if abs(left - right) > 1e-14 * abs(left):
        return 1 if left > right else -1
    excess = a * b - c * d
    return 1 if excess > 0 else -1 if excess else 0


class Scale(ABC):
    """A way to turn prices into integers, called the *grid*, and back."""

    def __init__(self, unit: int, compact: bool) -> None:
        self.unit = unit
        """Grid steps in 1.0."""
        self.compact = compact
        """Whether every value on the grid fits 64 bits."""

    @abstractmethod
    def grid(self, price: float) -> int:
        """The price's value on the grid."""

    @abstractmethod
    def price(self, value: Fraction) -> float:
        """The inverse of `grid`."""

    @abstractmethod
    def middle(self, high: float, low: float) -> float:
        """The price that lies midway between two on this scale."""

    @abstractmethod
    def change(self, before: int, after: int) -> float:
        """The return between two prices, each given as twice its value on the grid."""

    @abstractmethod
    def moved(self, start: int, steps: float) -> float:
        """The price that lies `steps` above another, given as twice its value on the grid."""

    @abstractmethod
    def far_above(self, low: int, high: int) -> bool:
        """Whether one bar's `low` is so far above another's `high` as to suggest a split."""

    @abstractmethod
    def growth(self, before: int, after: int) -> float:
        """The log of the ratio of two prices, or NaN if they have none."""


class LogScale(Scale):
    """Natural logs, rounded to 2⁻⁴⁸ (4e-15)."""

    def __init__(self) -> None:
        super().__init__(_LOG_UNIT, True)

    def grid(self, price: float) -> int:
        return round(log(price) * _LOG_STEPS)

    def price(self, value: Fraction) -> float:
        return exp(value / _LOG_UNIT)

    def middle(self, high: float, low: float) -> float:
        return sqrt(high * low)

    def change(self, before: int, after: int) -> float:
        return exp(float(after - before) / 2 / _LOG_STEPS) - 1

    def moved(self, start: int, steps: float) -> float:
        return exp(min((float(start) / 2 + steps) / _LOG_STEPS, _LARGEST_LOG))

    def far_above(self, low: int, high: int) -> bool:
        return low - high > _LOG_JUMP

    def growth(self, before: int, after: int) -> float:
        return float(after - before) / _LOG_STEPS


class PriceScale(Scale):
    """The decimals themselves: 57 places hold all 17 digits of a price as small as 1e-40."""

    def __init__(self) -> None:
        super().__init__(10**_PRICE_PLACES, False)

    def grid(self, price: float) -> int:
        return int(Decimal(repr(price)).scaleb(_PRICE_PLACES, _EXACT))

    def price(self, value: Fraction) -> float:
        return float(value / self.unit)

    def middle(self, high: float, low: float) -> float:
        return ratio(self.grid(high) + self.grid(low), 2 * self.unit)

    def change(self, before: int, after: int) -> float:
        return ratio(after - before, 2 * self.unit)

    def moved(self, start: int, steps: float) -> float:
        return (float(start) / 2 + steps) / float(self.unit)

    def far_above(self, low: int, high: int) -> bool:
        return high > 0 and low * _JUMP[1] > high * _JUMP[0]

    def growth(self, before: int, after: int) -> float:
        return log(ratio(after, before)) if before * after > 0 else nan


SCALES: Final[dict[str, Scale]] = {"log": LogScale(), "price": PriceScale()}
