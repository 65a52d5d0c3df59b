"""The single daemon's SQLite store: its bars, and all that must be committed along with them."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from streamfit.daemon.state_dir import open_for_reading
from streamfit.engine.bar import Bar
from streamfit.engine.days.times import iso_day
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.mqtt.redelivery import RECEIPTS_KEPT, Receipt
from streamfit.pipeline.outbox import pack, unpack
from streamfit.steps import STEP
from streamfit.topics import Publication

_BAR = "day, high, low, open, close, split, first, last, written"
_ALL_DAYS = ""


class Store:
    """The engine's `Ledger`, with summaries, receipts of messages, the outbox and named notes.

    Writes gather in one transaction until `commit`.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._unwritten: dict[tuple[str, date], Bar] = {}

    def commit(self) -> None:
        """Blocks for a disk sync. Another thread may call it while the store is left alone."""
        self._database.commit()

    def rollback(self) -> None:
        self._unwritten.clear()
        self._database.rollback()

    def bar(self, symbol: str, day: date) -> Bar | None:
        query = f"SELECT {_BAR} FROM bars WHERE symbol = ? AND day = ?"
        rows = self._run(query, symbol, day.isoformat())
        return _bar(rows[0]) if rows else None

    def newest(self, symbol: str, count: int, before: date = date.max) -> list[Bar]:
        query = f"SELECT {_BAR} FROM bars WHERE symbol = ? AND day < ? ORDER BY day DESC LIMIT ?"
        return [_bar(row) for row in reversed(self._run(query, symbol, before.isoformat(), count))]

    def put(self, symbol: str, bar: Bar) -> None:
        self._unwritten[symbol, bar.day] = bar
        if len(self._unwritten) >= STEP:
            self.write_bars()

    def delete(self, symbol: str, day: date | None, order: int) -> None:
        key = _ALL_DAYS if day is None else day.isoformat()
        days = "day >= ?" if day is None else "day = ?"
        for table in ("bars", "deletions"):
            query = f"DELETE FROM {table} WHERE symbol = ? AND {days} AND written <= ?"
            self._run(query, symbol, key, order)
        self._run("INSERT OR IGNORE INTO deletions VALUES (?, ?, ?)", symbol, key, order)

    def deleted_at(self, symbol: str, day: date) -> int:
        query = (
            "SELECT coalesce(max(written), -1) FROM deletions WHERE symbol = ? AND day IN (?, ?)"
        )
        return int(self._run(query, symbol, day.isoformat(), _ALL_DAYS)[0][0])

    def nonpositive_symbols(self) -> list[str]:
        """The symbols with a price that the log scale cannot take."""
        return [row[0] for row in self._run("SELECT DISTINCT symbol FROM bars WHERE low <= 0")]

    def summaries(self) -> dict[str, SymbolSummary]:
        rows = self._database.execute("SELECT symbol, summary FROM summaries")
        return {symbol: SymbolSummary.decode(stored) for symbol, stored in rows}

    def put_summaries(self, summaries: Mapping[str, SymbolSummary | None]) -> None:
        self._database.executemany(
            "INSERT INTO summaries VALUES (?, ?) "
            "ON CONFLICT (symbol) DO UPDATE SET summary = excluded.summary",
            [(symbol, summary.encode()) for symbol, summary in summaries.items() if summary],
        )
        for symbol, summary in summaries.items():
            if summary is None:
                self._run("DELETE FROM summaries WHERE symbol = ?", symbol)

    def receipts(self) -> list[Receipt]:
        rows = self._run("SELECT packet_id, topic, digest FROM receipts ORDER BY id")
        return [Receipt(*row) for row in rows]

    def add_receipts(self, receipts: Sequence[Receipt]) -> None:
        self._database.executemany("INSERT INTO receipts VALUES (NULL, ?, ?, ?)", receipts)
        self._run(
            "DELETE FROM receipts WHERE id <= (SELECT max(id) FROM receipts) - ?", RECEIPTS_KEPT
        )

    def outbox(self) -> dict[int, list[Publication]]:
        """Batches of publications that were committed but are not known to be confirmed."""
        rows = self._run("SELECT id, publications FROM outbox ORDER BY id")
        return {number: unpack(stored) for number, stored in rows}

    def outbox_end(self) -> int:
        return int(self._run("SELECT coalesce(max(id), 0) FROM outbox")[0][0])

    def add_to_outbox(self, number: int, publications: Sequence[Publication]) -> None:
        self._run("INSERT OR REPLACE INTO outbox VALUES (?, ?)", number, pack(publications))

    def trim_outbox(self, confirmed: int) -> None:
        self._run("DELETE FROM outbox WHERE id <= ?", confirmed)

    def note(self, name: str) -> str | None:
        rows = self._run("SELECT value FROM notes WHERE name = ?", name)
        return str(rows[0][0]) if rows else None

    def notes(self, prefix: str) -> dict[str, str]:
        """The notes whose names start with `prefix`, by the rest of the name."""
        rows = self._run("SELECT name, value FROM notes WHERE name GLOB ?", f"{prefix}*")
        return {name.removeprefix(prefix): value for name, value in rows}

    def put_note(self, name: str, value: str) -> None:
        self._run(
            "INSERT INTO notes VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET value = excluded.value",
            name,
            value,
        )

    def write_bars(self) -> None:
        """Write the bars that `put` has gathered, which is much quicker than one by one."""
        unwritten, self._unwritten = self._unwritten.items(), {}
        rows = [(symbol, day.isoformat(), *bar[1:]) for (symbol, day), bar in unwritten]
        self._database.executemany("INSERT OR REPLACE INTO bars VALUES (?,?,?,?,?,?,?,?,?,?)", rows)

    def _run(self, statement: str, *values: object) -> list[Any]:
        if self._unwritten:
            self.write_bars()
        return self._database.execute(statement, values).fetchall()


def stored_bars(directory: Path, symbols: Sequence[str] = ()) -> Iterator[tuple[str, Bar]]:
    """The committed bars of these symbols, or of all, by symbol and day. Safe beside a daemon."""
    chosen = f"WHERE symbol IN ({', '.join('?' * len(symbols))})" if symbols else ""
    with open_for_reading(directory) as database:
        query = f"SELECT symbol, {_BAR} FROM bars {chosen} ORDER BY symbol, day"
        for row in database.execute(query, symbols):
            yield row[0], _bar(row[1:])


def _bar(row: tuple[Any, ...]) -> Bar:
    return Bar(iso_day(row[0]), *row[1:])
