"""Parsing one file: from its bytes to columns of dates, symbols and numbers."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, repeat
from math import isnan

from streamfit.ingest.files.bars.builder import RowColumns
from streamfit.ingest.files.bars.price_order import ORDER_SAMPLE, refuse_other_order
from streamfit.ingest.files.bars.repeats import Repeats
from streamfit.ingest.files.bars.zoned_dates import StatedZones
from streamfit.ingest.files.columns.cells import Cells, gather
from streamfit.ingest.files.columns.layout import Layout, find_layout
from streamfit.ingest.files.formats.arrow import arrow_kind, arrow_table
from streamfit.ingest.files.formats.compression import ZIP, read_bytes
from streamfit.ingest.files.formats.delimited import delimited_table
from streamfit.ingest.files.formats.encoding import find_encoding
from streamfit.ingest.files.formats.json_table import is_json, json_table
from streamfit.ingest.files.formats.xlsx import workbook_table
from streamfit.ingest.files.options import SPLITS, ReadOptions
from streamfit.ingest.files.paths import partition_value
from streamfit.ingest.files.report import NoRows
from streamfit.ingest.files.table import SAMPLE_ROWS, Table, is_blank
from streamfit.ingest.files.values.date_column import DateReader, padded_clocks
from streamfit.ingest.files.values.numbers import find_decimal_mark, not_numbers, read_column
from streamfit.ingest.files.values.zones import NAMES_A_ZONE, stated_zone

_LONG_AND_WHOLE = re.compile(r"[0-9]{1,3}([.,][0-9]{3}){2,}")


class ParsedFile:
    """A file whose format, columns, date format and decimal mark have been worked out.

    Making one raises `StreamfitError` if any of those is ambiguous.
    """

    def __init__(
        self, path: str, options: ReadOptions, limit: int, advance: Callable[[float], None]
    ) -> None:
        self._options = options
        self._open = partial(_open_table, path, read_bytes(path, limit), options, limit)
        table = self._open()
        self.layout, self._cells, titles = _gather(table, options, advance)
        self._zones = {"": stated_zone(*titles)} | table.zones
        places, columns = self.layout.places, self._cells.columns
        self.unit = table.unit
        """What the format calls a row in messages: a line, a row or a record."""
        self.uncut = table.broken + self._cells.misshapen
        """The rows that could not be cut into the table's cells."""
        self._stamps = columns[places["date"]]
        self._clocks = padded_clocks(columns[places["time"]]) if "time" in places else []
        self._dates = DateReader(self._stamps, options.date_format)
        prices = [columns[at] for block in self.layout.blocks for at in block.places.values()]
        self._mark = options.decimal or find_decimal_mark(
            prices, self.layout.neighbours, table.separator
        )
        self.grouped = any(map(_LONG_AND_WHOLE.fullmatch, prices[0][:SAMPLE_ROWS]))
        """Whether prices look like 5.123.456, as when a spreadsheet has misread their points."""
        self.guesses = table.guesses | {
            "columns": self.layout.describe(),
            "date format": self._dates.style,
            "decimal": "point" if self._mark == "." else "comma",
        }
        stated = [self.layout.zone()] if self.layout.zone() else self._zones.values()
        if zones := dict.fromkeys(str(zone) for zone in stated if zone):
            self.guesses["time zone"] = ", ".join(zones)

    def labels(self) -> list[str]:
        """The symbol of each row, or of each set of prices, as written. Blank if none is stated."""
        if "symbol" in self.layout.places:
            return self._cells.columns[self.layout.places["symbol"]]
        return [block.symbol or "" for block in self.layout.blocks]

    def blocks(self, names: dict[str, str | None]) -> Iterator[RowColumns]:
        """The rows of each set of prices. A file has one set, or one a symbol side by side.

        `names` maps each of `labels()` to its symbol. Call this only once: it frees the text.
        """
        layout, cells = self.layout, self._cells
        used = layout.used()
        split = {role: at for role, at in layout.places.items() if role in SPLITS}
        zones = {name: self._zones.get(label, self._zones[""]) for label, name in names.items()}
        stated = StatedZones(layout.zone(), {name: zone for name, zone in zones.items() if zone})
        customary = layout.customary
        assumed = {
            role: read_column(cells.columns[at][:ORDER_SAMPLE], self._mark)[0]
            for role, at in customary.items()
        }
        for block in layout.blocks:
            places = block.places | split
            numbers = {}
            junk: dict[int, str] = {}
            for role, at in places.items():
                numbers[role], odd = read_column(cells.columns[at], self._mark)
                junk |= not_numbers(role, odd)
            # The text of the prices takes more memory than the bars will.
            if len(layout.blocks) == 1:
                for at in set(places.values()) - set(layout.places.values()):
                    del cells.columns[at]
            if "symbol" in layout.places:
                symbols = [names[label] for label in self.labels()]
            else:
                symbols = [names[block.symbol or ""]] * len(cells.lines)
            if len(layout.blocks) > 1:
                # A wide table has a row for every day on which any of its symbols traded.
                for row, pair in enumerate(zip(numbers["high"], numbers["low"], strict=True)):
                    if isnan(pair[0]) and isnan(pair[1]) and row not in junk:
                        symbols[row] = None
            keys = partial(self._keys, symbols)
            rows = RowColumns(
                cells.lines,
                symbols,
                self._stamps,
                self._clocks,
                self._dates,
                numbers,
                junk,
                places["high"] == places["low"],
                Repeats(layout.header.names, used, keys, self._whole_rows),
                stated,
                cells.columns[layout.places["mend"]] if "mend" in layout.places else (),
            )
            if customary:
                refuse_other_order(rows._replace(numbers=assumed), customary)
            yield rows

    def _keys(self, symbols: list[str | None]) -> Iterator[tuple[str | None, str, str]]:
        """Each row's symbol, date and time. Rows with equal keys repeat one another."""
        stamps, clocks = map(str.strip, self._stamps), map(str.strip, self._clocks or repeat(""))
        return zip(symbols, stamps, clocks, strict=False)

    def _whole_rows(self, positions: list[int]) -> dict[int, list[str]]:
        """All cells of some rows. The file is parsed again, as unused cells were not kept."""
        wanted = {self._cells.lines[at]: at for at in positions}
        return {wanted[line]: cells for line, cells in self._open().rows if line in wanted}


