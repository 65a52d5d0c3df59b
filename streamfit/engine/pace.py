"""Which symbols' fits are held back, so that each is fitted at most once an interval."""

from dataclasses import dataclass
from heapq import heappop, heappush


@dataclass(slots=True)
class Hold:
    """A symbol with ticks that have yet to be fitted."""

    due: float
    """When it may be fitted, in seconds since the epoch."""
    seen: float
    edited: float
    """`seen` and `edited` stand in for the summary's, which is not rewritten for each tick."""


class Pace:
    """When each symbol was last fitted, and a queue of those that must wait for their next fit."""

    def __init__(self, interval: float) -> None:
        self.holds: dict[str, Hold] = {}
        self._interval = interval
        self._fitted: dict[str, float] = {}
        self._queue: list[tuple[float, str]] = []
        """A heap. An entry counts only while it matches the symbol's hold."""

    @property
    def due_at(self) -> float | None:
        """When the first hold ends, if there is any."""
        queue, holds = self._queue, self.holds
        while queue:
            due, symbol = queue[0]
            if symbol in holds and holds[symbol].due == due:
                return due
            heappop(queue)
        return None

    def next_fit(self, symbol: str, now: float) -> float | None:
        """When the symbol may be fitted again, or None if it may be at once."""
        last = self._fitted.get(symbol)
        return (
            last + self._interval if last is not None and 0 <= now - last < self._interval else None
        )

    def hold(self, symbol: str, hold: Hold) -> None:
        self.holds[symbol] = hold
        heappush(self._queue, (hold.due, symbol))

    def due(self, now: float) -> str | None:
        """The symbol that has been due for longest."""
        due = self.due_at
        # Only a clock that was set back can put one further off than the interval.
        if due is None or now < due <= now + self._interval:
            return None
        return self._queue[0][1]

    def fitted(self, symbol: str, now: float) -> None:
        self.holds.pop(symbol, None)
        if self._interval:
            self._fitted[symbol] = now

    def forget(self, symbol: str) -> None:
        self.holds.pop(symbol, None)
        self._fitted.pop(symbol, None)

    def make_all_due(self) -> None:
        for hold in self.holds.values():
            hold.due = 0.0
        self._queue = sorted((0.0, symbol) for symbol in self.holds)
