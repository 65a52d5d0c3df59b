"""Fitting a frame, a symbol at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import narwhals as nw
from narwhals.dependencies import is_pandas_dataframe

from streamfit.batch_fit.result_arrays import ResultArrays, narwhals_frame, pandas_frame
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.series import result_columns
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.engine.spec import Spec
from streamfit.engine.tick import Tick
from streamfit.errors import StreamfitError
from streamfit.ingest.files import ReadSettings
from streamfit.ingest.files.advice import for_frames
from streamfit.ingest.files.reader import collector_paused
from streamfit.ingest.frames.reader import FrameReader, SymbolBars
from streamfit.ingest.frames.tables import FrameTable, pandas_tables


def fit_frame(
    frame: Any, spec: Spec, days_of: Callable[[str], TradingDays], *, progress: bool
) -> tuple[Any, list[str]]:
    """The results, and the warnings about the frame."""
    settings = ReadSettings(
        lambda _: spec.scale, days_of, periods_of=lambda _: spec.periods_per_year
    )
    if is_pandas_dataframe(frame):
        tables, locate = pandas_tables(frame), lambda row: f"row {row} ({frame.index[row]})"
        convert = partial(pandas_frame, index=frame.index)
    else:
        wrapped = _wrapped(frame)
        tables, locate = [FrameTable(wrapped.columns, [*wrapped.iter_columns()])], "row {}".format
        convert = partial(narwhals_frame, backend=wrapped.implementation)
    try:
        reader = FrameReader(tables, settings, locate)
        results = _fit(reader, spec, len(frame), progress)
        messages = reader.finish()
    except StreamfitError as error:
        raise ValueError(for_frames(str(error))) from None
    return convert(results), list(map(for_frames, messages))


def _wrapped(frame: Any) -> nw.DataFrame[Any]:
    wrapped = nw.from_native(frame, pass_through=True)
    if isinstance(wrapped, nw.DataFrame):
        return wrapped
    cure = "; collect it first" if isinstance(wrapped, nw.LazyFrame) else ""
    raise TypeError(
        "fit takes a pandas DataFrame, a polars DataFrame or a pyarrow Table, "
        f"not {type(frame).__name__}{cure}"
    )


def _fit(reader: FrameReader, spec: Spec, height: int, shown: bool) -> dict[object, ResultArrays]:
    results = {ticker: ResultArrays(spec, height) for ticker in reader.tickers}
    with collector_paused(), _progress(height * len(results), shown) as advance:
        for each in reader.symbols():
            if each.bars:
                results[each.ticker].put(each.symbol, each.rows, _replayed(spec, each))
            advance(each.size)
    return results


@contextmanager
def _progress(rows: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each further number of rows done."""
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, redirect_stdout=False, redirect_stderr=False) as bar:
        yield partial(bar.advance, bar.add_task("Fitting", total=rows))


def _replayed(spec: Spec, symbol: SymbolBars) -> result_columns.Columns:
    """The result after each of the symbol's rows."""
    if symbol.changes is None:
        return result_columns.columns(spec, symbol.bars, symbol.accepted)[0]
    series, recorder = (
        Series(None, spec, MemoryLedger(), accepted=symbol.accepted),
        result_columns.Recorder(),
    )
    for change in symbol.changes:
        series.apply((change,))
        if isinstance(change, Tick):
            recorder.add(series)
    return recorder.columns()[0]
