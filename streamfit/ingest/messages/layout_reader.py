"""Finding the records in a vendor's message, and reading each by its layout."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

from streamfit.engine.days.times import read_when, time_of_day, time_zone
from streamfit.errors import BadTick
from streamfit.ingest.messages.paths import Scope, Values, finder, getter, matcher
from streamfit.ingest.messages.shapes import DAY, Layout
from streamfit.phrases import quoted
from streamfit.setting_types import seconds

_FIELDS = ("date", "high", "low", "open", "close", "price", "split")
_CLOCK_CHANGE = 3600
WHOLE_DAY = DAY - _CLOCK_CHANGE - 1
"""A bar of at least this many seconds is a day's."""

_seconds = lru_cache(maxsize=64)(seconds)


class LayoutReader:
    """Reads the vendor's records of one layout. Each path becomes a function of a record."""

    def __init__(self, layout: Layout, place: int) -> None:
        self.place = place
        """The layout's place in its shape, which is the order in which records are applied."""
        self.symbol = self._named = getter(layout.symbol)
        if layout.symbol_suffix:
            self._suffix = getter(layout.symbol_suffix)
            self.symbol = self._with_suffix
        self.date, self.price = getter(layout.date), getter(layout.price)
        self.left_out = matcher(layout.unless) if layout.unless else None
        self.closing = matcher(layout.closing or ())
        self.trades_only = not any(
            (layout.high, layout.low, layout.open, layout.close, layout.split)
        ) and not (layout.length_field or layout.end)
        self._layout = layout
        self._fields = [
            (name, getter(paths)) for name in _FIELDS if (paths := getattr(layout, name))
        ]
        self._stated, self._end = getter(layout.length_field), getter(layout.end)
        self._length = None if layout.length is None else seconds(layout.length)
        self._hours = [time_of_day(each) for each in layout.regular_hours or ()]
        self.zone = lru_cache(maxsize=4096)(self._zone)

    def fields(self, scope: Scope) -> dict[str, Any]:
        """The record's values, under the keys of one of our own ticks."""
        fields = {name: get(scope) for name, get in self._fields}
        fields["symbol"] = self.symbol(scope)
        return fields

    def length(self, scope: Scope) -> float | None:
        """The seconds that the record covers, if it says. More than a day is refused."""
        length = self._any_length(scope)
        if length is not None and length > DAY + _CLOCK_CHANGE:
            raise BadTick(
                "length",
                f"the bar covers {length / DAY:.3g} days; subscribe to daily or shorter bars",
            )
        return length

    def extended(self, symbol: str, micros: int) -> bool:
        """Whether a bar starts outside the regular hours, which hold for the layout's own zone."""
        zone = self.zone(symbol)
        if not self._hours or micros < 0 or str(zone) != self._layout.timezone:
            return False
        opens, closes = self._hours
        return not opens <= datetime.fromtimestamp(micros / 1e6, zone).time() <= closes

    def _any_length(self, scope: Scope) -> float | None:
        stated = self._stated(scope)
        if stated is not None:
            try:
                return _seconds(f"{stated}{self._layout.length_unit}")
            except ValueError:
                raise BadTick("length", f"bar length {quoted(stated)} is not understood") from None
        end = self._end(scope)
        if isinstance(end, str) and isinstance(start := self.date(scope), str):
            (first, since), (last, until) = read_when(start, UTC), read_when(end, UTC)
            if since is not None and until is not None:
                return (until.micros - since.micros) / 1e6
            return max((last - first).days, 1) * DAY
        return self._length

    def _zone(self, symbol: str) -> tzinfo | None:
        """Where the vendor cuts this symbol's days, if the layout says."""
        zones = self._layout.timezones or {}
        matching = (zone for pattern, zone in zones.items() if fnmatchcase(symbol, pattern))
        name = next(matching, self._layout.timezone)
        return None if name is None else time_zone(name)

    def _with_suffix(self, scope: Scope) -> Any:
        symbol, suffix = self._named(scope), self._suffix(scope)
        return f"{symbol}_{suffix}" if type(symbol) is type(suffix) is str else symbol


class RecordFinder:
    """Finds the records at some paths of a message, and the layouts that may read each."""

    def __init__(self, shape: Sequence[Layout], records: Sequence[str]) -> None:
        self.find = finder(records)
        layouts = [layout for layout in shape if layout.records == records]
        # Vendors name a record's kind in one field, so most layouts need not be tried.
        key = next(
            (key for key in layouts[0].when if all(key in each.when for each in layouts)), None
        )
        self._kind = getter([] if key is None else [key])
        self._by_kind: defaultdict[Any, list[tuple[LayoutReader, Any]]] = defaultdict(list)
        for layout in layouts:
            rest = {path: values for path, values in layout.when.items() if path != key}
            entry = LayoutReader(layout, shape.index(layout)), _test(rest) if rest else None
            for kind in [None] if key is None else set(layout.when[key]):
                self._by_kind[kind].append(entry)

    def readers(self, scope: Scope) -> Sequence[tuple[LayoutReader, Any]]:
        """The readers for this kind of record, each with any further test that it must pass."""
        try:
            return self._by_kind.get(self._kind(scope), ())
        except TypeError:  # an array or an object names no kind
            return ()


def record_finders(layouts: Sequence[Layout]) -> Iterator[RecordFinder]:
    for records in dict.fromkeys(layout.records for layout in layouts):
        yield RecordFinder(layouts, records)


def _test(when: Values) -> Callable[[Scope], bool]:
    """A test of whether a record has these values. Unlike a `matcher`, it looks into no array."""
    wanted = [(getter([path]), values) for path, values in when.items()]
    return lambda scope: all(get(scope) in values for get, values in wanted)
