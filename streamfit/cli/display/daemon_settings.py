"""A daemon's rules and calendars, as a subscriber learns them from its status message."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import cached_property
from typing import Any

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.days.lag import days_behind
from streamfit.engine.result import Result
from streamfit.errors import StreamfitError
from streamfit.settings import Settings

_OF_DAYS = ("symbols", "timezone", "calendar", "day_starts")
_EASTMOST = timezone(timedelta(hours=14))


class DaemonSettings:
    """Reads `Status.settings`. What is absent, or cannot be read here, is taken to be unset."""

    def __init__(self, told: Mapping[str, Any]) -> None:
        self.told = told
        self.rules: list[Rule] = []
        with suppress(ValueError, TypeError):
            self.rules = [*map(Rule.model_validate, told.get("alerts", ()))]

    def figure_now(self, alert: Alert, results: Iterable[Result]) -> float | None:
        """The present value of what an alert's rule watches, given the results of its symbol."""
        by_window = sorted(results, key=lambda result: result.window)
        for rule in self.rules:
            if rule.condition == alert.condition and (rule.above, rule.below) != (None, None):
                return rule.value(by_window)
        return None

    def days_behind(self, result: Result) -> int:
        """How many trading days the result's symbol lacks, by the clock and its calendar."""
        # An exchange's calendar takes seconds to load, and yesterday is behind nowhere.
        if (datetime.now(_EASTMOST).date() - result.date).days <= 1:
            return 0
        days = self._markets.for_symbol(result.symbol or "").days
        return days_behind(result.date, days, time.time())

    def calendar_closed_on(self, symbol: str, day: date) -> str | None:
        """The name of the symbol's calendar, if that has no trading on this day."""
        calendar = self._markets.for_symbol(symbol).days.calendar
        return calendar.name if calendar and calendar.closed(day) else None

    @cached_property
    def _markets(self) -> Settings:
        try:
            return Settings.model_validate({k: v for k, v in self.told.items() if k in _OF_DAYS})
        except (ValueError, StreamfitError):  # such as a calendar whose library is not installed
            return Settings()
