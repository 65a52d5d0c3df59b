"""A record, which is one tick as it is written in JSON, and the change that it stands for."""

import re
from datetime import date, datetime, time, tzinfo
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, ValidationError

from streamfit.engine.days.times import from_datetime, local_day, read_when
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.descriptions import described
from streamfit.engine.tick import (
    Change,
    Deletion,
    Moment,
    ScaleName,
    Tick,
    checked_day,
    checked_split,
    checked_tick,
    new_tuple,
)
from streamfit.errors import BadTick
from streamfit.ingest.messages.layout_reader import WHOLE_DAY
from streamfit.ingest.messages.limits import Limits
from streamfit.phrases import quoted

_NUMBER = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")
_EXPECTED = {"symbol": "text", "date": "a date", "delete": 'true or "all"', "streamfit": "text"}


class Market(NamedTuple):
    """The settings by which one symbol's ticks are read."""

    scale: ScaleName
    days: TradingDays


class Record(BaseModel):
    """The keys of a tick. Numbers are still text, so that their digits can be checked."""

    model_config = ConfigDict(strict=True, extra="ignore")

    symbol: Annotated[str | None, described("The symbol, if the topic does not name it")] = None
    date: Annotated[str | None, described("A day, an ISO timestamp or an epoch", "time")] = Field(
        None, validation_alias=AliasChoices("date", "time", "timestamp")
    )
    high: Annotated[str | None, described("The bar's highest price", "price")] = None
    low: Annotated[str | None, described("The bar's lowest price", "price")] = None
    open: Annotated[str | None, described("The bar's first price", "price")] = None
    close: Annotated[str | None, described("The bar's last price", "price")] = None
    price: Annotated[Any, described("A trade, read only with no high and low", "price")] = None
    split: Annotated[str | None, described("New shares for old, from this day", "ratio")] = None
    delete: Annotated[
        bool | Literal["all"] | None, described('true removes the day, and "all" the symbol')
    ] = None
    streamfit: Annotated[
        str | None, described("Why it is sent: poll, mend, accept, undo, or an export's mend")
    ] = None


_validate = Record.__pydantic_validator__.validate_python


def read_record(value: Any) -> Record:
    """Check the types in a piece of parsed JSON, or raise `BadTick`."""
    try:
        record: Record = _validate(value)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        if not error["loc"]:
            raise BadTick("json", f"a tick must be a JSON object, not {quoted(value)}") from None
        field = str(error["loc"][0])
        wanted = _EXPECTED.get(field, "a number")
        raise BadTick("type", f"{field} must be {wanted}, not {quoted(error['input'])}") from None
    return record


class Reader:
    """Turns records into ticks, splits and deletions, and refuses what is beyond the limits."""

    def __init__(self, limits: Limits) -> None:
        self._digits = limits.digits
        self._exponent = limits.exponent
        self._smallest = float(f"1e-{limits.exponent}")
        self._largest = float(f"1e{limits.exponent}")
        self._latest = date.min
        """The latest day that was found not to lie in the future."""

    def plain_trade(self, when: str, price: str, days: TradingDays, zone: tzinfo) -> Tick | None:
        """The tick of an ordinary trade, read quickly. Any other gives None: then use `change`."""
        try:
            number = float(price)
            day, moment = read_when(when, zone)
            usual = self._smallest <= number <= self._largest and len(price) <= self._digits
            if moment is None or not usual or "_" in price:
                return None
            if day > self._latest:
                self._latest = checked_day(day)
        except ValueError:
            return None
        if days.cuts:
            placed = days.day_at(moment[0])
            if placed is None:
                return None
            day = placed
        trade: Tick = new_tuple(Tick, (day, number, number, number, number, None, moment, True))
        return trade

    def day(self, record: Record, days: TradingDays, zone: tzinfo) -> date:
        """The day that a record with no prices is about."""
        if record.date is None:
            raise BadTick("missing", "date is missing")
        return checked_day(days.day_named(*read_when(record.date, zone)))

    def change(
        self, record: Record, market: Market, zone: tzinfo, length: float | None, auction: int
    ) -> tuple[Change | None, float | None, float | None]:
        """The change, or None if it is passed over; then a bar's open and close as they were sent.

        `length` is the seconds that a bar covers, if the feed says. A price counts for `auction`
        µs after the market's close.
        """
        if record.delete == "all":
            return Deletion(None), None, None
        if record.date is None:
            raise BadTick("missing", "date is missing")
        scale, days = market
        if record.delete:
            return Deletion(self.day(record, days, zone)), None, None
        day, moment = read_when(record.date, zone)
        number = self._number
        split = number("split", record.split)
        high, low = number("high", record.high), number("low", record.low)
        if high is None or low is None:
            price = (
                number("price", record.price) if high is low and type(record.price) is str else None
            )
            if price is not None:
                trade = checked_tick(scale, day, price, price, price, price, split, moment, True)
                return _placed_trade(trade, days, zone, auction), None, None
            if split is None or high is not low or record.open or record.close or record.price:
                raise BadTick("missing", f"{'high' if high is None else 'low'} is missing")
            return checked_split(days.day_named(day, moment), split), None, None
        if length is not None and moment is not None:
            if length >= WHOLE_DAY:
                day, moment = _date_of_whole_day(day, moment, days), None
            elif moment.midnight:
                moment = Moment(moment.micros)
        open, close = number("open", record.open), number("close", record.close)
        tick = checked_tick(scale, day, high, low, open, close, split, moment)
        return days.place(tick, length), open, close

    def _number(self, field: str, text: str | None) -> float | None:
        if not text:
            return None
        if len(text) > self._digits and sum(map(str.isdigit, text[:4000])) > self._digits:
            raise BadTick("limit", f"{field} has more than {self._digits} digits (limits.digits)")
        try:
            number = float(text)
        except ValueError:
            raise BadTick("number", f"{field} is not a number: {quoted(text)}") from None
        if "_" in text or not self._smallest <= abs(number) <= self._largest:
            self._check_unusual(field, text)
        return number

    def _check_unusual(self, field: str, text: str) -> None:
        """Refuse a number outside the usual range, unless it was written as zero."""
        match = _NUMBER.fullmatch(text)
        if match is None:
            raise BadTick("number", f"{field} is not a finite number: {quoted(text)}")
        if Decimal(match[1]):
            raise BadTick(
                "limit",
                f"{field} {quoted(text)} has an exponent beyond ±{self._exponent} "
                "(limits.exponent)",
            )


def _placed_trade(trade: Tick, days: TradingDays, zone: tzinfo, auction: int) -> Change | None:
    """The trade under its trading day. One with no time counts as its day's first."""
    placed = days.place(trade, None, auction)
    if isinstance(placed, Tick) and placed.moment is None:
        return placed._replace(moment=from_datetime(datetime.combine(placed.day, time()), zone)[1])
    return placed


def _date_of_whole_day(day: date, start: Moment, days: TradingDays) -> date:
    """A daily bar's date: the vendor's, unless it starts at midnight only in the user's zone."""
    if days.zone_chosen and not start.midnight:
        local, midnight = local_day(start.micros, days.zone)
        if midnight:
            return local
    return days.day_named(day, start)
