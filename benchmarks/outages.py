"""The daemon's memory through each kind of outage. Five daemons suffer one each, side by side.

python -m benchmarks.outages [SECONDS]
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import psutil
import trustme

from benchmarks.report import Row
from tests.support.bars import day
from tests.support.brokers import Mosquitto
from tests.support.client import Peer
from tests.support.daemon import Daemon
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor, daily_bars
from tests.support.waiting import free_port, listening, until

_SYMBOLS = 100
"""Enough for a failing receiver's queue to reach its limit within two minutes."""
_RULE = '[[alerts]]\nname = "wild"\nwindow = 3\nabove = 1\n'
_FEED = '[[feeds]]\nsource = "kraken"\nsymbols = ["BTC/USD", "ETH/USD"]\nevery = 1\n'


class _Outage(NamedTuple):
    name: str
    kind: str
    """The kind of trouble that the daemon must show, as proof that the outage is real."""
    daemon: Daemon
    begin: Callable[[], object]
    sender: Peer | None = None
    """For ticks that go on during the outage."""

    def memory(self) -> float:
        """Resident megabytes, with those of a feed's process."""
        processes = [psutil.Process(self.daemon.process.pid), *self.daemon.descendants()]
        return float(sum(each.memory_info().rss for each in processes)) / 1e6


def rows(seconds: float = 600) -> Iterator[Row]:
    """Memory is read a fifth of the way in, once retries have settled, halfway and at the end."""
    with ExitStack() as stack:
        outages = _outages(stack)
        for outage in outages:
            outage.begin()
        began, turns, readings = time.monotonic(), count(), []
        for share in (0.2, 0.5, 1):
            while time.monotonic() < began + share * seconds:
                ticks = _ticks(next(turns))
                for sender in filter(None, (each.sender for each in outages)):
                    sender.publish_all(ticks)
                time.sleep(1)
            readings.append([outage.memory() for outage in outages])
        for outage in outages:
            if outage.kind not in outage.daemon.troubles():
                raise SystemExit(f"{outage.name}: the daemon shows no {outage.kind} trouble")
    for outage, (early, half, end) in zip(outages, zip(*readings, strict=True), strict=True):
        yield Row(
            f"Memory after {seconds:g} s of {outage.name}",
            f"{end:.1f} MB",
            f"after {seconds / 5:g} s: {early:.1f} MB; halfway: {half:.1f} MB",
            f"{end / early - 1:+.1%}",
        )


def _outages(stack: ExitStack) -> list[_Outage]:
    root, numbers = Path(stack.enter_context(TemporaryDirectory())), count()

    def managed(kind: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        made = kind(root / str(next(numbers)), *arguments, **options)
        stack.callback(made.kill)
        return made

    def serving(broker: Mosquitto, config: str = "", **options: Any) -> tuple[Daemon, Peer]:
        daemon = managed(Daemon, broker, config=config, http=True, **options).start()
        sender = Peer(broker.port, "streamfit/results/#")
        stack.callback(sender.close)
        sender.publish_all(_ticks(0))
        sender.result("S0")
        return daemon, sender

    plain, for_disk, for_vendor, for_receiver = (managed(Mosquitto).start() for _ in range(4))
    authority, port, pem, ca = trustme.CA(), free_port(), root / "server.pem", root / "ca.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(ca)
    listener = f"listener {port} 127.0.0.1", f"certfile {pem}", f"keyfile {pem}"
    secure = managed(Mosquitto, *listener).start()
    until(lambda: listening(port), "the TLS listener")
    secure.url = f"mqtts://127.0.0.1:{port}"

    vendor, receiver = managed(Vendor), managed(Receiver)
    vendor.bars |= {symbol: daily_bars(300) for symbol in ("BTC/USD", "ETH/USD")}
    fed, client = serving(for_vendor, _FEED, env=vendor.env)
    client.result("ETH%2FUSD")
    full, to_full = serving(for_disk)
    unheard, to_unheard = serving(for_receiver, _RULE + receiver.config)
    return [
        _Outage("a broker that is down", "broker", serving(plain)[0], plain.kill),
        _Outage(
            "a TLS broker that is down",
            "broker",
            serving(secure, f'mqtt.ca_file = "{ca}"')[0],
            secure.kill,
        ),
        _Outage("a full disk, with 100 messages/s", "store", full, full.fill_disk, to_full),
        _Outage("a vendor that is down, with the feed's process", "feed", fed, vendor.down),
        _Outage(
            "a failing receiver, with 100 alerts/s", "receiver", unheard, receiver.fail, to_unheard
        ),
    ]


def _ticks(turn: int) -> list[tuple[str, str]]:
    """A message for each symbol. From one turn to the next, it raises the rule or clears it."""
    swing = 60 * (turn % 2)
    bars = [{"date": str(day(x)), "high": 100 + swing * (x % 2), "low": 99} for x in range(4)]
    return [(f"streamfit/ticks/S{number}", json.dumps(bars)) for number in range(_SYMBOLS)]


if __name__ == "__main__":
    for row in rows(*map(float, sys.argv[1:2])):
        print(" | ".join(row))
