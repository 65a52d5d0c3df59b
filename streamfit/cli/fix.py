"""`streamfit fix`: corrects, deletes or renames a symbol's bars through the running daemon."""

import asyncio
import shlex
import sys
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import partial

import click

from streamfit.cli.display import formats
from streamfit.cli.display.daemon_settings import DaemonSettings
from streamfit.cli.flags.settings import CONNECTING, with_settings
from streamfit.cli.renaming import copy_symbol
from streamfit.engine.mend import Marked
from streamfit.engine.result import Result
from streamfit.engine.tick import (
    Change,
    Deletion,
    Tick,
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
    switches = {"delete": delete, "accept": accept, "undo": undo, "forget": forget}
    jobs = [name for name, given in switches.items() if given]
    jobs += ["rename"] * (rename is not None)
    jobs += ["correct"] * any(each is not None for each in (split, *prices.values()))
    if len(jobs) != 1:
        raise click.UsageError(
            "give prices or --split, or one of --delete, --accept, --undo, --rename and --forget"
        )
    tick = _tick(jobs[0], day and day.date(), split, prices)
    if rename == symbol:
        raise click.UsageError("the new name is the old one")

    daemon, before = asyncio.run(_look(settings, symbol))
    if (accept or undo) and not daemon.mends:
        raise StreamfitError(f"the daemon is too old for --{jobs[0]}; upgrade it to 0.2.0 or later")
    if rename is not None:
        asyncio.run(_look(settings, checked_symbol(rename, len(rename))))
        copy_symbol(settings, symbol, rename, partial(_store, settings, rename))
    _store(settings, symbol, [tick])
    _, after = asyncio.run(_look(settings, rename or symbol))
    for line in [_outcome(symbol, rename, tick, before, after), *_caveats(daemon, symbol, tick)]:
        click.echo(line, err=True)
    if after:
        _show(rename or symbol, after)


def _tick(
    job: str, day: date | None, split: float | None, prices: dict[str, float | None]
) -> Deletion | Marked:
    """The tick that does the job. A rename, too, ends by forgetting the symbol."""
    if (day is None) != (job in ("rename", "forget")):
        raise click.UsageError("give the DATE" if day is None else "that takes no DATE")
    if day is None:
        return Deletion(None)
    if job == "correct":
        return Marked(day, "mend", _correction(day, split, prices))
    if job == "delete":
        return Marked(day, "mend", Deletion(checked_day(day)))
    return Marked(checked_day(day), "accept" if job == "accept" else "undo")


def _correction(day: date, split: float | None, prices: dict[str, float | None]) -> Change:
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


def _store(settings: Settings, symbol: str, ticks: Sequence[AnyTick]) -> None:
    report = asyncio.run(sender.store(settings, {symbol: ticks}))
    if len(ticks) == 1 and report.reasons:
        raise StreamfitError(f"the daemon refused {report.reasons[0]}")
    report.check()
    if report.stored < report.total:
        raise StreamfitError(report.summary())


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


def _caveats(daemon: Recipient, symbol: str, tick: Deletion | Marked) -> Iterator[str]:
    """Warnings about a bar that was replaced or deleted."""
    change = tick.change if isinstance(tick, Marked) else None
    if isinstance(change, Tick | Deletion) and not daemon.mends:
        yield "The daemon is too old to keep a mend: a feed may put the bar back."
    # Prices for a closed day are stored all the same, since it may have had a special session.
    if isinstance(change, Tick) and (
        calendar := DaemonSettings(daemon.settings).calendar_closed_on(symbol, change.day)
    ):
        cure = f"streamfit fix {shlex.quote(symbol)} {change.day} --delete"
        yield f"{change.day} is no trading day of {calendar}. If it was a slip: {cure}"


def _show(symbol: str, results: list[Result]) -> None:
    write = formats.writer("table", sys.stdout, [symbol])
    for result in results:
        write(result)
    for cure in formats.cures(results):
        click.echo(cure)
