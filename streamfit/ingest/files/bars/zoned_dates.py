"""Reading a table's dates in the time zone that the table itself states."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from itertools import islice
from typing import Any, NamedTuple, Protocol

from streamfit.engine.days.times import When, local_day
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.tick import Moment
from streamfit.errors import BadTick
from streamfit.ingest.files.table import SAMPLE_ROWS
from streamfit.ingest.files.values.date_formats import StampKind


class Dates(Protocol):
    """A reader for the cells of one date column, in a file or in a frame."""

    def read(self, cell: Any, clock: str, zone: tzinfo) -> When:
        """The day and time of a cell. `clock` is the row's time, if apart. Raises `BadTick`."""

    def kind(self, cell: Any, clock: str) -> StampKind:
        """How a row that has a time of day is stamped."""


class StatedZones(NamedTuple):
    """What a table says of the zone of its times."""

    heading: tzinfo | None = None
    """The zone in the dates' heading, as in `timestamp_utc`. It is a part of every stamp."""
    document: Mapping[str | None, tzinfo] = {}
    """By symbol, the zone in a title or in JSON's metadata. That is often just the exchange's,
    whatever the stamps are in, so the user's `--timezone` replaces it."""


class ZonedDates:
    """Reads the dates of a table's rows, which are given as parallel columns.

    A stated zone serves as `--timezone` would. If the user gives that too, a heading's zone still
    says which instant a time is, and the user's zone gives its day. Stamps that are midnights, in
    the stated zone or in UTC, are only dates, and keep their days.
    """

    def __init__(
        self,
        dates: Dates,
        zones: StatedZones,
        symbols: Sequence[str | None],
        stamps: Sequence[object],
        clocks: Sequence[str],
    ) -> None:
        self._dates = dates
        self._zones = zones
        self._symbols = symbols
        self._stamps = stamps
        self._clocks = clocks
        self._midnights: dict[tzinfo, tzinfo | None] = {}

    def read(self, row: int, days: TradingDays) -> When:
        """The day and time of the row at a position. May set `days.zone`. Raises `BadTick`."""
        stated = self._zones.heading if days.zone_chosen else self._stated(row)
        if stated is None:
            return self._read(row, days.zone)
        if stated not in self._midnights:
            zones = (zone for zone in (stated, UTC) if self._are_midnights(stated, zone))
            self._midnights[stated] = next(zones, None)
        if zone := self._midnights[stated]:
            return self._read(row, zone)
        day, moment = self._read(row, stated)
        if days.zone_chosen and moment is not None:
            day, midnight = local_day(moment.micros, days.zone)
            return day, Moment(moment.micros, midnight)
        days.suggest_zone(stated)
        return day, moment

    def kind(self, row: int) -> StampKind:
        """How a row that has a time of day is stamped."""
        if self._zones.heading:
            return "instant"
        return self._dates.kind(self._stamps[row], self._clocks[row] if self._clocks else "")

    def _stated(self, row: int) -> tzinfo | None:
        return self._zones.heading or self._zones.document.get(self._symbols[row])

    def _read(self, row: int, zone: tzinfo) -> When:
        return self._dates.read(self._stamps[row], self._clocks[row] if self._clocks else "", zone)

    def _are_midnights(self, stated: tzinfo, zone: tzinfo) -> bool:
        """Whether the rows under a `stated` zone are midnights in `zone`, but for a live quote."""
        rows = (row for row in range(len(self._stamps)) if self._stated(row) == stated)
        found = []
        for row in islice(rows, SAMPLE_ROWS):
            with suppress(BadTick):
                moment = self._read(row, zone)[1]
                found.append(moment is None or moment.midnight)
        return 4 * sum(found) > 3 * len(found)
