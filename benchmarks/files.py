"""The cost of fitting a whole market's frame, of several cores, and of reading large files.

python -m benchmarks.files [SYMBOLS [CHECKOUT]]

The frame is also fitted by a plain loop over `RollingFit`, or by the streamfit in CHECKOUT.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date, datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

from benchmarks.frame_cost import peak_megabytes
from benchmarks.report import Row, agree, duration
from streamfit.engine.days.trading_days import TradingDays
from streamfit.ingest.files import ReadOptions, ReadSettings, read_files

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


def frame_cost(way: str, symbols: int, checkout: str | None = None) -> dict[str, float]:
    script = Path(__file__).with_name("frame_cost.py")
    environment = os.environ | ({"PYTHONPATH": checkout} if checkout else {})
    command = [sys.executable, "-P", script, way, str(symbols), str(DAYS)]
    return json.loads(subprocess.check_output(command, env=environment))


def frame_rows(symbols: int, checkout: str | None) -> Iterator[Row]:
    ours = frame_cost("fit", symbols)
    theirs = frame_cost("fit" if checkout else "loop", symbols, checkout)
    peer = "the checkout's fit" if checkout else "a loop over `RollingFit`"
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


def rows(symbols: int = SYMBOLS, checkout: str | None = None) -> Iterator[Row]:
    yield from frame_rows(symbols, checkout)
    yield cores_row(max(symbols // 20, 2))
    yield from reading_rows((200 * symbols, 2000 * symbols))


if __name__ == "__main__":
    for row in rows(int(sys.argv[1]) if sys.argv[1:] else SYMBOLS, *sys.argv[2:3]):
        print(f"| {' | '.join(row)} |", flush=True)
