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

    def add(self, before: Point, after: Point) -> None:
        span, middle, close, body, bodies, gap, wicks, no_closes, no_body = _terms(before, after)
        self._ranges += span
        self._middles += middle
        self._closes += close
        self._body += body
        self._bodies += bodies
        self._gaps += gap
        self._wicks += wicks
        self._without_closes += no_closes
        self._without_body += no_body

    def remove(self, before: Point, after: Point) -> None:
        span, middle, close, body, bodies, gap, wicks, no_closes, no_body = _terms(before, after)
        self._ranges -= span
        self._middles -= middle
        self._closes -= close
        self._body -= body
        self._bodies -= bodies
        self._gaps -= gap
        self._wicks -= wicks
        self._without_closes -= no_closes
        self._without_body -= no_body

    def figures(self, first: Point, last: Point, n: int, unit: int, periods: float) -> Figures:
        """Annualised figures for the n moves from `first` to `last`; None where inputs lack.

        Whatever could cancel is subtracted in integers. Only then does it become a float.
        """
        step = 1 / float(unit)
        per_bar = periods * step * step / n
        ranges = self._ranges * per_bar
        parkinson = ranges * _PARKINSON
        wicks = self._wicks * per_bar
        vol: float | None = None
        close: float | None = None
        garman_klass: float | None = None
        rogers_satchell: float | None = None
        yang_zhang: float | None = None
        if not self._without_body:
            garman_klass = sqrt(ranges / 2 - _BODY * (self._bodies * per_bar))
            rogers_satchell = sqrt(wicks)
        if n > 1:
            per_move = per_bar / (n - 1)
            # The moves of one series sum to its last value less its first.
            drift = last[0] + last[1] - first[0] - first[1]
            vol = sqrt((n * self._middles - drift * drift) * per_move / 4 + _BODY * parkinson)
            first_close, last_close = first[3], last[3]
            if not self._without_closes and first_close is not None and last_close is not None:
                drift = last_close - first_close
                close = sqrt((n * self._closes - drift * drift) * per_move)
                if not self._without_body:
                    overnight = drift - self._body
                    gaps = (n * self._gaps - overnight * overnight) * per_move
                    bodies = (n * self._bodies - self._body * self._body) * per_move
                    weight = 0.34 / (1.34 + (n + 1) / (n - 1))
                    yang_zhang = sqrt(gaps + weight * bodies + (1 - weight) * wicks)
        return vol, sqrt(parkinson), close, garman_klass, rogers_satchell, yang_zhang


def _terms(before: Point, after: Point) -> tuple[int, int, int, int, int, int, int, int, int]:
    """What a move adds to each sum, in the order in which `Volatility` lists them."""
    high, low, open, close = after
    previous = before[3]
    span = high - low
    middle = high + low - before[0] - before[1]
    move = body = gap = wicks = 0
    no_closes = no_body = 1
    if close is not None:
        if previous is not None:
            move, no_closes = close - previous, 0
        if open is not None:
            body, no_body = close - open, 0
            wicks = (high - close) * (high - open) + (close - low) * (open - low)
            gap = 0 if previous is None else open - previous
    spans, middles, moves = span * span, middle * middle, move * move
    return spans, middles, moves, body, body * body, gap * gap, wicks, no_closes, no_body
