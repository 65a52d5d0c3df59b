"""The newest results, alerts and status that a subscriber has received."""

from collections.abc import Callable
from datetime import datetime

from pydantic import BaseModel, ValidationError

from streamfit.cli.display.formats import printable
from streamfit.engine.result import Result
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.inbox import Delivery
from streamfit.mqtt.retained import subscribe_to_output
from streamfit.pipeline import status
from streamfit.topics import Topics


class AlertState(BaseModel):
    symbol: str
    rule: str
    state: str
    condition: str
    value: float | None = None
    since: datetime

    def __str__(self) -> str:
        value = "" if self.value is None else f" at {self.value:.3g}"
        verb = "raised" if self.state == "raised" else "cleared"
        when = f"{self.since.astimezone():%Y-%m-%d %H:%M}"
        return printable(f"{self.symbol}: {self.rule} {verb}{value} ({self.condition}), {when}")


class Received:
    def __init__(
        self, topics: Topics, wanted: Callable[[str, int | None], bool] = lambda *_: True
    ) -> None:
        """`wanted` takes a symbol, and a result's window or None for an alert."""
        self.results: dict[str, Result] = {}
        """By topic."""
        self.raised: dict[str, AlertState] = {}
        """By topic."""
        self.status: status.Status | None = None
        self._topics = topics
        self._wanted = wanted
        self._missing: str | None = None
        self._heard: set[str] = set()

    async def subscribe(self, link: Connection) -> None:
        """Returns once the retained messages have been taken."""
        self._heard.clear()
        self._missing = await subscribe_to_output(link, self._topics, self.take)
        if self._missing and self.status and self.status.counts:
            come = sum(not self._topics.is_alert(topic) for topic in self._heard)
            self._missing += f" It sent {come:,} of {self.status.counts.results:,} results."
        elif self._missing is None:  # so the others were cleared while we were away
            self.results = {key: each for key, each in self.results.items() if key in self._heard}
            self.raised = {key: each for key, each in self.raised.items() if key in self._heard}

    def take(self, delivery: Delivery) -> Result | AlertState | None:
        """Returns a wanted result, or a wanted alert that was raised or cleared."""
        topic, payload = delivery.topic, delivery.payload
        if topic == self._topics.status:
            self.status = status.read(payload)
            return None
        self._heard.add(topic)
        try:
            if self._topics.is_alert(topic):
                return self._take_alert(topic, AlertState.model_validate_json(payload))
            result = Result.model_validate_json(payload)
        except ValidationError:  # cleared, or not ours
            self._heard.discard(topic)
            self.results.pop(topic, None)
            self.raised.pop(topic, None)
            return None
        if not self._wanted(result.symbol or "", result.window):
            return None
        self.results[topic] = result
        return result

    @property
    def warnings(self) -> list[str]:
        """The daemon's, and ours if the broker left messages out."""
        told = self.status or status.Status(state="offline")
        warnings = [told.reason, *told.warnings] if told.reason else [*told.warnings]
        if self._missing:
            warnings.append(self._missing)
        return [*map(printable, warnings)]

    def _take_alert(self, topic: str, alert: AlertState) -> AlertState | None:
        if not self._wanted(alert.symbol, None):
            return None
        if alert.state != "raised":
            return alert if self.raised.pop(topic, None) else None
        held, self.raised[topic] = self.raised.get(topic), alert
        return None if alert == held else alert
