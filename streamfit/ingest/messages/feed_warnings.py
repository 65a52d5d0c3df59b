"""Warnings for the log, of what looks wrong in a feed but is no reason to refuse a tick."""

import json
import time
from collections.abc import Hashable
from typing import Any

from streamfit.engine.tick import Tick
from streamfit.phrases import quoted

_MINUTE, _HOUR = 60, 3600
_PER_MESSAGE = 5
_REMEMBERED = 10_000
_EXCERPT = 300

_KIND_KEYS = ("T", "e", "ev", "event", "type", "channel", "method", "op", "status")
_ERRORS = ("error", "auth_failed", "auth_timeout", "max_connections", "force_disconnect")
_CONTROL = ("success", "status", "subscri", "unsubscri", "heartbeat", "ping", "pong")

_FIRST_UNREAD, _FIRST_MESSAGES = 3, 20
"""A filter that has never had a tick gets a warning after either of these numbers of messages. The
first leaves out heartbeats and the like, and the second counts all."""
_LATER_UNREAD, _LATER_SECONDS = 100, 10 * _MINUTE
"""A filter that has had ticks gets a warning only after both this many messages and this long with
none, since quotes may go on when trades pause."""

READ_BUT_REFUSED = ("future", "range", "nonpositive")
"""Kinds of refusal which show that a message was understood, so that its shape is not to blame."""

_ROUNDING = 0.001
"""A price that lies outside its range by this share, or a quarter of the range, is just rounded."""


class Warnings:
    """One tick filter's warnings, each given only now and then. `take` them after each message."""

    def __init__(self, tick_filter: str, shaped: bool) -> None:
        self._filter = tick_filter
        self._advice = "check its shape" if shaped else "name a shape for it"
        self._pending: list[str] = []
        self._quiet_until: dict[Hashable, float] = {}
        self._had_ticks = False
        self._messages = self._unread = 0
        self._since = 0.0

    def take(self) -> list[str]:
        taken, self._pending = self._pending, []
        return taken

    def say(self, text: str) -> None:
        if self._due(text, _HOUR):
            self._pending.append(text)

    def check_error(self, message: Any, payload: bytes) -> None:
        """Warn if a message that gave no tick, or an item of it, is a vendor's error."""
        if len(self._pending) < _PER_MESSAGE and _is_error(message):
            text = _excerpt(payload if len(payload) <= _EXCERPT else json.dumps(message).encode())
            if self._due(text, _MINUTE):
                self._pending.append(f"the vendor sent an error: {text}")

    def moved(self, symbol: str, tick: Tick, name: str, sent: float, kept: float | None) -> None:
        """Warn of an open or close that had to be dropped, or moved by more than rounding."""
        slack = max(_ROUNDING * abs(tick.high), (tick.high - tick.low) / 4)
        if (kept is None or abs(sent - kept) > slack) and self._due((symbol, name), _HOUR):
            what = f"{quoted(symbol)} on {tick.day}: the {name} {sent}"
            self._pending.append(
                f"{what} is taken as missing"
                if kept is None
                else f"{what} is far outside the range {tick.low} to {tick.high}, and is taken "
                f"as {kept}; is it adjusted, or in another unit?"
            )

    def extended_hours(self, symbol: str) -> None:
        if self._due("extended hours", 24 * _HOUR):
            self._pending.append(
                f"bars from outside regular hours are widening the days of {quoted(symbol)}; set "
                'calendar = "XNYS" to leave them out, or that and day_starts = "00:00" to keep them'
            )

    def gave_ticks(self) -> None:
        self._had_ticks = True
        self._messages = self._unread = 0

    def gave_none(self, document: Any, payload: bytes, passed_over: bool) -> None:
        """Count a message that gave no tick, and warn if there have been too many.

        `passed_over` says that it did have ticks, but that none of them counts.
        """
        if passed_over and self._had_ticks:
            return
        if not self._unread:
            self._since = time.monotonic()
        self._messages += 1
        control = _is_control(document)
        self._unread += not control
        if self._had_ticks:
            worrying = not control and self._unread >= _LATER_UNREAD
            worrying = worrying and time.monotonic() - self._since > _LATER_SECONDS
        else:
            worrying = self._unread >= _FIRST_UNREAD or self._messages >= _FIRST_MESSAGES
        if worrying and self._due(("none", passed_over), _HOUR):
            advice = "check the subscription" if control else self._advice
            if passed_over:
                advice = "their ticks lie outside trading hours, or their conditions rule them out"
            self._pending.append(
                f"the filter {self._filter} has had {self._messages:,} messages and no tick; "
                f"{advice}. The latest: {_excerpt(payload)}"
            )

    def _due(self, key: Hashable, seconds: float) -> bool:
        """Whether this warning may be given now. If so, it may not again for `seconds`."""
        now = time.monotonic()
        if len(self._pending) >= _PER_MESSAGE or now < self._quiet_until.get(key, now):
            return False
        if len(self._quiet_until) >= _REMEMBERED:
            self._quiet_until.clear()
        self._quiet_until[key] = now + seconds
        return True


def _is_error(message: Any) -> bool:
    if type(message) is not dict:
        return False
    return bool(
        (message.get("error") and message["error"] != "0")
        or message.get("errorMessage")
        or message.get("success") is False
        or ("msg" in message and message.get("code") not in (None, "0", "200"))
        or any(message.get(key) in _ERRORS for key in _KIND_KEYS)
    )


def _is_control(document: Any) -> bool:
    """Whether a message is a heartbeat, an answer to a subscription or the like."""
    message = document[0] if type(document) is list and document else document
    if type(message) is not dict:
        return False
    kinds = (message.get(key) for key in _KIND_KEYS)
    return (message.keys() <= {"result", "id"} and not message.get("result")) or any(
        type(kind) is str and kind.startswith(_CONTROL) for kind in kinds
    )


def _excerpt(payload: bytes) -> str:
    """The start of a payload, with nothing that could start a line or drive a terminal."""
    text = payload[:_EXCERPT].decode(errors="replace")
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return shown + "…" * (len(payload) > _EXCERPT)
