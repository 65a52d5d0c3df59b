"""Tracks which symbols have changed since each event stream last sent them."""

import asyncio
from collections import OrderedDict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile

from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState


class Follower:
    """One stream's place in the updates. It follows the symbols given or, with none, all."""

    def __init__(self, symbols: Collection[str], told: int) -> None:
        self.symbols = frozenset(symbols)
        self.told = told
        """The number of the last update that it has taken."""
        self.woken = asyncio.Event()


class Changes:
    """Numbers the live state's updates, and keeps each symbol's last for all followers to share."""

    def __init__(self, live: LiveState) -> None:
        self._live = live
        self._followers: set[Follower] = set()
        self._updates = 0
        self._last: OrderedDict[str, int] = OrderedDict()
        """Each symbol's last update, oldest first, while any follower has yet to take it."""

    @contextmanager
    def following(self, symbols: Collection[str]) -> Iterator[Follower]:
        follower = Follower(symbols, self._updates)
        if not self._followers:
            self._live.listeners.append(self._note)
        self._followers.add(follower)
        try:
            yield follower
        finally:
            self._followers.remove(follower)
            if not self._followers:
                self._live.listeners.remove(self._note)
                self._last.clear()

    def take(self, follower: Follower) -> list[str]:
        """The follower's symbols that have changed since it last took them."""
        last, told = self._last, follower.told
        if follower.symbols:
            changed = [symbol for symbol in follower.symbols if last.get(symbol, 0) > told]
        else:
            changed = list(takewhile(lambda symbol: last[symbol] > told, reversed(last)))
        follower.told = self._updates
        follower.woken.clear()
        taken = min(each.told for each in self._followers)
        while last and next(iter(last.values())) <= taken:
            last.popitem(last=False)
        return changed

    def _note(self, changed: Mapping[str, SymbolSummary | None]) -> None:
        self._updates += 1
        for symbol in changed:
            self._last[symbol] = self._updates
            self._last.move_to_end(symbol)
        for follower in self._followers:
            if not (follower.symbols and changed and changed.keys().isdisjoint(follower.symbols)):
                follower.woken.set()
