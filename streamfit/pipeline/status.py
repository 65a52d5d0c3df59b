"""The status: the retained message that says whether ticks are being taken."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState
from streamfit.settings import Settings
from streamfit.topics import Publication


class Counts(BaseModel):
    """What is held, so that a reader can tell whether the broker has shown it everything."""

    symbols: int
    results: int
    raised: int = Field(description="Alerts that are raised")
    flawed: int = Field(description="Symbols with a flaw in any window")


class Status(BaseModel):
    """Whether ticks are being taken. Fields that do not apply are left out."""

    state: Literal["online", "stalled", "offline"]
    reason: str | None = Field(None, description="Why it is stalled")
    version: str | None = None
    settings: dict[str, Any] | None = Field(None, description="Those that decide the results")
    confirms: bool = Field(False, description="Whether it confirms what `publish` sends")
    daemon: str | None = Field(None, description="Tells one run of a single daemon from another")
    at: AwareDatetime | None = Field(None, description="Renewed each minute by a single daemon")
    counts: Counts | None = None
    warnings: list[str] = Field([], description="What an operator should know, in plain words")


def read(payload: bytes) -> Status | None:
    """The status in a message, or None if it holds none."""
    try:
        return Status.model_validate_json(payload)
    except ValidationError:
        return None


def online(settings: Settings, **details: Any) -> Publication:
    """`details` are further fields of `Status`."""
    fields = {"version": _version(), "settings": settings.fitting(), "confirms": True}
    return _publication(settings, state="online", **fields | details)


def stalled(settings: Settings, reason: str, **details: Any) -> Publication:
    return _publication(settings, state="stalled", reason=reason, **details)


def offline(settings: Settings) -> Publication:
    return _publication(settings, state="offline")


def _publication(of: Settings, /, **fields: Any) -> Publication:
    status = Status(**fields).model_dump(mode="json", exclude_defaults=True)
    return Publication(of.topics.status, json.dumps(status).encode())


@cache
def _version() -> str:
    return version("streamfit")


class Census:
    """Keeps the `Counts` of a live state up to date, at a constant cost for each changed symbol."""

    def __init__(self, live: LiveState) -> None:
        self._counted: dict[str, tuple[int, int, bool]] = {}
        """By symbol: its results, its raised alerts, and whether it has a flaw."""
        self._totals = [0, 0, 0]
        self._update(live.summaries)
        live.listeners.append(self._update)

    def counts(self) -> Counts:
        results, raised, flawed = self._totals
        return Counts(symbols=len(self._counted), results=results, raised=raised, flawed=flawed)

    def _update(self, changed: Mapping[str, SymbolSummary | None]) -> None:
        for symbol, summary in changed.items():
            old, new = self._counted.pop(symbol, (0, 0, False)), (0, 0, False)
            if summary is not None:
                raised = sum([alert.raised for alert in summary.alerts.values()])
                flawed = bool(summary.longest and summary.longest.flaw)
                new = self._counted[symbol] = len(summary.results), raised, flawed
            if new != old:
                self._totals = [n + a - b for n, a, b in zip(self._totals, new, old, strict=True)]