def _open_table(path: str, data: bytes, options: ReadOptions, limit: int) -> Table:
    if data.startswith(ZIP):
        return workbook_table(data, options.sheet, limit)
    if kind := arrow_kind(data):
        return arrow_table(data, kind, limit, partition_value(path, "date"))
    encoding = find_encoding(data, options.encoding)
    if options.separator is None and is_json(data[:1024].decode(encoding, "ignore")):
        return json_table(data.decode(encoding), encoding)
    return delimited_table(data, encoding, options.separator)


def _gather(
    table: Table, options: ReadOptions, advance: Callable[[float], None]
) -> tuple[Layout, Cells, list[str]]:
    """Find the layout from the first rows, and collect its cells and any titles about a zone."""
    head = list(islice((row for row in table.rows if not is_blank(row[1])), SAMPLE_ROWS))
    if not head:
        raise NoRows
    layout = find_layout([cells for _, cells in head], options.columns, table.separator)
    above = [cells for _, cells in head[: layout.header.end]]
    rows = chain(head[layout.header.end :], table.rows)
    cells = gather(
        rows, layout, above, options.where, table.unit, lambda: advance(table.share_read())
    )
    if not cells.lines and not cells.misshapen and not table.broken:
        raise NoRows
    titles = (" ".join(row) for row in above if row != layout.header.names)
    return layout, cells, list(filter(NAMES_A_ZONE.search, titles))
