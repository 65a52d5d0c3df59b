"""Bounds on what a feed can make the daemon read and hold."""

from typing import Annotated

from pydantic import Field

from streamfit.engine.tick import MAX_EXPONENT
from streamfit.setting_types import Count, Section


class Limits(Section):
    """The `[limits]` table of the settings."""

    payload_bytes: Annotated[Count, Field(le=48 * 2**20)] = 8 * 2**20
    ticks_per_message: Count = 100_000
    nesting: Annotated[Count, Field(le=200)] = 16
    digits: Annotated[Count, Field(le=1000)] = 64
    exponent: Annotated[Count, Field(le=MAX_EXPONENT)] = 30
    symbol_length: Annotated[Count, Field(le=1000)] = 64
    symbols: Count = 100_000
    queue: Count = 10_000
    unpacked_bytes: Count = 2**30
