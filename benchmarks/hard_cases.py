"""`RollingFit.update` on bars made to defeat the warm start, beside the same on real ones."""

from collections.abc import Callable, Iterator
from math import exp, log

from benchmarks import history, peers
from benchmarks.report import Row, agree, costlier, race
from benchmarks.updates import N, whole

UPDATES = 500

CASES: dict[str, Callable[[int], tuple[float, float]]] = {
    "All degenerate (one line fits)": lambda x: (0.001 * x + 0.002 * (x % 3), 0.01),
    "A steady convex trend": lambda x: (2e-6 * x * x, 0.002),
    "Alternating large gaps": lambda x: (0.2 * (x % 2) + 0.001 * (x * 7 % 11), 0.005),
}
"""Day x's log price, and its half range."""


def rows() -> Iterator[Row]:
    real = history.bars(N + 1 + UPDATES)
    made = {}
    for name, case in CASES.items():
        made[name] = [
            {"date": bar["date"], "high": exp(middle + half), "low": exp(middle - half)}
            | dict.fromkeys(("open", "close"), exp(middle))
            for bar, (middle, half) in zip(real, map(case, range(len(real))), strict=True)
        ]
    times = race({name: whole(bars, N) for name, bars in {"real": real, **made}.items()})
    for name, bars in made.items():
        moves = history.moves([(log(bar["high"]), log(bar["low"])) for bar in bars])
        cold = peers.NumpyWalk(moves[:N])
        sigmas = [answer[1] for answer in times[name].answers]
        agree(name, sigmas, [cold.update(move)[1] for move in moves[N:]], 1e-9)
        yield costlier(f"{name}, N = 252", times[name].seconds, "real bars", times["real"].seconds)
