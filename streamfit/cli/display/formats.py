"""Results as lines of text: an aligned table, CSV or JSON Lines."""

import csv
from collections.abc import Callable, Iterable
from functools import lru_cache
from io import StringIO
from typing import Any, TextIO

from pydantic_core import to_json

from streamfit.engine.cures import explain
from streamfit.engine.result import Result
from streamfit.formula_escaping import as_text

HEADINGS = (
    *("symbol", "date", "window", "n", "nu", "sigma", "path_nu", "path_sigma"),
    *("vol", "rank", "forecast", "surprise", "notes"),
)
_WIDTHS = (10, 6, 4, 10, 9, 10, 10, 8, 5, 8, 8)


def printable(text: str) -> str:
    """Text from a file or a feed, with any control characters escaped for a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def cells(result: Result) -> list[str]:
    """The main figures, under `HEADINGS`."""
    daily, yearly = (".6f", ".4f") if result.scale == "log" else (".5g", ".5g")
    notes = [] if result.ready else ["warming up"]
    notes += ["degenerate"] if result.degenerate else []
    notes += [f"suspect {result.suspect}"] if result.suspect else []
    notes += [f"{result.flaw} {result.flaw_date}"] if result.flaw else []
    return [
        printable(result.symbol or ""),
        str(result.date),
        str(result.window),
        str(result.n),
        *(format(result[name], daily) for name in ("nu", "sigma", "path_nu", "path_sigma")),
        _optional(result.vol, yearly),
        _optional(result.vol_rank, ".2f"),
        _optional(result.forecast_21, yearly),
        _optional(result.surprise, ".1f"),
        ", ".join(notes),
    ]


def cures(results: Iterable[Result]) -> list[str]:
    """A line for each distinct flaw in the results: the symbol, the cause and the cure."""
    flawed = (result for result in results if result.flaw)
    return [*dict.fromkeys(printable(f"{each.symbol}: {explain(each)}.") for each in flawed)]


def table_line(row: Iterable[str], symbol_width: int = 8) -> str:
    """One line of the table, from the cells under `HEADINGS`."""
    symbol, *figures, notes = row
    aligned = [figure.rjust(width) for figure, width in zip(figures, _WIDTHS, strict=True)]
    return " ".join([symbol.ljust(max(symbol_width, 6)), *aligned, f" {notes}"]).rstrip()


def csv_rows(out: TextIO) -> Any:
    """A CSV writer whose lines end in LF, and which still quotes a cell that holds a CR."""

    class Lines:
        def write(self, line: str) -> object:
            return out.write(line[:-2] + "\n")

    return csv.writer(Lines())


def writer(name: str, out: TextIO, symbols: Iterable[str]) -> Callable[[Result], object]:
    """Write the heading, if the format has one, and return a function that writes a result."""
    if name == "jsonl":
        return lambda result: out.write(result.model_dump_json() + "\n")
    if name == "csv":
        csv_rows(out).writerow(Result.model_fields)
        return lambda result: out.write(_csv_line(result))
    width = max(len(printable(symbol)) for symbol in symbols)
    out.write(table_line(HEADINGS, width) + "\n")
    return lambda result: out.write(table_line(cells(result), width) + "\n")


def _optional(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _csv_line(result: Result) -> str:
    """A result as CSV, made from its JSON, which is written several times quicker.

    The symbol is the only field that can hold a quote, a comma or the word null.
    """
    schema, symbol, *others = result.__dict__.values()
    text = to_json(others).translate(None, b'["]').replace(b"null", b"").decode()
    return f"{schema},{_csv_text(symbol)},{text}\n"


@lru_cache(maxsize=1)
def _csv_text(text: str) -> str:
    cell = StringIO()
    csv_rows(cell).writerow([as_text(text)])
    return cell.getvalue()[:-1]
