"""The cost of one more day: for the walk, for the path, and for a whole `RollingFit`."""

from collections.abc import Iterator
from datetime import timedelta
from math import log, sqrt
from typing import Any

import numpy as np
import pandas as pd
from river import stats, utils
from sortedcontainers import SortedList
from talipp.indicators import StdDev

from benchmarks import history, peers
from benchmarks.report import Row, Runner, Timing, agree, costlier, faster, race
from streamfit import RollingFit
from streamfit.engine.spec import Spec
from streamfit.model.path import Path
from streamfit.model.prices import MISSING, Point, Prices
from streamfit.model.scale import LogScale
from streamfit.model.walk import Walk

N = 252
UPDATES = 3000
_SCALE = LogScale()

Bars = list[dict[str, Any]]


def _points(bars: Bars) -> list[Point]:
    return [(_SCALE.grid(bar["high"]), _SCALE.grid(bar["low"]), MISSING, MISSING) for bar in bars]


def _logs(bars: Bars) -> list[peers.Pair]:
    return [(log(bar["high"]), log(bar["low"])) for bar in bars]


def walk(size: int) -> Runner:
    moves = history.moves(_points(history.bars(size + 1 + UPDATES)))

    def runner() -> Any:
        state, unit = Walk(moves[:size]), _SCALE.unit
        state.settle()

        def update(change: tuple[int, int, int, int]) -> Any:
            new_a, new_b, old_a, old_b = change
            state.add(new_a, new_b)
            state.remove(old_a, old_b)
            state.settle()
            return state.estimate(unit)

        return update, [(*new, *old) for new, old in zip(moves[size:], moves, strict=False)]

    return runner


def sorted_list(size: int) -> Runner:
    """Just the four calls to the `SortedList` that any walk update must make."""
    moves = history.moves(_points(history.bars(size + 1 + UPDATES)))

    def runner() -> Any:
        keys = SortedList(bound for move in moves[:size] for bound in move)
        add, remove = keys.add, keys.remove

        def update(change: tuple[int, int, int, int]) -> None:
            new_a, new_b, old_a, old_b = change
            add(new_a)
            add(new_b)
            remove(old_a)
            remove(old_b)

        return update, [(*new, *old) for new, old in zip(moves[size:], moves, strict=False)]

    return runner


def path(bars: Bars) -> Runner:
    points = _points(bars)

    def runner() -> Any:
        prices = Prices(points[: N + 1], _SCALE.compact)
        state = Path(prices, N + 1, _SCALE.unit)
        state.estimate()

        def update(point: Point) -> Any:
            prices.insert(0, point)
            state.appended(point[0], point[1])
            state.expired()
            return state.estimate()

        return update, points[N + 1 :]

    return runner


def whole(bars: Bars, size: int, *, revising: bool = False) -> Runner:
    """Each update gives ν, σ and the close-to-close figure, though every field is worked out.

    The fit starts with a year of bars before its window, or some fields would have less to do.
    """
    rows = [(bar["date"], bar["high"], bar["low"], bar["open"], bar["close"]) for bar in bars]
    later = rows[size + 1 :]
    depth = Spec((size,)).depth
    earlier = [(row[0] - timedelta(depth), *row[1:]) for row in rows[size + 1 : depth]]
    if revising:
        day, _, _, open, _ = rows[size]
        shifts = [(row[1] / row[3], row[2] / row[3]) for row in later]
        later = [(day, open * up, open * down, open, open) for up, down in shifts]

    def runner() -> Any:
        fit = RollingFit(size)
        for row in [*earlier, *rows[: size + 1]]:
            fit.update(*row)

        def update(row: Any) -> Any:
            result: Any = fit.update(*row)
            return result.nu, result.sigma, result.vol_close

        return update, later

    return runner


def peer(kind: Any, items: list[Any], held: int) -> Runner:
    return lambda: (kind(items[:held]).update, items[held:])


