"""The paper's problem (2): the calmest path that takes one price from each bar.

The walk chooses each day's move by itself. Here the moves must also join up into one run of prices.

That path is a taut string whose two loose ends both have the slope ν. It is held here as two
funnels that open away from an *anchor*, a touch that the bars force whatever ν is. A new bar
extends the forward funnel. The backward funnel was built a bar at a time and each stage kept, so
an expiry just drops the last stage. Before the bars that force the anchor expire, a later bend
takes its place.
"""

from fractions import Fraction
from itertools import pairwise
from math import sqrt
from typing import Final

from streamfit.model.funnel import Bend, Funnel, departure, energy, extended
from streamfit.model.line import Kink, Slope, straighten
from streamfit.model.prices import Prices
from streamfit.model.scale import Wide, compare, ratio, square

_STRIDE: Final = 24
"""Bars from the window's start to a new anchor. More saves a little time and costs memory."""


class Path:
    """The path through the newest `count` bars of `prices`, whose days it numbers as `x`.

    After each change to `prices`, call `appended`, `revised` or `expired`.
    """

    def __init__(self, prices: Prices, count: int, unit: Wide) -> None:
        self._prices = prices
        self._unit = unit
        self._unit_squared = square(unit)
        self._start = 0
        self._end = count - 1
        self._nu = (0, 1)
        self._kink: Kink | None = None  # what forces the anchor; None if none is known
        self._anchor = Bend(0, 0)
        self._forward = self._yesterday = (self._anchor, self._anchor, self._anchor)
        self._backward: list[Funnel] = []  # in mirrored time, one stage for each bar back
        # Most revisions leave the first and last touch, and so the estimate, as they were.
        self._touches = (self._anchor, self._anchor)
        self._estimate = (0.0, 0.0)
        self._estimated_moves = 0

    def appended(self, high: int, low: int) -> None:
        """Take in a new newest bar. O(1) on real bars."""
        self._end += 1
        if self._kink is not None:
            self._yesterday = self._forward
            self._forward = extended(self._yesterday, self._end, high, low)

    def revised(self, high: int, low: int) -> None:
        """Replace the newest bar. O(1) on real bars."""
        if self._kink is not None and self._kink.until < self._end:
            self._forward = extended(self._yesterday, self._end, high, low)
        else:
            self._kink = None

    def expired(self) -> None:
        """Drop the oldest bar. O(1) amortised on real bars."""
        self._start += 1
        if self._kink is None:
            return
        if self._start <= self._kink.since:
            self._backward.pop()
        else:
            self._move_anchor()

    def estimate(self) -> tuple[float, float]:
        """ν and σ of the path through two or more bars, each divided by `unit`."""
        line, unit = self._line(), self._unit
        if line is not None:
            return ratio(line.rise, line.run * unit), 0.0
        first, last = self._ends()
        moves = self._end - self._start
        known = first is self._touches[0] and last is self._touches[1]
        if not known or moves != self._estimated_moves:
            rise, run = self._nu
            squares = first.energy() + last.energy() - self._anchor.energy() - energy(rise, run)
            variance = ratio(max(squares, 0), moves * self._unit_squared)
            self._estimate = (ratio(rise, run * unit), sqrt(variance))
            self._touches, self._estimated_moves = (first, last), moves
        return self._estimate

    def prices(self) -> list[Fraction]:
        """The path's value at each of two or more bars. O(N)."""
        line = self._line()
        if line is not None:
            return self._centred(Fraction(line.rise, line.run))
        first, last = self._ends()
        corners = [(-x, Fraction(y)) for x, y in _way_back(first)]
        corners += [(x, Fraction(y)) for x, y in reversed(_way_back(last)[:-1])]
        nu = Fraction(*self._nu)
        end = self._end + 1
        corners.insert(0, (self._start, first.y - nu * (-first.x - self._start)))
        corners.append((end, last.y + nu * (end - last.x)))
        return [
            y0 + (y1 - y0) * (x - x0) / (x1 - x0)
            for (x0, y0), (x1, y1) in pairwise(corners)
            for x in range(x0, x1)
        ]

    def _centred(self, slope: Fraction) -> list[Fraction]:
        """The line of this slope that lies midway between the highest and lowest that fit."""
        backs = range(self._end - self._start, -1, -1)
        top = min([self._prices.high(back) + slope * back for back in backs])
        bottom = max([self._prices.low(back) + slope * back for back in backs])
        return [(top + bottom) / 2 - slope * back for back in backs]

    def _high(self, x: int) -> int:
        return self._prices.high(self._end - x)

    def _low(self, x: int) -> int:
        return self._prices.low(self._end - x)

    def _line(self) -> Slope | None:
        """The slope of a straight fit, if there is one. If not, there is an anchor afterwards."""
        if self._kink is not None:
            return None
        found = straighten(self._prices, self._start, self._end)
        if isinstance(found, Slope):
            return found
        anchor = Bend(found.x, found.y)
        self._forward = (anchor, anchor, anchor)
        for x in range(found.x + 1, self._end + 1):
            self._yesterday = self._forward
            self._forward = extended(self._forward, x, self._high(x), self._low(x))
        self._set_anchor(found, anchor)
        return None

    def _set_anchor(self, kink: Kink, anchor: Bend) -> None:
        """Take a new anchor, and build the backward funnel from it to the oldest bar."""
        self._kink = kink
        self._anchor = anchor
        mirror = Bend(-kink.x, kink.y)
        funnel = (mirror, mirror, mirror)
        self._backward = []
        for x in range(kink.x - 1, self._start - 1, -1):
            funnel = extended(funnel, -x, self._high(x), self._low(x))
            self._backward.append(funnel)

    def _move_anchor(self) -> None:
        """Anchor at a later bend. Today's bar is not consulted, so it may still be revised."""
        apex, upper, _ = self._yesterday
        reach = _STRIDE
        while True:
            bend = apex.first_from(self._start + reach)
            since = self._forced_since(bend)
            if since is not None and (bend is apex or 4 * (since - self._start) >= reach):
                bend.forget_way()
                self._set_anchor(Kink(bend.x, bend.y, since, upper.x), bend)
                return
            if bend is apex:
                self._kink = None
                return
            reach = 2 * (bend.x - self._start)

    def _forced_since(self, bend: Bend) -> int | None:
        """The latest earlier bar that stops the string from leaving this bend behind.

        At a high, that is a bar whose low reaches the line along which the string arrives.
        """
        if bend.parent is None or bend.x <= self._start:
            return None
        onward = self._yesterday[1].first_from(bend.x + 1)
        at_high = compare(onward.rise, bend.run, bend.rise, onward.run) > 0
        for x in range(bend.x - 1, self._start - 1, -1):
            price = self._low(x) if at_high else self._high(x)
            above = compare(price - bend.y, bend.run, bend.rise, x - bend.x)
            if above >= 0 if at_high else above <= 0:
                return x
        return None

    def _ends(self) -> tuple[Bend, Bend]:
        """Find the path's first and last touch, and set `_nu` to the slope between them.

        A guess at ν fixes both touches, and the slope between them is a Newton step towards the
        true ν. From the previous ν, one step is nearly always enough. Steps that would leave the
        bracket of earlier guesses are replaced by bisection, so none is taken twice.
        """
        backward, forward = self._backward[-1], self._forward
        rise, run = self._nu
        under: tuple[int, int] | None = None
        over: tuple[int, int] | None = None
        while True:
            first = departure(backward, -rise, run)
            last = departure(forward, rise, run)
            step = (last.y - first.y, last.x + first.x)
            excess = 0 if step == (rise, run) else compare(step[0], run, rise, step[1])
            if not excess:
                self._nu = step
                return first, last
            if excess > 0:
                under = (rise, run)
            else:
                over = (rise, run)
            if under is not None and over is not None and not _between(under, step, over):
                middle = (Fraction(*under) + Fraction(*over)) / 2
                step = (middle.numerator, middle.denominator)
            rise, run = step


def _between(under: tuple[int, int], slope: tuple[int, int], over: tuple[int, int]) -> bool:
    rise, run = slope
    return compare(under[0], run, rise, under[1]) < 0 < compare(over[0], run, rise, over[1])


def _way_back(end: Bend) -> list[tuple[int, int]]:
    corners = []
    bend: Bend | None = end
    while bend is not None:
        corners.append((bend.x, bend.y))
        bend = bend.parent
    return corners
