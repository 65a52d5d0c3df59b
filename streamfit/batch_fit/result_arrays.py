"""Collecting results in arrays as long as the user's frame, and making a frame of them."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, Literal, NamedTuple

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from streamfit.engine.result import Result
from streamfit.engine.series import result_columns
from streamfit.engine.spec import Spec

_UNIX_DAY = date(1970, 1, 1).toordinal()

_Kind = Literal["float", "whole", "flag", "day", "label"]
_KINDS: dict[str, _Kind] = {
    **dict.fromkeys(Result.model_fields, "float"),
    **dict.fromkeys(["schema", "window", "n", "steps"], "whole"),
    **dict.fromkeys(["ready", "degenerate"], "flag"),
    **dict.fromkeys(["date", "suspect", "flaw_date"], "day"),
    **dict.fromkeys(["symbol", "scale", "flaw"], "label"),
}
_STORED = {
    "float": np.float64,
    "whole": np.int64,
    "flag": np.bool_,
    "day": np.int32,
    "label": np.int32,
}


class Field(NamedTuple):
    """One field of `Result`, for every row of the frame."""

    kind: _Kind
    values: NDArray[Any]
    """A day is its ordinal, and a label its place in `labels`. Both are 0 for none."""
    empty: NDArray[np.bool_]
    """The rows with no result."""
    labels: list[str | None]


class ResultArrays:
    """The results for one set of prices: an array for each field, with a place for each row."""

    def __init__(self, spec: Spec, height: int) -> None:
        self._spec = spec
        self._symbols: list[str | None] = [None]
        self._arrays: dict[str, NDArray[Any]] = {
            name: np.zeros(height, _STORED[kind]) for name, kind in _KINDS.items()
        }
        self._empty = np.ones(height, np.bool_)

    def put(
        self, symbol: str | None, rows: NDArray[np.intp], columns: result_columns.Columns
    ) -> None:
        """Write one symbol's results at the positions `rows`."""
        fitted = np.asarray(columns["n"]) > 0
        at = rows[fitted]
        spec = self._spec
        values: dict[str, Any] = {name: np.asarray(it)[fitted] for name, it in columns.items()}
        values |= {
            "schema": Result.model_fields["schema"].default,
            "symbol": len(self._symbols),
            "window": spec.windows[0],
            "scale": 1,
            "periods_per_year": spec.periods_per_year,
        }
        for name, array in self._arrays.items():
            array[at] = values[name]
        self._empty[at] = False
        self._symbols.append(symbol)

    def take(self, name: str) -> Field:
        """Remove and return a field, so that its memory is freed once it has been converted."""
        kind, values = _KINDS[name], self._arrays.pop(name)
        if kind == "float":
            values[self._empty] = np.nan
        labels: dict[str, Sequence[str | None]] = {
            "symbol": self._symbols,
            "scale": [None, self._spec.scale],
            "flaw": result_columns.FLAWS,
        }
        return Field(kind, values, self._empty, [*labels.get(name, ())])


def pandas_frame(results: dict[object, ResultArrays], index: Any) -> Any:
    """The results as a pandas frame. Several tickers give columns of (field, ticker)."""
    import pandas as pd

    def convert(field: Field) -> Any:
        kind, values, empty, labels = field
        if kind == "whole":
            return pd.arrays.IntegerArray(values, empty.copy())
        if kind == "flag":
            return pd.arrays.BooleanArray(values, empty.copy())
        if kind == "day":
            days = (values - _UNIX_DAY).astype("datetime64[D]").astype("datetime64[s]")
            days[values == 0] = np.datetime64("NaT", "s")
            return days
        if kind == "label":
            words = np.array([np.nan if label is None else label for label in labels], object)
            return pd.Series(words[values], dtype=object, copy=False)
        return values

    keys, columns = zip(*_converted(results, convert), strict=True)
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    frame.index = index
    if len(results) == 1:
        frame.columns = pd.Index([name for name, _ in keys])
    else:
        frame.columns = pd.MultiIndex.from_tuples(keys, names=["Field", "Ticker"])
    return frame


def narwhals_frame(results: dict[object, ResultArrays], backend: Any) -> Any:
    """The results as a polars or pyarrow frame. Several tickers give columns such as `vol_IBM`."""

    def convert(field: Field) -> nw.Series[Any]:
        kind, values, empty, labels = field
        if kind == "label":
            return nw.new_series("", labels, nw.String, backend=backend)[values]
        if kind == "day":
            values, empty = values - _UNIX_DAY, values == 0
        elif kind == "float":
            empty = np.isnan(values)
        pair = nw.from_dict({"value": values, "empty": empty}, backend=backend)
        series: nw.Series[Any] = pair.select(nw.when(~nw.col("empty")).then(nw.col("value")))[
            "value"
        ]
        return series.cast(nw.Date) if kind == "day" else series

    columns = {
        name if len(results) == 1 else f"{name}_{ticker}": series
        for (name, ticker), series in _converted(results, convert)
    }
    return nw.from_dict(columns, backend=backend).to_native()


def _converted(
    results: dict[object, ResultArrays], convert: Callable[[Field], Any]
) -> Iterator[tuple[tuple[str, object], Any]]:
    for name in Result.model_fields:
        for ticker, each in results.items():
            yield (name, ticker), convert(each.take(name))
