"""NATS accounts with limits: a node exits with the cure, and the cure works."""

import asyncio

import pytest

from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Failures
from streamfit.cluster.storage.provisioning import Storage
from streamfit.errors import StreamfitError
from streamfit.settings import Settings
from tests.cluster.rig import Cluster, refusal
from tests.support.bars import BASE

MB = 2**20


def account(limits):
    return (
        f"accounts {{ A {{ jetstream {{ {limits} }}, users [{{user: a, password: a}}] }} }}",
        "no_auth_user: a",
    )


async def prepare(servers, **nats):
    """The sizes of the log and the state."""
    nats["replicas"] = len(servers.servers)
    settings = Settings(cluster=servers.url.split(","), nats=nats)
    storage = Storage(Link(settings), settings)
    try:
        await Failures().outlast("test", storage.prepare)
        return [(await each.config())["max_bytes"] for each in (storage.log, storage.state)]
    finally:
        await storage.link.close()


@pytest.mark.parametrize(
    ("size", "limits", "cure"),
    [
        (1, "max_bytes_required: true", "set nats.state_bytes"),
        (1, "max_file: 500MB", "nats.log_bytes.*lower that"),
        (1, "disk_max_stream_bytes: 200MB", "nats.log_bytes.*lower that"),
        pytest.param(3, "max_file: 2GB", "each of 3 replicas", marks=pytest.mark.soak),
    ],
)
async def test_an_account_with_limits(jetstream, size, limits, cure):
    servers = jetstream(size, *account(limits)).start()
    with pytest.raises(StreamfitError, match=cure):
        await prepare(servers)
    assert await prepare(servers, log_bytes=100 * MB, state_bytes=50 * MB) == [100 * MB, 50 * MB]
    assert await prepare(servers) == [100 * MB, 50 * MB]


@pytest.mark.parametrize("size", [1, pytest.param(3, marks=pytest.mark.soak)])
async def test_servers_with_too_little_room(jetstream, size):
    with pytest.raises(StreamfitError, match=r"insufficient storage.*nats\.log_bytes"):
        await prepare(jetstream(size).start(), log_bytes=2**33)


async def test_an_account_with_too_few_streams(jetstream):
    with pytest.raises(StreamfitError, match="needs three"):
        await prepare(jetstream(1, *account("max_streams: 2")).start())


def test_a_size_below_what_a_stream_holds_drops_nothing(jetstream):
    servers = jetstream(1).start()
    asyncio.run(prepare(servers))
    servers.request("streamfit_cluster.ticks.A", "x" * 5000)
    with pytest.raises(StreamfitError, match=r"nats\.log_bytes is 1,000, but .* holds 5,"):
        asyncio.run(prepare(servers, log_bytes=1000))
    assert servers.records("streamfit_log", "log.>") == 1


@pytest.mark.soak
def test_a_node_exits_and_then_serves_with_sizes_and_other_partitions(
    jetstream, mosquitto, daemon, peer
):
    servers = jetstream(1, *account("max_bytes_required: true")).start()
    cluster = Cluster(servers, mosquitto, daemon)
    assert "nats.state_bytes" in refusal(cluster.node(partitions=7))
    cluster.start(1, config=f"nats.state_bytes = {50 * MB}")
    client = peer(cluster)
    for symbol in "ABCDEF":
        servers.request(f"streamfit_cluster.ticks.{symbol}", BASE)
        client.result(symbol, n=3)
