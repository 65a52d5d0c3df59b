"""Volatility estimators over a window, from integer sums that each move adds to and takes from."""

from math import log, sqrt
from typing import Final

from streamfit.model.scale import Point

_PARKINSON: Final = 1 / (4 * log(2))
_BODY: Final = 2 * log(2) - 1

Figures = tuple[float | None, float, float | None, float | None, float | None, float | None]
"""`vol`, Parkinson, close-to-close, Garman-Klass, Rogers-Satchell and Yang-Zhang."""


class Volatility:
    """A move counts the newer of its two bars, so N moves cover the newest N bars."""

    def __init__(self) -> None:
        self._ranges = 0  # Σ(h - l)²
        self._middles = 0  # Σ(move of h + l)²
        self._closes = 0  # Σ(move of c)²
        self._body = 0  # Σ(c - o)
        self._bodies = 0  # Σ(c - o)²
        self._gaps = 0  # Σ(o - previous c)²
        self._wicks = 0  # Σ[(h - c)(h - o) + (l - c)(l - o)]
        self._without_closes = 0
        self._without_body = 0

    def count(self, before: Point, after: Point, sign: int) -> None:
        """Add a move (sign 1) or take it away (sign -1). O(1)."""
        high, low, open, close = after
        previous = before[3]
        span = high - low
        middle = high + low - before[0] - before[1]
        self._ranges += sign * span * span
        self._middles += sign * middle * middle
        if close is None or previous is None:
            self._without_closes += sign
        else:
            move = close - previous
            self._closes += sign * move * move
        if close is None or open is None:
            self._without_body += sign
            return
        body = close - open
        self._body += sign * body
        self._bodies += sign * body * body
        self._wicks += sign * ((high - close) * (high - open) + (low - close) * (low - open))
        if previous is not None:
            gap = open - previous
            self._gaps += sign * gap * gap

    def figures(self, first: Point, last: Point, n: int, unit: int, periods: float) -> Figures:
        """Annualised figures for the n moves from `first` to `last`; None where inputs lack."""
        per_bar = n * unit * unit
        per_move = per_bar * (n - 1)
        ranges = self._ranges / per_bar
        parkinson = ranges * _PARKINSON
        vol = close = garman_klass = rogers_satchell = yang_zhang = None
        if n > 1:
            # The moves of one series sum to its last value less its first.
            drift = last[0] + last[1] - first[0] - first[1]
            middles = (n * self._middles - drift * drift) / per_move / 4
            vol = sqrt(periods * (middles + _BODY * parkinson))
        wicks = self._wicks / per_bar
        if not self._without_body:
            garman_klass = sqrt(periods * (ranges / 2 - _BODY * (self._bodies / per_bar)))
            rogers_satchell = sqrt(periods * wicks)
        first_close, last_close = first[3], last[3]
        if n > 1 and not self._without_closes:
            assert first_close is not None and last_close is not None
            drift = last_close - first_close
            close = sqrt(periods * ((n * self._closes - drift * drift) / per_move))
            if not self._without_body:
                overnight = drift - self._body
                gaps = (n * self._gaps - overnight * overnight) / per_move
                bodies = (n * self._bodies - self._body * self._body) / per_move
                weight = 0.34 / (1.34 + (n + 1) / (n - 1))
                yang_zhang = sqrt(periods * (gaps + weight * bodies + (1 - weight) * wicks))
        return vol, sqrt(periods * parkinson), close, garman_klass, rogers_satchell, yang_zhang
