"""A script that runs `nats-server` for exactly as long as its own standard input stays open.

The daemon holds the other end, so the broker stops cleanly however the daemon dies.

Arguments: the binary and its directory. First line of input: its configuration, as JSON.
Output: the server's warnings, and `ready` once clients may connect.
"""

import asyncio
import ctypes
import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import nats
from filelock import FileLock
from nats.js.errors import NotFoundError

_MESSAGES = "$MQTT_msgs"
_ROUTINE = re.compile(r"\[INF\]|Plaintext passwords|Maximum payloads|protocol version of 5")
_PR_SET_PDEATHSIG = 1


def main(binary: str, directory: Path) -> None:
    configuration = json.loads(sys.stdin.readline())
    file = directory / "nats.conf"
    with FileLock(directory / "lock"):
        file.write_text(json.dumps(configuration, ensure_ascii=False), encoding="utf-8")
        server = subprocess.Popen(
            [binary, "--config", file],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        threading.Thread(target=_stop_at_end_of_input, args=[server], daemon=True).start()
        try:
            _follow(server, file, configuration.get("authorization", {}))
        finally:
            file.unlink(missing_ok=True)
            server.terminate()
            server.wait()


def _follow(server: subprocess.Popen[bytes], file: Path, login: dict[str, str]) -> None:
    assert server.stdout is not None
    url = ""
    for raw in server.stdout:
        line = raw.decode(errors="replace").strip()
        if match := re.search(r"Listening for client connections on (\S+)", line):
            url = f"nats://{match[1]}"
        elif "Server is ready" in line:
            file.unlink()  # it may hold a password
            asyncio.run(_rewind(url, login))
            _say("ready")
        elif not _ROUTINE.search(line):
            _say(line)


async def _rewind(url: str, login: dict[str, Any]) -> None:
    """Have what was in flight at the last stop sent first, not 30 s later behind newer ticks."""
    async with await nats.connect(url, allow_reconnect=False, **login) as client:
        streams = client.jsm(timeout=30)
        try:
            consumers = await streams.consumers_info(_MESSAGES)
        except NotFoundError:
            return
        for consumer in consumers:
            if consumer.num_ack_pending:
                await streams.reset_consumer(_MESSAGES, consumer.name)


def _say(line: str) -> None:
    try:
        os.write(sys.stdout.fileno(), line.encode() + b"\n")
    except OSError:
        return  # the daemon has gone, and the server must still be read until it has stopped


def _stop_at_end_of_input(server: subprocess.Popen[bytes]) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    server.terminate()
    try:
        server.wait(10)
    except subprocess.TimeoutExpired:
        server.kill()


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
