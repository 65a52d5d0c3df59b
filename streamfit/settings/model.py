"""All settings, checked against each other. `config/streamfit.toml` describes each."""

import re
from collections.abc import Callable
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from os.path import expanduser
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from streamfit.engine.alerts.rule import Rule
from streamfit.engine.days.calendars import ALWAYS_OPEN, ROUND_THE_CLOCK, calendar
from streamfit.engine.days.names import CalendarName, TimeOfDay, ZoneName
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.spec import Spec, WindowSize
from streamfit.engine.tick import ScaleName
from streamfit.errors import StreamfitError
from streamfit.ingest.messages.decoder import Market, Subscription
from streamfit.ingest.messages.limits import Limits
from streamfit.ingest.messages.shapes import Shape, shipped
from streamfit.phrases import quoted, suggestion
from streamfit.setting_types import OneOrMore, Periods, Seconds, Section
from streamfit.settings.address import Address, BrokerUrl
from streamfit.settings.sections import Embedded, Mqtt, Nats, Notify, SymbolPattern, TickFilter, Web
from streamfit.topics import Topics

MASK = "**********"


def _masked(url: str) -> str:
    url = re.sub(r"^(\w+://)?.*@", rf"\1{MASK}@", url)
    return re.sub(r"\?.*", f"?{MASK}", url)


def _checked_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


Url = Annotated[str, PlainSerializer(_masked)]


