"""What a batch of messages led to, and what the metrics and the log are told of it."""

from collections import Counter
from dataclasses import dataclass, field

from streamfit.engine.cures import explain
from streamfit.engine.effects import Effects
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices.wording import Notice, notice
from streamfit.runtime.logs import Throttle

_raised_log, _cleared_log = Throttle(100), Throttle(100)
_flaw_log, _split_log = Throttle(20), Throttle(20)


@dataclass
class Processed(Effects):
    """The engine's effects from one batch, with its counts and its worded notices."""

    ticks: int = 0
    passed_over: int = 0
    """Messages that held no tick, or that were redeliveries."""
    outside: int = 0
    """Ticks that a calendar or a trade's condition left out."""
    refusals: Counter[str] = field(default_factory=Counter)
    notices: list[Notice] = field(default_factory=list)
    """The words for each of `transitions`, in the same order."""

    def word_notices(self) -> None:
        """Word the new transitions. Call it after each step: a whole storm would hold the loop."""
        if len(self.transitions) > len(self.notices):
            self.notices += map(notice, self.transitions[len(self.notices) :])

    def report(self, metrics: Metrics) -> None:
        """Count the batch in the metrics, and log its news. Call it once it is committed."""
        metrics.ticks.inc(self.ticks)
        metrics.steps.inc(self.steps)
        if self.passed_over:
            metrics.passed_over.inc(self.passed_over)
        if self.outside:
            metrics.ticks_passed_over.inc(self.outside)
        for kind, number in self.refusals.items():
            metrics.refusals.labels(kind).inc(number)
        for result in self.flawed:
            _flaw_log.warning("flaw", symbol=result.symbol, flaw=result.flaw, cure=explain(result))
        for symbol, (day, ratio, _) in self.waiting:
            _split_log.info("split waits for its bar", symbol=symbol, date=str(day), split=ratio)
        for each, told in zip(self.transitions, self.notices, strict=True):
            values = {"symbol": each.symbol, "rule": each.name, "notice": told.text}
            if told.raised:
                _raised_log.warning("alert raised", **values)
            else:
                _cleared_log.info(f"alert {told.state}", **values)
