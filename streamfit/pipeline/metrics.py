"""The service's Prometheus metrics."""

import math
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from streamfit.pipeline.health import KINDS
from streamfit.pipeline.live_state import LiveState

_LATENCIES = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_REASONS = "json type missing number date future range nonpositive split symbol length limit"


class Metrics:
    """One process's metrics, in a registry of its own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"streamfit_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"streamfit_{name}", meaning, labels, registry=registry)

        self.ticks = counter("ticks", "Ticks accepted and committed")
        self.refusals = counter("refusals", "Ticks and messages refused", "reason")
        self.passed_over = counter("passed_over", "Control messages, own output and redeliveries")
        self.ticks_passed_over = counter(
            "ticks_passed_over", "Ticks that a calendar or a trade's condition left out"
        )
        self.steps = counter("walk_steps", "Potentials crossed by the walk")
        self.reconnects = counter("reconnects", "Connections to the broker after the first")
        self.backlog = gauge("backlog", "Messages received but not committed")
        self.unconfirmed = gauge("unconfirmed", "Publications that the broker has yet to confirm")
        self.denied = counter("denied", "Publications that the broker refused, retries included")
        self.undelivered = gauge("undelivered", "Topics whose newest message the broker refused")
        self.sessions_lost = counter("sessions_lost", "Times that the broker had lost our session")
        self.session_expiry = gauge("session_expiry_seconds", "How long the broker keeps it")
        self.session_expiry.set(math.inf)
        self.lag = gauge("lag_seconds", "Seconds by which the work is behind the feed")
        self.symbols = gauge("symbols", "Symbols held")
        self.ready = gauge("ready", "1 while ticks are being taken and results are getting out")
        self.troubles = gauge("troubles", "What is wrong now", "kind")
        self.latency = Histogram(
            "streamfit_latency_seconds",
            "From receiving a message to the broker confirming its results",
            buckets=_LATENCIES,
            registry=registry,
        )
        for reason in _REASONS.split():
            self.refusals.labels(reason)
        for kind in KINDS:
            self.troubles.labels(kind)

    def follow(self, live: LiveState) -> None:
        """Have the gauges of symbols, readiness and troubles read the live state."""
        self.symbols.set_function(lambda: len(live.summaries))
        self.ready.set_function(lambda: live.problem is None)
        for kind in KINDS:
            self.troubles.labels(kind).set_function(partial(live.health.count, kind))
