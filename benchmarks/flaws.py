"""How often `spike` fires on sound bars, and how many planted faults are named on their day.

python -m benchmarks.flaws [BARS.csv.gz]
"""

import random
import sys
from collections.abc import Callable

from benchmarks.history import by_symbol
from streamfit.engine.bar import Bar
from streamfit.engine.series.result_columns import FLAWS, columns
from streamfit.engine.series.tail import Tail
from streamfit.engine.spec import Spec

SPEC = Spec((20,))
TRIALS = 40
"""For each symbol and fault."""

_AFTER = 3

Fault = Callable[[list[Bar], random.Random], list[Bar]]
"""Spoils the bar that has `_AFTER` after it."""


def _scaled(bar: Bar, by: float) -> Bar:
    return Bar(bar.day, bar.high * by, bar.low * by)


def _at_the_day(change: Callable[[Bar, random.Random], Bar]) -> Fault:
    return lambda bars, rng: [*bars[: -_AFTER - 1], change(bars[-_AFTER - 1], rng), *bars[-_AFTER:]]


def bad_print(size: float) -> Fault:
    def widened(bar: Bar, rng: random.Random) -> Bar:
        price = (bar.high + bar.low) / 2 * (1 + size) ** rng.choice([-1, 1])
        return Bar(bar.day, max(bar.high, price), min(bar.low, price))

    return _at_the_day(widened)


def wrong_unit(by: float) -> Fault:
    return _at_the_day(lambda bar, rng: _scaled(bar, by ** rng.choice([-1, 1])))


def undeclared(ratio: float) -> Fault:
    cut = -_AFTER - 1
    return lambda bars, _: [*(_scaled(bar, ratio) for bar in bars[:cut]), *bars[cut:]]


def doubled(ratio: float) -> Fault:
    return _at_the_day(lambda bar, _: bar._replace(split=ratio))


RATIOS = {"11-for-10": 1.1, "5-for-4": 1.25, "4-for-3": 4 / 3, "3-for-2": 1.5, "2-for-1": 2}
FAULTS: list[tuple[str, str, dict[str, Fault]]] = [
    ("One bad print", "spike", {f"{x:.0%}": bad_print(x) for x in (0.05, 0.1, 0.2, 0.5, 1)}),
    ("A bar in the wrong unit", "spike", {f"{x}×": wrong_unit(x) for x in (10, 100)}),
    ("An undeclared split", "spike", {name: undeclared(x) for name, x in RATIOS.items()}),
    ("A split of adjusted bars", "double-split", {name: doubled(x) for name, x in RATIOS.items()}),
]


def spikes(bars: list[Bar]) -> set[int]:
    (table,) = columns(SPEC, bars)
    named = zip(table["flaw"], table["flaw_date"], strict=True)
    return {day for flaw, day in named if FLAWS[flaw] == "spike"}


def caught(bars: list[Bar], fault: Fault, flaw: str, rng: random.Random) -> bool:
    end = rng.randint(SPEC.depth, len(bars))
    (result,) = Tail(None, SPEC, fault(bars[end - SPEC.depth : end], rng)).results()
    return (result.flaw, result.flaw_date) == (flaw, bars[end - _AFTER - 1].day)


def main(path: str | None = None) -> None:
    series = [bars for bars in by_symbol(path).values() if len(bars) >= SPEC.depth]
    found, days = sum(len(spikes(bars)) for bars in series), sum(map(len, series))
    print(f"{found} spikes in {days:,} days of {len(series)} symbols\n")
    print("| Fault | Named on its day |\n|---|---|")
    rng = random.Random(1)
    for name, flaw, sizes in FAULTS:
        cells = []
        for size, fault in sizes.items():
            hits = sum(caught(bars, fault, flaw, rng) for bars in series for _ in range(TRIALS))
            cells.append(f"{size}: {hits / (len(series) * TRIALS):.1%}")
        print(f"| {name} | {'; '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
