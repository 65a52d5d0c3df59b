"""The paper's problem (5) for any intervals, in exact rationals."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from math import lcm, sqrt
from numbers import Integral
from typing import Any

from streamfit.model.walk import Walk
from streamfit.phrases import quoted

Number = int | float | str | Decimal | Fraction

_MAX_EXPONENT = 10_000


@dataclass(frozen=True)
class Solution:
    """One value from each interval, chosen to have the least variance."""

    x: list[Fraction]
    nu: Fraction
    """The mean of `x`. If the intervals share a range, its midpoint."""
    variance: Fraction
    degenerate: bool
    """Whether the intervals share a point, so that the variance is zero."""
    steps: int
    """Distinct potentials that the walk crossed from the median one."""

    @property
    def sigma(self) -> float:
        if 1e-300 < self.variance < 1e300:
            return sqrt(self.variance)
        wide = Context(prec=40)
        return float(wide.sqrt(wide.divide(self.variance.numerator, self.variance.denominator)))


def solve(intervals: Iterable[tuple[Number, Number]]) -> Solution:
    """Choose a value in each (a, b) so as to minimise the variance. O(N log N).

    A float stands for the decimal that it prints as: 0.1 is 1/10.

    >>> solution = solve([(6, 8), (1, 3), (5, 9), (7, 9), (2, 6)])
    >>> [str(x) for x in solution.x]
    ['6', '3', '16/3', '7', '16/3']
    """
    moves, unit = _on_one_grid(intervals)
    walk = Walk(moves)
    steps = walk.settle()
    total, count = walk.nu()
    spread, weight = walk.variance()
    nu = Fraction(total, count * unit)
    floor, ceiling = total // count, -(-total // count)
    exact = Fraction if unit == 1 else lambda bound: Fraction(bound, unit)
    x = [exact(a) if a > floor else exact(b) if b < ceiling else nu for a, b in moves]
    return Solution(x, nu, Fraction(spread, weight * unit * unit), not walk.pinned, steps)


def _on_one_grid(intervals: Iterable[tuple[Number, Number]]) -> tuple[list[tuple[int, int]], int]:
    """Scale the bounds to integers by their least common denominator, which is returned too."""
    pairs: list[tuple[Any, Any]] = []
    unit, plain = 1, True
    for index, interval in enumerate(intervals):
        try:
            a, b = interval
            if type(a) is not int or type(b) is not int:
                a, b = _rational(a), _rational(b)
                unit, plain = lcm(unit, a.denominator, b.denominator), False
        except (TypeError, ValueError, ArithmeticError):
            raise ValueError(
                f"interval {index} is not a pair of finite numbers "
                f"within 1e±{_MAX_EXPONENT}: {quoted(interval)}"
            ) from None
        if a > b:
            raise ValueError(f"interval {index} ends below its start: {quoted(interval)}")
        pairs.append((a, b))
    if not pairs:
        raise ValueError("there are no intervals to solve for")
    return pairs if plain else [(int(a * unit), int(b * unit)) for a, b in pairs], unit


def _rational(value: Number) -> Fraction:
    """The number that a value prints as. A vast exponent is refused: it would fill memory."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, Integral):
        return Fraction(int(value))
    text = str(value)
    if "/" in text:
        return Fraction(text)
    decimal = Decimal(text)
    if abs(decimal.adjusted()) > _MAX_EXPONENT:
        raise ValueError(text)
    return Fraction(decimal)
