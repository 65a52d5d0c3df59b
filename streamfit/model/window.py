"""A rolling window of bars, and the estimators that follow its moves."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from streamfit.model.path import Path
from streamfit.model.scale import Point
from streamfit.model.volatility import Volatility
from streamfit.model.walk import Walk


class Window:
    """The newest `size` moves. A place is given as `back`: the number of bars after it."""

    def __init__(self, size: int, points: Sequence[Point] = ()) -> None:
        self.size = size
        self.points = deque(points[-size - 1 :])
        self.walk = Walk(self.moves())
        self.path = Path(self.points)
        self.volatility = Volatility()
        for before, after in pairwise(self.points):
            self.volatility.add(before, after)

    def moves(self) -> list[tuple[int, int]]:
        """The interval that each day-to-day move must lie in. O(N)."""
        return [(new[1] - old[0], new[0] - old[1]) for old, new in pairwise(self.points)]

    def insert(self, back: int, point: Point) -> None:
        points = self.points
        if back == 0:
            if points:
                self._link(points[-1], point)
            points.append(point)
            self.path.appended()
        elif back <= self.size:
            self._splice(len(points) - back, 0, point)
        if len(points) > self.size + 1:
            self._unlink(points.popleft(), points[0])
            self.path.expired()

    def replace(self, back: int, point: Point) -> None:
        points = self.points
        if back == 0 and len(points) > 1:
            self._unlink(points[-2], points[-1])
            self._link(points[-2], point)
            points[-1] = point
            self.path.revised()
        elif back <= self.size:
            self._splice(len(points) - 1 - back, 1, point)

    def remove(self, back: int, older: Point | None) -> None:
        """Take out a bar. `older` is the one before the window, if any, which now comes back."""
        self._splice(len(self.points) - 1 - back, 1, None)
        if older is not None:
            self._splice(0, 0, older)

    def _splice(self, index: int, count: int, point: Point | None) -> None:
        """Put `point`, or nothing, in place of the `count` bars (0 or 1) at `index`."""
        points = self.points
        for before, after in self._around(index, count):
            self._unlink(before, after)
        if count:
            del points[index]
        if point is not None:
            points.insert(index, point)
        for before, after in self._around(index, 0 if point is None else 1):
            self._link(before, after)
        self.path.disturbed()

    def _around(self, index: int, count: int) -> list[tuple[Point, Point]]:
        points = self.points
        places = range(max(index, 1), min(index + count + 1, len(points)))
        return [(points[place - 1], points[place]) for place in places]

    def _link(self, before: Point, after: Point) -> None:
        self.walk.add(after[1] - before[0], after[0] - before[1])
        self.volatility.add(before, after)

    def _unlink(self, before: Point, after: Point) -> None:
        self.walk.remove(after[1] - before[0], after[0] - before[1])
        self.volatility.remove(before, after)