def deviations(bars: Bars) -> dict[str, Runner]:
    """The deviation of close-to-close moves: one of our fields, as other tools give it."""
    closes = [bar["close"] for bar in bars]
    pairs = list(zip(closes[1:], closes, strict=False))
    first = [log(new / old) for new, old in pairs[:N]]

    def with_talipp() -> Any:
        deviation = StdDev(N, input_values=first)

        def update(pair: peers.Pair) -> float:
            deviation.add(log(pair[0] / pair[1]))
            return float(deviation[-1] * sqrt(252 * N / (N - 1)))

        return update, pairs[N:]

    def with_river() -> Any:
        variance = utils.Rolling(stats.Var, window_size=N)
        for move in first:
            variance.update(move)

        def update(pair: peers.Pair) -> float:
            variance.update(log(pair[0] / pair[1]))
            return sqrt(252 * variance.get())

        return update, pairs[N:]

    def with_pandas() -> Any:
        series = pd.Series(closes)

        def update(end: int) -> float:
            return float(np.log(series.iloc[end - N : end + 1]).diff().std() * sqrt(252))

        return update, range(N + 1, len(closes))

    return {"talipp": with_talipp, "river": with_river, "pandas": with_pandas}


def _same_sigma(times: dict[str, Timing], ours: str, *others: str) -> None:
    for name in others:
        sigmas = ([answer[1] for answer in times[each].answers] for each in (ours, name))
        agree(name, *sigmas, tolerance=1e-6)


def rows() -> Iterator[Row]:
    bars, long_bars = history.bars(N + 1 + UPDATES), history.bars(10 * N + 1 + UPDATES)
    ranges = _logs(bars)
    moves = history.moves(ranges)
    times = race(
        {
            "walk": walk(N),
            "SortedList": sorted_list(N),
            "long walk": walk(100 * N),
            "OSQP": peer(peers.OsqpWalk, moves, N),
            "NumPy": peer(peers.NumpyWalk, moves, N),
            "paper": peer(peers.PaperWalk, moves, N),
            "path": path(bars),
            "OSQP path": peer(peers.OsqpPath, ranges, N + 1),
            "PIQP path": peer(peers.PiqpPath, ranges, N + 1),
            "whole": whole(bars, N),
            "long whole": whole(long_bars, 10 * N),
            "revision": whole(bars, N, revising=True),
            "long revision": whole(long_bars, 10 * N, revising=True),
            **deviations(bars),
        }
    )
    _same_sigma(times, "walk", "OSQP", "NumPy", "paper", "whole")
    _same_sigma(times, "path", "OSQP path", "PIQP path")
    for name in ("talipp", "river", "pandas"):
        agree(name, [answer[2] for answer in times["whole"].answers], times[name].answers, 1e-9)

    took = {name: timing.seconds for name, timing in times.items()}
    work = "Walk update, N = 252"
    yield faster(work, took["walk"], "warm OSQP", took["OSQP"])
    yield faster(work, took["walk"], "cold NumPy", took["NumPy"])
    yield faster(work, took["walk"], "the paper's cold walk", took["paper"])
    yield costlier(work, took["walk"], "its four `SortedList` calls alone", took["SortedList"])
    yield costlier("Walk update, N = 25,200", took["long walk"], "N = 252", took["walk"])
    best, other = sorted(["OSQP path", "PIQP path"], key=took.__getitem__)
    yield faster("Path update, N = 252", took["path"], best[:4], took[best])
    yield faster("Path update, N = 252", took["path"], other[:4], took[other])
    work = "`RollingFit.update`, every field, N = 252"
    yield faster(work, took["whole"], "warm OSQP, ν and σ alone", took["OSQP"])
    revision = "A revision of today, every field, N = 252"
    yield faster(revision, took["revision"], "warm OSQP, ν and σ alone", took["OSQP"])
    for name in ("talipp", "river", "pandas"):
        yield faster(work, took["whole"], f"{name}, one deviation", took[name])
    yield costlier("The same, N = 2,520", took["long whole"], "N = 252", took["whole"])
    work = "A revision of today, N = 2,520"
    yield costlier(work, took["long revision"], "N = 252", took["revision"])
