"""Funnels: strings pulled taut from a fixed point, through some bars, to the last high and low.

A point is a day's number x and a price y. A string must pass between each day's high and low.

The two strings share their course up to an apex. Beyond it the upper one bends only at highs and
the lower one only at lows. Every other way out of the last bar, to a further point or along a
given slope, leaves from one of those bends. Bends never change once made, so an older funnel
stays valid beside a newer one, and taking a bar back costs nothing.
"""

from __future__ import annotations

from streamfit.model.scale import compare, square


class Bend:
    """A point where a string touches a high or a low, and the way to it from the fixed point."""

    __slots__ = ("_energy", "depth", "parent", "rise", "run", "skip", "x", "y")

    def __init__(self, x: int, y: int, parent: Bend | None = None) -> None:
        self.x = x
        self.y = y
        self.parent = parent
        # A skew-binary pointer to an earlier bend, for searching long convex runs in O(log N).
        self.skip = parent
        if parent is None:
            self.run = self.rise = self._energy = self.depth = 0
            return
        self.run = x - parent.x
        self.rise = y - parent.y
        self._energy = -1
        self.depth = depth = parent.depth + 1
        hop = parent.skip
        if hop is not None:
            far = hop.skip
            if far is not None and depth - 1 - hop.depth == hop.depth - far.depth:
                self.skip = far

    def energy(self) -> int:
        """The sum of the squared daily moves on the way here, worked out when first asked for."""
        if self._energy < 0:
            way, bend = [], self
            while bend._energy < 0 and bend.parent is not None:
                way.append(bend)
                bend = bend.parent
            total = bend._energy
            for bend in reversed(way):
                total = bend._energy = total + energy(bend.rise, bend.run)
        return self._energy

    def first_from(self, x: int) -> Bend:
        """The earliest bend on the way here that lies at or after `x`; failing that, this one."""
        bend = self
        while bend.parent is not None and bend.parent.x >= x:
            skip = bend.skip
            bend = skip if skip is not None and skip.x >= x else bend.parent
        return bend

    def forget_way(self) -> None:
        """Make this the fixed point, and let the bends before it be freed."""
        self.energy()
        bend: Bend | None = self
        while bend is not None:
            parent = bend.parent
            bend.parent = bend.skip = None
            bend = parent


Funnel = tuple[Bend, Bend, Bend]
"""The apex, and the ends of the upper and the lower string."""


def energy(rise: int, run: int) -> int:
    """The squared daily moves of a straight stretch, summed.

    Each day's square is rounded to the grid alone, so the sum does not depend on where a straight
    line is cut into stretches.
    """
    total: int = square(rise) // (run * run) * run
    return total


def extended(funnel: Funnel, x: int, high: int, low: int) -> Funnel:
    """The funnel with one more bar. O(log N), and O(1) unless prices curve steadily."""
    apex, upper, lower = funnel
    edge = apex.x
    to_high = _last_bend(upper, edge, True, x, high)
    if to_high is None:
        to_high = apex = _last_bend(lower, edge, False, x, high) or apex
    to_low = _last_bend(lower, edge, False, x, low)
    if to_low is None:
        to_low = apex = _last_bend(upper, edge, True, x, low) or apex
    return apex, Bend(x, high, to_high), Bend(x, low, to_low)


def departure(funnel: Funnel, rise: int, run: int) -> Bend:
    """The last bend of the string that leaves the funnel with the slope rise / run."""
    apex, upper, lower = funnel
    edge = apex.x
    return _last_turn(upper, edge, rise, run) or _last_turn(lower, edge, -rise, -run) or apex


def _last_bend(bend: Bend, edge: int, highs: bool, x: int, y: int) -> Bend | None:
    """The last bend after day `edge`, of highs or of lows, that a string to (x, y) wraps round."""
    side = 1 if highs else -1
    while bend.x > edge:
        if compare(y - bend.y, bend.run, bend.rise, x - bend.x) == side:
            return bend
        skip, parent = bend.skip, bend.parent
        assert skip is not None and parent is not None
        bend = parent
        far = skip is not parent and skip.x > edge
        if far and compare(y - skip.y, skip.run, skip.rise, x - skip.x) != side:
            bend = skip
    return None


def _last_turn(bend: Bend, edge: int, rise: int, run: int) -> Bend | None:
    """The last bend after day `edge` that a string with the slope rise / run wraps round.

    The string is one of highs. For one of lows, negate both `rise` and `run`.
    """
    while bend.x > edge:
        if compare(rise, bend.run, bend.rise, run) > 0:
            return bend
        skip, parent = bend.skip, bend.parent
        assert skip is not None and parent is not None
        bend = skip if skip.x > edge and compare(rise, skip.run, skip.rise, run) <= 0 else parent
    return None
