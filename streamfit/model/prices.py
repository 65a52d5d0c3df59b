"""A symbol's newest bars on a scale's grid, which all its windows read."""

from array import array
from collections.abc import MutableSequence
from typing import Final

Point = tuple[int, int, int, int]
"""A bar on a scale's grid: high, low, open, close."""

MISSING: Final = -(1 << 61)
"""An open or close that was not sent. It has more digits than a float, so no price lands on it."""


def last_price(point: Point) -> int:
    """Twice a bar's close or, with none, twice its mid-range."""
    return point[0] + point[1] if point[3] == MISSING else point[3] + point[3]


class Prices:
    """A run of bars, each addressed by `back`: the number of bars after it, so 0 is the newest.

    If `compact`, every value must fit 64 bits, and a bar takes 32 bytes rather than 160. The newest
    bar, which is revised with every trade, is kept apart from the rest.
    """

    def __init__(self, points: list[Point], compact: bool) -> None:
        self.count = len(points)
        self._newest: Point = points[-1] if points else (0, 0, 0, 0)
        values = [value for point in points[:-1] for value in point]
        self._values: MutableSequence[int] = array("q", values) if compact else values

    def high(self, back: int) -> int:
        return self._values[-(4 * back)] if back else self._newest[0]

    def low(self, back: int) -> int:
        return self._values[1 - 4 * back] if back else self._newest[1]

    def middle(self, back: int) -> int:
        """Twice the mid-range, which keeps it whole."""
        return self.high(back) + self.low(back)

    def point(self, back: int) -> Point:
        if not back:
            return self._newest
        values, index = self._values, -(4 * back)
        return values[index], values[index + 1], values[index + 2], values[index + 3]

    def insert(self, back: int, point: Point) -> None:
        if back:
            index = 4 * (self.count - back)
            for value in reversed(point):
                self._values.insert(index, value)
        else:
            if self.count:
                self._values.extend(self._newest)
            self._newest = point
        self.count += 1

    def replace(self, back: int, point: Point) -> None:
        if back:
            values, index = self._values, -(4 * back)
            values[index], values[index + 1], values[index + 2], values[index + 3] = point
        else:
            self._newest = point

    def drop_oldest(self, count: int) -> None:
        del self._values[: 4 * count]
        self.count -= count
