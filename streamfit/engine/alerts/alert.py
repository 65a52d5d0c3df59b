"""An alert: whether one rule is raised for one symbol. It is stored, published and read as this."""

import datetime
import json
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from streamfit.engine.result import Flaw


class Alert(BaseModel):
    """One rule's state for one symbol, published when it changes."""

    model_config = ConfigDict(frozen=True)

    version: Literal[1] = Field(alias="schema", description="The version of this format")
    symbol: str
    rule: str = Field(description="The rule's name")
    state: Literal["raised", "clear"]
    condition: str = Field(description="What raises the alert, such as `vol(20) above 0.8`")
    value: float | None = Field(
        description="The figure, or the seconds with no news. Null if the figure is missing, "
        "and in a rule for a flaw."
    )
    level: float | None = Field(
        description="What the value was compared with. Null in a rule for a flaw."
    )
    since: datetime.datetime = Field(description="When the state changed")
    flaw: Flaw | None = Field(None, description="Only in a rule for a flaw: the one found")
    flaw_date: datetime.date | None = Field(None, description="Only in a rule for a flaw: its day")
    date: datetime.date | None = Field(
        None, description="Only in a rule on `surprise` or `price_change`: the day of the value"
    )

    @property
    def raised(self) -> bool:
        return self.state == "raised"

    @property
    def unknown(self) -> bool:
        """Whether it was raised, and is clear only because its figure has gone missing."""
        return self.value is None and self.level is not None

    @property
    def payload(self) -> bytes:
        """The JSON. After a restart it is compared with the broker's copy, so it must not vary."""
        return json.dumps(self.model_dump(mode="json", by_alias=True, exclude_unset=True)).encode()

    @field_serializer("since")
    def _with_offset(self, since: datetime.datetime) -> str:
        return since.isoformat()
