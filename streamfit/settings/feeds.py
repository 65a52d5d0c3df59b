"""A `[[feeds]]` table: one vendor whose prices `streamfit run` keeps flowing."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, PlainSerializer, field_validator, model_validator

from streamfit.engine.days.calendars import ALWAYS_OPEN
from streamfit.engine.days.names import CalendarName
from streamfit.setting_types import OneOrMore, Seconds, Section
from streamfit.settings.address import MASK

YAHOO = "yahoo"
_WEBSOCKET = ("ws://", "wss://")
_ONLY_FOR_WEBSOCKETS = ("shape", "send", "ping", "idle")


def _masked(source: str) -> str:
    """The source with all of a URL but its host masked, since a vendor's key may be anywhere."""
    source = re.sub(r"(?<=://).*@", f"{MASK}@", source)
    return re.sub(r"(://[^/?#]*[/?#]).+", rf"\1{MASK}", source)


class Feed(Section):
    """Yahoo or a ccxt exchange, polled for daily bars; or a WebSocket, which is relayed."""

    source: Annotated[str, PlainSerializer(_masked), Field(min_length=1, repr=False)]
    symbols: Annotated[tuple[str, ...], OneOrMore] = ()
    """The symbols to poll for or, of a WebSocket, those that it is expected to bring."""
    calendar: CalendarName | None = None
    every: Annotated[Seconds, Field(le=86400)] | None = None
    shape: str | None = None
    send: Annotated[
        tuple[Annotated[str, PlainSerializer(lambda _: MASK)], ...], OneOrMore, Field(repr=False)
    ] = ()
    """Messages for each new connection. One may hold a key, so none is ever shown."""
    ping: Annotated[str, Field(min_length=1)] | None = None
    idle: Seconds | None = None

    @field_validator("source")
    @classmethod
    def _a_source(cls, source: str) -> str:
        if source.startswith(_WEBSOCKET):
            return source
        if not source.isidentifier():
            raise ValueError("expected yahoo, a ccxt exchange, or a ws:// or wss:// URL")
        return source.lower()

    @field_validator("symbols")
    @classmethod
    def _each_once(cls, symbols: tuple[str, ...]) -> tuple[str, ...]:
        if any("," in each for each in symbols):
            raise ValueError('give each symbol its own quotes, as in ["AAPL", "MSFT"]')
        return tuple(dict.fromkeys(symbols))

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if not self.polled:
            if self.every:
                raise ValueError("a WebSocket is not polled, so it takes no every")
            if self.calendar and not self.symbols:
                raise ValueError("list the symbols that the calendar is for")
        elif given := [name for name in _ONLY_FOR_WEBSOCKETS if getattr(self, name)]:
            raise ValueError(f"{given[0]} is only for a ws:// or wss:// source")
        elif not self.symbols:
            raise ValueError(f"list the symbols to ask {self.source} for")
        return self

    @property
    def polled(self) -> bool:
        return not self.source.startswith(_WEBSOCKET)

    @property
    def vendor(self) -> str:
        """A name that is safe to show: of a URL, only the host."""
        try:
            return self.source if self.polled else urlsplit(self.source).hostname or "WebSocket"
        except ValueError:
            return "WebSocket"

    @property
    def interval(self) -> float:
        """The seconds between polls."""
        return self.every or (60 if self.source == YAHOO else 10)

    @property
    def market_calendar(self) -> str | None:
        """The calendar of its symbols. A crypto exchange never closes."""
        return self.calendar or (ALWAYS_OPEN if self.polled and self.source != YAHOO else None)
