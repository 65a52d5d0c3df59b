"""Volatility estimators over a window, from integer sums that each move adds to and takes from."""

from __future__ import annotations

from math import exp, log, nan, sqrt
from typing import Final

from streamfit.model.prices import MISSING, Point
from streamfit.model.scale import Wide, ratio, square

_PARKINSON: Final = 1 / (4 * log(2))
_BODY: Final = 2 * log(2) - 1

_Z90: Final = 1.645
_LEAST_ERROR: Final = 0.63
_ERROR_BY_SPREAD: Final = 0.575

Volatilities = tuple[float, float, float, float, float, float, float, float]
"""`vol`, Parkinson, close-to-close, Garman-Klass, Rogers-Satchell, Yang-Zhang, and `vol`'s band."""


class Sums:
    """The sums over a run of moves that the estimators need.

    A move brings in the newer of its two bars, so N moves cover N bars.
    """

    def __init__(self) -> None:
        self.ranges: Wide = 0  # Σ(h - l)²
        self.middles: Wide = 0  # Σ(move of h + l)²
        self.squared_shares: Wide = 0  # Σu², where u is what a move adds to `vol`'s variance
        self.closes: Wide = 0  # Σ(move of c)²
        self.body = 0  # Σ(c - o)
        self.bodies: Wide = 0  # Σ(c - o)²
        self.gaps: Wide = 0  # Σ(o - previous c)²
        self.wicks: Wide = 0  # Σ[(h - c)(h - o) + (l - c)(l - o)]
        self.without_closes = 0  # how many moves lack a close at either end
        self.without_body = 0  # how many bars lack an open or a close

    def set_sum(self, one: Sums, other: Sums) -> None:
        self.ranges = one.ranges + other.ranges
        self.middles = one.middles + other.middles
        self.squared_shares = one.squared_shares + other.squared_shares
        self.closes = one.closes + other.closes
        self.body = one.body + other.body
        self.bodies = one.bodies + other.bodies
        self.gaps = one.gaps + other.gaps
        self.wicks = one.wicks + other.wicks
        self.without_closes = one.without_closes + other.without_closes
        self.without_body = one.without_body + other.without_body

    def subtract(self, other: Sums) -> None:
        self.ranges -= other.ranges
        self.middles -= other.middles
        self.squared_shares -= other.squared_shares
        self.closes -= other.closes
        self.body -= other.body
        self.bodies -= other.bodies
        self.gaps -= other.gaps
        self.wicks -= other.wicks
        self.without_closes -= other.without_closes
        self.without_body -= other.without_body


def of_move(before: Point, after: Point) -> Sums:
    """The sums of the one move between two bars."""
    sums = Sums()
    high, low, open, close = after
    previous = before[3]
    span = high - low
    middle = high + low - before[0] - before[1]
    sums.ranges = square(span)
    sums.middles = square(middle)
    width, move = float(span), float(middle)
    share = int(move * move / 4 + _BODY * _PARKINSON * width * width)
    sums.squared_shares = square(share)
    sums.without_closes = sums.without_body = 1
    if close != MISSING:
        if previous != MISSING:
            change = close - previous
            sums.closes, sums.without_closes = square(change), 0
        if open != MISSING:
            body = close - open
            sums.body, sums.bodies, sums.without_body = body, square(body), 0
            upper: Wide = high - close
            lower: Wide = close - low
            sums.wicks = upper * (high - open) + lower * (open - low)
            if previous != MISSING:
                gap = open - previous
                sums.gaps = square(gap)
    return sums


def vol(ranges: float, middles: Wide, drift: int, n: int, per_bar: float) -> float:
    """`vol` of two or more moves. `drift` is the sum of the moves of h + l."""
    spread = float(n * middles - square(drift))
    return sqrt(spread * (per_bar / (n - 1)) / 4 + _BODY * (ranges * per_bar * _PARKINSON))


def volatilities(sums: Sums, first: Point, last: Point, n: int, per_bar: float) -> Volatilities:
    """Annualised figures for the n moves from `first` to `last`; NaN where a price is missing.

    `per_bar` turns a sum of n squares on the grid into a year's variance. Whatever could cancel is
    subtracted in integers. Only then does it become a float.
    """
    squares = float(sums.ranges)
    ranges = squares * per_bar
    wicks = float(sums.wicks) * per_bar
    middle = close = garman_klass = rogers_satchell = yang_zhang = width = nan
    if not sums.without_body:
        garman_klass = sqrt(ranges / 2 - _BODY * (float(sums.bodies) * per_bar))
        rogers_satchell = sqrt(wicks)
    if n > 1:
        per_move = per_bar / (n - 1)
        # The moves of one series sum to its last value less its first.
        middle = vol(squares, sums.middles, last[0] + last[1] - first[0] - first[1], n, per_bar)
        width = exp(_Z90 * _error(sums, squares, n))
        if not sums.without_closes:
            drift = last[3] - first[3]
            close = sqrt(float(n * sums.closes - square(drift)) * per_move)
            if not sums.without_body:
                overnight = drift - sums.body
                gaps = float(n * sums.gaps - square(overnight)) * per_move
                bodies = float(n * sums.bodies - square(sums.body)) * per_move
                weight = 0.34 / (1.34 + (n + 1) / (n - 1))
                yang_zhang = sqrt(gaps + weight * bodies + (1 - weight) * wicks)
    parkinson = sqrt(ranges * _PARKINSON)
    low, high = middle / width, middle * width
    return middle, parkinson, close, garman_klass, rogers_satchell, yang_zhang, low, high


def _error(sums: Sums, ranges: float, n: int) -> float:
    """The standard error of ln `vol`: that of Brownian motion, or more if the days are uneven."""
    total = float(sums.middles) / 4 + _BODY * _PARKINSON * ranges
    if total > 1e150:  # its square is beyond a float
        unevenness = ratio(sums.squared_shares, int(total) ** 2)
    else:
        unevenness = float(sums.squared_shares) / (total * total) if total else 0.0
    spread = sqrt(max(n * unevenness - 1, 0.0))
    return max(_LEAST_ERROR, _ERROR_BY_SPREAD * spread) / sqrt(float(n))
