"""What can be wrong with a feed or one of its symbols, in words for a person."""

from collections.abc import Callable
from typing import NamedTuple

from streamfit.errors import StreamfitError
from streamfit.mqtt.errors import REFUSAL_CURE, BrokerError, Refused


class Problem(NamedTuple):
    cause: str
    cure: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.cure}"


Report = Callable[[str | None, Problem | None], None]
"""A callback that takes a symbol (None for the feed itself) and its problem (None if well)."""

Verdicts = dict[str | None, Problem | None]
"""The problem of each symbol and of the feed, as in `Report`. One not yet tried is left out."""

PATIENCE = "the feed keeps trying; if this lasts, check the network and the vendor's status page"
"""The cure for a vendor that is away."""

ELSEWHERE = "use a vendor that serves this country, or run the feed where this one does"


class Fault(StreamfitError):
    """A problem as an exception. Unless it is of a kind below, it ends the feed."""

    def __init__(self, cause: str, cure: str) -> None:
        self.problem = Problem(cause, cure)
        super().__init__(str(self.problem))


class Outage(Fault):
    """The vendor cannot be used just now."""

    def __init__(self, cause: str, cure: str = PATIENCE, *, wait: float = 0) -> None:
        super().__init__(cause, cure)
        self.wait = wait
        """The seconds for which the vendor wants to be left alone."""


class NoBars(Fault):
    """The vendor answers, but has nothing for this symbol."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(cause, cure or "check its spelling, or remove it if it is delisted")


def problem_in(error: StreamfitError) -> Problem:
    """Any error of ours as a problem. Unless it is a `Fault`, its type decides the cure."""
    match error:
        case Fault():
            return error.problem
        case Refused():
            return Problem(str(error), REFUSAL_CURE)
        case BrokerError():
            return Problem(str(error), "check that the broker is running, and its address")
    return Problem(str(error), "mend that, and the feed is tried again by itself")


def retry_after(header: str | None, otherwise: float) -> float:
    """The seconds of an HTTP Retry-After header."""
    return float(header) if header and header.isdecimal() else otherwise
