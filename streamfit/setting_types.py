"""The base class and the value types that every table of the settings is written with."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "M": 28 * 86400}
_SPAN = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(ms|[smhdwM])")
_BARE = re.compile(r"[0-9]{1,9}(\.[0-9]{1,9})?")


class Section(BaseModel):
    """A table of settings. Unknown keys are refused, and no error shows a possible secret."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def seconds(span: str) -> float:
    """The length of a span such as 250ms, 90s, 15m, 4h, 1d, 1w or 1M."""
    match = _SPAN.fullmatch(span)
    if match is None:
        raise ValueError("expected a span such as 90s, 15m, 4h or 3d")
    return float(match[1]) * _SECONDS[match[2]]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _span(value: Any) -> Any:
    """Read a span such as "90s". Bare seconds may be text too, as a flag or variable always is."""
    if isinstance(value, str) and not _BARE.fullmatch(value):
        return seconds(value)
    return _not_a_flag(value)


def _one_or_several(value: Any) -> Any:
    """Read a pattern or a list. A list of one is unwrapped, so both spellings have one digest."""
    items = _listed(value)
    if not items or not all(isinstance(each, str) for each in items):
        raise ValueError('expected a pattern such as "BTC*", or a list of them')
    return items[0] if len(items) == 1 else tuple(items)


def matches(patterns: str | tuple[str, ...], symbol: str) -> bool:
    """Whether the symbol fits any of these shell patterns. Case counts."""
    if isinstance(patterns, str):
        return fnmatchcase(symbol, patterns)
    names, wild = _sorted_out(patterns)
    return symbol in names or any(fnmatchcase(symbol, each) for each in wild)


def has_wildcard(pattern: str) -> bool:
    return re.search(r"[*?\[]", pattern) is not None


@lru_cache(maxsize=256)
def _sorted_out(patterns: tuple[str, ...]) -> tuple[frozenset[str], list[str]]:
    """Part the plain names, of which a list may have thousands, from those with a wildcard."""
    wild = [each for each in patterns if has_wildcard(each)]
    return frozenset(patterns) - set(wild), wild


OneOrMore = BeforeValidator(_listed)
Patterns = Annotated[str | tuple[str, ...], BeforeValidator(_one_or_several)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(_span), Field(gt=0)]
Periods = Annotated[
    int | float,
    BeforeValidator(_not_a_flag),
    Field(gt=0, le=10**9),
    AfterValidator(lambda periods: int(periods) if periods == int(periods) else periods),
]