class Settings(Section):
    windows: Annotated[tuple[WindowSize, ...], OneOrMore, Field(min_length=1)] = (20, 60, 252)
    scale: ScaleName = "log"
    periods_per_year: Periods = 252
    timezone: ZoneName | None = None
    calendar: CalendarName | None = None
    day_starts: TimeOfDay | None = None
    pace: Annotated[Seconds, Field(le=86400)] | None = None
    broker: Annotated[Url, _checked_by(BrokerUrl.parse)] | None = Field(None, repr=False)
    listen: Annotated[str, _checked_by(Address.parse)] = "127.0.0.1:1883"
    http: Annotated[str, _checked_by(lambda text: text == "off" or Address.parse(text))] = (
        "127.0.0.1:8080"
    )
    state_dir: Path = Path("streamfit-state")
    prefix: str = "streamfit"
    client_id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    cluster: Annotated[tuple[Url, ...], OneOrMore] = Field((), repr=False)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "text", "json"] = "auto"
    mqtt: Mqtt = Mqtt()
    nats: Nats = Nats()
    embedded: Embedded = Embedded()
    web: Web = Web()
    limits: Limits = Limits()
    ticks: Annotated[tuple[TickFilter, ...], OneOrMore] = ()
    shapes: dict[str, Shape] = Field(default_factory=dict)
    symbols: Annotated[tuple[SymbolPattern, ...], OneOrMore] = ()
    alerts: Annotated[tuple[Rule, ...], OneOrMore] = ()
    notify: Annotated[tuple[Notify, ...], OneOrMore] = ()

    @field_validator("windows")
    @classmethod
    def _rising(cls, windows: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(windows)))

    @field_validator("state_dir")
    @classmethod
    def _a_path(cls, path: Path) -> Path:
        if "\0" in str(path):
            raise ValueError("a path cannot hold a NUL")
        return Path(expanduser(path))  # noqa: PTH111 (the method raises for an unknown user)

    @field_validator("listen")
    @classmethod
    def _a_fixed_port(cls, listen: str) -> str:
        if not Address.parse(listen).port:
            raise ValueError("give a port other than 0, since feeds must know where to connect")
        return listen

    @field_validator("prefix")
    @classmethod
    def _a_topic(cls, prefix: str) -> str:
        if not re.fullmatch(r"[^\s/+#$]+(/[^\s/+#]+)*", prefix) or not prefix.isprintable():
            raise ValueError("expected topic levels with no wildcard or space, such as desk/vol")
        return prefix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        known = [*self.shapes, *shipped()]
        for each in self.ticks:
            if each.shape is not None and each.shape not in known:
                hint = suggestion(each.shape, known) or f"; the shapes are {', '.join(known)}"
                raise ValueError(f"ticks: unknown shape {each.shape!r}{hint}")
        names = [rule.name for rule in self.alerts]
        for rule in self.alerts:
            if names.count(rule.name) > 1:
                raise ValueError(f"alerts: two rules are named {rule.name!r}")
            for window in {rule.window, rule.long_window} - {None, *self.windows}:
                raise ValueError(
                    f"alerts: rule {rule.name!r} needs window {window}; add it to windows"
                )
        for name in (name for each in self.notify for name in each.rules or ()):
            if name not in names:
                raise ValueError(f"notify: no rule is named {name!r}{suggestion(name, names)}")
        if self.mqtt.read_password() and not (self.mqtt.username or self.broker_url.username):
            raise ValueError("mqtt: a password needs a username")
        return self

    @cached_property
    def topics(self) -> Topics:
        return Topics(self.prefix)

    @cached_property
    def subscriptions(self) -> list[Subscription]:
        shapes = shipped() | self.shapes
        subscriptions = [
            Subscription(
                each.filter, shapes[each.shape] if each.shape else None, each.symbol_prefix or ""
            )
            for each in self.ticks
        ]
        return subscriptions or [Subscription(self.topics.all_ticks, None)]

    @property
    def broker_url(self) -> BrokerUrl:
        """The broker to connect to: the one named, or else the embedded one."""
        if self.broker is not None:
            return BrokerUrl.parse(self.broker)
        return BrokerUrl("mqtt", Address.parse(self.listen).reachable())

    @property
    def session_id(self) -> str:
        """The MQTT client id. Daemons that share a broker differ in prefix, and so in this."""
        return self.client_id or re.sub(r"[^\w-]", "-", self.prefix)

    @cached_property
    def for_symbol(self) -> Callable[[str], Market]:
        @lru_cache(maxsize=16384)
        def market(symbol: str) -> Market:
            return Market(self._of_symbol(symbol, "scale"), self.trading_days(symbol))

        return market

    def trading_days(self, symbol: str) -> TradingDays:
        """A new one at each call, since it remembers something of the ticks that it has placed."""
        source = self._days_of(symbol)
        # A general zone is that of other markets, and must not move this one's midnight.
        placeless = source.calendar in ROUND_THE_CLOCK and not source.day_starts
        zone = self._of_symbol(symbol, "timezone", general=source is self or not placeless)
        return TradingDays(zone, source.calendar, source.day_starts)

    def spec(self, symbol: str) -> Spec:
        calendar = self._days_of(symbol).calendar
        implied = calendar == ALWAYS_OPEN and "periods_per_year" not in self.model_fields_set
        periods = self._of_symbol(symbol, "periods_per_year", general=not implied) or 365
        return Spec(self.windows, self._of_symbol(symbol, "scale"), periods, calendar)

    def load_calendars(self) -> list[str]:
        """Build them, so that no tick waits for one. Returns warnings about the markets' days."""
        names = dict.fromkeys(each.calendar for each in self._sources() if each.calendar)
        warnings = [calendar(name).running_out(date.today()) for name in names]
        if self.periods_per_year == 252 and "periods_per_year" in self.model_fields_set:
            warnings += [
                "periods_per_year = 252 also holds for the calendar 24/7, whose volatility then "
                "reads 17% low; remove it, or give those symbols 365"
                for each in self._sources()
                if each.calendar == ALWAYS_OPEN and (each is self or not each.periods_per_year)
            ][:1]
        warnings += dict.fromkeys(
            f'day_starts = "{each.day_starts}" is read in UTC; set the timezone that is meant'
            for each in self._sources()
            if each.day_starts and not (each.timezone or self.timezone)
            if each.calendar in (None, *ROUND_THE_CLOCK)
        )
        return [text for text in warnings if text]

    def check_scale(self, symbol: str) -> None:
        """For a symbol that has stored prices at or below zero."""
        if self.spec(symbol).scale == "log":
            raise StreamfitError(
                f"symbol {quoted(symbol)} has stored prices at or below zero, which the log "
                'scale cannot fit; give it scale = "price" under [[symbols]], '
                "or use --scale price"
            )

    def fitting(self) -> dict[str, Any]:
        """The settings that decide what is published for a tick. None of them is secret."""
        keys = {"windows", "scale", "periods_per_year", "timezone", "prefix", "limits"}
        keys |= {"symbols", "alerts", "shapes", "calendar", "day_starts", "pace"}
        for_files = {"limits": {"unpacked_bytes"}}
        ticks = self.ticks or (TickFilter(filter=self.topics.all_ticks),)
        return self.model_dump(mode="json", include=keys, exclude=for_files, exclude_none=True) | {
            "ticks": [each.model_dump(exclude_none=True) for each in ticks]
        }

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Written out and read again, the default 252 would beat the 365 that 24/7 implies."""
        values = dump(self)
        implied = any(each.calendar == ALWAYS_OPEN for each in self._sources())
        if implied and "periods_per_year" not in self.model_fields_set:
            values.pop("periods_per_year", None)
        return values

    def _sources(self) -> list["SymbolPattern | Settings"]:
        return [*self.symbols, self]

    def _days_of(self, symbol: str) -> "SymbolPattern | Settings":
        """`calendar` and `day_starts` go together, so that one market never gets another's."""
        for pattern in self.symbols:
            if (pattern.calendar or pattern.day_starts) and fnmatchcase(symbol, pattern.match):
                return pattern
        return self

    def _of_symbol(self, symbol: str, key: str, general: bool = True) -> Any:
        """The value from the first matching pattern that sets it, or else the general one."""
        for pattern in self.symbols:
            if getattr(pattern, key) is not None and fnmatchcase(symbol, pattern.match):
                return getattr(pattern, key)
        return getattr(self, key) if general else None
