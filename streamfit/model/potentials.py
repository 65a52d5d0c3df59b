"""The paper's potentials: the bounds of every interval in a window, in rising order.

A bound is kept as a *key*: 2a for a lower bound a, and 2b + 1 for an upper bound b. A number t has
a *place* among the keys, ⌊t⌋ + ⌈t⌉. A key is at or below that place exactly when a ≤ t or b < t.
So a fraction is compared with bounds in integers, and ties need no special case.

For example, the interval [3, 4] has the keys 6 and 9. The numbers 3, 3.5 and 4 have the places 6,
7 and 8, so each has passed the lower bound, and none has passed the upper.
"""

from collections.abc import Iterator

from sortedcontainers import SortedList


def bound_of(key: int) -> int:
    return key >> 1


def is_upper(key: int) -> bool:
    """Whether a key stands for an upper bound bᵢ, and not a lower bound aᵢ."""
    return key & 1 == 1


def place_of(numerator: int, denominator: int) -> int:
    """The place of a fraction among the keys.

    >>> place_of(3, 1), place_of(7, 2), place_of(4, 1)
    (6, 7, 8)
    """
    return numerator // denominator - -numerator // denominator


class Potentials:
    """The keys of a changing set of intervals, in order.

    The newest interval's keys are held beside the sorted list until the next interval is added.
    It is today's, which a trade may soon replace, and then it never enters the list at all.

    A search of the list is slow, and ν seldom moves far. So we remember the gap, between two of its
    keys, in which the last walk ended. A move within that gap needs no search.
    """

    def __init__(self, keys: list[int]) -> None:
        self._listed = SortedList(keys)
        self._held: list[int] = []
        self._below = self._above = 0  # no listed key lies strictly between these

    def add(self, a: int, b: int) -> None:
        """Add the bounds of an interval. O(log N)."""
        for key in self._held:
            self._listed.add(key)
            if self._below < key < self._above:
                self._below = self._above  # forget the gap
        self._held = [a + a, b + b + 1]

    def remove(self, a: int, b: int) -> None:
        """Remove the bounds of an interval that was added. O(log N)."""
        held, low, high = self._held, a + a, b + b + 1
        if held and held[0] == low and held[1] == high:
            held.clear()
        else:
            self._listed.remove(low)
            self._listed.remove(high)

    def none_between(self, start: int, end: int) -> bool:
        """Whether it is known, with no search, that no key lies between two places. O(1)."""
        in_gap = self._below <= min(start, end) and max(start, end) < self._above
        return in_gap and all((key > start) == (key > end) for key in self._held)

    def beyond(self, place: int, rising: bool) -> Iterator[int]:
        """The keys that a walk from this place meets, in turn. O(log N), then O(1) for each.

        It merges the held keys with the listed ones, and keeps the gap wherever the caller stops.
        """
        held = [key for key in self._held if (key > place) == rising]
        if rising:
            listed = self._listed.irange(place + 1)
        else:
            listed = self._listed.irange(None, place, reverse=True)
            held.reverse()
        if not self._below <= place < self._above:
            self._below, self._above = place, place + 1
        for key in listed:
            self._below, self._above = (self._below, key) if rising else (key, self._above)
            while held and (held[0] < key) == rising:
                yield held.pop(0)
            yield key
            self._below = self._above = key
        yield from held

    def shared(self) -> tuple[int, int]:
        """The range that all intervals share, given that they share one. O(log N)."""
        listed, held = self._listed, self._held
        half = len(listed) // 2  # every lower bound comes before every upper one
        low, high = (listed[half - 1], listed[half]) if half else (held[0], held[1])
        if held:
            low, high = max(low, held[0]), min(high, held[1])
        return bound_of(low), bound_of(high)
