"""An alert: whether one rule is raised for one symbol. One model stores, publishes and reads it."""

import datetime
import json
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from streamfit.engine.descriptions import described
from streamfit.engine.result import Flaw


class Alert(BaseModel):
    """One rule's state for one symbol, published when it changes."""

    model_config = ConfigDict(frozen=True)

    version: Annotated[Literal[1], described("The version of this format")] = Field(alias="schema")
    symbol: Annotated[str, described("The symbol")]
    rule: Annotated[str, described("The rule's name")]
    state: Annotated[Literal["raised", "clear"], described("Whether the condition holds")]
    condition: Annotated[str, described("What raises the alert, such as `vol(20) above 0.8`")]
    value: Annotated[
        float | None,
        described(
            "The figure when the state changed, or the seconds with no news. Null if the figure "
            "went missing, and in a rule for a flaw",
            "the rule's",
        ),
    ]
    level: Annotated[
        float | None,
        described("What the value was compared with. Null in a rule for a flaw", "the rule's"),
    ]
    since: Annotated[datetime.datetime, described("When the state changed", "time")]
    flaw: Annotated[Flaw | None, described("Only in a rule for a flaw: the one found")] = None
    flaw_date: Annotated[
        datetime.date | None, described("Only in a rule for a flaw: its day", "date")
    ] = None
    date: Annotated[
        datetime.date | None,
        described("Only in a rule on `surprise` or `price_change`: the day of the value", "date"),
    ] = None
    unknown: Annotated[
        bool, described("Only if true: it was raised, and is clear since its figure went missing")
    ] = False

    @property
    def raised(self) -> bool:
        return self.state == "raised"

    @property
    def payload(self) -> bytes:
        """The JSON. After a restart it is compared with the broker's copy, so it must not vary."""
        return json.dumps(self.model_dump(mode="json", by_alias=True, exclude_unset=True)).encode()

    @field_serializer("since")
    def _with_offset(self, since: datetime.datetime) -> str:
        return since.isoformat()
