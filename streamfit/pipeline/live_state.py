"""What the service knows at this moment, for the dashboard and the API to read."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping

from streamfit.engine.bar import Bar
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.phrases import quoted
from streamfit.pipeline.health import Health
from streamfit.pipeline.status import Status
from streamfit.runtime.logs import Throttle
from streamfit.settings import Settings

History = Callable[[str], Awaitable[list[Bar]]]
"""Reads all of a symbol's stored bars, oldest first, without blocking the event loop."""

Listener = Callable[[Mapping[str, SymbolSummary | None]], None]

_case_log = Throttle()


class LiveState:
    """Every symbol's committed summary, whether ticks are being taken, and what is wrong."""

    def __init__(self, summaries: Mapping[str, SymbolSummary], history: History) -> None:
        self.summaries = dict(summaries)
        self.history = history
        self.problem: str | None = "not yet connected to the broker"
        """Why ticks are not being taken, in plain words; None while they are."""
        self.health = Health()
        self.health.listeners.append(lambda: self.update({}))
        self.status: Status | None = None
        """What the status topic has last been told, while we are connected to the broker."""
        self.listeners: list[Listener] = []
        """Each is called with the changed summaries, in which None is a forgotten symbol. After any
        other change it is called with an empty mapping. It must be quick."""
        self.settings: Settings | None = None
        """The settings, once a reload has replaced those of the start."""
        self._by_lower_case = {symbol.lower(): symbol for symbol in summaries}

    def update(self, changed: Mapping[str, SymbolSummary | None]) -> None:
        for symbol, summary in changed.items():
            if summary is None:
                self.summaries.pop(symbol, None)
                if self._by_lower_case.get(symbol.lower()) == symbol:
                    del self._by_lower_case[symbol.lower()]
            else:
                if symbol not in self.summaries:
                    self._check_case(symbol)
                self.summaries[symbol] = summary
        for listener in self.listeners:
            listener(changed)

    def reloaded(self, settings: Settings) -> None:
        self.settings = settings
        self.update({})

    def announce(self, status: Status | None) -> None:
        if status != self.status:
            self.status = status
            self.update({})

    def report(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            self.update({})

    async def serving(self) -> None:
        """Wait until there is no problem."""
        changed = asyncio.Event()
        self.listeners.append(listener := lambda _: changed.set())
        try:
            while self.problem is not None:
                await changed.wait()
                changed.clear()
        finally:
            self.listeners.remove(listener)

    def _check_case(self, new: str) -> None:
        """Warn of a symbol that differs from another only in case.

        The processor cannot: in a cluster, each sees only its own partition's symbols.
        """
        held = self._by_lower_case.setdefault(new.lower(), new)
        if held != new:
            reason = (
                f"{quoted(new)} differs from {quoted(held)} only in case, and is kept apart from "
                "it; if they are one, send one spelling, and `streamfit fix` the other with "
                "--rename or --forget"
            )
            _case_log.warning("similar symbols", symbol=new, held=held, reason=reason)
