"""The paper's Algorithm 1, which solves its problem (5), for a set of intervals that changes.

The paper is Kruk, Nierman and Shi, "Combinatorial Algorithm for Quadratic Programs with Laplacian
Structure". Numbers of equations and theorems are its own.

The problem is to choose an xᵢ in each interval [aᵢ, bᵢ] so that their variance is least. Given an
estimate ν̄, equation (8) sets each xᵢ as near to ν̄ as its interval allows. The estimate is optimal
when it equals the true mean ν of those xᵢ (Theorem 1). Until then, it walks towards ν from one
potential, or bound, to the next.

We depart from the paper in two ways, which make an update cost O(log N) and not O(N²):

- x is never written out. Call an xᵢ *pinned* if (8) puts it at a bound, away from ν̄. The others
  equal ν̄, so ν lies on the same side of ν̄ as the mean of the pinned xᵢ, and the final step (10)
  lands on that mean. Crossing a potential pins or frees one xᵢ, so a running sum gives the mean.
- After a change, the walk starts from the previous optimum, and not from the median potential.

As printed, (10) has the wrong sign going up and the wrong count going down. We take the step that
the proof of Theorem 4 arrives at, after which ν̄ equals ν.

To stay in integers, a bound is held as a *key*, and ν̄ and the mean as *places* among the keys.
Both are about twice the number that they stand for, and keep its order: see potentials.py.

docs/internals/maths.md works through the example below.
"""

from collections.abc import Iterable
from math import sqrt

from streamfit.model.potentials import Potentials, bound_of, is_upper, place_of
from streamfit.model.scale import Wide, ratio, square


class Walk:
    """Algorithm 1 on intervals with integer bounds. After any changes, `settle` finds the optimum.

    >>> walk = Walk([(6, 8), (1, 3), (5, 9), (7, 9), (2, 6)])
    >>> walk.settle(), walk.nu()
    (1, (16, 3))
    """

    def __init__(self, intervals: Iterable[tuple[int, int]], nu_bar: int | None = None) -> None:
        """Start from the place `nu_bar` or, as the paper does, the median potential. O(N log N)."""
        keys = sorted([key for a, b in intervals for key in (2 * a, 2 * b + 1)])
        self.n = len(keys) // 2
        if nu_bar is None:
            nu_bar = place_of(bound_of(keys[self.n]), 1)
        self.nu_bar = nu_bar
        """The estimate ν̄, as its place among the potentials' keys."""
        # Equation (8): xᵢ is pinned at a bᵢ below the estimate, or at an aᵢ above it.
        x = [bound_of(key) for key in keys if (key <= nu_bar if is_upper(key) else key > nu_bar)]
        self.pinned = len(x)
        """How many xᵢ are pinned. At the optimum it is 0 only if all intervals share a point.

        The paper's Assumption 1 rules that out, but a few days of prices often do it.
        """
        self.total = sum(x)
        """The sum of the pinned xᵢ."""
        self.squares: Wide = sum([each * each for each in x])
        """The sum of their squares."""
        self._potentials = Potentials(keys)
        self._shared = (0, 0)  # the range that all intervals share, if nothing is pinned
        self._estimate = (0.0, 0.0, 0.0, 0.0)  # the last answer of `estimate`, and its inputs
        self._estimated_from: tuple[int, int, int, Wide, Wide] = (0, 0, 0, 0, 0)

    def add(self, a: int, b: int) -> None:
        """Take in an interval. O(log N)."""
        self._potentials.add(a, b)
        self._count(a, b, 1)

    def remove(self, a: int, b: int) -> None:
        """Take out an interval, leaving no trace of it. O(log N)."""
        self._potentials.remove(a, b)
        self._count(a, b, -1)

    def settle(self) -> int:
        """Walk to the optimum, and return the number of distinct potentials crossed.

        This is the loop of Algorithm 1. It costs O(log N), and O(1) for each potential.
        """
        steps = 0
        if self.pinned:
            # The pinned xᵢ's mean stands in for the paper's ν. If no potential lies between it
            # and ν̄, only the final step is left.
            mean = place_of(self.total, self.pinned)
            if mean != self.nu_bar and not self._potentials.none_between(self.nu_bar, mean):
                steps, mean = self._walk_towards(mean)
            self.nu_bar = mean  # the final step, equation (10)
        if not self.pinned:
            # Every ν in the shared range is optimal. Take its midpoint, wherever the walk began.
            self._shared = low, high = self._potentials.shared()
            self.nu_bar = place_of(low + high, 2)
        return steps

    def nu(self) -> tuple[int, int]:
        """The optimal ν, as numerator and denominator: item 4 of Theorem 1."""
        if self.pinned:
            return self.total, self.pinned
        return self._shared[0] + self._shared[1], 2

    def variance(self) -> tuple[Wide, int]:
        """The optimal σ², as numerator and denominator: item 5 of Theorem 1."""
        if self.pinned:
            return self.pinned * self.squares - square(self.total), self.pinned * self.n
        return 0, 1

    def estimate(self, unit: Wide) -> tuple[float, float, float, float]:
        """The optimum as floats: ν, σ, and the least and greatest optimal ν, each over `unit`."""
        if not self.pinned:
            low, high = self._shared
            return ratio(low + high, 2 * unit), 0.0, ratio(low, unit), ratio(high, unit)
        # Most intervals come and go without being pinned, and leave ν and σ just as they were.
        inputs = (self.n, self.pinned, self.total, self.squares, unit)
        if inputs != self._estimated_from:
            nu = ratio(self.total, self.pinned * unit)
            spread, weight = self.variance()
            sigma = sqrt(ratio(spread, weight * unit * unit))
            self._estimate, self._estimated_from = (nu, sigma, nu, nu), inputs
        return self._estimate

    def _walk_towards(self, mean: int) -> tuple[int, int]:
        """Cross potentials until the mean lies before the next, and return the steps and the mean.

        `mean` is the place of the pinned xᵢ's mean. By Theorem 4, the walk never has to turn back.
        """
        rising = mean > self.nu_bar  # the paper's direction of movement, s
        steps = crossed = 0  # `crossed` is the last potential that was counted as a step
        for key in self._potentials.beyond(self.nu_bar, rising):
            if (key > mean) if rising else (key <= mean):  # the paper's "until"
                break
            potential = bound_of(key)
            # Going up, a bᵢ pins its xᵢ and an aᵢ frees it. Going down, it is the other way round.
            self._pin(potential, 1 if is_upper(key) == rising else -1)
            if not steps or potential != crossed:  # equal bounds are one potential
                steps, crossed = steps + 1, potential
            if not self.pinned:
                break
            mean = place_of(self.total, self.pinned)
        return steps, mean

    def _count(self, a: int, b: int, sign: int) -> None:
        """Add an interval's xᵢ to the sums by equation (8) or, with a sign of -1, take it out."""
        self.n += sign
        if a + a > self.nu_bar:  # a > ν̄, since a place is doubled
            self._pin(a, sign)
        elif b + b < self.nu_bar:
            self._pin(b, sign)

    def _pin(self, x: int, sign: int) -> None:
        """Add a pinned xᵢ to the sums or, with a sign of -1, take it out."""
        self.pinned += sign
        if sign > 0:
            self.total += x
            self.squares += square(x)
        else:
            self.total -= x
            self.squares -= square(x)
