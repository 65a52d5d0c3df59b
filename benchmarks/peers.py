"""Other ways to the same answers, each set up as well as we know how.

The solvers get ν as a variable, which keeps their matrices sparse, and figures in per cent, which
suits their tolerances. Those are loosened for speed, while σ stays right to 1e-6
(for Table 1, σ² / N²).
"""

from collections.abc import Sequence
from math import sqrt

import clarabel
import numpy as np
import osqp
import piqp
from scipy import sparse

Pair = tuple[float, float]
Estimate = tuple[float, float]
"""ν and σ."""

PER_CENT = 100.0


def _objective(differences: sparse.spmatrix) -> sparse.csc_matrix:
    """The Hessian of ½‖Dv - ν‖² over (v, ν)."""
    residuals = sparse.hstack([differences, -np.ones((differences.shape[0], 1))])
    return sparse.csc_matrix(sparse.triu(residuals.T @ residuals))


def _osqp(
    hessian: sparse.csc_matrix, low: np.ndarray, high: np.ndarray, **tuning: float
) -> osqp.OSQP:
    """A fixed ρ, so that the matrix is factorised once."""
    solver, size = osqp.OSQP(), len(low)
    box = sparse.eye(size, size + 1, format="csc")
    solver.setup(
        hessian,
        np.zeros(size + 1),
        box,
        low,
        high,
        verbose=False,
        warm_starting=True,
        adaptive_rho=False,
        check_dualgap=False,
        eps_rel=0,
        max_iter=100_000,
        **tuning,
    )
    solver.solve(raise_error=True)
    return solver


def _estimate(moves: np.ndarray) -> Estimate:
    nu = moves.sum() / len(moves)
    residuals = moves - nu
    return nu / PER_CENT, sqrt(residuals @ residuals / len(moves)) / PER_CENT


class Ring:
    """The window's intervals. Their order does not matter, so a new one overwrites the oldest."""

    def __init__(self, moves: Sequence[Pair]) -> None:
        self.a, self.b = np.array(moves).T.copy() * PER_CENT
        self._next = 0

    def put(self, move: Pair) -> None:
        self.a[self._next], self.b[self._next] = move[0] * PER_CENT, move[1] * PER_CENT
        self._next = (self._next + 1) % len(self.a)


class OsqpWalk(Ring):
    TUNING = (("rho", 0.3), ("eps_abs", 1e-3), ("check_termination", 5), ("scaling", 0))

    def __init__(self, moves: Sequence[Pair]) -> None:
        super().__init__(moves)
        hessian = _objective(sparse.eye(len(moves)))
        self._solver = _osqp(hessian, self.a, self.b, **dict(self.TUNING))

    def update(self, move: Pair) -> Estimate:
        self.put(move)
        self._solver.update(l=self.a, u=self.b)
        return _estimate(self._solver.solve(raise_error=True).x[:-1])


class NumpyWalk(Ring):
    def update(self, move: Pair) -> Estimate:
        """Sort the potentials, take running sums, and find where S - k·t changes sign."""
        self.put(move)
        a, b = self.a, self.b
        potentials = np.concatenate([a, b])
        order = potentials.argsort()
        potentials = potentials[order]
        signs = np.where(order < len(a), -1.0, 1.0)
        pinned = len(a) + signs.cumsum()
        totals = a.sum() + (signs * potentials).cumsum()
        piece = max(np.count_nonzero(totals >= pinned * potentials) - 1, 0)
        nu = totals[piece] / pinned[piece] if pinned[piece] else potentials[piece]
        return _estimate(np.minimum(np.maximum(a, nu), b))


class PaperWalk(Ring):
    def update(self, move: Pair) -> Estimate:
        """Algorithm 1 in floats: from the median potential, with a pass over the window a step."""
        self.put(move)
        a, b = self.a, self.b
        potentials = np.unique(np.concatenate([a, b]))
        index, way = len(potentials) // 2, 0
        while True:
            guess = potentials[index]
            excess = np.minimum(np.maximum(a, guess), b).sum() / len(a) - guess
            sign = int(excess > 1e-14) - int(excess < -1e-14)
            way = way or sign
            if not sign or sign != way:
                break
            index += way
        if sign:
            inside = (guess + potentials[index - way]) / 2
            guess += len(a) * excess / np.count_nonzero((a > inside) | (b < inside))
        return _estimate(np.minimum(np.maximum(a, guess), b))


