"""The paper's monotone walk over the potentials, restarted from the last ν.

At an estimate t a move [a, b] is *pinned* at a if a > t, or at b if b < t. With k pinned moves
whose bounds sum to S, the optimum is the t that equals S / k. Passing a potential pins or frees
one move, so each step of the walk costs O(1).

A potential is kept as the key 2a or 2b + 1, and an estimate t as the cursor ⌊t⌋ + ⌈t⌉. A key is
then at or below the cursor exactly when a ≤ t or b < t, and ties need no special case.
"""

from collections.abc import Iterable
from math import sqrt

from sortedcontainers import SortedList

from streamfit.model.scale import ratio


class Walk:
    """The least-variance choice of one integer from each interval of a changing set.

    >>> walk = Walk([(6, 8), (1, 3), (5, 9)])
    >>> walk.settle(), walk.nu()
    (2, (14, 3))
    """

    def __init__(self, moves: Iterable[tuple[int, int]] = ()) -> None:
        """Start cold, as the paper does, at the median potential. O(N log N)."""
        keys = sorted([key for a, b in moves for key in (2 * a, 2 * b + 1)])
        self.n = len(keys) // 2
        cursor = keys[self.n] & ~1 if keys else 0
        bounds = [key >> 1 for key in keys if (key <= cursor if key & 1 else key > cursor)]
        self.pinned = len(bounds)
        self.total = sum(bounds)
        self.squares = sum([bound * bound for bound in bounds])
        self._keys = SortedList(keys)
        self._insert = self._keys.add
        self._discard = self._keys.remove
        self._cursor = cursor
        # No key lies strictly between these two, so a ν that stays there needs no look-up.
        self._below = cursor
        self._above = cursor + 1
        # Most moves come and go unpinned, and leave ν and σ just as they were.
        self._settled = False
        self._estimate = (0.0, 0.0, 0.0, 0.0)
        self._estimated_n = self._estimated_unit = 0

    def add(self, a: int, b: int) -> None:
        """Take in a move. O(log N)."""
        low, high, cursor = 2 * a, 2 * b + 1, self._cursor
        self._insert(low)
        self._insert(high)
        self.n += 1
        if low > cursor:
            self._pin(a, 1)
            if low < self._above:
                self._above = low
        elif high <= cursor:
            self._pin(b, 1)
            if high > self._below:
                self._below = high
        else:
            if low > self._below:
                self._below = low
            if high < self._above:
                self._above = high

    def remove(self, a: int, b: int) -> None:
        """Undo an `add` of the same move, leaving no trace of it. O(log N)."""
        low, high = 2 * a, 2 * b + 1
        self._discard(low)
        self._discard(high)
        self.n -= 1
        if low > self._cursor:
            self._pin(a, -1)
        elif high <= self._cursor:
            self._pin(b, -1)

    def settle(self) -> int:
        """Walk from the previous ν to the optimum; return the distinct potentials crossed."""
        if self._settled and self.pinned:
            return 0
        steps = self._estimated_n = 0
        if self.pinned:
            target = _cursor_at(self.total, self.pinned)
            if self._below <= target < self._above:
                self._cursor = target
            else:
                steps = self._rise(target) if target > self._cursor else self._fall(target)
        if self.n and not self.pinned:
            index = self._keys.bisect_right(self._cursor)
            self._below, self._above = self._keys[index - 1], self._keys[index]
            self._cursor = _cursor_at(*self.nu())
        self._settled = True
        return steps

    def nu(self) -> tuple[int, int]:
        """The settled ν as numerator and denominator; the midpoint if many are optimal."""
        if self.pinned:
            return self.total, self.pinned
        return (self._below >> 1) + (self._above >> 1), 2

    def variance(self) -> tuple[int, int]:
        """The settled σ² as numerator and denominator."""
        if not self.pinned:
            return 0, 1
        return self.pinned * self.squares - self.total * self.total, self.pinned * self.n

    def estimate(self, unit: int) -> tuple[float, float, float, float]:
        """The settled ν, σ, and the least and greatest optimal ν, each rounded once."""
        pinned, total = self.pinned, self.total
        if not pinned:
            low, high = self._below >> 1, self._above >> 1
            return ratio(low + high, 2 * unit), 0.0, ratio(low, unit), ratio(high, unit)
        if self.n != self._estimated_n or unit != self._estimated_unit:
            nu = ratio(total, pinned * unit)
            spread, count = self.variance()
            self._estimate = (nu, sqrt(ratio(spread, count * unit * unit)), nu, nu)
            self._estimated_n, self._estimated_unit = self.n, unit
        return self._estimate

    def _rise(self, target: int) -> int:
        steps = 0
        crossed: int | None = None
        ahead = self._keys.irange(self._cursor + 1)
        for key in ahead:
            if key > target:
                self._above = key
                break
            bound = key >> 1
            self._pin(bound, 1 if key & 1 else -1)
            if bound != crossed:
                steps += 1
                crossed = bound
            self._below = key
            target = _cursor_at(self.total, self.pinned) if self.pinned else key
        else:
            self._above = target + 1
        self._cursor = target
        return steps

    def _fall(self, target: int) -> int:
        steps = 0
        crossed: int | None = None
        behind = self._keys.irange(None, self._cursor, reverse=True)
        for key in behind:
            if key <= target:
                self._below = key
                break
            bound = key >> 1
            self._pin(bound, -1 if key & 1 else 1)
            if bound != crossed:
                steps += 1
                crossed = bound
            self._above = key
            target = _cursor_at(self.total, self.pinned) if self.pinned else key - 1
        else:
            self._below = target
        self._cursor = target
        return steps

    def _pin(self, bound: int, sign: int) -> None:
        self._settled = False
        self.pinned += sign
        self.total += sign * bound
        self.squares += sign * bound * bound


def _cursor_at(numerator: int, denominator: int) -> int:
    return numerator // denominator - -numerator // denominator
