"""A Mosquitto of our own, a service on it, and ways to load that service."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import history
from tests.support.brokers import Mosquitto, program
from tests.support.client import Peer
from tests.support.daemon import Daemon
from tests.support.waiting import until

Messages = Sequence[tuple[str, str]]
_MARK = "bench/listening"


class Rig:
    def __init__(self, stack: ExitStack) -> None:
        # Beside the project, since a temporary directory may be in memory and sync for nothing.
        self.directory = Path(stack.enter_context(TemporaryDirectory(prefix=".bench-", dir=".")))
        self.directory = self.directory.absolute()
        self.broker = Mosquitto(self.directory / "broker", persistence=False).start()
        stack.callback(self.broker.kill)
        self.feeder = Peer(self.broker.port)
        stack.callback(self.feeder.close)
        self._stack = stack

    def daemon(self, *windows: int) -> Daemon:
        config = "mqtt.keepalive = 600"
        daemon = Daemon(self.directory / "daemon", self.broker, windows=windows, config=config)
        self._stack.callback(daemon.kill)
        return daemon.start()

    def echo(self, at_once: int) -> subprocess.Popen[bytes]:
        script = Path(__file__).with_name("echo.py")
        command = [sys.executable, script, str(self.broker.port), str(at_once)]
        process = self._stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        self._stack.callback(process.kill)
        assert process.stdout is not None and process.stdout.readline()
        return process

    def drain(self, service: subprocess.Popen[bytes], messages: Messages, results: int) -> float:
        """Seconds for a service to work off a backlog, until a subscriber has all the results.

        The backlog is queued while the service is paused, so that sending it takes none of its CPU.
        """
        service.send_signal(signal.SIGSTOP)
        self.feeder.publish_all(messages)
        place = ["-h", "127.0.0.1", "-p", str(self.broker.port), "-t", "streamfit/results/#"]
        heard = self.directory / "heard"
        command = [program("mosquitto_sub"), *place, "-t", _MARK, "-R", "-F", "%l"]
        with heard.open("w") as out, subprocess.Popen(command, stdout=out) as listener:
            try:
                until(lambda: self.feeder.publish(_MARK, "") or heard.stat().st_size, "a listener")
                began = time.perf_counter()
                service.send_signal(signal.SIGCONT)
                with heard.open() as lengths:
                    while results > 0:
                        assert service.poll() is None, "the service ended"
                        time.sleep(0.01)
                        results -= sum(length != "0" for length in lengths.read().split())
                return time.perf_counter() - began
            finally:
                listener.kill()


@contextmanager
def rig() -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(stack)


class Market:
    """Symbols that each follow the real bars from a starting point of their own."""

    def __init__(self, symbols: int, days: int) -> None:
        self._symbols = symbols
        self._bars = history.bars(days + 500)

    def arrays(self, start: int, stop: int) -> Messages:
        return [
            (
                f"streamfit/ticks/S{number}",
                json.dumps([self._tick(number, x) for x in range(start, stop)]),
            )
            for number in range(self._symbols)
        ]

    def singles(self, start: int, stop: int) -> Messages:
        return [
            (f"streamfit/ticks/S{number}", json.dumps(self._tick(number, x)))
            for x in range(start, stop)
            for number in range(self._symbols)
        ]

    def _tick(self, number: int, x: int) -> dict[str, Any]:
        bar = self._bars[x + number % 500]
        return {"date": str(self._bars[x]["date"])} | {
            key: round(bar[key], 4) for key in history.PRICES
        }
