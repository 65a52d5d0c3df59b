"""What the engine hands on: publications, summaries to store, and news for people."""

from dataclasses import dataclass, field
from typing import NamedTuple

from streamfit.engine.alerts.rule import Alert, Rule
from streamfit.engine.result import Result
from streamfit.engine.series.splits import WaitingSplit
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.topics import Publication


class Transition(NamedTuple):
    """An alert that was raised or cleared."""

    symbol: str
    name: str
    at: float
    rule: Rule | None = None
    alert: Alert | None = None
    """Both are None if a raised alert has gone, with its rule or its symbol."""
    result: Result | None = None
    """The one that the rule looked at."""
    forgotten: bool = False
    """Whether the symbol has gone."""
    redefined: bool = False
    """Whether the alert's last state was that of another condition."""


@dataclass
class Effects:
    """What the engine has done, beside its writes to the ledger."""

    publications: list[Publication] = field(default_factory=list)
    summaries: dict[str, SymbolSummary | None] = field(default_factory=dict)
    """To store; None for a forgotten symbol."""
    transitions: list[Transition] = field(default_factory=list)
    flawed: list[Result] = field(default_factory=list)
    """Results with a flaw that the one before did not have."""
    waiting: list[tuple[str, WaitingSplit]] = field(default_factory=list)
    """Splits that began to wait for their day's bar."""
    steps: int = 0
    """Of all walks."""
