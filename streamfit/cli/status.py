"""`streamfit status`"""

import asyncio
import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from secrets import token_hex
from typing import Any

import click
from pydantic import ValidationError

from streamfit.cli.display.formats import printable
from streamfit.cli.flags.settings import CONNECTING, with_settings
from streamfit.engine.cures import explain
from streamfit.engine.result import Result
from streamfit.mqtt.connection import connect
from streamfit.mqtt.errors import Refused
from streamfit.mqtt.inbox import Delivery
from streamfit.mqtt.retained import subscribe_to_output
from streamfit.phrases import counted
from streamfit.pipeline.status import Status, read
from streamfit.settings import Settings

_COUNTS_LAG = 2
"""Seconds by which the status's counts can trail an alert that has cleared."""

_STALE_AFTER = timedelta(minutes=5)


@click.command()
@with_settings(*CONNECTING)
def status(settings: Settings) -> None:
    """Show the daemon's state, raised alerts and flawed symbols.

    It reads what the broker retains, and exits with 1 unless the daemon is online.
    """
    report = _Report(settings)
    asyncio.run(report.gather())
    for line in report.lines():
        click.echo(printable(line))
    if not report.online:
        raise SystemExit(1)


class _Report:
    def __init__(self, settings: Settings) -> None:
        self.status: Status | None = None
        self._settings = settings
        self._results: set[str] = set()
        self._flawed: dict[str, Result] = {}
        self._raised: dict[str, dict[str, Any]] = {}
        self._incomplete: str | None = None

    async def gather(self) -> None:
        async with connect(self._settings, f"streamfit-{token_hex(6)}") as link:
            try:
                self._incomplete = await subscribe_to_output(
                    link, self._settings.topics, self._take
                )
            except Refused as error:
                if self.status is None:
                    raise
                self._incomplete = f"The lists may be incomplete: {error}."
            with suppress(TimeoutError):
                async with asyncio.timeout(_COUNTS_LAG):
                    while self._shortfall() and not self._incomplete:
                        if not link.inbox:
                            await link.changed()
                        for delivery in link.inbox.take():
                            self._take(delivery)

    @property
    def online(self) -> bool:
        return self.status is not None and self.status.state == "online" and not self._stale

    @property
    def _stale(self) -> bool:
        at = self.status.at if self.status else None
        return at is not None and datetime.now(UTC) - at > _STALE_AFTER

    def _take(self, delivery: Delivery) -> None:
        topic, payload, topics = delivery.topic, delivery.payload, self._settings.topics
        if topic == topics.status:
            said = read(payload)
            # A confirmation repeats the state, but not the counts or warnings.
            if not (said and self.status and said.state == self.status.state and not said.counts):
                self.status = said
        elif topics.is_alert(topic):
            self._raised.pop(topic, None)
            with suppress(ValueError, LookupError, TypeError, RecursionError):
                if (alert := json.loads(payload))["state"] == "raised":
                    self._raised[topic] = alert
        else:
            self._results.discard(topic)
            self._flawed.pop(topic, None)
            with suppress(ValidationError):
                result = Result.model_validate_json(payload)
                self._results.add(topic)
                if result.flaw:
                    self._flawed[topic] = result

    def lines(self) -> Iterator[str]:
        yield from self._state()
        if self._raised:
            yield from ("", "Raised alerts")
            yield from sorted(map(_alert_line, self._raised.values()))
        if self._flawed:
            yield from ("", "Flawed symbols")
            yield from sorted(set(map(_flaw_line, self._flawed.values())))
        if caveat := self._caveat():
            yield from ("", caveat)

    def _state(self) -> Iterator[str]:
        status, url = self.status, self._settings.broker_url
        if status is None:
            yield (
                f"unknown: {url} shows nothing on {self._settings.topics.status}. No daemon has "
                "run there with this prefix, or this user may not read that topic."
            )
            return
        if self._stale:
            yield (
                f"unknown: the daemon last said that it was online at {status.at}. It has hung or "
                "died together with the broker, or its clock and ours differ."
            )
            return
        daemon = f"streamfit {status.version}" if status.version else "streamfit"
        yield f"{status.state}: {status.reason or f'{daemon} at {url}'}"
        if counts := status.counts:
            yield (
                f"{counted(counts.symbols, 'symbol')}, {counts.flawed:,} flawed, "
                f"{counted(counts.raised, 'alert')} raised"
            )
        yield from (f"Warning: {warning}" for warning in status.warnings)

    def _caveat(self) -> str | None:
        counts = self.status.counts if self.status else None
        if counts is None:
            if self._incomplete or self.status is None:
                return self._incomplete
            if not self._results:
                return "No results are shown: there are none, or this user may not read them."
            clean = not (self._raised or self._flawed)
            return "The broker shows no raised alert and no flawed symbol." if clean else None
        if not (shown := self._shortfall()):
            return None
        cause = self._incomplete or "Check this user's access list."
        return f"The broker shows only {' and '.join(shown)}. {cause}"

    def _shortfall(self) -> list[str]:
        if self.status is None or (counts := self.status.counts) is None:
            return []
        return [
            f"{seen:,} of {counted(held, noun)}"
            for seen, held, noun in (
                (len(self._results), counts.results, "result"),
                (len(self._raised), counts.raised, "raised alert"),
            )
            if seen < held
        ]


def _alert_line(alert: dict[str, Any]) -> str:
    value = alert.get("value")
    finding = f" ({value:.4g})" if isinstance(value, float | int) else ""
    finding = f" ({alert['flaw']})" if alert.get("flaw") else finding
    return (
        f"  {alert.get('symbol')}: {alert.get('rule')}, {alert.get('condition')}{finding}, "
        f"since {alert.get('since')}"
    )


def _flaw_line(result: Result) -> str:
    return f"  {result.symbol} ({result.flaw}): {explain(result)}"
