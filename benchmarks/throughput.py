"""The durable daemon through Mosquitto: beside a bare echo, and with a backfill."""

import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.report import Row, duration, faster, verdict
from benchmarks.rig import Market, Messages, Rig, rig
from tests.support.client import Peer
from tests.support.market import essence
from tests.support.waiting import until

SYMBOLS, WINDOW = 1000, 252
RATE = 500
_ROUNDS, _BACKLOG_DAYS, _PACED_DAYS = 3, 20, 5


def rows() -> Iterator[Row]:
    yield from _beside_an_echo()
    yield _backfill()


def _beside_an_echo() -> Iterator[Row]:
    days = _BACKLOG_DAYS + _PACED_DAYS
    market = Market(SYMBOLS, WINDOW + 1 + _ROUNDS * days)
    with rig() as ours, rig() as serial, rig() as concurrent:
        services = {
            ours: ours.daemon(WINDOW).process,
            serial: serial.echo(1),
            concurrent: concurrent.echo(20),
        }
        ours.drain(services[ours], market.arrays(0, WINDOW + 1), SYMBOLS)
        rates: dict[Rig, list[float]] = {each: [] for each in services}
        delays: dict[Rig, list[float]] = {each: [] for each in services}
        for start in range(WINDOW + 1, WINDOW + 1 + _ROUNDS * days, days):
            backlog = market.singles(start, start + _BACKLOG_DAYS)
            paced = market.singles(start + _BACKLOG_DAYS, start + days)
            for each, service in services.items():
                rates[each].append(len(backlog) / each.drain(service, backlog, len(backlog)))
                delays[each] += _latencies(each, paced)
        sync = _disk_sync(ours.directory)

    rate, *echoes = (statistics.median(each) for each in rates.values())
    share = rate / max(echoes)
    yield Row(
        "Daemon, durable, one window, 1,000 symbols",
        f"{rate:,.0f} messages/s",
        f"bare aiomqtt echo: {max(echoes):,.0f} messages/s",
        f"{share:.0%}",
        verdict("≥ 70%", share >= 0.7),
    )
    p99, *echoes = (statistics.quantiles(each, n=100)[-1] for each in delays.values())
    excess = p99 - min(echoes) - sync
    yield Row(
        f"The same at {RATE} ticks/s, p99",
        duration(p99),
        f"echo: {duration(min(echoes))}; one disk sync: {duration(sync)}",
        f"{excess * 1e3:.1f} ms above both",
        verdict("≤ 5 ms", excess <= 0.005),
    )


class _Stopwatch(Peer):
    def _record(self, client: Any, data: Any, message: Any) -> None:
        if not message.retain:
            self.messages.append(time.perf_counter())

    def time(self, messages: Messages) -> list[float]:
        """Results come in the order of their ticks. A late send still counts from its due time."""
        due = [time.perf_counter() + 0.5 + number / RATE for number in range(len(messages))]
        for moment, (topic, payload) in zip(due, messages, strict=True):
            time.sleep(max(moment - time.perf_counter(), 0))
            self._client.publish(topic, payload, qos=1)
        until(lambda: len(self.messages) == len(messages), "the results")
        return [heard - sent for sent, heard in zip(due, self.messages, strict=True)]


def _latencies(place: Rig, messages: Messages) -> list[float]:
    stopwatch = _Stopwatch(place.broker.port, "streamfit/results/#")
    try:
        return stopwatch.time(messages)
    finally:
        stopwatch.close()


def _disk_sync(directory: Path) -> float:
    """The median time to append a page and sync it."""
    times = []
    with (directory / "sync").open("wb", buffering=0) as file:
        for _ in range(300):
            began = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            times.append(time.perf_counter() - began)
    return statistics.median(times)


def _backfill() -> Row:
    symbols, days, windows = 100, 2520, (20, 60, 252)
    market = Market(symbols, days)
    ways = [(market.arrays(0, days), 1), (market.singles(0, days), days - 1)]
    times, ends = [], []
    for messages, results in ways:
        with rig() as place:
            service = place.daemon(*windows).process
            times.append(place.drain(service, messages, results * symbols * len(windows)))
            reader = Peer(place.broker.port, "streamfit/results/#")
            until(lambda reader=reader: len(reader.latest) == symbols * len(windows), "results")
            ends.append({topic: essence(result) for topic, result in reader.latest.items()})
            reader.close()
    if ends[0] != ends[1]:
        raise SystemExit("arrays and single ticks ended in different results")
    return faster("Backfill, 10 years × 100 symbols, as arrays", times[0], "singly", times[1], 20)
