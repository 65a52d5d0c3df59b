"""All settings, checked against each other. `config/streamfit.toml` describes each."""

import re
from collections.abc import Callable
from datetime import date
from functools import cached_property, lru_cache
from glob import escape
from os.path import expanduser
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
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
from streamfit.engine.tick import ScaleName, checked_symbol
from streamfit.errors import BadTick, StreamfitError
from streamfit.ingest.messages.decoder import Market, Subscription
from streamfit.ingest.messages.limits import Limits
from streamfit.ingest.messages.shapes import Shape, shipped
from streamfit.phrases import quoted, suggestion
from streamfit.setting_types import OneOrMore, Periods, Seconds, Section, matches
from streamfit.settings.address import Address, BrokerUrl, Url
from streamfit.settings.feeds import Feed
from streamfit.settings.sections import (
    Embedded,
    HealthSettings,
    Mqtt,
    Nats,
    Notify,
    SymbolPattern,
    TickFilter,
    Web,
)
from streamfit.topics import Topics, level, matched

_WEEKDAYS, _ALL_DAYS = (240, 262), (360, 366)
"""The least and most that people give as the days in a year, of five-day and seven-day markets."""


def _checked_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


class Settings(Section):
    """The whole settings file, and what follows from it for a topic or a symbol."""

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
    health: HealthSettings = HealthSettings()
    limits: Limits = Limits()
    feeds: Annotated[tuple[Feed, ...], OneOrMore] = ()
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
        for table in ("ticks", "feeds"):
            for shape in (each.shape for each in getattr(self, table)):
                if shape is not None and shape not in known:
                    hint = suggestion(shape, known) or f"; the shapes are {', '.join(known)}"
                    raise ValueError(f"{table}: unknown shape {shape!r}{hint}")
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

    @model_validator(mode="after")
    def _feeds_agree(self) -> Self:
        """Refuse a symbol that two feeds poll, or that a `symbol_prefix` would rename.

        Two feeds would replace each other's bars for ever, and a renamed symbol would lose its
        feed's calendar.
        """
        polled: set[str] = set()
        for feed in self.feeds:
            for symbol in feed.symbols:
                try:
                    checked_symbol(symbol, self.limits.symbol_length)
                except BadTick as error:
                    raise ValueError(f"feeds: {error}") from None
                if feed.polled and symbol in polled:
                    raise ValueError(f"feeds: two of them poll {quoted(symbol)}; keep it in one")
            polled.update(feed.symbols if feed.polled else ())
        for symbol in sorted(polled):
            topic = self.topics.ticks(symbol)
            first = next(e for e in self.tick_filters if matched(e.filter, topic) is not None)
            if first.symbol_prefix:
                raise ValueError(
                    f"feeds: the symbol_prefix of the filter {first.filter} would rename "
                    f"{quoted(symbol)}; give that prefix a filter of its own"
                )
        return self

    @cached_property
    def named_feeds(self) -> dict[str, Feed]:
        """The feeds by a name to show: the vendor's, with a number from its second feed on."""
        named: dict[str, Feed] = {}
        for index, feed in enumerate(self.feeds):
            earlier = sum(each.vendor == feed.vendor for each in self.feeds[:index])
            named[f"{feed.vendor} {earlier + 1}" if earlier else feed.vendor] = feed
        return named

    def feed_of(self, symbol: str) -> Feed | None:
        """The first feed that lists the symbol."""
        return self._feeds_by_symbol.get(symbol)

    @cached_property
    def _feeds_by_symbol(self) -> dict[str, Feed]:
        return {symbol: feed for feed in reversed(self.feeds) for symbol in feed.symbols}

    def topic_of(self, feed: Feed) -> str:
        """Where a WebSocket feed publishes the vendor's messages."""
        return f"{self.prefix}/feeds" + (f"/{level(feed.shape)}" if feed.shape else "")

    @cached_property
    def tick_filters(self) -> list[TickFilter]:
        """The filters that the feeds need, and then those of `[[ticks]]`."""
        plain = TickFilter(filter=self.topics.all_ticks)
        given = list(self.ticks or [plain])
        needed = [
            TickFilter(filter=self.topic_of(feed), shape=feed.shape)
            for feed in self.feeds
            if not feed.polled
        ]
        if any(feed.polled for feed in self.feeds):
            # Read as a topic, this has the symbol "#", which only a filter for all symbols matches.
            any_tick = self.topics.all_ticks
            first = next((e for e in given if matched(e.filter, any_tick) is not None), None)
            needed += [] if first and not first.shape else [plain]
        return list(dict.fromkeys([*needed, *given]))

    @cached_property
    def symbol_patterns(self) -> list[SymbolPattern]:
        """The `[[symbols]]` tables, and one for each feed that gives its symbols a calendar."""
        patterns = list(self.symbols)
        for feed in self.feeds:
            name = feed.market_calendar
            free = [escape(each) for each in feed.symbols if not _days_among(patterns, each)]
            # With a general periods_per_year for the other kind of market, vol is 17% to 20% out.
            wrong, right = (_WEEKDAYS, 365) if name == ALWAYS_OPEN else (_ALL_DAYS, 252)
            periods = right if wrong[0] <= self.periods_per_year <= wrong[1] else None
            general = name == self.calendar and not (periods or self.day_starts)
            if name and free and not general:
                patterns.append(
                    SymbolPattern(match=tuple(free), calendar=name, periods_per_year=periods)
                )
        return patterns

    @cached_property
    def topics(self) -> Topics:
        return Topics(self.prefix)

    @cached_property
    def subscriptions(self) -> list[Subscription]:
        shapes = shipped() | self.shapes
        return [
            Subscription(
                each.filter, shapes[each.shape] if each.shape else None, each.symbol_prefix or ""
            )
            for each in self.tick_filters
        ]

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
        """Gives a symbol's scale and trading days, and keeps them for the next call."""

        @lru_cache(maxsize=16384)
        def market(symbol: str) -> Market:
            return Market(self._of_symbol(symbol, "scale"), self.trading_days(symbol))

        return market

    def trading_days(self, symbol: str) -> TradingDays:
        """The symbol's days: new at each call, since they remember the ticks placed in them."""
        source = self._days_of(symbol)
        # A general zone is that of other markets, and must not move this one's midnight.
        placeless = source.calendar in ROUND_THE_CLOCK and not source.day_starts
        zone = self._of_symbol(symbol, "timezone", general=source is self or not placeless)
        return TradingDays(zone, source.calendar, source.day_starts)

    def spec(self, symbol: str) -> Spec:
        """What to fit for the symbol."""
        calendar = self._days_of(symbol).calendar
        implied = calendar == ALWAYS_OPEN and "periods_per_year" not in self.model_fields_set
        periods = self._of_symbol(symbol, "periods_per_year", general=not implied) or 365
        return Spec(self.windows, self._of_symbol(symbol, "scale"), periods, calendar)

    def load_calendars(self) -> list[str]:
        """Build every calendar, so that no tick waits for one. Returns warnings about them."""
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
        """Raise unless the scale suits this symbol, which has stored prices at or below zero."""
        if self.spec(symbol).scale == "log":
            raise StreamfitError(
                f"symbol {quoted(symbol)} has stored prices at or below zero, which the log "
                'scale cannot fit; give it scale = "price" under [[symbols]], '
                "or use --scale price"
            )

    def fitting(self) -> dict[str, Any]:
        """The settings that decide what is published for a tick. None of them is secret."""
        keys = {"windows", "scale", "periods_per_year", "timezone", "prefix", "limits"}
        keys |= {"alerts", "shapes", "calendar", "day_starts", "pace"}
        for_files = {"limits": {"unpacked_bytes"}}
        return self.model_dump(mode="json", include=keys, exclude=for_files, exclude_none=True) | {
            "symbols": [e.model_dump(mode="json", exclude_none=True) for e in self.symbol_patterns],
            "ticks": [each.model_dump(exclude_none=True) for each in self.tick_filters],
        }

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Leave out a default `periods_per_year`. Read back, it would beat the 365 of 24/7."""
        values = dump(self)
        implied = any(each.calendar == ALWAYS_OPEN for each in self._sources())
        if implied and "periods_per_year" not in self.model_fields_set:
            values.pop("periods_per_year", None)
        return values

    def _sources(self) -> list["SymbolPattern | Settings"]:
        """The tables that may set a symbol's days: each pattern, and then the general settings."""
        return [*self.symbol_patterns, self]

    def _days_of(self, symbol: str) -> "SymbolPattern | Settings":
        """The one table whose `calendar` and `day_starts` both hold, so that markets never mix."""
        return _days_among(self.symbol_patterns, symbol) or self

    def _of_symbol(self, symbol: str, key: str, general: bool = True) -> Any:
        """The value from the first matching pattern that sets it, or else the general one."""
        for pattern in self.symbol_patterns:
            if getattr(pattern, key) is not None and matches(pattern.match, symbol):
                return getattr(pattern, key)
        return getattr(self, key) if general else None


def _days_among(patterns: list[SymbolPattern], symbol: str) -> SymbolPattern | None:
    """The first of the patterns that sets this symbol's trading days."""
    setting = (each for each in patterns if each.calendar or each.day_starts)
    return next((each for each in setting if matches(each.match, symbol)), None)
