"""Fitting a frame, a symbol at a time."""

from collections.abc import Callable
from contextlib import nullcontext
from datetime import date
from functools import partial
from typing import Any

import narwhals as nw
from narwhals.dependencies import is_pandas_dataframe
from rich.console import Console
from rich.progress import Progress

from streamfit.batch_fit.result_arrays import ResultArrays, narwhals_frame, pandas_frame
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.series import result_columns
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.engine.spec import Spec
from streamfit.engine.tick import Split, Tick
from streamfit.errors import StreamfitError
from streamfit.ingest.files import ReadSettings
from streamfit.ingest.frames.reader import FrameReader, SymbolBars
from streamfit.ingest.frames.tables import FrameTable, pandas_tables
from streamfit.ingest.frames.wording import for_frames


def fit_frame(
    frame: Any, spec: Spec, days_of: Callable[[str], TradingDays], *, progress: bool
) -> tuple[Any, list[str]]:
    """The results, and the warnings about the frame."""
    settings = ReadSettings(lambda _: spec.scale, days_of)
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
    bar = Progress(console=Console(stderr=True), redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task("Fitting", total=height * len(results))
    with bar if shown else nullcontext():
        for rows in reader.symbols():
            if rows.bars:
                results[rows.ticker].put(rows.symbol, *_replayed(spec, rows))
            bar.advance(task, rows.size)
    return results


def _replayed(spec: Spec, rows: SymbolBars) -> tuple[list[int], result_columns.Columns]:
    """The rows that have prices, in order of time, and the result after each."""
    trail = sorted(rows.trail, key=lambda step: _time_of(step[1]))
    if len(trail) == len(rows.bars):
        return [row for row, _ in trail], result_columns.columns(spec, rows.bars)[0]
    series, recorder = Series(None, spec, MemoryLedger()), result_columns.Recorder()
    for _, change in trail:
        series.apply((change,))
        if isinstance(change, Tick):
            recorder.add(series)
    return [row for row, change in trail if isinstance(change, Tick)], recorder.columns()[0]


def _time_of(change: Tick | Split) -> tuple[date, int]:
    moment = change.moment if isinstance(change, Tick) else None
    return change.day, moment.micros if moment else 0
