"""What users stored with a release opens whole."""

import asyncio

import pytest

from streamfit import Result, RollingFit
from tests.cluster.rig import Cluster, JetStream, restore
from tests.released import history
from tests.released.fixtures import assert_retained, each_release, lasting
from tests.support.daemon import streamfit

_, EURO = next(message for message in history.CONFIRMED if "EUR" in message[0])
UNTOUCHED = [("SPLIT", "SPLIT", history.SPLIT), ("EUR%2FUSD", "EUR/USD", EURO[:38] + EURO[39:])]


def alone(symbol, ticks):
    fit = RollingFit(20, symbol=symbol)
    for tick in ticks:
        fit.update(**tick)
    return fit.result.model_dump(mode="json")


def assert_goes_on(client, release, *export_flags):
    assert client.expect("streamfit/rejected")["reason"].startswith("tick 2 of 2")
    assert_retained(client, release, "before")
    # These symbols have had no tick since the release stored them.
    for topic, symbol, ticks in UNTOUCHED:
        wanted = alone(symbol, ticks)
        assert wanted["forecast_21"] and wanted["vol_low"]
        client.expect(f"streamfit/results/{topic}/20", **lasting(wanted))
    exported = streamfit("export", *export_flags).stdout.splitlines()
    assert exported == release.json("published")["export"]
    client.publish_all(history.LATER)
    assert_retained(client, release, "after")
    assert_takes_mends(client, *export_flags)


def assert_takes_mends(client, *export_flags):
    """A mend of a day that the release stored holds, and its undoing leaves all as it was."""
    before, bar = streamfit("export", *export_flags).stdout, history.SPLIT[20]
    client.send("SPLIT", bar | {"high": 110, "streamfit": "mend"}, bar | {"streamfit": "poll"})
    client.barrier()
    rows = streamfit("export", *export_flags).stdout.splitlines()
    old = f"SPLIT,{bar['date']},,101.0,97.0,100.0,"
    new = f"SPLIT,{bar['date']},,110.0,97.0,100.0,,from=101.0/97.0//100.0 to=110.0/97.0//100.0"
    assert rows[1:] == [new if row == old else f"{row}," for row in before.splitlines()[1:]]
    assert new in rows
    client.send("SPLIT", {"date": bar["date"], "streamfit": "undo"})
    client.barrier()
    assert streamfit("export", *export_flags).stdout == before


@each_release
def test_a_state_directory(release, daemon, mosquitto, peer):
    service = daemon(mosquitto, windows=history.WINDOWS, config=history.CONFIG)
    release.unpack_state(service)
    client = peer(mosquitto)
    service.start()
    client.publish(*history.IN_LOG)
    assert_goes_on(client, release, "--state-dir", service.state)


@each_release
def test_a_clusters_records(release, daemon, managed, mosquitto, peer):
    jetstream, client = managed(JetStream, 1).start(), peer(mosquitto)
    asyncio.run(restore(jetstream.url, release.json("cluster")))
    Cluster(jetstream, mosquitto, daemon).start(
        1, jobs=3, partitions=2, windows=history.WINDOWS, config=history.CONFIG
    )
    assert_goes_on(client, release, "--cluster", jetstream.url)


@each_release
def test_a_pickled_fit(release):
    fit, wanted = release.pickled("fit"), release.json("fit")
    assert lasting(wanted["before"]).items() <= fit.result.model_dump(mode="json").items()
    result = fit.update("1990-01-31T16:00Z", 27, 25, 26, 26)
    assert lasting(wanted["after"]).items() <= result.model_dump(mode="json").items()


@pytest.mark.filterwarnings("error")
@each_release
def test_a_pickled_result(release):
    result = release.pickled("result")
    fields = result.model_dump(mode="json")
    assert release.json("fit")["before"].items() <= fields.items()
    assert list(fields) == list(Result.model_fields)
    assert all(result[name] == getattr(result, name) for name in fields)
