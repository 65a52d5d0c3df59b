"""`streamfit status`: one report of how the daemon is doing, from what the broker retains."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import click

from streamfit.cli.display.formats import printable
from streamfit.cli.display.received import Received, age, unlisted_troubles
from streamfit.cli.flags.settings import CONNECTING, with_settings
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.cures import explain
from streamfit.engine.result import Result
from streamfit.mqtt.connection import connect
from streamfit.mqtt.errors import Refused
from streamfit.mqtt.reconnect import guest_id
from streamfit.phrases import counted
from streamfit.pipeline.status import Status
from streamfit.settings import Settings

_COUNTS_LAG = 2
"""Seconds by which the status's counts can trail an alert that has cleared."""

_MOST_NAMED = 20
"""How many of the symbols that stopped on one day are named."""


@click.command()
@click.option("--strict", is_flag=True, help="Exit with 1 on any trouble too, except advice.")
@with_settings(*CONNECTING)
def status(settings: Settings, strict: bool) -> None:
    """Show the daemon's state and troubles, raised alerts, and flawed or old symbols.

    It reads what the broker retains, and exits with 1 unless the daemon is online.
    """
    report = _Report(settings)
    asyncio.run(report.gather())
    for line in report.lines():
        click.echo(printable(line))
    if not report.online or (strict and report.troubled):
        raise SystemExit(1)


class _Report:
    """What the broker retains of the daemon's output, in lines for a person."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._received = Received(settings.topics)

    async def gather(self) -> None:
        received = self._received
        async with connect(self._settings, guest_id()) as link:
            try:
                await received.subscribe(link)
            except Refused as error:
                if received.status is None:
                    raise
                received.missing = f"The lists may be incomplete: {error}."
            with suppress(TimeoutError):
                async with asyncio.timeout(_COUNTS_LAG):
                    while self._shortfall() and not received.missing:
                        if not link.inbox:
                            await link.changed()
                        for delivery in link.inbox.take():
                            received.take(delivery)

    @property
    def status(self) -> Status | None:
        return self._received.status

    @property
    def online(self) -> bool:
        return self._received.state == "online"

    @property
    def troubled(self) -> bool:
        """Advice on the set-up is no trouble. An older daemon's warnings may be either."""
        if self.status is None or not self.status.troubles:
            return self.status is not None and bool(self.status.warnings)
        return any(trouble.is_told for trouble in self.status.troubles)

    @property
    def _flawed(self) -> list[Result]:
        return [result for result in self._received.results.values() if result.flaw]

    def lines(self) -> Iterator[str]:
        yield from self._state()
        for title, lines in (
            ("Raised alerts", sorted(self._alerts())),
            ("Flawed symbols", sorted(set(map(_flaw_line, self._flawed)))),
            ("Symbols with no recent bar", [*self._old()]),
        ):
            yield from ("", title, *lines) if lines else ()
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
        if silence := self._received.silence:
            yield f"unknown: {silence}"
            return
        daemon = f"streamfit {status.version}" if status.version else "streamfit"
        yield f"{status.state}: {status.reason or f'{daemon} at {url}'}"
        if counts := status.counts:
            yield (
                f"{counted(counts.symbols, 'symbol')}, {counts.flawed:,} flawed, "
                f"{counted(counts.raised, 'alert')} raised"
            )
        for trouble in status.troubles:
            yield f"Warning: {trouble.named_cause}{'' if trouble.is_told else ' (only advice)'}"
            yield f"  Since: {trouble.since.isoformat()}"
            yield f"  Cure:  {trouble.cure}"
        if status.trouble_count > len(status.troubles):
            yield f"Warning: {unlisted_troubles(status)}"
        if not status.troubles:  # an older daemon sends only warnings
            yield from (f"Warning: {warning}" for warning in status.warnings)

    def _alerts(self) -> Iterator[str]:
        of_symbol = defaultdict(list)
        for result in self._received.results.values():
            of_symbol[result.symbol].append(result)
        for alert in self._received.raised.values():
            now = self._received.settings.figure_now(alert, of_symbol[alert.symbol])
            yield _alert_line(alert, now)

    def _old(self) -> Iterator[str]:
        """A line for each last day, the newest first, since a dead feed leaves many on one.

        The broker does not show whether a symbol is late or is plain history, so both are listed.
        """
        by_day = defaultdict(set)
        for result in self._received.results.values():
            if self._received.settings.days_behind(result):
                by_day[result.date].add(result.symbol or "")
        for day, symbols in sorted(by_day.items(), reverse=True):
            rest = f" and {len(symbols) - _MOST_NAMED:,} more" * (len(symbols) > _MOST_NAMED)
            named = ", ".join(sorted(symbols)[:_MOST_NAMED])
            yield f"  Last day {day}, {age(day)} ago: {named}{rest}"

    def _caveat(self) -> str | None:
        """A last line, if the lists are empty or may be incomplete."""
        counts = self.status.counts if self.status else None
        if counts is None:
            if self._received.missing or self.status is None:
                return self._received.missing
            if not self._received.results:
                return "No results are shown: there are none, or this user may not read them."
            clean = not (self._received.raised or self._flawed)
            return "The broker shows no raised alert and no flawed symbol." if clean else None
        if not (shown := self._shortfall()):
            return None
        cause = self._received.missing or "Check this user's access list."
        return f"The broker shows only {' and '.join(shown)}. {cause}"

    def _shortfall(self) -> list[str]:
        """A phrase for each kind of message of which fewer came than the status counts."""
        if self.status is None or (counts := self.status.counts) is None:
            return []
        return [
            f"{seen:,} of {counted(held, noun)}"
            for seen, held, noun in (
                (len(self._received.results), counts.results, "result"),
                (len(self._received.raised), counts.raised, "raised alert"),
            )
            if seen < held
        ]


def _alert_line(alert: Alert, now: float | None) -> str:
    figures = {"when raised": alert.value, "now": now}
    labelled = [f"{value:.4g} {label}" for label, value in figures.items() if value is not None]
    finding = alert.flaw or ", ".join(labelled)
    return (
        f"  {alert.symbol}: {alert.rule}, {alert.condition}{f' ({finding})' if finding else ''}, "
        f"since {alert.since.isoformat()}"
    )


def _flaw_line(result: Result) -> str:
    return f"  {result.symbol} ({result.flaw}): {explain(result)}"
