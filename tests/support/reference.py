"""The forecast, surprise, rank, bands and price fields, from their definitions, in NumPy."""

import numpy as np

WEIGHTS = {
    1: (0.13, 0.21, 0.19, 0.33, 0.31, 0.31),
    5: (0.08, 0.22, 0.24, 0.33, 0.36, 0.30),
    21: (0.06, 0.18, 0.38, 0.24, 0.52, 0.14),
}
RANGE_WEIGHT = (2 * np.log(2) - 1) / (4 * np.log(2))


def on_scale(ticks, scale, sides=("high", "low")):
    """Highs and lows, or other prices, in the newest unit, from ticks that come oldest first."""
    later = np.cumprod([1, *[tick.get("split") or 1 for tick in ticks[:0:-1]]])[::-1]
    prices = np.array([[tick.get(side) for tick in ticks] for side in sides], float) / later
    return np.log(prices) if scale == "log" else prices


def deviation(high, low, days):
    """The forecast for one day's move, however few the bars."""

    def blend(ranges, moves):
        sizes = [np.abs(moves[-n:]).mean() for n in (21, 63, 252)]
        terms = [ranges[-1], ranges[-5:].mean(), *sizes, max(0, -moves[-10:].mean())]
        return np.dot(WEIGHTS[days], terms)

    ranges, moves = high - low, np.diff(high + low) / 2
    return max(blend(ranges, moves), 0.95 * blend(ranges[:-1], moves[:-1]))


def batch(ticks, window, scale="log", periods=252):
    """The fields of the newest result. `vol_rank` is a pair, since rounding can part a tie."""
    high, low = on_scale(ticks, scale)
    middle, year = (high + low) / 2, np.sqrt(periods)
    names = [f"forecast_{each}" for each in (1, 5, 21, "low", "high")]
    fields = dict.fromkeys([*names, "surprise", "vol_rank", "vol_low", "vol_high"])
    (close,) = on_scale(ticks, scale, ["close"])
    before, last = np.where(np.isnan(close), middle, close)[-2:]
    as_price, as_change = (np.exp, np.expm1) if scale == "log" else (float, float)
    fields |= {"price": as_price(last), "price_change": as_change(last - before)}
    fields |= dict.fromkeys(["expected_low", "expected_high"])
    if len(ticks) >= 21:
        forecasts = [deviation(high, low, days) * year for days in WEIGHTS]
        fields |= zip(names, [*forecasts, 0.55 * forecasts[2], 1.53 * forecasts[2]], strict=True)
    if len(ticks) >= 22 and (expected := deviation(high[:-1], low[:-1], 1)):
        fields["surprise"] = (max(high[-1], middle[-2]) - min(low[-1], middle[-2])) / expected
        down, up = (2.14, 2.02) if np.isnan(close[-2]) else (1.98, 1.85)
        fields["expected_low"] = as_price(before - down * expected)
        fields["expected_high"] = as_price(before + up * expected)
    n = min(window, len(ticks) - 1)
    if n > 1:
        slide = np.lib.stride_tricks.sliding_window_view
        moves, ranges = slide(np.diff(middle), n)[-253:], slide((high - low)[1:], n)[-253:]
        vols = year * np.sqrt(moves.var(1, ddof=1) + RANGE_WEIGHT * (ranges**2).mean(1))
        shares = moves[-1] ** 2 + RANGE_WEIGHT * ranges[-1] ** 2
        error = max(0.63, 0.575 * shares.std() / (shares.mean() or 1)) / np.sqrt(n)
        fields["vol_low"], fields["vol_high"] = vols[-1] * np.exp([-1.645 * error, 1.645 * error])
        if len(vols) > 60:
            margin = 1e-9 * (1 + vols[-1])
            fields["vol_rank"] = [np.mean(vols[:-1] < vols[-1] + by) for by in (-margin, margin)]
    return fields
