"""The names of zones, calendars and times of day, as types that check a setting."""

from datetime import time
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from streamfit.engine.days.calendars import calendar_name
from streamfit.engine.days.times import time_of_day, time_zone


def _known_zone(name: str) -> str:
    time_zone(name)
    return name


def _time_of_day(value: Any) -> str:
    """TOML has a type for 17:00:00, so it may come unquoted."""
    text = value.isoformat() if isinstance(value, time) else str(value)
    return f"{time_of_day(text):%H:%M}"


ZoneName = Annotated[str, AfterValidator(_known_zone)]
CalendarName = Annotated[str, AfterValidator(calendar_name)]
TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
