"""A day's bar, and what a further tick for that day does to it."""

from datetime import date
from typing import NamedTuple

from streamfit.engine.tick import Tick


class Bar(NamedTuple):
    """A day's prices as they were sent, before any later split."""

    day: date
    high: float
    low: float
    open: float | None = None
    close: float | None = None
    split: float | None = None
    first: int | None = None
    """The earliest moment merged in, or None if the bar began as a whole day."""
    last: int | None = None
    """The latest moment merged in."""
    order: int = 0
    """The place, in the order sent, of the newest message that wrote the bar."""


def updated(held: Bar | None, tick: Tick, order: int = 0) -> Bar:
    """Return the day's bar after `tick`, which the message at `order` brought."""
    at = None if tick.moment is None else tick.moment.micros
    if held is None:
        return Bar(tick.day, tick.high, tick.low, tick.open, tick.close, tick.split, at, at, order)
    if order < held.order:
        # At order 0 is a retained tick. It may be of any age, so even a merge could undo a fix.
        return _with_older(held, tick, at) if order else held
    split = held.split if tick.split is None else tick.split
    if _replaces(held, tick):
        at = None if held.last is None else at  # a whole day stays one
        return Bar(tick.day, tick.high, tick.low, tick.open, tick.close, split, at, at, order)
    return _merged(held, tick, at, newer=True)._replace(split=split, order=order)


def _replaces(held: Bar, tick: Tick) -> bool:
    if tick.moment is None:
        return True
    if tick.widens:
        return False
    if held.last is None:
        return tick.moment.midnight
    return held.first == held.last == tick.moment.micros


def _with_older(held: Bar, tick: Tick, at: int | None) -> Bar:
    """Apply a tick that was sent before the held bar's newest, as if it had come in its turn."""
    if held.split is None and tick.split is not None:
        held = held._replace(split=tick.split)
    superseded = held.first is None or (at == held.first and not tick.widens)
    if superseded or (at is None and held.first == held.last):
        return held
    return _merged(held, tick, at, newer=False)


def _merged(held: Bar, tick: Tick, at: int | None, *, newer: bool) -> Bar:
    opens = held.first is not None and (at is None or at < held.first)
    closes = at is not None and (held.last is None or at > held.last or (at == held.last and newer))
    return held._replace(
        high=max(held.high, tick.high),
        low=min(held.low, tick.low),
        open=_either(tick.open, held.open) if opens else _either(held.open, tick.open),
        close=_either(tick.close, held.close) if closes else _either(held.close, tick.close),
        first=at if opens else held.first,
        last=at if closes else held.last,
    )


def _either(preferred: float | None, other: float | None) -> float | None:
    return other if preferred is None else preferred
