"""The processor: messages in, publications out. The daemon and a cluster's workers each run one."""

import json
from collections.abc import Callable, Mapping, Sequence

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.engine import Engine
from streamfit.engine.series.ledger import Ledger
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.engine.tick import Deletion
from streamfit.errors import BadTick
from streamfit.ingest.messages.decoder import Decoded, Decoder
from streamfit.mqtt.inbox import Message
from streamfit.phrases import quoted
from streamfit.pipeline.confirmations import Confirmations, token
from streamfit.pipeline.processed import Processed
from streamfit.pipeline.refusal import Refusal
from streamfit.pipeline.status import Status
from streamfit.runtime.logs import Throttle
from streamfit.settings import Settings
from streamfit.steps import Steps
from streamfit.topics import Publication

_REFUSALS_TOLD = 100
"""How many of one message's refusals are published. The rest are only counted, so that a small
message cannot cause a flood."""

_EXCERPT = 200
_refusal_log, _warning_log = Throttle(), Throttle()


def log_warnings(topic: str, decoded: Decoded) -> None:
    """Log what looked wrong in a message, but was no reason to refuse it."""
    for warning in decoded.warnings:
        _warning_log.warning("check the feed", topic=topic[:_EXCERPT], reason=warning)


class Processor:
    """Decodes messages, gives their ticks to the engine, and words refusals and confirmations.

    Its owner calls `take` and commits what it gets. If that fails, the engine is ahead of the
    store: throw the processor away and make another.
    """

    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        summaries: Mapping[str, SymbolSummary],
        status: Callable[[], Status] | None = None,
    ) -> None:
        """`status` gives the `online` status as it stands, for confirmations to repeat."""
        self._status = status or (lambda: Status.online(self._settings))
        self.elsewhere = 0
        """How many symbols other processors hold. They count against `limits.symbols`."""
        self._settings = settings
        self._topics = topics = settings.topics
        self._decoder = Decoder(
            settings.subscriptions, topics, settings.limits, settings.for_symbol
        )
        self._engine = Engine(
            ledger,
            summaries,
            settings.spec,
            lambda symbol: settings.for_symbol(symbol).days,
            settings.alerts,
            topics,
            settings.pace,
        )
        self._confirmations = Confirmations()
        self._engine.effects = self._processed = Processed()

    @property
    def changed(self) -> int:
        """How many summaries have changed since the last `take`."""
        return len(self._processed.summaries)

    @property
    def due_at(self) -> float | None:
        """When the first result that `pace` holds back is due."""
        return self._engine.pace.due_at

    def handle(self, message: Message, now: float) -> Steps[None]:
        """Decode and apply a message. Finish it before any other call, and commit only then."""
        decoded = yield from self._decoder.steps(message.topic, message.payload)
        yield from self.apply(message, decoded, now)

    def apply(self, message: Message, decoded: Decoded, now: float) -> Steps[None]:
        """As `handle`, for a message that has been decoded already."""
        engine, stored = self._engine, 0
        refusals = list(decoded.refusals)
        if decoded.warnings:
            log_warnings(message.topic, decoded)
        if not decoded.changes and not refusals:
            self._processed.passed_over += 1
        for symbol, changes in decoded.changes.items():
            try:
                if symbol not in engine.summaries:
                    self._check_room(symbol, changes)
                yield from engine.apply(
                    symbol, changes, message.order, message.late, now, decoded.shaped
                )
                stored += len(changes)
                # A sender that waits for its confirmation goes on to read the result.
                if symbol in engine.pace.holds and token(message.payload):
                    engine.refresh(symbol, now)
            except BadTick as refusal:
                refusals.append(refusal)
            self._processed.word_notices()
            yield
        self._processed.ticks += stored
        self._processed.outside += decoded.outside
        self._confirmations.note(message.payload, stored, refusals, decoded.outside)
        if refusals:
            self._refuse(message, refusals)
        if not decoded.changes:
            yield

    def republish(self, symbol: str, now: float) -> None:
        """Publish a symbol's results again, worked out anew if the settings have changed."""
        summary = self._engine.summaries.get(symbol)
        if summary and self._engine.outdated(symbol):
            self._refresh(symbol, now)
        elif summary:
            self._processed.publications += summary.result_publications(symbol, self._topics)

    def adopt(self, alerts: Sequence[Alert], now: float) -> Steps[None]:
        """Take over alerts that another store left raised. Each is judged with its symbol."""
        for _ in self._engine.adopt(alerts, now):
            self._processed.word_notices()
            yield

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Replace the alert rules. A symbol is judged by them at its next tick or `republish`."""
        self._settings = self._settings.model_copy(update={"alerts": tuple(rules)})
        self._engine.set_rules(rules)

    def publish_due(self, now: float) -> Steps[None]:
        """Fit the symbols that `pace` held back until now. It may be dropped after any step."""
        while (symbol := self._engine.pace.due(now)) is not None:
            self._refresh(symbol, now)
            yield

    def make_all_due(self) -> None:
        """End every wait that `pace` asks for, so that a stop leaves no result unpublished."""
        self._engine.pace.make_all_due()

    def check_silence(self, now: float) -> Steps[None]:
        """Raise the alerts of silent and stale symbols. `take` may be called between its steps."""
        for _ in self._engine.check_silence(now):
            self._processed.word_notices()
            yield

    def take(self) -> Processed:
        """Hand over all that has been done since the last call, for the owner to commit."""
        processed = self._processed
        if self._confirmations:
            processed.publications.append(self._confirmations.take(self._status(), self._topics))
        self._engine.effects = self._processed = Processed()
        return processed

    def _refresh(self, symbol: str, now: float) -> None:
        self._engine.refresh(symbol, now)
        self._processed.word_notices()

    def _check_room(self, symbol: str, changes: Sequence[object]) -> None:
        """Refuse a new symbol's ticks once `limits.symbols` are held."""
        most = self._settings.limits.symbols
        full = len(self._engine.summaries) + self.elsewhere >= most
        if full and not all(isinstance(change, Deletion) for change in changes):
            reason = f"there are already {most:,} symbols (limits.symbols)"
            raise BadTick("limit", f"symbol {quoted(symbol)} is new, and {reason}")

    def _refuse(self, message: Message, refusals: list[BadTick]) -> None:
        self._processed.refusals.update(refusal.kind for refusal in refusals)
        reasons = [str(refusal) for refusal in refusals[:_REFUSALS_TOLD]]
        if len(refusals) > _REFUSALS_TOLD:
            reasons.append(f"{len(refusals) - _REFUSALS_TOLD:,} more ticks were refused")
        topic, excerpt = message.topic[:1024], message.payload[:_EXCERPT].decode(errors="replace")
        for reason in reasons:
            text = json.dumps(Refusal(topic=topic, reason=reason, payload=excerpt).model_dump())
            self._processed.publications.append(
                Publication(self._topics.rejected, text.encode(), False)
            )
        _refusal_log.warning("tick refused", topic=topic[:_EXCERPT], reason=reasons[0])
