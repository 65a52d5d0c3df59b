"""A refusal: the message on the `rejected` topic."""

from typing import Annotated

from pydantic import BaseModel, ValidationError

from streamfit.engine.descriptions import described


class Refusal(BaseModel):
    """Why a tick or a whole message was refused."""

    topic: Annotated[str, described("The message's topic, up to 1,024 characters")]
    reason: Annotated[str, described("The cause in plain words")]
    payload: Annotated[str, described("The message's first 200 bytes")]


def read(payload: bytes) -> Refusal | None:
    """The refusal in a message, or None if it holds none."""
    try:
        return Refusal.model_validate_json(payload)
    except ValidationError:
        return None
