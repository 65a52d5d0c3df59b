"""The service's one model of its own health: a list of troubles.

Whichever part sees something wrong reports it here, and clears it when it ends. The status topic,
the dashboard, the metrics, the notices and the heartbeat all read this list, and keep none of
their own.
"""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal, get_args

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

Kind = Literal[
    "broker",
    "store",
    "cluster",
    "publishing",
    "session",
    "feed",
    "receiver",
    "settings",
    "symbol",
    "advice",
]
"""What a trouble concerns, the gravest first."""

_KINDS = get_args(Kind)


class Trouble(BaseModel):
    """Something that is wrong now."""

    model_config = ConfigDict(frozen=True)

    kind: Kind = Field(description="What it concerns")
    subject: str | None = Field(None, description="Which feed, symbol or receiver, if one")
    cause: str = Field(description="What is wrong, in plain words")
    cure: str = Field(description="What a person can do about it")
    since: AwareDatetime = Field(description="When it began")

    @property
    def key(self) -> tuple[Kind, str | None]:
        """What makes it the same trouble, though its cause may be worded anew."""
        return self.kind, self.subject

    @property
    def is_told(self) -> bool:
        """Whether it leads to a notice. Advice on the set-up is only shown."""
        return self.kind != "advice"

    @property
    def stops_heartbeat(self) -> bool:
        """One symbol's trouble, such as a delisting, says nothing of the service."""
        return self.kind not in ("symbol", "advice")


class Health:
    """The troubles of one process. Reporting or clearing one again costs little."""

    def __init__(self) -> None:
        self._troubles: dict[tuple[Kind, str | None], Trouble] = {}
        self.listeners: list[Callable[[], None]] = []
        """Called after each change. They must be quick."""

    @property
    def troubles(self) -> list[Trouble]:
        """The gravest kind first, and within a kind the oldest."""
        return sorted(self._troubles.values(), key=lambda each: _KINDS.index(each.kind))

    def report(self, kind: Kind, cause: str, cure: str, subject: str | None = None) -> None:
        """Begin a trouble or, if it has begun, bring its words up to date."""
        held = self._troubles.get((kind, subject))
        if held is None or (held.cause, held.cure) != (cause, cure):
            since = held.since if held else datetime.now(UTC).replace(microsecond=0)
            self._troubles[kind, subject] = Trouble(
                kind=kind, subject=subject, cause=cause, cure=cure, since=since
            )
            self._changed()

    def clear(self, kind: Kind, subject: str | None = None) -> None:
        """End a trouble, if there is one."""
        if self._troubles.pop((kind, subject), None):
            self._changed()

    def _changed(self) -> None:
        for listener in self.listeners:
            listener()
