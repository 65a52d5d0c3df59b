"""`streamfit fit`: results for files of bars, with no broker."""

import sys
from pathlib import Path

import click

from streamfit.cli.display.file_flaws import FileFlaws
from streamfit.cli.display.parallel_fit import Task, write_results
from streamfit.cli.display.progress import progress
from streamfit.cli.flags.files import bars_to_fit, file_options, load
from streamfit.cli.flags.settings import FITTING, with_settings
from streamfit.engine.mend import accepted_days
from streamfit.ingest.files import ReadOptions
from streamfit.ingest.files.report import first_of
from streamfit.phrases import quoted
from streamfit.settings import Settings


@click.command()
@click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "jsonl"]),
    default="table",
    show_default=True,
    help="The table shows the main fields; csv and jsonl have them all.",
)
@click.option("--last", is_flag=True, help="Only the newest row of each symbol and window.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Also draw the ranges, the fitted path and the estimates, as .png, .svg or .pdf.",
)
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Fit symbols in N processes. [default: one a core, if there are many bars]",
)
@with_settings(*FITTING)
@file_options
def fit(
    settings: Settings,
    file: tuple[str, ...],
    reading: ReadOptions,
    style: str,
    last: bool,
    plot: Path | None,
    jobs: int | None,
) -> None:
    """Fit files of bars, with no broker: a row for each symbol, day and window.

    FILE is CSV, TSV, JSON, JSON Lines, xlsx, Parquet or Feather, perhaps packed; a directory of
    such files; or - for standard input.

    \b
    streamfit fit AAPL.csv --window 20
    streamfit fit market.csv --window 20 --last
    streamfit fit AAPL.csv --format csv --plot aapl.png > results.csv
    streamfit fit bhavcopies/ --where SERIES=EQ --format csv > results.csv
    """
    read = load(file, reading, settings)
    bars = bars_to_fit(read)
    if plot is not None and bars:
        from streamfit.cli.display.plot import draw

        draw(plot, bars, settings)
    short = [quoted(symbol) for symbol, each in bars.items() if len(each) < 2]
    if short or not bars:
        whose = f" for {first_of(short)}" if len(short) < len(bars) else ""
        click.echo(f"There are no results{whose}: a symbol needs two days for its first.", err=True)
    flaws = FileFlaws()
    tasks = [
        Task(symbol, settings.spec(symbol), each, accepted_days(read.mends.get(symbol, ())), last)
        for symbol, each in bars.items()
    ]
    total = sum(map(len, bars.values()))
    with progress("Fitting", total, wanted=not sys.stdout.isatty()) as advance:
        for symbol, found in write_results(sys.stdout, style, tasks, jobs, advance):
            flaws.add(symbol, found)
    sys.stdout.flush()
    for line in flaws.lines():
        click.echo(line, err=True)
