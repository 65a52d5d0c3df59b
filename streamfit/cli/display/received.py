"""The newest results, alerts and status that a subscriber has received."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta

from pydantic import ValidationError

from streamfit.cli.display.daemon_settings import DaemonSettings
from streamfit.cli.display.formats import printable
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.result import Result
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.inbox import Delivery
from streamfit.mqtt.retained import subscribe_to_output
from streamfit.phrases import counted
from streamfit.pipeline import status
from streamfit.topics import Topics

_STALE_AFTER = timedelta(minutes=5)
"""A daemon renews its status each minute, so an `online` this old is not believed."""


def alert_line(alert: Alert) -> str:
    value = "" if alert.value is None else f" at {alert.value:.3g}"
    verb = "raised" if alert.raised else "unknown" if alert.unknown else "cleared"
    when = _local(alert.since)
    return printable(f"{alert.symbol}: {alert.rule} {verb}{value} ({alert.condition}), {when}")


def unlisted_troubles(told: status.Status) -> str:
    rest = counted(told.trouble_count - len(told.troubles), "more trouble")
    return f"{rest}: see the dashboard"


def age(day: date) -> str:
    """How long ago a day was, such as "21 days" or "13 years"."""
    days = max((date.today() - day).days, 0)
    return counted(days, "day") if days < 730 else counted(days // 365, "year")


def _local(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M}"


class Received:
    """Takes the daemon's output as it arrives, and keeps the newest on each topic."""

    def __init__(
        self, topics: Topics, wanted: Callable[[str, int | None], bool] = lambda *_: True
    ) -> None:
        """`wanted` takes a symbol, and a result's window or None for an alert."""
        self.results: dict[str, Result] = {}
        """By topic."""
        self.raised: dict[str, Alert] = {}
        """By topic."""
        self.status: status.Status | None = None
        self.settings = DaemonSettings({})
        """From the last status that had any."""
        self._topics = topics
        self._wanted = wanted
        self.missing: str | None = None
        """Why some retained messages have not come, if any are known not to have."""
        self._heard: set[str] = set()

    async def subscribe(self, link: Connection) -> None:
        """Returns once the retained messages have been taken."""
        self._heard.clear()
        self.missing = await subscribe_to_output(link, self._topics, self.take)
        if self.missing is None:  # so a topic that did not come was cleared meanwhile
            self.results = {key: each for key, each in self.results.items() if key in self._heard}
            self.raised = {key: each for key, each in self.raised.items() if key in self._heard}

    def take(self, delivery: Delivery) -> Result | Alert | None:
        """Returns a wanted result, or a wanted alert that was raised or cleared."""
        topic, payload = delivery.topic, delivery.payload
        if topic == self._topics.status:
            said, held = status.read(payload), self.status
            # An older daemon's confirmation repeats `online`, but not the counts or warnings.
            if not (said and said.state == "online" and not said.counts and held and held.counts):
                self.status = said
            if said and said.settings and said.settings != self.settings.told:
                self.settings = DaemonSettings(said.settings)
            return None
        self._heard.add(topic)
        try:
            if self._topics.is_alert(topic):
                return self._take_alert(topic, Alert.model_validate_json(payload))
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
    def state(self) -> str:
        """The daemon's state, or "unknown" if there is no status or it is too old to believe."""
        return "unknown" if self.status is None or self.silence else self.status.state

    @property
    def silence(self) -> str | None:
        """A warning, if the daemon has stopped renewing its status."""
        at = self.status.at if self.status else None
        if at is None or datetime.now(UTC) - at <= _STALE_AFTER:
            return None
        return (
            f"the daemon last said that it was online at {at}. It has hung or died together "
            "with the broker, or its clock and ours differ."
        )

    @property
    def warnings(self) -> list[str]:
        """The daemon's troubles, and a warning if the broker left retained messages out."""
        told = self.status or status.Status(state="offline")
        warnings = [f"{each.text} (since {_local(each.since)})" for each in told.troubles]
        warnings = warnings or [*told.warnings]  # an older daemon sends only these
        if told.reason and not any(told.reason in warning for warning in warnings):
            warnings.insert(0, told.reason)
        if silence := self.silence:
            warnings.insert(0, silence)
        if told.trouble_count > len(told.troubles):
            warnings.append(unlisted_troubles(told))
        if self.missing:
            come = sum(not self._topics.is_alert(topic) for topic in self._heard)
            share = f" It sent {come:,} of {told.counts.results:,} results." if told.counts else ""
            warnings.append(self.missing + share)
        return [*map(printable, warnings)]

    def _take_alert(self, topic: str, alert: Alert) -> Alert | None:
        if not self._wanted(alert.symbol, None):
            return None
        if not alert.raised:
            return alert if self.raised.pop(topic, None) else None
        held, self.raised[topic] = self.raised.get(topic), alert
        return None if alert == held else alert
