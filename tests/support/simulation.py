"""Bars from Brownian motion with a known volatility."""

from datetime import date, timedelta

import numpy as np

_STEPS = 48


def simulated(days, vol, overnight, seed):
    """`overnight` is the share of the variance that falls between a close and the next open.

    The extremes within each step are drawn from the Brownian bridge, so that highs and lows are
    those of a continuous path.
    """
    rng = np.random.default_rng(seed)
    daily = vol**2 / 252
    step = daily * (1 - overnight) / _STEPS
    moves = rng.normal(0, np.sqrt(step), (days, _STEPS))
    gaps = rng.normal(0, np.sqrt(daily * overnight), (days, 1))
    path = np.hstack([gaps, moves]).cumsum().reshape(days, -1)
    middles = (path[:, 1:] + path[:, :-1]) / 2
    up, down = np.sqrt(moves**2 + 2 * step * rng.exponential(size=(2, days, _STEPS))) / 2
    logs = [path[:, 0], (middles + up).max(1), (middles - down).min(1), path[:, -1]]
    return [
        dict(zip(("open", "high", "low", "close"), prices, strict=True))
        | {"date": date(1900, 1, 1) + timedelta(x)}
        for x, prices in enumerate(np.exp(logs).T.tolist())
    ]
