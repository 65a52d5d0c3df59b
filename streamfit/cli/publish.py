"""`streamfit publish`: sends the bars of files to the daemon."""

import asyncio

import click

from streamfit.cli.display.progress import progress
from streamfit.cli.flags.files import file_options, load
from streamfit.cli.flags.settings import CONNECTING, positive, with_settings
from streamfit.engine.mend import with_mends
from streamfit.errors import StreamfitError
from streamfit.ingest.files import Reading, ReadOptions
from streamfit.sending import recipient, sender
from streamfit.sending.report import Report
from streamfit.sending.send_window import Ticks
from streamfit.settings import Settings


@click.command()
@click.option(
    "--rate",
    type=float,
    callback=positive,
    metavar="N",
    help="Send N ticks a second, one by one in order of date. [default: at the daemon's speed]",
)
@click.option(
    "--timeout",
    type=float,
    default=sender.TIMEOUT,
    callback=positive,
    metavar="SECONDS",
    help=f"Give up once the daemon has been silent this long. [default: {sender.TIMEOUT:g}]",
)
@click.option(
    "--confirm", is_flag=True, help="Exit with 1 unless a daemon has stored every row of the files."
)
@with_settings(*CONNECTING, "scale", "timezone", "calendar", "day_starts")
@file_options
def publish(
    settings: Settings,
    file: tuple[str, ...],
    reading: ReadOptions,
    rate: float | None,
    timeout: float,
    confirm: bool,
) -> None:
    """Send the bars of files to the daemon, and wait until they are stored.

    FILE is CSV, TSV, JSON, JSON Lines, xlsx, Parquet or Feather, perhaps packed; a directory;
    or - for standard input. It is read with the daemon's scale, time zone and calendar, unless
    you give your own. Sending a file twice does no harm.

    \b
    streamfit publish AAPL.csv
    streamfit publish bars.csv --broker mqtts://broker.example --rate 10
    """
    daemon = asyncio.run(recipient.look_up(settings))
    if confirm:
        daemon.require_confirmations(str(settings.broker_url), settings.topics, "the rows")
    read = load(file, reading, daemon.reading(settings))
    ticks = _ticks(read)
    with progress("Publishing", sum(map(len, ticks.values()))) as advance:
        report = asyncio.run(sender.store(settings, ticks, advance, rate=rate, timeout=timeout))
    click.echo(report.summary(), err=True)
    report.check()
    if wrong_scale := sum(row.kind == "nonpositive" for row in read.skipped):
        raise StreamfitError(
            f"{wrong_scale:,} of {read.rows:,} rows were not sent, since the log scale takes no "
            "price at or below zero; if they are real, the daemon needs the price scale for them"
        )
    if read.mends and daemon.kind != "absent" and not daemon.mends:
        lost = "the daemon is too old to keep the file's mends and acceptances; upgrade it"
        if confirm:
            raise StreamfitError(lost)
        click.echo(f"Warning: {lost}", err=True)
    if confirm:
        _check_all_stored(read, report)


def _ticks(read: Reading) -> Ticks:
    """Each symbol's bars, splits and mends, in order of date."""
    bars, splits, mends = read.bars, read.splits, read.mends
    return {
        symbol: with_mends([*bars.get(symbol, ()), *splits.get(symbol, ()), *mends.get(symbol, ())])
        for symbol in {**bars, **splits, **mends}
    }


def _check_all_stored(read: Reading, report: Report) -> None:
    causes = {
        "skipped": len(read.skipped),
        "passed over by the calendar": read.passed_over + report.passed_over,
        "not confirmed": report.unconfirmed,
    }
    if found := [f"{number:,} {cause}" for cause, number in causes.items() if number]:
        raise StreamfitError(f"not every row is stored: {', '.join(found)}")
