"""The forecast beside a GARCH(1,1) that `arch` fits to each symbol.

python -m benchmarks.forecast [BARS.csv.gz]
"""

import sys

import numpy as np
from arch import arch_model

from benchmarks.history import by_symbol
from streamfit.engine.bar import Bar
from streamfit.engine.series.result_columns import columns
from streamfit.engine.spec import Spec

HORIZONS = (1, 5, 21)
FIRST = 756
"""The first bar that is scored, which leaves three years for GARCH's first fit."""
REFIT = 252


def realised(returns: np.ndarray, days: int) -> np.ndarray:
    """From each bar, the mean squared return over the days ahead."""
    ahead = np.convolve(returns**2, np.ones(days) / days, "valid")
    return np.append(ahead, np.full(days, np.nan))


def loss(variances: np.ndarray, returns: np.ndarray, days: int) -> float:
    """QLIKE. It takes a log, so an unmoved close counts as a hundredth of a usual move."""
    ratios = (np.maximum(realised(returns, days), 1e-4 * returns.var()) / variances)[FIRST:-days]
    return float(np.mean(ratios - np.log(ratios) - 1))


def garch(returns: np.ndarray) -> dict[int, np.ndarray]:
    """From each bar, the mean variance that is expected over each horizon."""
    expected = np.full((len(returns) + 1, HORIZONS[-1]), np.nan)
    for start in range(FIRST, len(returns), REFIT):
        model = arch_model(100 * returns[: start + REFIT], mean="Zero", rescale=False)
        fitted = model.fit(last_obs=start, disp="off")
        ahead = fitted.forecast(horizon=HORIZONS[-1], start=start - 1).variance.to_numpy()
        expected[start : start + len(ahead)] = ahead / 100**2
    return {days: expected[:, :days].mean(1) for days in HORIZONS}


def scores(bars: list[Bar]) -> list[float]:
    """The forecast's loss over GARCH's for each horizon, then the band's and the range's cover."""
    returns = np.diff(np.log([bar.close for bar in bars]))
    (table,) = columns(Spec((20,), periods_per_year=1), bars)
    theirs = garch(returns)
    ratios = [
        loss(np.array(table[f"forecast_{days}"]) ** 2, returns, days)
        / loss(theirs[days], returns, days)
        for days in HORIZONS
    ]
    month = np.sqrt(realised(returns, 21))
    within = (np.array(table["forecast_low"]) <= month) & (month <= table["forecast_high"])
    lows, highs = np.array([(bar.low, bar.high) for bar in bars]).T
    inside = (lows >= table["expected_low"]) & (highs <= table["expected_high"])
    return [*ratios, within[FIRST:-21].mean(), inside[FIRST:].mean()]


def main(path: str | None = None) -> None:
    rows = {name: scores(bars) for name, bars in by_symbol(path).items() if len(bars) > 2 * FIRST}
    rows["Mean"] = np.mean(list(rows.values()), axis=0).tolist()
    print("| Symbol | 1 day | 5 days | 21 days | Within the band | Within the expected range |")
    print("|---" * 6 + "|")
    for name, (*ratios, within, inside) in rows.items():
        losses = " | ".join(f"{each:.3f}" for each in ratios)
        print(f"| {name} | {losses} | {within:.0%} | {inside:.1%} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
