"""Work that a release left unfinished is finished by this one."""

import asyncio

from tests.cluster.rig import Cluster, JetStream, restore
from tests.released import unfinished
from tests.released.fixtures import Release, assert_retained, lasting
from tests.support.daemon import streamfit
from tests.support.receiver import Receiver
from tests.support.waiting import until

RELEASE = Release("d2415bf", "unfinished-")


def assert_finishes(service, client, receiver, *export_flags):
    assert_retained(client, RELEASE, "before")
    until(lambda: set(receiver.titles) == unfinished.NOTICES, "the unsent notices")
    exported = streamfit("export", *export_flags).stdout.splitlines()
    assert exported == RELEASE.json("published")["export"]
    client.publish(*unfinished.SPLITS_BAR)
    until(lambda: ",26.5,25.5,,4" in streamfit("export", *export_flags).stdout, "the split's bar")
    service.stop()  # which publishes what `pace` holds back
    assert_retained(client, RELEASE, "after")
    assert len(receiver.notices) == len(unfinished.NOTICES)


def test_a_state_directory(daemon, managed, mosquitto, peer):
    receiver, client = managed(Receiver), peer(mosquitto)
    config = unfinished.CONFIG + receiver.config
    service = daemon(mosquitto, windows=unfinished.WINDOWS, config=config)
    RELEASE.unpack_state(service)
    assert_finishes(service.start(), client, receiver, "--state-dir", service.state)


def test_a_clusters_records(daemon, managed, mosquitto, peer):
    receiver, client = managed(Receiver), peer(mosquitto)
    jetstream = managed(JetStream, 1).start()
    asyncio.run(restore(jetstream.url, RELEASE.json("cluster")))
    (node,) = Cluster(jetstream, mosquitto, daemon).start(
        1, 4, partitions=2, windows=unfinished.WINDOWS, config=unfinished.CONFIG + receiver.config
    )
    assert_finishes(node, client, receiver, "--cluster", jetstream.url)


def test_a_pickled_fit_keeps_its_calendar_and_its_waiting_split():
    fit = RELEASE.pickled("fit")
    results = [fit.result, *(fit.update(*tick) for tick in unfinished.FIT_LATER)]
    for wanted, result in zip(RELEASE.json("fit"), results, strict=True):
        assert lasting(wanted).items() <= result.model_dump(mode="json").items()
    assert results[0].flaw == "gap"
    assert results[-1].suspect is None
