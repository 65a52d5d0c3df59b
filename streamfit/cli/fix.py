"""`streamfit fix`: corrects, deletes or renames a symbol's bars through the running daemon."""

import asyncio
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime

import click

from streamfit.cli.display import formats
from streamfit.cli.display.daemon_settings import DaemonSettings
from streamfit.cli.export import stored
from streamfit.cli.flags.settings import CONNECTING, with_settings
from streamfit.engine.bar import Bar
from streamfit.engine.mend import Marked, Mend, with_mends
from streamfit.engine.result import Result
from streamfit.engine.tick import (
    Change,
    Deletion,
    Split,
    checked_day,
    checked_split,
    checked_symbol,
    checked_tick,
)
from streamfit.errors import StreamfitError
from streamfit.mqtt.connection import connect
from streamfit.mqtt.reconnect import guest_id
from streamfit.phrases import quoted
from streamfit.sending import recipient, sender
from streamfit.sending.recipient import Recipient
from streamfit.sending.tick_messages import AnyTick
from streamfit.settings import Settings

_ROUNDS = 5
"""How often a rename copies what is new, since ticks may still come under the old name."""


def _ratio(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    new, colon, old = text.partition(":")
    try:
        return float(new) / float(old if colon else 1)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter("give new shares for old, such as 4, 3:2 or 1:10") from None


@click.command()
@click.argument("symbol")
@click.argument("day", type=click.DateTime(["%Y-%m-%d"]), required=False, metavar="[DATE]")
@click.option("--high", type=float, metavar="PRICE", help="With --low: replace that day's bar.")
@click.option("--low", type=float, metavar="PRICE")
@click.option("--open", type=float, metavar="PRICE", help="Optional, in the new bar.")
@click.option("--close", type=float, metavar="PRICE", help="Optional, in the new bar.")
@click.option(
    "--split",
    callback=_ratio,
    metavar="RATIO",
    help="A split took effect that day: 4, 3:2 or 1:10. 1 withdraws it.",
)
@click.option("--delete", is_flag=True, help="Remove that day.")
@click.option("--accept", is_flag=True, help="That day's spike or gap is real, and is no flaw.")
@click.option("--undo", is_flag=True, help="Withdraw that day's mend and acceptance.")
@click.option("--rename", metavar="NEW", help="Move all bars to this symbol. It reads the store.")
@click.option("--forget", is_flag=True, help="Remove the symbol, with all its bars.")
@with_settings(*CONNECTING, "state_dir", "cluster")
def fix(
    settings: Settings,
    symbol: str,
    day: datetime | None,
    split: float | None,
    delete: bool,
    accept: bool,
    undo: bool,
    rename: str | None,
    forget: bool,
    **prices: float | None,
) -> None:
    """Mend a symbol's bars through the running daemon, and show its new results.

    New prices and a deletion stand when a feed sends the replaced ones again.

    \b
    streamfit fix ABC 2025-04-29 --high 97.75 --low 94.58
    streamfit fix ABC 2025-04-29 --delete
    streamfit fix ABC 2025-04-29 --accept
    streamfit fix ABC 2025-04-29 --undo
    streamfit fix ABC 2025-04-17 --split 4
    streamfit fix FB --rename META
    streamfit fix ABC --forget
    """
    checked_symbol(symbol, len(symbol))
    corrects = split is not None or any(price is not None for price in prices.values())
    if corrects + delete + accept + undo + forget + (rename is not None) != 1:
        raise click.UsageError(
            "give prices or --split, or one of --delete, --accept, --undo, --rename and --forget"
        )
    if (day is None) == (corrects or delete or accept or undo):
        raise click.UsageError("give the DATE" if day is None else "that takes no DATE")
    if rename == symbol:
        raise click.UsageError("the new name is the old one")
    tick: Deletion | Marked = Deletion(None)
    if day is not None and (accept or undo):
        tick = Marked(checked_day(day.date()), "accept" if accept else "undo")
    elif day is not None:
        tick = Marked(day.date(), "mend", _change(day.date(), split, delete, prices))

    daemon, before = asyncio.run(_look(settings, symbol))
    if (accept or undo) and not daemon.mends:
        flag = "--accept" if accept else "--undo"
        raise StreamfitError(f"the daemon is too old for {flag}; upgrade it to 0.2.0 or later")
    if rename is not None:
        asyncio.run(_look(settings, checked_symbol(rename, len(rename))))
        _copy(settings, symbol, rename)
    _store(settings, symbol, [tick])
    _, after = asyncio.run(_look(settings, rename or symbol))
    click.echo(_outcome(symbol, rename, tick, before, after), err=True)
    if (delete or prices["high"] is not None) and not daemon.mends:
        click.echo("The daemon is too old to keep a mend: a feed may put the bar back.", err=True)
    if tick.day is not None and prices["high"] is not None:
        _warn_if_closed(daemon, symbol, tick.day)
    if after:
        write = formats.writer("table", sys.stdout, [rename or symbol])
        for result in after:
            write(result)
        for cure in formats.cures(after):
            click.echo(cure)


def _change(
    day: date, split: float | None, delete: bool, prices: dict[str, float | None]
) -> Change:
    if delete:
        return Deletion(checked_day(day))
    high, low = prices["high"], prices["low"]
    if high is not None and low is not None:
        for name, price in prices.items():
            if price is not None and low <= high and not low <= price <= high:
                raise click.UsageError(f"--{name} {price} lies outside the range")
        # Every price is valid on this scale. The daemon judges them on the symbol's own.
        return checked_tick("price", day, high, low, prices["open"], prices["close"], split)
    if split is None or any(price is not None for price in prices.values()):
        raise click.UsageError("a day's bar is replaced whole, so give both --high and --low")
    return checked_split(day, split)


def _warn_if_closed(daemon: Recipient, symbol: str, day: date) -> None:
    """Prices for a closed day are stored, since it may have had a special session."""
    if calendar := DaemonSettings(daemon.settings).calendar_closed_on(symbol, day):
        undo = f"streamfit fix {shlex.quote(symbol)} {day} --delete"
        click.echo(f"{day} is no trading day of {calendar}. If it was a slip: {undo}", err=True)


def _store(settings: Settings, symbol: str, ticks: Sequence[AnyTick]) -> None:
    report = asyncio.run(sender.store(settings, {symbol: ticks}))
    if len(ticks) == 1 and report.reasons:
        raise StreamfitError(f"the daemon refused {report.reasons[0]}")
    report.check()
    if report.stored < report.total:
        raise StreamfitError(report.summary())


def _copy(settings: Settings, old: str, new: str) -> None:
    """Give the new symbol the bars, splits and mends of the old one, for days that have none."""
    own, own_mends = _held(settings, new)
    copied = dict[date, Bar | Split]()
    for _ in range(_ROUNDS):
        bars, mends = _held(settings, old)
        if not bars:
            raise StreamfitError(f"the store has no bars for {quoted(old)}")
        fresh = list(_lacking(own, [bar for day, bar in bars.items() if copied.get(day) != bar]))
        if not fresh:
            lacking = [mend for day, mend in mends.items() if day not in own_mends]
            _copy_mends(settings, new, lacking, own)
            return
        _store(settings, new, fresh)
        if not _held(settings, new)[0].keys() >= bars.keys():
            raise StreamfitError(
                f"the bars were copied, but from a store that is not this daemon's, so "
                f"{quoted(old)} was kept; name the right one with --state-dir or --cluster"
            )
        copied = bars
    raise StreamfitError(f"ticks keep coming for {quoted(old)}; stop its feed, and try again")


def _copy_mends(
    settings: Settings, new: str, mends: list[Mend], own: Mapping[date, Bar | Split]
) -> None:
    """Store the mends under the new symbol, and apply them to the bars that were its `own`."""
    if not mends:
        return
    rows = with_mends([*_held(settings, new)[0].values(), *mends])
    ticks = [row for row in rows if isinstance(row, Marked)]
    ticks += [tick._replace(mark="poll") for tick in ticks if isinstance(own.get(tick.day), Bar)]
    _store(settings, new, ticks)


def _held(settings: Settings, symbol: str) -> tuple[dict[date, Bar | Split], dict[date, Mend]]:
    rows = [row for _, held in stored(settings, [symbol]).symbols for row in held]
    mends = {row.day: row for row in rows if isinstance(row, Mend)}
    return {row.day: row for row in rows if not isinstance(row, Mend)}, mends


def _lacking(own: Mapping[date, Bar | Split], old: Sequence[Bar | Split]) -> Iterator[Bar | Split]:
    """The `old` bars and splits that the new symbol lacks. Its feed may have begun already."""
    first = min((day for day, each in own.items() if isinstance(each, Bar)), default=None)
    for each in old:
        kept, ratio = own.get(each.day), each.split if isinstance(each, Bar) else each.ratio
        if kept is None:
            yield each
        elif isinstance(kept, Split):
            if isinstance(each, Bar):
                yield each._replace(split=kept.ratio)
        elif each.day == first and kept.split is None and ratio is not None:
            # All before it are the old symbol's bars, and so in the unit that this split divides.
            yield Split(each.day, ratio)


async def _look(settings: Settings, symbol: str) -> tuple[Recipient, list[Result]]:
    """The daemon, and the symbol's retained results. Raises if no fix of it could be confirmed."""
    topics = settings.topics
    async with connect(settings, guest_id()) as link:
        daemon = await recipient.find(link, topics)
        daemon.require_confirmations(str(link.url), topics, "a fix")
        if not symbol.startswith(prefix := daemon.prefix(topics.ticks(symbol))):
            raise StreamfitError(
                f"the daemon puts {quoted(prefix)} before each symbol on {topics.all_ticks}, so "
                f"{quoted(symbol)} would reach {quoted(prefix + symbol)}; give that name, or move "
                "the symbol_prefix to another filter"
            )
        wanted = [topics.result(symbol, window) for window in daemon.settings["windows"]]
        found = await link.retained(*wanted)
    return daemon, [Result.model_validate_json(found[it]) for it in wanted if found.get(it)]


def _outcome(
    symbol: str,
    rename: str | None,
    tick: Deletion | Marked,
    before: list[Result],
    after: list[Result],
) -> str:
    name = quoted(symbol)
    mark, change = tick[1:] if isinstance(tick, Marked) else (None, tick)
    done = "Accepted." if mark == "accept" else "Withdrawn." if mark == "undo" else "Stored."
    if rename is not None:
        return f"Renamed {name} to {quoted(rename)}."
    if not before and not after and change is not None:
        check = "Check its spelling, and whether this user may read them."
        if isinstance(change, Deletion):
            return f"Done, but {name} showed no results. {check}"
        undo = f"If the name was a slip: streamfit fix {shlex.quote(symbol)} --forget"
        return f"Stored, but {name} shows no results. {check}\n{undo}"
    if tick.day is None:
        return f"Forgot {name}."
    if [each.model_dump(exclude={"steps"}) for each in before] == [
        each.model_dump(exclude={"steps"}) for each in after
    ]:
        return f"{done} No result has changed."
    pairs = zip(before, after, strict=False)
    if mark == "mend" and any(old.vol_close and not new.vol_close for old, new in pairs):
        return (
            f"{done} Estimates that need opens and closes are null without --open and --close, "
            "until a feed brings those again."
        )
    return done
