"""The settings that decide one symbol's results."""

from typing import Annotated, NamedTuple

from pydantic import Field

from streamfit.engine.tick import MAX_WINDOW, ScaleName
from streamfit.setting_types import Count

WindowSize = Annotated[Count, Field(le=MAX_WINDOW)]

_BEFORE_WINDOW = 255
"""How many bars before a window are needed to judge its oldest bar, by that day's forecast."""


class Spec(NamedTuple):
    """The windows to fit for a symbol, and how to read its prices and days."""

    windows: tuple[int, ...]
    """Their sizes in moves, in rising order."""
    scale: ScaleName = "log"
    periods_per_year: int | float = 252
    calendar: str | None = None

    @property
    def depth(self) -> int:
        """How many of a symbol's newest bars decide its newest results."""
        return self.windows[-1] + 1 + _BEFORE_WINDOW
