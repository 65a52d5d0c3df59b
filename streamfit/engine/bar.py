"""A day's bar, and what a further tick for that day does to it."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from streamfit.engine.tick import Change, Tick, new_tuple


class Bar(NamedTuple):
    """A day's prices as they were sent, before any later split."""

    day: date
    high: float
    low: float
    open: float | None = None
    close: float | None = None
    split: float | None = None
    first: int | None = None
    """The earliest moment merged in, in µs since the epoch. None if it began as a whole day."""
    last: int | None = None
    """The latest moment merged in, if there was any."""
    order: int = 0
    """The place, in the order sent, of the newest message that wrote the bar."""


def updated(held: Bar | None, tick: Tick, order: int = 0) -> Bar:
    """Return the day's bar after `tick`, which the message at `order` brought."""
    at = None if tick.moment is None else tick.moment.micros
    if held is None:
        return _begun(tick, tick.split, at, order)
    if order < held.order:
        # A retained tick has order 0. It may be of any age, so even a merge could undo a fix.
        return _with_older(held, tick, at) if order else held
    split = held.split if tick.split is None else tick.split
    if _replaces(held, tick):
        at = None if held.last is None else at  # a whole day stays one
        return _begun(tick, split, at, order)
    return _merged(held, tick, at, split, order, newer=True)


def condensed(changes: Sequence[Change]) -> Sequence[Change]:
    """Changes with the same effect, in which a day's trades in time order are two ticks. O(N)."""
    if len(changes) < 3:
        return changes
    kept: list[Change] = []
    start = 0
    while start < len(changes):
        first = changes[start]
        kept.append(first)
        start += 1
        if isinstance(first, Tick) and first.widens:
            start = _fold_after(first, changes, start, kept)
    return kept


def _fold_after(first: Tick, changes: Sequence[Change], start: int, kept: list[Change]) -> int:
    """Keep as one tick the trades that follow `first`, and return the place of the next change."""
    day, high, low, open, close, _, last, _ = first
    if last is None or open is None or close is None:
        return start
    end = start
    while end < len(changes):
        tick = changes[end]
        if not isinstance(tick, Tick):
            break
        on, up, down, _, price, split, moment, widens = tick
        if not widens or on != day or split is not None or price is None:
            break
        if moment is None or moment[0] < last[0]:
            break
        if up > high:
            high = up
        if down < low:
            low = down
        close, last = price, moment
        end += 1
    if end > start:
        kept.append(Tick(day, high, low, open, close, None, last, True))
    return end


def _begun(tick: Tick, split: float | None, at: int | None, order: int) -> Bar:
    day, high, low, open, close, _, _, _ = tick
    bar: Bar = new_tuple(Bar, (day, high, low, open, close, split, at, at, order))
    return bar


def _replaces(held: Bar, tick: Tick) -> bool:
    """Whether the tick is a new version of the whole bar, and not a further part of its day."""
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
    return _merged(held, tick, at, held.split, held.order, newer=False)


def _merged(
    held: Bar, tick: Tick, at: int | None, split: float | None, order: int, *, newer: bool
) -> Bar:
    """Widen the bar by a part of its day. Of two closes at one moment, the `newer` sent counts."""
    day, high, low, open, close, _, first, last, _ = held
    opens = first is not None and (at is None or at < first)
    closes = at is not None and (last is None or at > last or (at == last and newer))
    fields = (
        day,
        tick.high if tick.high > high else high,
        tick.low if tick.low < low else low,
        tick.open if open is None or (opens and tick.open is not None) else open,
        tick.close if close is None or (closes and tick.close is not None) else close,
        split,
        at if opens else first,
        at if closes else last,
        order,
    )
    bar: Bar = new_tuple(Bar, fields)
    return bar
