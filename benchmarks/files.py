"""The cost of fitting files and frames, and of reading large files.

python -m benchmarks.files [released [DIR]]

`released` gives only the rows beside the last release, which may be built already in DIR.
"""

import csv
import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from datetime import date, datetime, timedelta
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks import released
from benchmarks.frame_cost import market, peak_megabytes
from benchmarks.report import Row, agree, duration, faster
from streamfit.engine.days.trading_days import TradingDays
from streamfit.ingest.files import ReadOptions, ReadSettings, read_files

PANEL = 59, 3000
"""The symbols and days of the file that is fitted beside the last release."""
SYMBOLS = 500
DAYS = 2500
DAYS_A_SYMBOL = 5000
NAMES = ("open", "high", "low", "close")


def prices(rows: int) -> Iterator[tuple[float, ...]]:
    generator = random.Random(1)
    for _ in range(rows):
        low, open, close, high = sorted(round(generator.uniform(1000, 2000), 2) for _ in NAMES)
        yield open, high, low, close


def days(rows: int) -> Iterator[tuple[str, date, tuple[float, ...]]]:
    for row, bar in enumerate(prices(rows)):
        yield f"S{row // DAYS_A_SYMBOL}", date(2000, 1, 1) + timedelta(row % DAYS_A_SYMBOL), bar


def plain_csv(rows: int) -> Iterator[str]:
    yield "symbol,date,open,high,low,close"
    for symbol, day, bar in days(rows):
        yield ",".join(map(str, (symbol, day, *bar)))


def german_csv(rows: int) -> Iterator[str]:
    marks = str.maketrans(".,", ",.")
    yield "Symbol;Datum;Erster;Hoch;Tief;Schluss"
    for symbol, day, bar in days(rows):
        cells = (f"{price:,.2f}".translate(marks) for price in bar)
        yield ";".join((symbol, f"{day:%d.%m.%Y}", *cells))


def minute_csv(rows: int) -> Iterator[str]:
    yield "time,open,high,low,close"
    for row, bar in enumerate(prices(rows)):
        yield ",".join(map(str, (datetime(2020, 1, 1) + timedelta(minutes=row), *bar)))


def json_lines(rows: int) -> Iterator[str]:
    for symbol, day, bar in days(rows):
        yield json.dumps({"symbol": symbol, "date": str(day)} | dict(zip(NAMES, bar, strict=True)))


def cost_of_reading(path: str) -> tuple[float, float]:
    """Processor time, which other work on the machine disturbs less than the clock's."""
    before, start = peak_megabytes(), time.process_time()
    reading = read_files(
        [path], ReadOptions(), ReadSettings(lambda _: "log", lambda _: TradingDays())
    )
    assert not reading.skipped
    return time.process_time() - start, peak_megabytes() - before


