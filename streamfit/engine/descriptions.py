"""What each field of a message means, and its unit. Both are written once, on the field's model.

Annotate a field with `described`. `streamfit schema` then prints both, and `descriptions` gives
them to whatever shows the field to a person.
"""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

Unit = Literal[
    "none",  # text, a flag, a version or a group of further fields
    "date",
    "time",
    "seconds",
    "count",
    "moves",  # from one day to the next
    "bars a year",
    "price",
    "return",  # a fraction, such as 0.02 for 2%, or on the price scale a difference of prices
    "daily return",
    "annualised return",
    "share",  # from 0 to 1
    "ratio",
    "the rule's",  # that of the figure which an alert's rule watches
]


class Description(NamedTuple):
    text: str
    unit: Unit


def described(text: str, unit: Unit = "none") -> Any:
    """A field's annotation, as in `wait: Annotated[float, described("The wait", "seconds")]`."""
    return Field(description=text, json_schema_extra={"unit": unit})


def descriptions(model: type[BaseModel]) -> dict[str, Description]:
    """The description of each field of a model, by the field's name in a message."""
    found = {}
    for name, field in model.model_fields.items():
        extra: Any = field.json_schema_extra
        found[field.alias or name] = Description(field.description or "", extra["unit"])
    return found
