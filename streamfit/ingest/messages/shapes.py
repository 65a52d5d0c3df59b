"""Feed shapes: where in a vendor's JSON the fields of a tick are.

A *shape* is a list of *layouts*, one for each kind of record that the vendor sends.
"""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from streamfit.engine.days.names import TimeOfDay, ZoneName
from streamfit.setting_types import OneOrMore, Section, seconds

DAY = 86400


def _as_written(value: Any) -> Any:
    """A setting's value as it would be parsed from a message, where numbers stay text."""
    return value if isinstance(value, bool) else str(value)


Paths = Annotated[tuple[str, ...], OneOrMore]
"""Dotted paths, of which the first that is there counts."""

_Values = dict[str, Annotated[tuple[Annotated[Any, BeforeValidator(_as_written)], ...], OneOrMore]]
_Tables = Annotated[tuple[Annotated[_Values, Field(min_length=1)], ...], OneOrMore]


class Layout(Section):
    """Where the fields are in one kind of a vendor's records. See docs/reference/shapes.md."""

    records: Paths = ("",)
    when: _Values = Field(default_factory=dict)
    symbol: Paths = ()
    date: Paths
    high: Paths = ()
    low: Paths = ()
    open: Paths = ()
    close: Paths = ()
    price: Paths = ()
    split: Paths = ()
    length: str | None = None
    length_field: Paths = ()
    length_unit: str = ""
    end: Paths = ()
    timezone: ZoneName | None = None
    # A cluster's nodes compare their shapes, leaving out whatever is None.
    timezones: dict[str, ZoneName] | None = None
    regular_hours: tuple[TimeOfDay, TimeOfDay] | None = None
    symbol_suffix: Paths | None = None
    unless: _Tables | None = None
    closing: _Tables | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        ranged = self.high and self.low
        if not (self.price or ranged or (self.split and not (self.high or self.low))):
            raise ValueError("give high and low, or price")
        if self.length is not None and seconds(self.length) > DAY:
            raise ValueError("bars longer than a day cannot be fitted")
        if self.regular_hours and not self.timezone:
            raise ValueError("regular_hours needs a timezone")
        if self.length_unit:
            seconds("1" + self.length_unit)
        return self


Shape = Annotated[tuple[Layout, ...], OneOrMore]


@cache
def shipped() -> dict[str, tuple[Layout, ...]]:
    """The shapes that come with streamfit, by name."""
    text = (files("streamfit.ingest.messages") / "shapes.toml").read_text(encoding="utf-8")
    return TypeAdapter(dict[str, Shape]).validate_python(tomllib.loads(text)["shapes"])
