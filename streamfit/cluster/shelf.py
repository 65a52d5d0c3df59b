"""A partition's books, as the engine's `Ledger`."""

from collections.abc import Iterable, Mapping
from datetime import date

from streamfit.cluster.book import Book
from streamfit.cluster.names import Names
from streamfit.cluster.stream import Write
from streamfit.engine.bar import Bar
from streamfit.engine.summary import Summary


class Shelf:
    """Writes gather until they are taken."""

    def __init__(self, names: Names, books: Iterable[Book]) -> None:
        self.unwritten = 0
        """The records that the changes to bars would take."""
        self._names = names
        self._books = {book.symbol: book for book in books}
        self._changed: set[str] = set()
        self._opened: set[Book] = set()

    def summaries(self) -> dict[str, Summary]:
        return {symbol: book.summary for symbol, book in self._books.items() if book.summary}

    def next_order(self, symbol: str) -> int:
        """An order above all that have touched the symbol."""
        return self._books[symbol].order + 1 if symbol in self._books else 1

    def bar(self, symbol: str, day: date) -> Bar | None:
        return self._read(symbol).bar(day)

    def newest(self, symbol: str, count: int, before: date = date.max) -> list[Bar]:
        return self._read(symbol).newest(count, before)

    def deleted_at(self, symbol: str, day: date) -> int:
        return self._read(symbol).deleted_at(day)

    def put(self, symbol: str, bar: Bar) -> None:
        book = self._change(symbol)
        before = len(book.changed_pages)
        book.put(bar)
        self.unwritten += len(book.changed_pages) - before

    def delete(self, symbol: str, day: date | None, order: int) -> None:
        book = self._change(symbol)
        before = len(book.changed_pages)
        book.delete(day, order)
        self.unwritten += len(book.changed_pages) - before

    def take_writes(self, summaries: Mapping[str, Summary | None]) -> list[Write]:
        for symbol, summary in summaries.items():
            self._change(symbol).summary = summary
        writes = [
            (self._names.symbol(symbol, item), data)
            for symbol in self._changed
            for item, data in self._books[symbol].take_writes()
        ]
        for book in self._opened:
            book.close_pages()
        self._changed, self._opened, self.unwritten = set(), set(), 0
        return writes

    def _read(self, symbol: str) -> Book:
        book = self._books.get(symbol) or Book(symbol)
        self._opened.add(book)
        return book

    def _change(self, symbol: str) -> Book:
        if symbol not in self._changed:
            self._changed.add(symbol)
            self.unwritten += 1
            if symbol not in self._books:
                self._books[symbol] = Book(symbol)
        return self._books[symbol]
