"""Fit one market's frame in this process, and print the cost. `benchmarks.files` runs it.

It uses only the public library, so that it can measure any version of streamfit.
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import streamfit

WINDOW = 60


def market(symbols: int, days: int) -> pd.DataFrame:
    """A long table of random walks in cents, in order of date."""
    generator = np.random.default_rng(1)
    close = 100 * np.exp(generator.normal(0, 0.015, (days, symbols)).cumsum(axis=0)).ravel()
    open = close * np.exp(generator.normal(0, 0.01, close.size))
    above, below = np.exp(abs(generator.normal(0, 0.006, (2, close.size))))
    prices = {
        "Open": open,
        "High": np.maximum(open, close) * above,
        "Low": np.minimum(open, close) / below,
        "Close": close,
    }
    return pd.DataFrame(
        {
            "Date": pd.bdate_range("2010-01-04", periods=days).repeat(symbols),
            "Symbol": [f"S{number}" for number in range(symbols)] * days,
            **{name: values.round(2) for name, values in prices.items()},
        }
    )


def loop(frame: pd.DataFrame, window: int) -> pd.DataFrame:
    """What a user would write without `fit`."""
    fits = {name: streamfit.RollingFit(window, symbol=name) for name in frame["Symbol"].unique()}
    results = (
        fits[row.Symbol].update(row.Date.date(), row.High, row.Low, row.Open, row.Close)
        for row in frame.itertuples()
    )
    return pd.DataFrame([{} if result is None else result.__dict__ for result in results])


def peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Here `getrusage` would count the peak of the process that started this one.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main(way: str, *source: str) -> None:
    """`source` is the path of a CSV file, or the numbers of symbols and of days."""
    frame = market(*map(int, source)) if source[1:] else pd.read_csv(*source, parse_dates=["Date"])
    start = time.process_time()
    results = {"fit": streamfit.fit, "loop": loop}[way](frame, WINDOW)
    seconds = time.process_time() - start
    megabytes = peak_megabytes()
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "vol": results["vol"].mean()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
