"""`/api/stream`: the daemon's MQTT messages as server-sent events, for any page or program."""

from collections.abc import AsyncIterator, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from aiohttp import web
from pydantic_core import to_json

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.status import Status
from streamfit.settings import Settings
from streamfit.web.event_streams import event
from streamfit.web.loop_share import LoopShare
from streamfit.web.parameters import known_window

_STILL_HERE = b":\n\n"
"""A comment, which readers pass over. It keeps proxies from closing a quiet stream."""

MOST_PASSED = 20
"""How many changes of one symbol's alerts wait for a slow reader. Older ones are dropped."""


class _Sent(NamedTuple):
    """What a subscriber holds for one symbol."""

    results: Mapping[int, int]
    """The hash of each window's result. Keeping the results would cost far more memory."""
    alerts: Mapping[str, Alert]


class SubscriberStream:
    """Sends the present results, alerts and status, and then each one that changes.

    A result that is replaced before the next round is skipped. A change of an alert is not.
    """

    def __init__(
        self, request: web.Request, settings: Settings, live: LiveState, share: LoopShare
    ) -> None:
        self.symbols = frozenset(request.query.getall("symbol", []))
        named = request.query.getall("window", [])
        self._windows = {known_window(text, settings.windows) for text in named}
        self._live = live
        self._share = share
        self._sent: dict[str, _Sent] = {}
        self._passed: dict[str, list[Mapping[str, Alert]]] = {}
        """By symbol: each state that its alerts have been in since they were last sent."""
        self._status = b""

    def see(self, changed: Mapping[str, SymbolSummary | None]) -> None:
        for symbol, summary in changed.items():
            if summary and summary.alerts and (not self.symbols or symbol in self.symbols):
                passed = self._passed.setdefault(symbol, [])
                if not passed or summary.alerts != passed[-1]:
                    passed.append(summary.alerts)
                    del passed[:-MOST_PASSED]

    async def round(self, changed: list[str]) -> AsyncIterator[bytes]:
        async for made in self._share.map(lambda symbol: b"".join(self._news(symbol)), changed):
            yield b"".join(made)
        # The status comes last, so the first one also says that the present state is complete.
        async with self._share.turn():
            status, held = self._present_status(), self._status
        self._status = status
        yield _STILL_HERE if status == held else event("status", status)

    def _present_status(self) -> bytes:
        """The status message or, while the daemon is without its broker, one that says so."""
        live = self._live
        reason = live.problem or "not connected to the broker"
        return (live.status or Status.stalled(reason, live.health.troubles)).payload

    def _news(self, symbol: str) -> Iterator[bytes]:
        """The events that bring the subscriber up to date with one symbol."""
        summary, sent = self._live.summaries.get(symbol), self._sent.pop(symbol, None)
        passed = self._passed.pop(symbol, [])
        if summary is None:
            if sent is not None:
                yield _removed(symbol)
            return
        sent = sent or _Sent({}, {})
        now = self._sent[symbol] = _Sent(
            {
                window: hash(result)
                for window, result in summary.results.items()
                if not self._windows or window in self._windows
            },
            summary.alerts,
        )
        yield from (_removed(symbol, window=each) for each in sent.results.keys() - now.results)
        for window, digest in now.results.items():
            if digest != sent.results.get(window):
                yield event("result", summary.results[window])
        for before, after in pairwise([sent.alerts, *passed, now.alerts]):
            yield from (_removed(symbol, rule=each) for each in before.keys() - after)
            for rule, alert in after.items():
                if alert != before.get(rule):
                    yield event("alert", alert.payload)


def _removed(symbol: str, **which: int | str) -> bytes:
    """The event for what MQTT says with an empty retained message."""
    return event("removed", to_json({"symbol": symbol} | which))
