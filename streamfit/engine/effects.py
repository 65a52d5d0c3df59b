"""What the engine hands on: publications, summaries to store, and news for people."""

from dataclasses import dataclass, field

from streamfit.engine.alerts.judge import Transition
from streamfit.engine.result import Result
from streamfit.engine.series.splits import WaitingSplit
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.topics import Publication


@dataclass
class Effects:
    """What the engine has done, beside its writes to the ledger."""

    publications: list[Publication] = field(default_factory=list)
    summaries: dict[str, SymbolSummary | None] = field(default_factory=dict)
    """The summaries to store, by symbol. A forgotten symbol has None."""
    transitions: list[Transition] = field(default_factory=list)
    flawed: list[Result] = field(default_factory=list)
    """Results with a flaw that their symbol's previous result did not have."""
    waiting: list[tuple[str, WaitingSplit]] = field(default_factory=list)
    """Splits that began to wait for their day's bar."""
    steps: int = 0
    """The sum of the new results' `steps`, for the metrics."""
