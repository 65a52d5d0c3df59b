"""The window that the dashboard and `watch` open on."""

from collections.abc import Iterable, Sequence

from streamfit.engine.alerts.rule import Rule


def opening_window(windows: Sequence[int], rules: Iterable[Rule]) -> int:
    """The window that most rules watch, so that an alert stands beside the figure that raised it.

    A tie goes to the shorter window. If no rule names one, it is the middle window.
    """
    watched = [rule.window for rule in rules]
    most = max(windows, key=watched.count)
    return most if most in watched else windows[(len(windows) - 1) // 2]
