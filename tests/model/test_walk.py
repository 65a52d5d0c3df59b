import math
import random
from fractions import Fraction

import pytest

from streamfit.model.walk import Walk


def test_an_interval_that_is_held_aside_counts_like_any_other():
    rng = random.Random(1)
    moves = [(0, 1)]
    walk = Walk(moves)
    for _ in range(3000):
        if rng.random() < 0.6:
            walk.remove(*moves.pop())
        a = rng.randint(-6, 6)
        moves.append((a, a + rng.choice([0, 0, 1, 3, 12, 12])))
        walk.add(*moves[-1])
        while len(moves) > rng.randint(1, 12):
            walk.remove(*moves.pop(0))
        if rng.random() < 0.8:
            listed = Walk(moves, walk.nu_bar)
            assert (walk.settle(), walk.estimate(1)) == (listed.settle(), listed.estimate(1))


@pytest.mark.parametrize("seed", range(20))
def test_the_warm_walk_meets_theorem_1_and_crosses_only_what_lies_between(seed):
    rng = random.Random(seed)
    moves = [(0, 1)]
    walk = Walk(moves)
    walk.settle()
    for _ in range(300):
        previous = Fraction(*walk.nu())
        for _ in range(rng.randint(1, 3)):
            if len(moves) > rng.randint(1, 12):
                walk.remove(*moves.pop(rng.randrange(len(moves))))
            else:
                a = rng.randint(-6, 6)
                moves.append((a, a + rng.choice([0, 0, 1, 3, 12])))
                walk.add(*moves[-1])
        steps = walk.settle()

        nu = Fraction(*walk.nu())
        x = [min(max(nu, a), b) for a, b in moves]
        assert nu == Fraction(sum(x), len(x))
        assert Fraction(*walk.variance()) == Fraction(sum((each - nu) ** 2 for each in x), len(x))
        low, high = max(a for a, _ in moves), min(b for _, b in moves)
        assert walk.estimate(1)[2:] == ((low, high) if low <= high else (float(nu), float(nu)))

        assert walk.estimate(1)[1] == math.sqrt(Fraction(*walk.variance()))

        potentials = {bound for move in moves for bound in move}
        start, end = sorted([previous, nu])
        assert sum(start < p < end for p in potentials) <= steps
        assert steps <= sum(start <= p <= end for p in potentials)
