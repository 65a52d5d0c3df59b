"""A script that runs `nats-server` for exactly as long as its own standard input stays open.

The daemon holds the other end, so the broker stops cleanly however the daemon dies.

Arguments: the binary and its directory. The first line of input is its configuration, as JSON, and
each later one a client id whose session to rewind. The output is the server's warnings, `ready`
once clients may connect, and after each rewind `waiting` and the length of that session's queue.

A server that has failed to write its queue stays up but takes no message ever again, even once the
disk has room. So at such a failure it is stopped, and `cannot write` is the output.
"""

import asyncio
import ctypes
import json
import os
import re
import signal
import string
import subprocess
import sys
import threading
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import nats
from filelock import FileLock
from nats.js.errors import NotFoundError

_MESSAGES = "$MQTT_msgs"
_ROUTINE = re.compile(r"\[INF\]|Plaintext passwords|Maximum payloads|protocol version of 5")
_WRITE_FAILED = re.compile(
    r"\[(ERR|WRN)\] (JetStream|Filestore).*([Cc]ritical write error|will be DISABLED|"
    r"no space left on device|disk quota exceeded|file too large)"
)
_BASE_62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
_PR_SET_PDEATHSIG = 1
_LONGEST_LINE = 2000
"""A warning may quote a client, and the daemon cannot read a line of any length."""


class ServerProcess:
    """One run of the server. The main thread relays its log, and another takes the requests."""

    def __init__(self, binary: str, file: Path, login: dict[str, Any]) -> None:
        self._file = file
        self._login = login
        self._url = ""
        self._server = subprocess.Popen(
            [binary, "--config", file],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )

    def run(self) -> None:
        threading.Thread(target=self._obey, daemon=True).start()
        assert self._server.stdout is not None
        try:
            for raw in self._server.stdout:
                line = raw.decode(errors="replace").strip()
                if match := re.search(r"Listening for client connections on (\S+)", line):
                    self._url = f"nats://{match[1]}"
                elif "Server is ready" in line:
                    self._file.unlink()  # it may hold a password
                    self._rewind("")
                    _say("ready")
                elif not _ROUTINE.search(line):
                    _say(line)
                    if _WRITE_FAILED.match(line.partition(" ")[2]):
                        _say("cannot write")
                        # In a thread, since the server blocks unless its output is read.
                        threading.Thread(target=self._stop, daemon=True).start()
        finally:
            self._stop()

    def _obey(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as requests:
            for line in requests:
                _say(f"waiting {self._rewind(_consumer_prefix(json.loads(line)))}")
        self._stop()

    def _stop(self) -> None:
        self._server.terminate()
        try:
            self._server.wait(10)
        except subprocess.TimeoutExpired:
            self._server.kill()
            self._server.wait()

    def _rewind(self, prefix: str) -> int:
        """Reset the consumers whose names start so, and count the messages that wait in them.

        Left alone, the server resends what was in flight 30 s later, behind newer messages.
        """

        async def rewind() -> int:
            async with await nats.connect(
                self._url, allow_reconnect=False, **self._login
            ) as client:
                streams, waiting = client.jsm(), 0
                for consumer in await streams.consumers_info(_MESSAGES):
                    if consumer.name.startswith(prefix):
                        waiting += (consumer.num_pending or 0) + (consumer.num_ack_pending or 0)
                        if consumer.num_ack_pending:
                            await streams.reset_consumer(_MESSAGES, consumer.name)
                return waiting

        try:
            return asyncio.run(asyncio.wait_for(rewind(), 10))
        except NotFoundError:  # no MQTT client has ever connected
            return 0
        except (nats.errors.Error, OSError) as error:
            _say(f"cannot rewind, so redeliveries will come late: {error!r}")
            return 0


def _consumer_prefix(client_id: str) -> str:
    """The start of the names that the server gives to an MQTT session's consumers."""
    return "".join(_BASE_62[byte % 62] for byte in sha256(client_id.encode()).digest()[:8]) + "_"


def _say(line: str) -> None:
    # If the daemon has gone, the server must still be read until it has stopped.
    with suppress(OSError):
        os.write(sys.stdout.fileno(), line[:_LONGEST_LINE].encode() + b"\n")


def _end_with_parent() -> None:
    """Have Linux stop the server even if this script is killed."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def main(binary: str, directory: Path) -> None:
    configuration = json.loads(sys.stdin.readline())
    file = directory / "nats.conf"
    with FileLock(directory / "lock"):
        try:
            file.write_text(json.dumps(configuration, ensure_ascii=False), encoding="utf-8")
            ServerProcess(binary, file, configuration.get("authorization", {})).run()
        except OSError as error:
            _say(str(error))
        finally:
            file.unlink(missing_ok=True)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
