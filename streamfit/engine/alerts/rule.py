"""An alert rule, as the settings give it: what it watches, and the level that raises it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from streamfit.engine.result import Flaw, Result
from streamfit.engine.spec import WindowSize
from streamfit.setting_types import Patterns, Seconds, Section, matches

_OfOneDay = Literal["surprise", "price_change"]
_SameInEveryWindow = Literal[
    "forecast_1", "forecast_5", "forecast_21", "forecast_low", "forecast_high", "price", _OfOneDay
]

Figure = Literal[
    "nu",
    "sigma",
    "path_nu",
    "path_sigma",
    "vol",
    "vol_parkinson",
    "vol_close",
    "vol_garman_klass",
    "vol_rogers_satchell",
    "vol_yang_zhang",
    "vol_low",
    "vol_high",
    "vol_rank",
    _SameInEveryWindow,
]


class Rule(Section):
    """An `[[alerts]]` table. It watches a field, a ratio, a time with no news, or a flaw."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    symbols: Patterns = "*"
    field: Figure = "vol"
    window: WindowSize | None = None
    long_window: WindowSize | None = None
    above: float | None = None
    below: float | None = None
    clear: float | None = None
    silent_for: Seconds | None = None
    stale_for: Seconds | None = None
    flaw: Literal["any", Flaw] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = (self.above, self.below, self.silent_for, self.stale_for, self.flaw)
        if sum(each is not None for each in kinds) != 1:
            raise ValueError("give exactly one of above, below, silent_for, stale_for and flaw")
        if self.flaw is not None:
            if (self.long_window, self.clear) != (None, None):
                raise ValueError("flaw takes no long_window or clear: it clears when the flaw goes")
        elif self.timeout is None:
            self._check_level()
        elif (self.window, self.long_window, self.clear) != (None, None, None):
            if self.stale_for is not None:
                raise ValueError("stale_for takes no window or clear: a changed bar clears it")
            raise ValueError("silent_for takes no window or clear: any tick clears it")
        return self

    def _check_level(self) -> None:
        if self.field in get_args(_SameInEveryWindow):
            if self.long_window is not None:
                raise ValueError(f"{self.field} is the same in every window, so it has no ratio")
        elif self.window is None:
            raise ValueError("give the window whose field to watch")
        elif self.long_window is not None and self.long_window <= self.window:
            raise ValueError("long_window must be longer than window")
        if self.clear is not None and self.beyond(self.clear):
            side = "below" if self.above is not None else "above"
            raise ValueError(f"clear must be at or {side} the level that raises the alert")
        if self.field == "vol_rank" and self.long_window is None and (self.level or 0) > 1:
            raise ValueError("vol_rank runs from 0 to 1: write 0.9 for 90%")

    @cached_property
    def timeout(self) -> float | None:
        """The seconds with no news after which the rule is raised, if it is of that kind."""
        return self.silent_for or self.stale_for

    @cached_property
    def level(self) -> float | None:
        """The figure or the seconds beyond which the rule is raised. A flaw's rule has none."""
        levels = (self.above, self.below, self.timeout)
        return next((each for each in levels if each is not None), None)

    @cached_property
    def on_fraction(self) -> bool:
        """Whether its level is a volatility or a price's change: on the log scale, a fraction."""
        named = self.field.startswith(("vol", "forecast", "price_")) and self.field != "vol_rank"
        return named and self.long_window is None and (self.above, self.below) != (None, None)

    @cached_property
    def daily(self) -> bool:
        """Whether its figure describes one day alone, so that each day beyond the level is news."""
        return self.field in get_args(_OfOneDay) and (self.above, self.below) != (None, None)

    @property
    def patterns(self) -> tuple[str, ...]:
        return (self.symbols,) if isinstance(self.symbols, str) else self.symbols

    def covers(self, symbol: str) -> bool:
        return self.symbols == "*" or matches(self.symbols, symbol)

    def watched(self, results: Sequence[Result]) -> Result | None:
        """The result of the rule's window or, if it names none, of the longest."""
        if self.window is None:
            return results[-1] if results else None
        return _of_window(results, self.window)

    def value(self, results: Sequence[Result]) -> float | None:
        """The figure that is watched; None while a window is not full or lacks the field."""
        short = self.watched(results)
        if short is None or not (short.ready or self.window is None):
            return None
        figure: float | None = short[self.field]
        if self.long_window is None or figure is None:
            return figure
        long = _of_window(results, self.long_window)
        return figure / long[self.field] if long and long.ready and long[self.field] else None

    @cached_property
    def condition(self) -> str:
        """The rule in words. Stored alerts are matched to rules by it, so it must not change."""
        if self.silent_for is not None:
            return f"no tick for {self.silent_for:g} s"
        if self.stale_for is not None:
            return f"no change for {self.stale_for:g} s"
        window = "" if self.window is None else f"({self.window})"
        if self.flaw is not None:
            return f"flaw{window} is {'set' if self.flaw == 'any' else self.flaw}"
        watched = self.field + window
        if self.long_window is not None:
            watched += f" / {self.field}({self.long_window})"
        side = "above" if self.below is None else "below"
        digits = 12 if self.field == "price" else 6
        return f"{watched} {side} {self.level:.{digits}g}"

    def beyond(self, value: float, level: float | None = None) -> bool:
        """Whether the value is on the raising side of a level, by default of the rule's own."""
        level = self.level if level is None else level
        return level is not None and (value < level if self.below is not None else value > level)


def _of_window(results: Sequence[Result], window: int) -> Result | None:
    for result in results:
        if result.window == window:
            return result
    return None
