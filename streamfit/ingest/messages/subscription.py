"""One tick filter's messages as changes by symbol, with the reasons for whatever was refused."""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

from streamfit.engine.days.trading_days import AUCTION
from streamfit.engine.mend import Marked, read_mark
from streamfit.engine.tick import Change, Tick, checked_symbol
from streamfit.errors import BadTick
from streamfit.ingest.messages.feed_warnings import READ_BUT_REFUSED, Warnings
from streamfit.ingest.messages.layout_reader import WHOLE_DAY, LayoutReader, record_finders
from streamfit.ingest.messages.limits import Limits
from streamfit.ingest.messages.paths import Scope
from streamfit.ingest.messages.payload import read_json
from streamfit.ingest.messages.record import Market, Reader, Record, read_record
from streamfit.ingest.messages.shapes import Layout
from streamfit.steps import STEP, Steps

_LATE_AUCTION = 15 * 60 * 10**6
"""How many µs after the close a trade that is marked as the closing one may come."""

_NOT_OF_A_TRADE = frozenset(("high", "low", "open", "close", "split", "delete", "streamfit"))


class Subscription(NamedTuple):
    """A topic filter that the daemon subscribes to, and how to read what comes by it."""

    filter: str
    layouts: Sequence[Layout] | None
    """None for streamfit's own ticks."""
    symbol_prefix: str = ""


class Decoded(NamedTuple):
    """What one message holds. If it has no changes and no refusals, it was passed over."""

    changes: dict[str, list[Change | Marked]]
    refusals: list[BadTick]
    warnings: Sequence[str] = ()
    """Lines for the log. They are already throttled, and quote the sender safely."""
    outside: int = 0
    """How many ticks were passed over, because they are no part of a trading day's bar."""
    shaped: bool = False
    """Whether it was read through a shape, and so is a vendor's own message."""


class _Symbol(NamedTuple):
    """One of a message's symbols."""

    name: str
    market: Market
    changes: list[Change | Marked]


class _Symbols(dict[str, _Symbol]):
    """One message's symbols, by the name that the feed uses. Each is made at its first use."""

    def __init__(self, make: Callable[[str], _Symbol], of_topic: str) -> None:
        self._make = make
        self.of_topic = of_topic

    def __missing__(self, name: str) -> _Symbol:
        symbol = self[name] = self._make(name)
        return symbol


