"""The status: the retained message that says whether ticks are being taken, and what is wrong."""

import json
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from streamfit.engine.descriptions import described
from streamfit.pipeline.health import Trouble
from streamfit.settings import Settings
from streamfit.topics import Publication, Topics

_TROUBLES_SHOWN = 10
_HEADROOM = 200
"""Bytes of a packet to leave for its topic and header."""


class Counts(BaseModel):
    """What is held, so that a reader can tell whether the broker has shown it everything."""

    symbols: Annotated[int, described("Symbols that are held", "count")]
    results: Annotated[int, described("Results, one for each symbol and window", "count")]
    raised: Annotated[int, described("Alerts that are raised", "count")]
    flawed: Annotated[int, described("Symbols with a flaw in any window", "count")]


class Status(BaseModel):
    """Whether ticks are being taken, and what is wrong. Fields that do not apply are left out."""

    state: Annotated[
        Literal["online", "stalled", "offline"],
        described(
            "`online`: ticks are taken. `stalled`: they wait at the broker. "
            "`offline`: the daemon has stopped, or lost the broker."
        ),
    ]
    reason: Annotated[str | None, described("Why it is stalled")] = None
    version: Annotated[str | None, described("The release of streamfit")] = None
    settings: Annotated[dict[str, Any] | None, described("The settings that decide results")] = None
    confirms: Annotated[bool, described("Whether it confirms what `publish` sends")] = False
    mends: Annotated[bool, described("Whether a mend outlasts a feed's repeats")] = False
    daemon: Annotated[str | None, described("A name for this run of a single daemon")] = None
    at: Annotated[
        AwareDatetime | None,
        described("When a single daemon last renewed it, to the minute", "time"),
    ] = None
    counts: Annotated[Counts | None, described("What the daemon holds")] = None
    troubles: Annotated[list[Trouble], described("The gravest troubles, ten at most")] = []
    trouble_count: Annotated[int, described("All troubles, listed or not", "count")] = 0
    warnings: Annotated[list[str], described("The listed troubles, each as one sentence")] = []

    @classmethod
    def online(cls, of: Settings, troubles: Sequence[Trouble] = (), **details: Any) -> Self:
        """`troubles` come gravest first, and `details` are further fields."""
        fields = {"version": _version(), "settings": of.fitting(), "confirms": True, "mends": True}
        return cls(state="online", **fields | _listing(troubles) | details)

    @classmethod
    def stalled(cls, reason: str, troubles: Sequence[Trouble] = (), **details: Any) -> Self:
        return cls(state="stalled", reason=reason, **_listing(troubles) | details)

    @property
    def payload(self) -> bytes:
        return json.dumps(self.model_dump(mode="json", exclude_defaults=True)).encode()

    def within(self, max_packet: int | None) -> Self:
        """The status with as many troubles left out as a broker's packet limit calls for.

        They get half of the room that the other fields leave. The rest is for a confirmation, which
        repeats the status. The gravest one's warning stays, since it may be about that very limit.
        """
        if not (max_packet and self.troubles):
            return self
        status, bare = self, self.model_copy(update={"troubles": [], "warnings": []})
        room = (len(bare.payload) + max_packet - _HEADROOM) // 2
        while status.troubles and len(status.payload) > room:
            fewer = status.troubles[:-1]
            warnings = status.warnings[: len(fewer) or 1]
            status = status.model_copy(update={"troubles": fewer, "warnings": warnings})
        return status

    def publication(self, topics: Topics, max_packet: int | None = None) -> Publication:
        return Publication(topics.status, self.within(max_packet).payload)

    @field_validator("troubles", mode="wrap")
    @classmethod
    def _if_known(cls, troubles: Any, read: ValidatorFunctionWrapHandler) -> Any:
        """A later release may have new kinds. Its status is still read, with its `warnings`."""
        try:
            return read(troubles)
        except ValidationError:
            return []


def read(payload: bytes) -> Status | None:
    """The status in a message, or None if it holds none."""
    try:
        return Status.model_validate_json(payload)
    except ValidationError:
        return None


def offline(settings: Settings) -> Publication:
    return Status(state="offline").publication(settings.topics)


def _listing(troubles: Sequence[Trouble]) -> dict[str, Any]:
    shown = [each.shortened() for each in troubles[:_TROUBLES_SHOWN]]
    warnings = [each.text for each in shown]
    return {"troubles": shown, "trouble_count": len(troubles), "warnings": warnings}


@cache
def _version() -> str:
    return version("streamfit")
