"""The paper's problem (2): the calmest path that takes one price from each bar.

That path is a taut string whose two loose ends both have the slope ν. It is held here as two
funnels that open away from an *anchor*, a touch that the bars force whatever ν is. A new bar
extends the forward funnel. The backward funnel was built a bar at a time and each stage kept, so
an expiry just drops the last stage. Before the bars that force the anchor expire, a later bend
takes its place.
"""

from collections import deque
from fractions import Fraction
from itertools import islice, pairwise
from math import sqrt
from typing import Final

from streamfit.model.funnel import Bend, Funnel, departure, energy, extended
from streamfit.model.line import Kink, Slope, straighten
from streamfit.model.scale import Point, ratio

_STRIDE: Final = 12
"""Bars from the window's start to a new anchor. More saves a little time and costs memory."""


class Path:
    """Follows a window's bars. Whoever changes `points` then says how, with the methods below."""

    def __init__(self, points: deque[Point]) -> None:
        self._points = points
        self._start = 0
        self._nu = (0, 1)
        self._kink: Kink | None = None  # what forces the anchor; without it, start cold
        self._anchor = Bend(0, 0)
        self._forward = self._yesterday = (self._anchor, self._anchor, self._anchor)
        self._backward: list[Funnel] = []  # in mirrored time, one stage for each bar back

    def appended(self) -> None:
        """A bar was added at the end. O(1) on real bars."""
        if self._kink is not None:
            self._yesterday = self._forward
            self._take_today()

    def revised(self) -> None:
        """The newest bar was replaced. O(1) on real bars."""
        if self._kink is not None and self._kink.until < self._start + len(self._points) - 1:
            self._take_today()
        else:
            self._kink = None

    def expired(self) -> None:
        """The oldest bar was dropped. O(1) amortised on real bars."""
        self._start += 1
        if self._kink is None:
            return
        if self._start <= self._kink.since:
            self._backward.pop()
        else:
            self._move_anchor()

    def disturbed(self) -> None:
        """Any other change. The next answer costs O(N)."""
        self._kink = None

    def estimate(self, unit: int) -> tuple[float, float]:
        """ν and σ of the path through two or more bars."""
        line = self._line()
        if line is not None:
            return ratio(line.rise, line.run * unit), 0.0
        first, last = self._ends()
        rise, run = self._nu
        squares = first.energy + last.energy - self._anchor.energy - energy(rise, run)
        moves = len(self._points) - 1
        return ratio(rise, run * unit), sqrt(ratio(max(squares, 0), moves * unit * unit))

    def prices(self) -> list[Fraction]:
        """The path's value at each of two or more bars. O(N)."""
        line = self._line()
        if line is not None:
            return self._centred(Fraction(line.rise, line.run))
        first, last = self._ends()
        corners = [(-x, Fraction(y)) for x, y in _way_back(first)]
        corners += [(x, Fraction(y)) for x, y in reversed(_way_back(last)[:-1])]
        nu = Fraction(*self._nu)
        end = self._start + len(self._points)
        corners.insert(0, (self._start, first.y - nu * (-first.x - self._start)))
        corners.append((end, last.y + nu * (end - last.x)))
        return [
            y0 + (y1 - y0) * (x - x0) / (x1 - x0)
            for (x0, y0), (x1, y1) in pairwise(corners)
            for x in range(x0, x1)
        ]

    def _centred(self, slope: Fraction) -> list[Fraction]:
        top = min(point[0] - slope * x for x, point in enumerate(self._points))
        bottom = max(point[1] - slope * x for x, point in enumerate(self._points))
        return [(top + bottom) / 2 + slope * x for x in range(len(self._points))]

    def _take_today(self) -> None:
        today = self._points[-1]
        x = self._start + len(self._points) - 1
        self._forward = extended(self._yesterday, x, today[0], today[1])

    def _line(self) -> Slope | None:
        """The slope of a straight fit, if there is one. If not, there is an anchor afterwards."""
        if self._kink is not None:
            return None
        found = straighten(self._points, self._start)
        if isinstance(found, Slope):
            return found
        anchor = Bend(found.x, found.y)
        self._forward = (anchor, anchor, anchor)
        later = islice(self._points, found.x + 1 - self._start, None)
        for x, point in enumerate(later, found.x + 1):
            self._yesterday = self._forward
            self._forward = extended(self._forward, x, point[0], point[1])
        self._set_anchor(found, anchor)
        return None

    def _set_anchor(self, kink: Kink, anchor: Bend) -> None:
        self._kink = kink
        self._anchor = anchor
        mirror = Bend(-kink.x, kink.y)
        funnel = (mirror, mirror, mirror)
        self._backward = []
        earlier = list(islice(self._points, kink.x - self._start))
        for x, point in enumerate(reversed(earlier), 1 - kink.x):
            funnel = extended(funnel, x, point[0], point[1])
            self._backward.append(funnel)

    def _move_anchor(self) -> None:
        """Anchor at a later bend. Today's bar has no say in it, so it stays free to change."""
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
        bars = list(islice(self._points, bend.x - self._start + 1))
        onward = self._yesterday[1].first_from(bend.x + 1)
        at_high = onward.rise * bend.run > bend.rise * onward.run
        for back in range(1, len(bars)):
            high, low, _, _ = bars[-1 - back]
            line = bend.y * bend.run - bend.rise * back
            if low * bend.run >= line if at_high else high * bend.run <= line:
                return bend.x - back
        return None

    def _ends(self) -> tuple[Bend, Bend]:
        """The first and last touch, and in `_nu` the slope between them.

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
            excess = step[0] * run - rise * step[1]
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
    return under[0] * slope[1] < slope[0] * under[1] and slope[0] * over[1] < over[0] * slope[1]


def _way_back(end: Bend) -> list[tuple[int, int]]:
    corners = []
    bend: Bend | None = end
    while bend is not None:
        corners.append((bend.x, bend.y))
        bend = bend.parent
    return corners