def measure(lines: Callable[[int], Iterator[str]], rows: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bars")
        with path.open("w") as file:
            file.writelines(line + "\n" for line in lines(rows))
        # Peak memory never falls, so each reading needs a fresh process.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(cost_of_reading, str(path)).result()


def environment(version: str | None) -> dict[str, str]:
    """For a process that imports the streamfit in that directory, or this one."""
    return os.environ | {"PYTHONSAFEPATH": "1"} | ({"PYTHONPATH": version} if version else {})


def frame_cost(way: str, *source: object, version: str | None = None) -> dict[str, float]:
    command = [sys.executable, Path(__file__).with_name("frame_cost.py"), way, *map(str, source)]
    return json.loads(subprocess.check_output(command, env=environment(version)))


def command_cost(version: str | None, output: Path, *arguments: object) -> float:
    """The CPU time of a `streamfit` command, from its start to its end."""
    command = [sys.executable, "-m", "streamfit", *map(str, arguments)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with output.open("w") as file:
        streams = {"stdout": file, "stderr": subprocess.DEVNULL}
        subprocess.run(command, env=environment(version), check=True, **streams)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def best_of(rounds: int, *runs: Callable[[], float]) -> list[float]:
    """The least time of each run. They take turns, since a shared machine changes speed."""
    times = [[run() for run in runs] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def check_outputs(old: Path, whole: Path, last: Path) -> None:
    """The release's columns must have the same values, and `--last` the whole fit's last rows."""
    newest = {}
    with old.open() as theirs, whole.open() as ours, last.open() as lasts:
        for before, row in zip(csv.DictReader(theirs), csv.DictReader(ours), strict=True):
            newest[row["symbol"], row["window"]] = row
            for name, cell in before.items():
                if cell != row[name] and float(cell) != float(row[name]):
                    raise SystemExit(f"{released.COMMIT} gives {before} where we give {row}")
        if list(csv.DictReader(lasts)) != list(newest.values()):
            raise SystemExit("--last gives other rows than a whole fit")


def released_rows(version: str) -> Iterator[Row]:
    peer, size = released.COMMIT, f"{PANEL[0]} symbols × {PANEL[1]:,} days"
    with tempfile.TemporaryDirectory() as folder:
        bars, old, whole, last = (Path(folder, name) for name in ("bars", "old", "whole", "last"))
        frame = market(*PANEL).sort_values("Symbol", kind="stable").assign(Class="stock")
        frame.to_csv(bars, index=False)

        runs = (partial(command_cost, each, last, "--help") for each in (None, version))
        ours, theirs = best_of(7, *runs)
        yield faster("`streamfit --help`", ours, peer, theirs)

        vols = []

        def fit_frame(version: str | None) -> float:
            cost = frame_cost("fit", bars, version=version)
            vols.append(cost["vol"])
            return cost["seconds"]

        ours, theirs = best_of(5, partial(fit_frame, None), partial(fit_frame, version))
        agree(peer, vols[::2], vols[1::2], 0)
        yield faster(f"`fit(frame)`, {size}", ours, peer, theirs)

        fit = ("fit", bars, "--format", "csv", "--jobs", 1)
        ours, newest, theirs = best_of(
            3,
            partial(command_cost, None, whole, *fit),
            partial(command_cost, None, last, *fit, "--last"),
            partial(command_cost, version, old, *fit),
        )
        check_outputs(old, whole, last)
        yield faster(f"`fit --format csv`, {size}", ours, peer, theirs)
        yield faster(f"`fit --last`, {size}", newest, f"the whole CSV in {peer}", theirs)
        yield faster(f"`fit --last`, {size}", newest, "the whole CSV", ours)


def frame_rows(symbols: int) -> Iterator[Row]:
    ours, theirs = (frame_cost(way, symbols, DAYS) for way in ("fit", "loop"))
    peer = "a loop over `RollingFit`"
    agree(peer, [ours["vol"]], [theirs["vol"]], 1e-9)
    work = f"`fit(frame)`, {symbols} symbols × {DAYS:,} days"
    speed = theirs["seconds"] / ours["seconds"]
    yield Row(
        f"{work}: CPU time",
        duration(ours["seconds"]),
        f"{peer}: {duration(theirs['seconds'])}",
        f"{speed:.1f}× faster",
    )
    share = ours["megabytes"] / theirs["megabytes"]
    yield Row(
        f"{work}: peak memory of the process",
        f"{ours['megabytes']:.0f} MB",
        f"{peer}: {theirs['megabytes']:.0f} MB",
        f"{share:.2f}× the memory",
    )


def cores_row(symbols: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bars.csv")
        path.write_text("\n".join(plain_csv(symbols * DAYS_A_SYMBOL)))
        command = [sys.executable, "-m", "streamfit", "fit", path, "--format", "csv"]
        seconds, outputs = [], []
        for flags in ([], ["--jobs", "1"]):
            start = time.perf_counter()
            outputs.append(subprocess.run([*command, *flags], capture_output=True, check=True))
            seconds.append(time.perf_counter() - start)
    if outputs[0].stdout != outputs[1].stdout:
        raise SystemExit("several processes write other results than one")
    return Row(
        f"`streamfit fit`, {symbols} symbols × {DAYS_A_SYMBOL:,} days on all cores: elapsed time",
        duration(seconds[0]),
        f"`--jobs 1`: {duration(seconds[1])}",
        f"{seconds[1] / seconds[0]:.1f}× faster",
    )


def reading_rows(sizes: tuple[int, int]) -> Iterator[Row]:
    for lines in (plain_csv, german_csv, minute_csv, json_lines):
        small, large = (measure(lines, rows) for rows in sizes)
        yield Row(
            f"Reading {sizes[1]:,} rows, {lines.__name__.replace('_', ' ')}",
            f"{duration(large[0])}, {large[1]:.0f} MB",
            f"{sizes[0]:,} rows: {duration(small[0])}, {small[1]:.0f} MB",
            f"{large[0] / small[0]:.1f}× the time",
        )


def rows() -> Iterator[Row]:
    with released.build() as version:
        yield from released_rows(version)
    yield from frame_rows(SYMBOLS)
    yield cores_row(SYMBOLS // 20)
    yield from reading_rows((200 * SYMBOLS, 2000 * SYMBOLS))


def main(section: str | None = None, built: str | None = None) -> None:
    with released.build() if section and not built else nullcontext(built) as version:
        for row in released_rows(version) if version else rows():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
