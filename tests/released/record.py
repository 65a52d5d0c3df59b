"""Has a release write the fixtures. In a checkout of it, with this folder copied in, run
`FIXTURES=tests/released/COMMIT pytest tests/released/record.py`."""

import asyncio
import json
import os
import pickle
import sqlite3
import tarfile
import zlib
from base64 import b64decode, b64encode
from contextlib import closing
from pathlib import Path

import nats

from streamfit import RollingFit
from tests.cluster.rig import STREAMS, Cluster, JetStream
from tests.released import history, names, unfinished
from tests.support.daemon import streamfit
from tests.support.receiver import Receiver
from tests.support.relay import Relay
from tests.support.waiting import until


def save(name, content):
    data = (
        content if isinstance(content, bytes) else (json.dumps(content, indent=1) + "\n").encode()
    )
    Path(os.environ["FIXTURES"], name).write_bytes(data)


def retained(client):
    client.barrier()
    outputs = ("streamfit/results/", "streamfit/alerts/")
    return {
        topic: content
        for topic, content in sorted(client.latest.items())
        if content and topic.startswith(outputs) and "barrier" not in topic
    }


def test_what_an_undisturbed_run_says(daemon, mosquitto, peer):
    service = daemon(mosquitto, windows=history.WINDOWS, config=history.CONFIG).start()
    client = peer(mosquitto)
    client.publish_all([*history.CONFIRMED, history.UNCONFIRMED, history.IN_LOG])
    said = {"before": retained(client)}
    said["export"] = streamfit("export", "--state-dir", service.state).stdout.splitlines()
    said["settings"] = client.latest["streamfit/status"]["settings"]
    client.publish_all(history.LATER)
    save("published.json", said | {"after": retained(client)})


def test_state_directory(daemon, managed, mosquitto, peer):
    link = managed(Relay, mosquitto)
    service = daemon(link, windows=history.WINDOWS, config=history.CONFIG).start()
    client = peer(mosquitto)
    client.publish_all(history.CONFIRMED)
    client.barrier()
    service.stop()
    link.cut()
    service.start()
    client.barrier()
    link._muted.update(link._sockets[:2])  # the outlet connects first
    client.publish(*history.UNCONFIRMED)
    with closing(sqlite3.connect(f"file:{service.state}/streamfit.db?mode=ro", uri=True)) as store:
        query = "SELECT 1 FROM outbox WHERE instr(publications, 'junk')"
        until(lambda: store.execute(query).fetchall())
    service.kill()
    save_state("state.tar.xz", service)


def test_cluster(daemon, managed, mosquitto, peer):
    link, jetstream = managed(Relay, mosquitto), managed(JetStream, 1).start()
    cluster, client = Cluster(jetstream, link, daemon), peer(mosquitto)
    (node,) = cluster.start(1, 3, partitions=2, windows=history.WINDOWS, config=history.CONFIG)
    client.publish_all(history.CONFIRMED)
    client.barrier()
    link._muted.update(link._sockets)
    for message in (history.UNCONFIRMED, history.IN_LOG):
        # Only the way from the broker stays open, so ticks arrive and no result leaves.
        link._muted.difference_update(link._sockets[1::2])
        before = jetstream.info("streamfit_log")["state"]["last_seq"]
        client.publish(*message)
        until(lambda at=before: jetstream.info("streamfit_log")["state"]["last_seq"] > at)
        until(lambda: "WILD" in str(asyncio.run(outboxes(jetstream))))
    node.kill()
    save_streams("cluster.json", jetstream)


def leave_unfinished(client, receiver):
    for message in unfinished.FIRST:
        client.publish(*message)
    client.result("PACED")
    client.publish(*unfinished.HELD_BACK)
    for _ in range(8):  # each may lie in either partition
        client.barrier()
    assert client.result("PACED")["date"] < unfinished.HELD_BACK[1]["date"]
    until(lambda: receiver.attempts > 1, "a refused notice")


