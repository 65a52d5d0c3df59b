"""The service's one model of its own health: a list of troubles.

Whichever part sees something wrong reports it here, and clears it when it ends. The status topic,
the dashboard, the metrics, the notices and the heartbeat all read this list, and keep none of
their own.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Annotated, Literal, get_args

from pydantic import AwareDatetime, BaseModel, ConfigDict

from streamfit.engine.descriptions import described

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

Key = tuple[Kind, str | None]
"""A kind and a subject: what makes a trouble the same one, though its cause be worded anew."""

KINDS: tuple[Kind, ...] = get_args(Kind)
_RANKS = {kind: rank for rank, kind in enumerate(KINDS)}
_LONGEST = 240
"""The characters of a subject, cause or cure that a shortened trouble keeps."""


class Trouble(BaseModel):
    """Something that is wrong now."""

    model_config = ConfigDict(frozen=True)

    kind: Annotated[Kind, described("What it concerns")]
    subject: Annotated[
        str | None, described("What tells it from others of its kind, such as the feed or symbol")
    ] = None
    cause: Annotated[str, described("What is wrong, in plain words")]
    cure: Annotated[str, described("What a person can do about it")]
    since: Annotated[AwareDatetime, described("When it began", "time")]

    @property
    def key(self) -> Key:
        return self.kind, self.subject

    @property
    def named_cause(self) -> str:
        """The cause, after the name of the feed, symbol or receiver if it lacks that."""
        subject = self.subject if self.kind in ("feed", "symbol", "receiver") else None
        return f"{subject}: {self.cause}" if subject and subject not in self.cause else self.cause

    @property
    def text(self) -> str:
        """One sentence with the cause and the cure."""
        return f"{self.named_cause}; {self.cure}"

    @property
    def is_told(self) -> bool:
        """Whether it leads to a notice. Advice on the set-up is only shown."""
        return self.kind != "advice"

    @property
    def stops_heartbeat(self) -> bool:
        """One symbol's trouble, such as a delisting, says nothing of the service."""
        return self.kind not in ("symbol", "advice")

    def concerns(self, symbol: str) -> bool:
        """Whether it bears on a symbol, as every trouble does but another symbol's own."""
        subject = self.subject or ""
        return self.kind != "symbol" or subject == symbol or subject.startswith(at_feed(symbol, ""))

    def shortened(self) -> "Trouble":
        """A copy of bounded size. A cause may quote a topic or a vendor's answer."""
        words = {"subject": self.subject or "", "cause": self.cause, "cure": self.cure}
        half = _LONGEST // 2
        return self.model_copy(
            update={
                name: f"{text[:half]}...{text[-half:]}"
                for name, text in words.items()
                if len(text) > _LONGEST + 3
            }
        )


def at_feed(symbol: str, feed: str) -> str:
    """The subject of a symbol's trouble that a feed reports. The checkup uses the bare symbol."""
    return f"{symbol} from {feed}"


def gravest_first(troubles: Iterable[Trouble]) -> list[Trouble]:
    """The troubles by kind, and within a kind the oldest first."""
    return sorted(troubles, key=lambda each: (_RANKS[each.kind], each.since))


class Health:
    """The troubles of one process, and those that it has heard of from a cluster's other nodes.

    Reporting or clearing one again costs little.
    """

    def __init__(self) -> None:
        self._troubles: dict[Key, Trouble] = {}
        self._adopted: dict[Key, Trouble] = {}
        self.listeners: list[Callable[[], None]] = []
        """Called after each change. They must be quick."""

    @property
    def troubles(self) -> list[Trouble]:
        """The gravest kind first, and within a kind the oldest."""
        return gravest_first((self._adopted | self._troubles).values())

    @property
    def own(self) -> list[Trouble]:
        """Those of `troubles` that were reported in this process."""
        return gravest_first(self._troubles.values())

    def __contains__(self, key: Key) -> bool:
        return key in self._troubles or key in self._adopted

    def count(self, kind: Kind) -> int:
        return sum(each == kind for each, _ in self._adopted | self._troubles)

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

    def adopt(self, troubles: Iterable[Trouble]) -> None:
        """Replace the other nodes' troubles. Of two with one key, the older is kept."""
        adopted = {each.key: each for each in reversed(gravest_first(troubles))}
        if adopted != self._adopted:
            self._adopted = adopted
            self._changed()

    def _changed(self) -> None:
        for listener in self.listeners:
            listener()
