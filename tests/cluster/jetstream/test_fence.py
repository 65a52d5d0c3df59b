"""What keeps a former owner out, of JetStream and of the broker."""

import asyncio
import socket
import threading
from contextlib import asynccontextmanager, suppress

import pytest

from streamfit.cluster import job
from streamfit.cluster.bridge import Bridge
from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Failures, Fenced, Unavailable
from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.storage.provisioning import Storage
from streamfit.pipeline.health import Health
from streamfit.pipeline.metrics import Metrics
from streamfit.settings import Settings
from tests.cluster.feeds import assert_as_single_daemon, comparable
from tests.cluster.rig import BRIDGE, balanced, held, pause, resume
from tests.support.bars import BASE
from tests.support.relay import Relay
from tests.support.waiting import until

HEAD, DATA = (f"streamfit_cluster.state.0.{item}" for item in ("head", "data"))


@pytest.fixture(params=[1, pytest.param(3, marks=pytest.mark.soak)])
async def state(jetstream, request):
    urls = jetstream(request.param).start().url.split(",")
    settings = Settings(cluster=urls, nats={"replicas": request.param})
    storage = Storage(link := Link(settings), settings)
    await Failures().outlast("test", storage.prepare)
    yield storage.state
    await link.close()


async def test_nothing_of_a_former_owners_commit_is_stored(state):
    old, new = (Fence(state, HEAD, Failures(), "test") for _ in range(2))
    await old.claim()
    await old.commit([(DATA, b"first")], b"1")
    await new.claim()
    assert new.head == b"1"
    with pytest.raises(Fenced):
        await old.commit([(DATA, b"stale")], b"2")
    assert (await state.last(DATA)).data == b"first"
    await new.commit([(DATA, b"second")], b"2")


async def test_a_job_starts_again_when_its_head_has_been_purged(state):
    fence = Fence(state, HEAD, Failures(), "test")
    await fence.claim()
    await state.trim(HEAD, fence.sequence)
    with pytest.raises(Fenced, match="purged"):
        await fence.commit([(DATA, b"next")], b"1")


async def test_a_commit_whose_answers_are_lost_is_stored_once(state, monkeypatch):
    fence = Fence(state, HEAD, Failures(), "test")
    await fence.claim()
    before = fence.sequence

    def lose_first_answer(name):
        real = getattr(state, name)

        async def lossy(*arguments):
            monkeypatch.setattr(state, name, real)
            await real(*arguments)
            raise Unavailable("lost")

        monkeypatch.setattr(state, name, lossy)

    lose_first_answer("append")
    lose_first_answer("last")
    await fence.commit([(DATA, b"once")], b"1")
    assert fence.sequence == (await state.last(HEAD)).sequence == before + 2


class Dam(Relay):
    """Holds back what the clients send, as a paused machine's socket does, and then lets it go."""

    def __init__(self, directory, broker):
        self.flowing = threading.Event()
        self.flowing.set()
        self.waiting = []
        super().__init__(directory, broker)

    def _carry(self, source, sink, _change):
        upstream = source.getsockname()[1] == self.port
        with suppress(OSError):
            while data := source.recv(65536):
                if upstream and not self.flowing.is_set():
                    self.waiting.append(data)
                    self.flowing.wait()
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


@pytest.mark.soak
def test_a_result_still_in_a_paused_nodes_socket_never_arrives(cluster, managed, peer):
    dam, client = managed(Dam, cluster.broker), peer(cluster)
    sleeper = cluster.node(partitions=1)
    sleeper.flags += ["--broker", dam.url]
    sleeper.start()
    balanced([sleeper], jobs=2)
    sent = [("streamfit/ticks/A", BASE[:2]), *(("streamfit/ticks/A", each) for each in BASE[2:])]
    client.publish(*sent[0])
    client.result("A", n=1)

    dam.flowing.clear()
    cluster.jetstream.request("streamfit_cluster.ticks.A", BASE[2])
    until(lambda: any(b"streamfit/results/A" in data for data in dam.waiting), "the result")
    pause(sleeper)
    other = cluster.node(partitions=1).start()
    until(lambda: held(other) == {BRIDGE, "partition 0"}, "the takeover")
    client.publish_all(sent[2:])
    published, _ = assert_as_single_daemon(client, sent)

    heard = len(client.on("streamfit/results/A/3"))
    dam.flowing.set()
    resume(sleeper)
    sleeper.wait_for("job left", 2)
    balanced([sleeper, other], jobs=2)
    client.barrier()
    newest = comparable(published["streamfit/results/A/3"][-1])
    assert all(comparable(each) == newest for each in client.on("streamfit/results/A/3")[heard:])
    peer(cluster).result("A", **newest)


@pytest.mark.soak
def test_what_was_committed_but_not_acknowledged_counts_once(cluster, managed, peer):
    dam, client = managed(Dam, cluster.broker), peer(cluster)
    first = cluster.node(partitions=1)
    first.flags += ["--broker", dam.url]
    balanced([first.start()], jobs=2)
    dam.flowing.clear()
    client.send("A", [*BASE, "junk"])
    until(lambda: any(b"streamfit/results/A" in data for data in dam.waiting), "the commit")
    first.kill()
    cluster.node(partitions=1).start()
    client.barrier()
    dam.flowing.set()
    assert len(client.on("streamfit/rejected")) == 1
    client.result("A", n=3)


@pytest.mark.soak
async def test_a_stale_bridge_that_gets_the_session_back_loses_no_tick(cluster, peer, monkeypatch):
    settings = Settings(
        broker=cluster.broker.url, cluster=cluster.jetstream.url, nats={"replicas": 1}
    )
    storage = Storage(Link(settings), settings)
    await Failures().outlast("test", storage.prepare)
    client, connect = peer(cluster), job.connect

    @asynccontextmanager
    async def connect_after_a_long_pause(*arguments, **options):
        (owner,) = await asyncio.to_thread(cluster.start, 1, 17, partitions=16)
        pause(owner)
        async with connect(*arguments, **options) as stolen:
            client.send("A", BASE)
            while not stolen.inbox:
                await stolen.changed()
            resume(owner)
            yield stolen

    monkeypatch.setattr(job, "connect", connect_after_a_long_pause)
    node = job.NodeContext(settings, storage, Failures(), Metrics(), mirror=None, health=Health())
    with pytest.raises(Fenced):
        await Bridge(node, "streamfit/ticks/#").run()
    await storage.link.close()
    client.result("A", n=3)
