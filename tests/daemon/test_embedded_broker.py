"""The embedded broker comes back by itself, and the daemon says so while it is away."""

import json
import sys

import pytest

from tests.support.bars import BASE
from tests.support.waiting import until

NEXT = {"date": "2025-03-10", "high": 106, "low": 103}


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_after_a_full_disk_it_takes_ticks_again_and_is_unready_until_then(daemon, peer):
    service = daemon(http=True).start()
    client = peer(service)
    client.send("A", BASE)
    client.result("A")
    client.barrier()

    service.fill_disk()
    client._client.publish("streamfit/ticks/A", json.dumps(NEXT), 1)  # it is never acknowledged
    until(lambda: service.get("/readyz")[0] == 503, "unreadiness")
    until(lambda: not client.connected(), "the broker to stop")
    assert service.troubles() & {"broker", "store"}
    until(lambda: "disk" in service.get("/readyz")[1], "the probe to name the cause")

    service.free_disk()
    until(lambda: service.get("/readyz")[0] == 200, "readiness")
    client = peer(service)
    client.send("A", NEXT)
    client.result("A", date=NEXT["date"], n=3)
    assert not service.troubles() and not service.events("session lost")
