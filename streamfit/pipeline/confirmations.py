"""Tells a sender what became of its message, once that is committed.

A message that holds one symbol's ticks asks by starting with `[{"confirm":"TOKEN"`. The answer,
a confirmation, goes to the status topic, since access lists let a sender read that. It is not
retained. It is the `online` status with one more key, so a reader that knows nothing of
confirmations sees only that the daemon is online.
"""

import json
import re
from collections.abc import Sequence

from pydantic import BaseModel, Field, ValidationError

from streamfit.errors import BadTick
from streamfit.pipeline.status import Status
from streamfit.topics import Publication, Topics

_REQUEST = re.compile(rb'\s*\[?\s*\{\s*"confirm"\s*:\s*"([\w.-]{1,40})"')


class Tally(BaseModel):
    """What became of one message's ticks. Fields that are 0 or empty are left out."""

    stored: int = 0
    refused: int = Field(0, description="A refusal of the whole message or symbol counts once")
    reasons: list[str] = Field([], description="The first refusal of each kind")
    passed_over: int = Field(0, description="Ticks that a calendar left out")


class _Confirmation(BaseModel):
    confirmed: dict[str, Tally] = {}


def token(payload: bytes) -> str | None:
    """The token with which a message asks to be confirmed, if it does."""
    request = _REQUEST.match(payload, 0, 100)
    return request[1].decode() if request else None


def read(payload: bytes) -> dict[str, Tally]:
    """The tallies in a message from the status topic, by token and in the order handled."""
    try:
        return _Confirmation.model_validate_json(payload).confirmed
    except ValidationError:
        return {}


class Confirmations:
    """Gathers the tallies of one commit, which are published together."""

    def __init__(self) -> None:
        self._tallies: dict[str, Tally] = {}

    def __bool__(self) -> bool:
        return bool(self._tallies)

    def note(
        self, payload: bytes, stored: int, refusals: Sequence[BadTick], passed_over: int = 0
    ) -> None:
        """Tally a message, if it asks for that. Call it also for one that held no tick."""
        if name := token(payload):
            reasons: dict[str, str] = {}
            for refusal in refusals:
                reasons.setdefault(refusal.kind, str(refusal))
            self._tallies[name] = Tally(
                stored=stored,
                refused=len(refusals),
                reasons=[*reasons.values()],
                passed_over=passed_over,
            )

    def take(self, online: Status, topics: Topics) -> Publication:
        """The confirmation of all that was noted since the last call. Publish it once committed."""
        tallies, self._tallies = self._tallies, {}
        confirmed = {
            name: tally.model_dump(exclude_defaults=True) for name, tally in tallies.items()
        }
        fields = online.model_dump(mode="json", exclude_defaults=True) | {"confirmed": confirmed}
        return Publication(topics.status, json.dumps(fields).encode(), retain=False)
