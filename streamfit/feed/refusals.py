"""The daemon's refusals of a feed's ticks. One is logged; those that keep coming are a problem."""

import time
from typing import NamedTuple

from streamfit.feed.problems import Problem, Verdicts
from streamfit.feed.source import Source
from streamfit.pipeline import refusal
from streamfit.runtime.logs import Throttle

_ONE_MESSAGE_SECONDS = 0.5
"""Refusals that come this close together may all be of one message."""

_CURE = "check this machine's clock, the symbol's scale, the feed's shape and the [limits]"


class _Run(NamedTuple):
    """Refusals on one topic, with no long pause between them."""

    began: float
    latest: float
    reason: str


class Refusals:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._runs: dict[str, _Run] = {}
        self._log = Throttle()

    def hear(self, payload: bytes) -> None:
        """Take a message from the `rejected` topic."""
        said = refusal.read(payload)
        if said is None or said.topic not in self._source.topics:
            return
        self._log.warning("the daemon refused a tick", topic=said.topic, reason=said.reason)
        now, run = time.monotonic(), self._runs.get(said.topic)
        self._runs[said.topic] = _Run(run.began if run else now, now, said.reason)

    def problems(self) -> Verdicts:
        """By symbol. If several symbols are all refused, the feed has the problem too."""
        topics, since = self._source.topics, time.monotonic() - self._source.repeats_within
        self._runs = {topic: run for topic, run in self._runs.items() if run.latest > since}
        found: Verdicts = {
            topics[topic]: Problem(f"the daemon refuses its ticks: {run.reason}", _CURE)
            for topic, run in self._runs.items()
            if run.latest - run.began > _ONE_MESSAGE_SECONDS
        }
        if len(found) == len(topics) > 1:
            found[None] = next(iter(found.values()))
        return found
