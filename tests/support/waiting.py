"""Waiting on conditions, and free ports."""

import os
import socket
import time
from itertools import count

# Below the range that the kernel gives to outgoing connections, and apart for each test process,
# so that a port stays ours while its server restarts.
_ports = count(10_000 + os.getpid() % 50 * 400)


def until(condition, what="the condition", seconds=90):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def free_port():
    while True:
        port = next(_ports)
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
