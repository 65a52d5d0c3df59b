"""A volatility cone: how `vol` has ranged over windows of several lengths, and where it is now."""

from collections.abc import Sequence
from statistics import quantiles

CONE_DAYS = 3 * 365
_LENGTHS = (5, 10, 20, 60, 120, 252)
_NEAR = 1.3
_FEWEST_DAYS = 20


def lengths(windows: Sequence[int]) -> tuple[int, ...]:
    """The windows that are set, and each usual length that is not near one of them."""
    far = [n for n in _LENGTHS if not any(1 / _NEAR < n / window < _NEAR for window in windows)]
    return tuple(sorted([*far, *windows]))


def spread(window: int, vols: Sequence[float]) -> dict[str, float] | None:
    """The quartiles and extremes of a window's daily vols, given oldest first. None if too few."""
    if len(vols) < _FEWEST_DAYS:
        return None
    lower, median, upper = quantiles(vols, n=4, method="inclusive")
    ends = {"lowest": min(vols), "highest": max(vols), "now": vols[-1]}
    return {"window": window, "lower": lower, "median": median, "upper": upper} | ends
