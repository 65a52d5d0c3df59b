"""A refusal: the message on the `rejected` topic."""

from pydantic import BaseModel, Field, ValidationError


class Refusal(BaseModel):
    """Why a tick or a whole message was refused."""

    topic: str = Field(description="The message's topic, up to 1,024 characters")
    reason: str = Field(description="The cause in plain words")
    payload: str = Field(description="The message's first 200 bytes")


def read(payload: bytes) -> Refusal | None:
    """The refusal in a message, or None if it holds none."""
    try:
        return Refusal.model_validate_json(payload)
    except ValidationError:
        return None
