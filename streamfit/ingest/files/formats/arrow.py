"""Parquet and Feather, through pyarrow."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from streamfit.errors import StreamfitError
from streamfit.extras import require
from streamfit.ingest.files.columns.roles import read_heading
from streamfit.ingest.files.formats.size_limit import SizeLimit
from streamfit.ingest.files.table import Row, Table

_KINDS = {b"PAR1": "Parquet", b"ARROW1": "Feather"}
_BATCH = 4096
_CELL_BYTES = 8
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def arrow_kind(data: bytes) -> str | None:
    return next((kind for magic, kind in _KINDS.items() if data.startswith(magic)), None)


def arrow_table(data: bytes, kind: str, limit: int, day: str | None) -> Table:
    """Read a Parquet or Feather file. `day` is the date in its directory's name, if any."""
    arrow = require("pyarrow", "parquet", f"a {kind} file")
    with _reading(arrow, kind):
        opener = _parquet if kind == "Parquet" else _feather
        schema, height, batches = opener(arrow.py_buffer(data), limit)
        names = _headings(arrow, schema)
    headings = filter(None, map(read_heading, names))
    dated = any(it.role == "date" and not it.qualifier for it in headings)
    partition = {"date": day} if day and not dated else {}
    # A run of equal values is stored once, so a small file can hold any number of cells.
    SizeLimit(limit).add(height * len(names) * _CELL_BYTES)
    done = 0

    def rows() -> Iterator[Row]:
        nonlocal done
        yield 0, [*names, *partition]
        size = SizeLimit(limit)
        with _reading(arrow, kind):
            for whole in batches:
                for start in range(0, whole.num_rows, _BATCH):
                    batch = whole.slice(start, _BATCH)
                    columns = [
                        _texts(arrow, _without_periods(arrow, field, column), size)
                        for field, column in zip(schema, batch.columns, strict=True)
                    ]
                    columns += ([value] * batch.num_rows for value in partition.values())
                    yield from enumerate(map(list, zip(*columns, strict=True)), done + 1)
                    done += batch.num_rows

    return Table(rows(), lambda: done / max(height, done, 1), {"format": kind}, unit="row")


def _parquet(buffer: Any, limit: int) -> tuple[Any, int, Iterable[Any]]:
    from pyarrow import parquet

    facts = parquet.read_metadata(buffer)
    groups = map(facts.row_group, range(facts.num_row_groups))
    SizeLimit(limit).add(sum(group.total_byte_size for group in groups))
    # Left as a dictionary, a long text that every row repeats is not copied for each.
    file = parquet.ParquetFile(buffer, read_dictionary=range(facts.num_columns))
    return file.schema_arrow, facts.num_rows, file.iter_batches(_BATCH, use_threads=False)


def _feather(buffer: Any, _limit: int) -> tuple[Any, int, Iterable[Any]]:
    from pyarrow import dataset, ipc

    file = ipc.open_file(buffer, options=ipc.IpcReadOptions(use_threads=False))
    height = dataset.IpcFileFormat().make_fragment(buffer).count_rows()
    return file.schema, height, map(file.get_batch, range(file.num_record_batches))


def _headings(arrow: Any, schema: Any) -> list[str]:
    """The columns' names. The unnamed level of text that `pd.concat` makes is headed as symbols."""
    names = ["index" if _UNNAMED_INDEX.fullmatch(name) else name for name in schema.names]
    levels = (schema.pandas_metadata or {}).get("index_columns", [])
    outer = schema.get_field_index("__index_level_0__")
    if len(levels) > 1 and outer >= 0:
        kind = schema.types[outer]
        if getattr(kind, "value_type", kind) in (arrow.string(), arrow.large_string()):
            names[outer] = "name"
    return names


def _without_periods(arrow: Any, field: Any, column: Any) -> Any:
    """Turn pandas' periods into dates, or they would pass for a spreadsheet's day numbers."""
    marks = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        unit, column = field.type.freq, getattr(column, "storage", column)
    elif marks.get(b"ARROW:extension:name") == b"pandas.period":
        unit = json.loads(marks[b"ARROW:extension:metadata"]).get("freq")
    else:
        return column
    if unit != "D":
        return arrow.repeat("a period, not a day", len(column))
    return column.cast(arrow.int32()).cast(arrow.date32())


def _texts(arrow: Any, column: Any, size: SizeLimit) -> list[str]:
    """A column as text: floats with every digit that they need, and timestamps with their zone."""
    if arrow.types.is_dictionary(column.type):
        used = column.indices.drop_null().unique()
        words = _texts(arrow, column.dictionary.take(used), SizeLimit(size.limit))
        by_index = dict(zip(used.to_pylist(), words, strict=True))
        texts = [by_index.get(index, "") for index in column.indices.to_pylist()]
    elif arrow.types.is_nested(column.type):
        texts = [""] * len(column)
    else:
        try:
            texts = column.cast(arrow.large_string()).fill_null("").to_pylist()
        except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
            texts = ["" if value is None else str(value) for value in column.to_pylist()]
    size.add(sum(map(len, texts)))
    return texts


@contextmanager
def _reading(arrow: Any, kind: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise StreamfitError(
            f"the {kind} file is damaged or cut short ({error}); download or save it again"
        ) from None
