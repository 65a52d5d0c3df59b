"""The symbols of one partition, as the engine's `Ledger`."""

from collections.abc import Iterable, Mapping
from datetime import date

from streamfit.cluster.jetstream.stream import Write
from streamfit.cluster.storage.subjects import Names
from streamfit.cluster.storage.symbol_state import SymbolState
from streamfit.engine.bar import Bar
from streamfit.engine.symbol_summary import SymbolSummary


class PartitionLedger:
    """Holds all of a partition's bars in memory, packed. Writes gather until `take_writes`."""

    def __init__(self, names: Names, states: Iterable[SymbolState]) -> None:
        self.unwritten = 0
        """How many records it would take to store the changes so far."""
        self._names = names
        self._states = {state.symbol: state for state in states}
        self._changed: set[str] = set()
        self._opened: set[SymbolState] = set()

    def summaries(self) -> dict[str, SymbolSummary]:
        return {symbol: state.summary for symbol, state in self._states.items() if state.summary}

    def next_order(self, symbol: str) -> int:
        """An order above all that have touched the symbol."""
        return self._states[symbol].order + 1 if symbol in self._states else 1

    def bar(self, symbol: str, day: date) -> Bar | None:
        return self._read(symbol).bar(day)

    def newest(self, symbol: str, count: int, before: date = date.max) -> list[Bar]:
        return self._read(symbol).newest(count, before)

    def deleted_at(self, symbol: str, day: date) -> int:
        return self._read(symbol).deleted_at(day)

    def put(self, symbol: str, bar: Bar) -> None:
        state = self._change(symbol)
        before = len(state.changed_pages)
        state.put(bar)
        self.unwritten += len(state.changed_pages) - before

    def delete(self, symbol: str, day: date | None, order: int) -> None:
        state = self._change(symbol)
        before = len(state.changed_pages)
        state.delete(day, order)
        self.unwritten += len(state.changed_pages) - before

    def take_writes(self, summaries: Mapping[str, SymbolSummary | None]) -> list[Write]:
        for symbol, summary in summaries.items():
            self._change(symbol).summary = summary
        writes = [
            (self._names.symbol(symbol, item), data)
            for symbol in self._changed
            for item, data in self._states[symbol].take_writes()
        ]
        for state in self._opened:
            state.close_pages()
        self._changed, self._opened, self.unwritten = set(), set(), 0
        return writes

    def _read(self, symbol: str) -> SymbolState:
        state = self._states.get(symbol) or SymbolState(symbol)
        self._opened.add(state)
        return state

    def _change(self, symbol: str) -> SymbolState:
        if symbol not in self._changed:
            self._changed.add(symbol)
            self.unwritten += 1
            if symbol not in self._states:
                self._states[symbol] = SymbolState(symbol)
        return self._states[symbol]