class SubscriptionDecoder:
    """Reads one tick filter's messages: as our own ticks, or by the filter's shape."""

    def __init__(
        self, subscription: Subscription, limits: Limits, market_of: Callable[[str], Market]
    ) -> None:
        self.filter = subscription.filter
        self._prefix = subscription.symbol_prefix
        self._finders = (
            None if subscription.layouts is None else list(record_finders(subscription.layouts))
        )
        self._limits = limits
        self._market_of = market_of
        self._warnings = Warnings(subscription.filter, subscription.layouts is not None)
        self._reader = Reader(limits)

    def steps(self, payload: bytes, topic_symbol: str) -> Steps[Decoded]:
        """Decode a message. A tick that names no symbol is of `topic_symbol`."""
        warnings, document = self._warnings, None
        read: Callable[[Any, _Symbols], bool] = self._read_own
        try:
            document = yield from read_json(payload, self._limits)
            items = document if isinstance(document, list) else [document]
            self._check_count(len(items))
            if self._finders is not None:
                items, read = (yield from self._records(document, payload)), self._read_shaped
        except BadTick as refusal:
            warnings.gave_none(document, payload, False)
            return Decoded({}, [refusal], warnings.take())
        symbols, refusals, outside = _Symbols(self._symbol, topic_symbol), [], 0
        for number, item in enumerate(items, 1):
            try:
                if not read(item, symbols):
                    outside += 1
            except BadTick as refusal:
                place = f"tick {number} of {len(items)}: " if len(items) > 1 else ""
                refusals.append(BadTick(refusal.kind, f"{place}{refusal}"))
                warnings.check_error(item if self._finders is None else item[1][0], payload)
            if not number % STEP:
                yield
        changes = {}
        for name, (_, days), kept in symbols.values():
            if kept:
                changes[name] = kept
            if days.warning:
                warnings.say(days.warning)
                days.warning = None
        if changes:
            warnings.gave_ticks()
        elif not any(each.kind in READ_BUT_REFUSED for each in refusals):
            warnings.gave_none(document, payload, outside > 0)
        return Decoded(changes, refusals, warnings.take(), outside, self._finders is not None)

    def _records(self, document: Any, payload: bytes) -> Steps[list[Any]]:
        """Each record that has a layout, with its reader: by message, and then by layout."""
        many = isinstance(document, list) and document and isinstance(document[0], dict | list)
        records: list[tuple[LayoutReader, Scope]] = []
        finders, most = self._finders or (), self._limits.ticks_per_message
        found, steps = dict.fromkeys(finders, 0), 0
        for message in document if many else [document]:
            before = len(records)
            for finder in finders:
                for scope in finder.find(message):
                    found[finder] = count = found[finder] + 1
                    if count > most:
                        self._check_count(count)
                    for reader, fits in finder.readers(scope):
                        if fits is None or fits(scope):
                            records.append((reader, scope))
                    if not count % STEP:
                        yield
            if len(records) > before + 1:
                records[before:] = sorted(records[before:], key=lambda record: record[0].place)
            elif len(records) == before:
                self._warnings.check_error(message, payload)
                steps += 1
                if not steps % STEP:
                    yield
        return records

    def _check_count(self, count: int) -> None:
        if count > self._limits.ticks_per_message:
            raise BadTick(
                "limit",
                f"the message has more than {self._limits.ticks_per_message:,} ticks "
                "(limits.ticks_per_message); send it in parts",
            )

    def _symbol(self, name: str) -> _Symbol:
        name = self._prefix + name if name.strip() else name
        return _Symbol(name, self._market_of(checked_symbol(name, self._limits.symbol_length)), [])

    def _read_own(self, item: Any, symbols: _Symbols) -> bool:
        """Add a tick to its symbol's changes, and say whether it counts."""
        if type(item) is dict and "price" in item and _NOT_OF_A_TRADE.isdisjoint(item):
            name, price = item.get("symbol", symbols.of_topic), item["price"]
            when = item["date"] if "date" in item else item.get("time", item.get("timestamp"))
            if self._add_trade(symbols, name, when, price, None):
                return True
        record = read_record(item)
        symbol = symbols[symbols.of_topic if record.symbol is None else record.symbol]
        days, mark = symbol.market.days, record.streamfit
        if mark in ("accept", "undo"):
            day = self._reader.day(record, days, days.zone)
            symbol.changes.append(Marked(day, read_mark(day, mark)))
            return True
        return self._add(symbol, record, days.zone, None, AUCTION)

    def _read_shaped(self, item: tuple[LayoutReader, Scope], symbols: _Symbols) -> bool:
        """As `_read_own`, for a vendor's record and the reader of its layout."""
        layout, scope = item
        if layout.left_out is not None and layout.left_out(scope):
            return False
        if layout.trades_only:
            name, price, when = layout.symbol(scope), layout.price(scope), layout.date(scope)
            name = symbols.of_topic if name is None else name
            if self._add_trade(symbols, name, when, price, layout):
                return True
        record = read_record(layout.fields(scope))
        name = symbols.of_topic if record.symbol is None else record.symbol
        symbol, length = symbols[name], layout.length(scope)
        days = symbol.market.days
        # The vendor has already cut a whole day's bar, so only its own zone can name that day.
        vendors = not days.zone_chosen or (length is not None and length >= WHOLE_DAY)
        zone = (layout.zone(name) if vendors else None) or days.zone
        auction = _LATE_AUCTION if layout.closing(scope) else AUCTION
        if not self._add(symbol, record, zone, length, auction):
            return False
        tick = symbol.changes[-1]
        uncut = tick.moment if isinstance(tick, Tick) and not days.cuts else None
        if uncut is not None and layout.extended(name, uncut.micros):
            self._warnings.extended_hours(symbol.name)
        return True

    def _add_trade(
        self, symbols: _Symbols, name: Any, when: Any, price: Any, layout: LayoutReader | None
    ) -> bool:
        """Add an ordinary trade the quick way. If this returns False, read the record in full."""
        if not type(name) is type(price) is type(when) is str:
            return False
        _, (_, days), changes = symbols[name]
        vendors = None if layout is None or days.zone_chosen else layout.zone(name)
        trade = self._reader.plain_trade(when, price, days, vendors or days.zone)
        if trade is not None:
            changes.append(trade)
        return trade is not None

    def _add(
        self, symbol: _Symbol, record: Record, zone: tzinfo, length: float | None, auction: int
    ) -> bool:
        """Add a record to its symbol's changes. Returns False if it is passed over."""
        change, open, close = self._reader.change(record, symbol.market, zone, length, auction)
        if change is None:
            return False
        if record.streamfit is None:
            symbol.changes.append(change)
        elif (day := change.day) is None:
            raise BadTick("type", 'a tick with the key streamfit cannot delete "all"')
        else:
            symbol.changes.append(Marked(day, read_mark(day, record.streamfit), change))
        if isinstance(change, Tick):
            if open is not None and open != change.open:
                self._warnings.moved(symbol.name, change, "open", open, change.open)
            if close is not None and close != change.close:
                self._warnings.moved(symbol.name, change, "close", close, change.close)
        return True
