import random
from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import piqp
import pytest

from streamfit.model import path as path_module
from streamfit.model.path import Path
from streamfit.model.prices import MISSING, Prices
from tests.support.bars import SHAPES, real

UNIT = 10**12


def point(high, low):
    return high * UNIT, low * UNIT, MISSING, MISSING


class Window:
    """A path through the newest bars, kept in step with them."""

    def __init__(self, size, points=()):
        self.size, self.points = size, list(points)[-size - 1 :]
        self.start_cold()

    def start_cold(self):
        self.prices = Prices(self.points, compact=False)
        self.path = Path(self.prices, len(self.points), UNIT)

    def append(self, bar):
        self.points.append(bar)
        self.prices.insert(0, bar)
        self.path.appended(*bar[:2])
        if len(self.points) > self.size + 1:
            del self.points[0]
            self.path.expired()

    def revise(self, bar):
        self.points[-1] = bar
        self.prices.replace(0, bar)
        self.path.revised(*bar[:2])


def edited(shape, size, seed, count):
    """Yield a window after each of a run of appends, revisions, corrections and deletions."""
    rng = random.Random(seed)
    window = Window(size)
    x = 0
    for _ in range(count):
        held, roll = len(window.points), rng.random()
        if held < 3 or roll < 0.68:
            x += 1
            window.append(point(*shape(rng, x)))
        elif roll < 0.97:
            window.revise(point(*shape(rng, x)))
        elif roll < 0.985:
            back = rng.randrange(held)
            window.points[-1 - back] = point(*shape(rng, x - back))
            window.start_cold()
        else:
            del window.points[-1 - rng.randrange(held)]
            window.start_cold()
        if len(window.points) > 1 and rng.random() < 0.9:
            yield window


def assert_optimal(window):
    """The Karush-Kuhn-Tucker conditions, in exact arithmetic."""
    prices = window.path.prices()
    moves = [after - before for before, after in pairwise(prices)]
    nu = sum(moves) / len(moves)
    slopes = [nu, *moves, nu]
    for price, (high, low, *_), (into, out) in zip(
        prices, window.points, pairwise(slopes), strict=True
    ):
        assert low <= price <= high
        assert out <= into or price == high
        assert out >= into or price == low
    variance = sum((move - nu) ** 2 for move in moves) / len(moves) / UNIT**2
    path_nu, path_sigma = window.path.estimate()
    assert path_nu == float(nu / UNIT)
    assert path_sigma == pytest.approx(float(variance) ** 0.5, rel=1e-12, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 2, 3, 7, 45])
def test_the_warm_path_is_optimal_and_equals_a_cold_one(shape, size):
    for window in edited(shape, size, seed=size, count=260):
        assert_optimal(window)
        cold = Window(size, list(window.points))
        assert window.path.estimate() == cold.path.estimate()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_path_agrees_with_a_qp_solver(shape):
    for window in edited(shape, 30, seed=5, count=90):
        highs, lows = (np.array([bar[side] / UNIT for bar in window.points]) for side in (0, 1))
        n = len(highs) - 1
        residuals = np.hstack([np.diff(np.eye(n + 1), axis=0), -np.ones((n, 1))])
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
        solver.setup(
            np.asfortranarray(residuals.T @ residuals),
            np.zeros(n + 2),
            x_l=np.append(lows - lows[0], -np.inf),
            x_u=np.append(highs - lows[0], np.inf),
        )
        solver.solve()
        nu, sigma = window.path.estimate()
        variance = np.mean((residuals @ solver.result.x) ** 2)
        assert sigma**2 == pytest.approx(variance, rel=1e-6, abs=1e-7)
        if sigma:
            assert nu == pytest.approx(solver.result.x[-1], abs=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_straight_fit_reports_the_midpoint_of_the_slopes_that_fit(shape):
    for window in edited(shape, 4, seed=9, count=200):
        pairs = list(combinations(enumerate(window.points), 2))
        most = min(Fraction(new[0] - old[1], j - i) for (i, old), (j, new) in pairs)
        least = max(Fraction(new[1] - old[0], j - i) for (i, old), (j, new) in pairs)
        nu, sigma = window.path.estimate()
        assert (sigma == 0) == (least <= most)
        if least <= most:
            assert nu == float((least + most) / 2 / UNIT)


@pytest.mark.parametrize("size", [252, 2520])
def test_on_real_bars_a_day_and_its_revision_never_start_cold(size, monkeypatch):
    points = [point(round(bar["high"] * 100), round(bar["low"] * 100)) for bar in real("IBM")]
    window = Window(size, points[:2521])
    window.path.estimate()
    monkeypatch.delattr(path_module, "straighten")
    for high, low, *_ in points[2521:]:
        window.append((low, low, MISSING, MISSING))
        window.path.estimate()
        window.revise((high, low, MISSING, MISSING))
        window.path.estimate()
    assert_optimal(window)
