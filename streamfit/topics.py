"""The MQTT topics under a prefix, and how a symbol is written in them."""

from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote


class Publication(NamedTuple):
    """An MQTT message to send."""

    topic: str
    payload: bytes
    """Empty, when retained, to clear the topic."""
    retain: bool = True


class Topics:
    """The names of all our topics and topic filters, for one `prefix` setting."""

    def __init__(self, prefix: str) -> None:
        self.status = f"{prefix}/status"
        self.rejected = f"{prefix}/rejected"
        self.all_ticks = f"{prefix}/ticks/#"
        self.all_results = f"{prefix}/results/#"
        self.all_alerts = f"{prefix}/alerts/#"
        self._ticks = f"{prefix}/ticks/"
        self._results = f"{prefix}/results/"
        self._alerts = f"{prefix}/alerts/"

    def ticks(self, symbol: str) -> str:
        return self._ticks + level(symbol)

    def result(self, symbol: str, window: int) -> str:
        return f"{self._results}{level(symbol)}/{window}"

    def alert(self, symbol: str, rule: str) -> str:
        return f"{self._alerts}{level(symbol)}/{level(rule)}"

    def is_alert(self, topic: str) -> bool:
        return topic.startswith(self._alerts)

    def is_output(self, topic: str) -> bool:
        return topic in (self.status, self.rejected) or topic.startswith(
            (self._results, self._alerts)
        )

    def symbol(self, topic: str, tick_filter: str) -> str:
        """The symbol that a topic names: its levels after `ticks/`, or else the wildcards'."""
        if topic.startswith(self._ticks):
            return _decoded(topic[len(self._ticks) :])
        return _decoded("/".join(matched(tick_filter, topic) or ()))


@lru_cache(maxsize=16384)
def level(text: str) -> str:
    """Text as one topic level. Brokers drop a client for some unprintable characters."""
    if text in ("*", ">"):  # NATS takes either for a wildcard, and will not retain it
        return quote(text)
    return "".join(
        quote(char, safe="") if char in "/+#% " or not char.isprintable() else char for char in text
    )


def matched(topic_filter: str, topic: str) -> list[str] | None:
    """The levels that the filter's wildcards stand for, or None if it does not match."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    found: list[str] = []
    for index, want in enumerate(wanted):
        if want == "#":
            return found + levels[index:]
        if index >= len(levels) or want not in ("+", levels[index]):
            return None
        if want == "+":
            found.append(levels[index])
    return found if len(wanted) == len(levels) else None


def _decoded(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text
