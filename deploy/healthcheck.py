"""The image's health check: succeeds while the daemon at `STREAMFIT_HTTP` is taking ticks.

It runs every few seconds, so it does not import the package.
"""

import os
import sys
from http.client import HTTPConnection, HTTPException


def problem(address: str) -> str | None:
    if address == "off":
        return None
    host, _, port = address.rpartition(":")
    host = {"0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host).strip("[]")
    try:
        connection = HTTPConnection(host, int(port), timeout=5)
        connection.request("GET", "/readyz")
        reply = connection.getresponse()
        return None if reply.status == 200 else reply.read().decode().strip()
    except (OSError, ValueError, HTTPException) as error:
        return f"no answer at {address}: {error}"


if __name__ == "__main__":
    sys.exit(problem(os.environ["STREAMFIT_HTTP"]))
