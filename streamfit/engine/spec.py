"""The settings that decide one symbol's results."""

from typing import Annotated, NamedTuple

from pydantic import Field

from streamfit.engine.tick import MAX_WINDOW, ScaleName
from streamfit.setting_types import Count

WindowSize = Annotated[Count, Field(le=MAX_WINDOW)]

_BEFORE_WINDOW = 255
"""A window's oldest bar is judged along with the one before, by the forecasts made for them."""


class Spec(NamedTuple):
    """What to fit."""

    windows: tuple[int, ...]
    """In rising order."""
    scale: ScaleName = "log"
    periods_per_year: int | float = 252
    calendar: str | None = None

    @property
    def depth(self) -> int:
        """The bars that every field of the newest results needs."""
        return self.windows[-1] + 1 + _BEFORE_WINDOW
