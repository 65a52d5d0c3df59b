"""The embedded broker comes back by itself, and the daemon says so while it is away."""

import asyncio
import errno
import json
import sys

import pytest

from streamfit.mqtt.embedded.broker import EmbeddedBroker
from streamfit.settings import Settings
from tests.pipeline.notices.sender import soon
from tests.support.bars import BASE
from tests.support.waiting import free_port, listening, until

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


async def test_it_is_started_again_after_a_want_of_memory(tmp_path, monkeypatch):
    async def fail_once(*_, **__):
        monkeypatch.undo()
        failed.append(True)
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    port, failed = free_port(), []
    async with EmbeddedBroker(Settings(listen=f"127.0.0.1:{port}", state_dir=tmp_path)) as broker:
        monkeypatch.setattr(asyncio, "create_subprocess_exec", fail_once)
        broker._process.stdin.close()
        await soon(lambda: failed and broker._down is None)
        assert listening(port)