def test_unfinished_state_directory(daemon, managed, mosquitto, peer):
    receiver, client = managed(Receiver), peer(mosquitto)
    receiver.fail()
    config = unfinished.CONFIG + receiver.config
    service = daemon(mosquitto, windows=unfinished.WINDOWS, config=config).start()
    leave_unfinished(client, receiver)
    service.kill()
    save_state("unfinished-state.tar.xz", service)

    service.start()
    client.result("PACED", date=unfinished.HELD_BACK[1]["date"])
    said = {"before": retained(client)}
    said["export"] = streamfit("export", "--state-dir", service.state).stdout.splitlines()
    client.publish(*unfinished.SPLITS_BAR)
    client.barrier()
    service.stop()
    client.result("WAITS", date=unfinished.SPLITS_BAR[1]["date"])
    service.start()
    save("unfinished-published.json", said | {"after": retained(client)})


def test_unfinished_cluster(daemon, managed, mosquitto, peer):
    receiver, jetstream = managed(Receiver), managed(JetStream, 1).start()
    receiver.fail()
    (node,) = Cluster(jetstream, mosquitto, daemon).start(
        1, 4, partitions=2, windows=unfinished.WINDOWS, config=unfinished.CONFIG + receiver.config
    )
    leave_unfinished(peer(mosquitto), receiver)
    node.kill()
    save_streams("unfinished-cluster.json", jetstream)


def test_unfinished_pickle():
    fit = RollingFit(**unfinished.FIT_ARGUMENTS)
    for tick in unfinished.FIT_TICKS:
        fit.update(**tick)
    save("unfinished-fit.pickle", pickle.dumps(fit))
    results = [fit.result, *(fit.update(*tick) for tick in unfinished.FIT_LATER)]
    save("unfinished-fit.json", [result.model_dump(mode="json") for result in results])


def save_state(name, service):
    with tarfile.open(Path(os.environ["FIXTURES"], name), "w:xz") as archive:
        archive.add(service.state, "state")


def save_streams(name, jetstream):
    streams = [
        {"config": jetstream.info(each)["config"], "records": asyncio.run(records(jetstream, each))}
        for each in STREAMS
    ]
    streams[-1]["records"] = []  # they would expire in seconds
    save(name, streams)


async def outboxes(jetstream):
    stored = await records(jetstream, "streamfit_state")
    found = [zlib.decompress(b64decode(data)) for name, _, data in stored if "outbox" in name]
    return [each for each in found if b"junk" in each]


async def records(jetstream, name):
    async with await nats.connect(jetstream.url) as client:
        streams, found = client.jsm(), []
        for sequence in range(1, (await streams.stream_info(name)).state.last_seq + 1):
            try:
                record = await streams.get_msg(name, sequence)
            except nats.js.errors.NotFoundError:
                continue
            found.append([record.subject, sequence, b64encode(record.data or b"").decode()])
        return found


def test_pickles():
    fit = RollingFit(20, periods_per_year=365, timezone="Asia/Tokyo", symbol="SPLIT")
    for tick in history.SPLIT:
        fit.update(**tick)
    fit.delete(history.SPLIT[20]["date"])
    fit.update("1990-02-01T03:00Z", 26, 25, 25.5, 25.25)
    save("fit.pickle", pickle.dumps(fit))
    save("result.pickle", pickle.dumps(fit.result))
    before = fit.result.model_dump(mode="json")
    after = fit.update("1990-01-31T16:00Z", 27, 25, 26, 26).model_dump(mode="json")
    save("fit.json", {"before": before, "after": after})


def test_names(daemon, peer):
    service = daemon(http=True, config="web.symbol_gauges = true\n" + history.CONFIG).start()
    client = peer(service)
    client.publish_all(history.CONFIRMED)
    client.barrier()
    found = {each.__name__: each() for each in (names.library, names.commands, names.settings)}
    found["metrics"] = names.metrics(service.get("/metrics")[1])
    save("names.json", {kind: sorted(each) for kind, each in found.items()})