class Corridor:
    """The window's (high, low) ranges, in order."""

    def __init__(self, ranges: Sequence[Pair]) -> None:
        self._level = ranges[0][0]
        self.high, self.low = (np.array(ranges).T.copy() - self._level) * PER_CENT
        size = len(ranges)
        self.hessian = _objective(sparse.eye(size - 1, size, 1) - sparse.eye(size - 1, size))

    def put(self, bar: Pair) -> None:
        for side, price in zip((self.high, self.low), bar, strict=True):
            side[:-1] = side[1:]
            side[-1] = (price - self._level) * PER_CENT


class OsqpPath(Corridor):
    TUNING = (("rho", 1.0), ("eps_abs", 1e-3), ("check_termination", 5), ("scaling", 0))

    def __init__(self, ranges: Sequence[Pair]) -> None:
        super().__init__(ranges)
        self._solver = _osqp(self.hessian, self.low, self.high, **dict(self.TUNING))
        solved = self._solver.solve(raise_error=True)
        self._x, self._y = solved.x, solved.y

    def update(self, bar: Pair) -> Estimate:
        """Start from the previous prices and multipliers, moved along by a day."""
        self.put(bar)
        x, y = self._x, self._y
        x[:-2], y[:-1], y[-1] = x[1:-1], y[1:], 0
        x[-2] = min(max(x[-3], self.low[-1]), self.high[-1])
        self._solver.update(l=self.low, u=self.high)
        self._solver.warm_start(x=x, y=y)
        solved = self._solver.solve(raise_error=True)
        self._x, self._y = solved.x, solved.y
        return _estimate(solved.x[1:-1] - solved.x[:-2])


def _piqp(hessian: sparse.csc_matrix, low: np.ndarray, high: np.ndarray) -> piqp.SparseSolver:
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-3
    solver.setup(
        hessian, np.zeros(len(low) + 1), x_l=np.append(low, -np.inf), x_u=np.append(high, np.inf)
    )
    return solver


class PiqpPath(Corridor):
    def __init__(self, ranges: Sequence[Pair]) -> None:
        super().__init__(ranges)
        self._solver = _piqp(self.hessian, self.low, self.high)

    def update(self, bar: Pair) -> Estimate:
        self.put(bar)
        self._solver.update(x_l=np.append(self.low, -np.inf), x_u=np.append(self.high, np.inf))
        self._solver.solve()
        x = self._solver.result.x
        return _estimate(x[1:-1] - x[:-2])


class Cold:
    """Problem (5) from nothing. The matrices depend only on N, so they are built untimed."""

    def __init__(self, size: int) -> None:
        self._hessian = _objective(sparse.eye(size))
        box = sparse.eye(size, size + 1)
        self._box = sparse.csc_matrix(sparse.vstack([box, -box]))
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        self._settings.max_threads = 1
        self._settings.iterative_refinement_enable = False
        self._settings.tol_gap_abs = self._settings.tol_gap_rel = self._settings.tol_feas = 1e-6

    def piqp(self, bounds: np.ndarray) -> float:
        solver = _piqp(self._hessian, *bounds)
        solver.solve()
        return _estimate(solver.result.x[:-1])[1]

    def clarabel(self, bounds: np.ndarray) -> float:
        low, high = bounds
        cones = [clarabel.NonnegativeConeT(2 * len(low))]
        limits, linear = np.concatenate([high, -low]), np.zeros(len(low) + 1)
        solver = clarabel.DefaultSolver(
            self._hessian, linear, self._box, limits, cones, self._settings
        )
        return _estimate(np.array(solver.solve().x[:-1]))[1]
