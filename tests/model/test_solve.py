import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from streamfit import solve


def test_first_worked_answer():
    solution = solve([(6, 8), (1, 3), (5, 9), (7, 9), (2, 6)])
    assert solution.x == [6, 3, Fraction(16, 3), 7, Fraction(16, 3)]
    assert (solution.nu, solution.variance) == (Fraction(16, 3), Fraction(26, 15))
    assert solution.sigma == pytest.approx((26 / 15) ** 0.5)


def test_second_worked_answer():
    a, b = [0, 3, 6, 1, 12, 16, 5, 11, 14, 28], [3, 14, 14, 11, 38, 17, 46, 14, 23, 64]
    nu = Fraction(100, 7)
    assert solve(zip(a, b, strict=True)).x == [3, 14, 14, 11, nu, 16, nu, 14, nu, 28]


@pytest.mark.parametrize(
    ("intervals", "nu"),
    [([(1, 4)], 2.5), ([(0, 9), (2, 5), (3, 7)], 4), ([(0, 2), (2, 5)], 2), ([(3, 3)] * 4, 3)],
)
def test_intervals_that_share_a_point_give_the_midpoint(intervals, nu):
    solution = solve(intervals)
    assert (solution.degenerate, solution.nu, solution.sigma) == (True, nu, 0)
    assert solution.x == [nu] * len(intervals)


def test_random_rational_problems_meet_theorem_1():
    rng = random.Random(1)
    for _ in range(1500):
        starts = [Fraction(rng.randint(-9, 9), rng.randint(1, 3)) for _ in range(rng.randint(1, 9))]
        intervals = [(a, a + rng.choice([0, 0, 1, Fraction(5, 2), 9])) for a in starts]
        got = solve(intervals)
        assert got.x == [min(max(got.nu, a), b) for a, b in intervals]
        assert got.nu == sum(got.x) / len(got.x)
        assert got.variance == sum((x - got.nu) ** 2 for x in got.x) / len(got.x)
        assert got.degenerate == (max(starts) <= min(b for _, b in intervals))


def test_every_kind_of_number_is_read_exactly():
    solution = solve([(0.1, "1/10"), (Decimal("0.2"), np.float64(0.2)), (np.int64(0), "1e3")])
    assert solution.nu == Fraction(3, 20)


def test_sigma_survives_a_variance_beyond_floats():
    assert solve([(0, 0), ("2e200", "2e200")]).sigma == 1e200


@pytest.mark.parametrize(
    ("intervals", "message"),
    [
        ([], "no intervals"),
        ([(1, 2), (3, 2)], "interval 1 ends below"),
        ([(1, float("inf"))], "finite"),
        ([(float("nan"), 1)], "finite"),
        ([(1, 2, 3)], "pair"),
        ([(0, "1e999999999")], "within"),
    ],
)
def test_bad_intervals_are_named(intervals, message):
    with pytest.raises(ValueError, match=message):
        solve(intervals)
