"""The FILE argument and its flags, for the commands that read bars from a file."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from streamfit.cli.display.progress import share_done
from streamfit.engine.bar import Bar
from streamfit.engine.series.splits import WaitingSplit, with_waiting
from streamfit.ingest.files import Reading, ReadOptions, ReadSettings, read_files
from streamfit.ingest.files.formats.delimited import SEPARATORS
from streamfit.ingest.files.options import REQUIRED, ROLES
from streamfit.phrases import quoted

if TYPE_CHECKING:
    from streamfit.settings import Settings

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _separator(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    separator = SEPARATORS.get(text.lower(), "\t" if text == r"\t" else text)
    if len(separator) != 1 or separator in '"\r\n':
        raise click.BadParameter(f"give one character, or one of {', '.join(SEPARATORS)}")
    return separator


def _decimal(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    if text is not None and text not in _DECIMAL_MARKS:
        raise click.BadParameter("give point or comma")
    return None if text is None else _DECIMAL_MARKS[text]


def _columns(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for pair in (pair for text in texts for pair in text.split(",")):
        role, _, name = (part.strip() for part in pair.partition("="))
        role = role.lower()
        if role not in ROLES or not name:
            raise click.BadParameter(
                f"{quoted(pair)} is not ROLE=COLUMN, as in date=1,high=Max; "
                f"the roles are {', '.join(ROLES)}"
            )
        if name == "none" and role in REQUIRED:
            raise click.BadParameter(f"a bar needs its {role}; give a heading or a number")
        columns[role] = None if name == "none" else name
    return columns


def _where(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise click.BadParameter(f"{quoted(text)} is not COLUMN=VALUE, as in SERIES=EQ")
        where.setdefault(name, []).append(value)
    return where


_PARAMETERS = (
    click.argument(
        "file", nargs=-1, required=True, type=click.Path(allow_dash=True, readable=False)
    ),
    click.option(
        "--symbol",
        metavar="S",
        help="Name the bars; among several symbols, read only this one. "
        "[default: the file's column, else its name]",
    ),
    click.option(
        "--where",
        metavar="COLUMN=VALUE",
        multiple=True,
        callback=_where,
        help="Read only the rows with this value, as in SERIES=EQ. Repeatable.",
    ),
    click.option("--strict", is_flag=True, help="Fail on an unusable row instead of skipping it."),
    click.option("--verbose", is_flag=True, help="Show the guesses, and every skipped row."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1252 or gbk."),
    click.option(
        "--separator",
        metavar="CHAR",
        callback=_separator,
        help=f"What parts the cells: a character, or {', '.join(SEPARATORS)}.",
    ),
    click.option("--decimal", metavar="point|comma", callback=_decimal, help="The decimal mark."),
    click.option(
        "--date-format",
        metavar="FORMAT",
        help="ymd, dmy, mdy, roc, epoch, epoch-s|ms|us|ns, serial, or a pattern such as %y%m%d.",
    ),
    click.option(
        "--columns",
        metavar="ROLE=COLUMN,...",
        multiple=True,
        callback=_columns,
        help="Columns by heading or number, as in date=1,high=Max,close=none. "
        f"Roles: {', '.join(ROLES)}.",
    ),
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, by name or number."),
)


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add FILE... and the reader's flags. The command gets the paths as `file`, and `reading`."""

    @functools.wraps(command)
    def with_reading(*args: Any, **kwargs: Any) -> Any:
        options = {option.name: kwargs.pop(option.name) for option in fields(ReadOptions)}
        return command(*args, reading=ReadOptions(**options), **kwargs)

    decorated: Callable[..., Any] = with_reading
    for parameter in reversed(_PARAMETERS):
        decorated = parameter(decorated)
    return decorated


def load(file: str | Sequence[str], reading: ReadOptions, settings: "Settings") -> Reading:
    """Read files or directories, and tell standard error what their owner should know."""
    by_symbol = ReadSettings(
        lambda symbol: settings.for_symbol(symbol).scale,
        settings.trading_days,
        settings.limits.symbol_length,
        settings.limits.unpacked_bytes,
        lambda symbol: settings.spec(symbol).periods_per_year,
    )
    with share_done("Reading") as show:
        result = read_files([file] if isinstance(file, str) else file, reading, by_symbol, show)
    for line in _report(result, verbose=reading.verbose):
        click.echo(line, err=True)
    return result


def load_bars(
    file: str | Sequence[str], reading: ReadOptions, settings: "Settings"
) -> dict[str, list[Bar]]:
    """Read files or directories as `load` does, and give only the bars to fit."""
    return bars_to_fit(load(file, reading, settings))


def bars_to_fit(result: Reading) -> dict[str, list[Bar]]:
    """Each symbol's bars, with any split of a day that has no bar moved to the next bar."""
    return {
        symbol: with_waiting(bars, [WaitingSplit(*it) for it in result.splits.get(symbol, ())])
        for symbol, bars in result.bars.items()
    }


def _report(result: Reading, *, verbose: bool) -> Iterator[str]:
    """The lines that tell a user about skipped rows, warnings and, if `verbose`, the guesses."""
    if verbose:
        shown = None
        for path, guesses in result.guesses.items():
            if guesses != shown:
                yield from [f"file: {path}"] if len(result.guesses) > 1 else []
                yield from (f"{what}: {guess}" for what, guess in guesses.items())
            shown = guesses
        bars = sum(map(len, result.bars.values()))
        yield f"rows: {result.rows:,}; bars: {bars:,}; symbols: {len(result.bars):,}"
    if result.passed_over:
        yield (
            f"Passed over {result.passed_over:,} of {result.rows:,} rows, "
            "which lie outside the trading days or hours."
        )
    if result.skipped:
        yield f"Skipped {len(result.skipped):,} of {result.rows:,} rows:"
        groups = [[row] for row in result.skipped] if verbose else result.skipped_by_kind()
        yield from (f"  {result.describe(rows)}" for rows in groups)
    yield from (f"Warning: {warning}" for warning in result.warnings)
