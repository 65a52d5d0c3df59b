"""A cluster keeps mends as a single daemon does, whichever node has the symbol."""

from tests.cluster.rig import balanced, held
from tests.support.bars import real
from tests.support.daemon import streamfit
from tests.support.market import alone, essence
from tests.support.waiting import until

CLEAN = real("IBM")[:40]
DAY = CLEAN[30]
SPIKED = [*CLEAN[:30], DAY | {"high": DAY["high"] * 100}, *CLEAN[31:]]
POLLS = [tick | {"streamfit": "poll"} for tick in SPIKED]
CONFIG = """
pace = "10ms"
ticks = [{filter = "streamfit/ticks/#"}, {filter = "vendor/+", shape = "own"}]
shapes.own = {date = "date", high = "high", low = "low", open = "open", close = "close"}
"""


def test_a_mend_outlasts_polls_a_vendors_messages_and_a_failover(cluster, peer):
    nodes, client = (
        cluster.start(2, jobs=3, partitions=1, windows=[20], config=CONFIG),
        peer(cluster),
    )

    def fix(*arguments):
        done = streamfit("fix", "A", *map(str, arguments), "--broker", cluster.broker.url)
        assert done.returncode == 0, done.stderr

    def ends_as(ticks):
        until(lambda: essence(client.result("A", 20)) == alone("A", ticks, 20), "the result")

    client.send("A", POLLS)
    ends_as(SPIKED)
    fix(DAY["date"], "--high", DAY["high"], "--low", DAY["low"])
    fix(CLEAN[3]["date"], "--accept")
    worker = next(node for node in nodes if "partition 0" in held(node))
    worker.process.terminate()
    nodes.remove(worker)
    balanced(nodes, 3)

    client.publish("vendor/A", SPIKED)
    ends_as(CLEAN)
    client.barrier(20)
    heard = len(client.on("streamfit/results/A/20"))
    client.send("A", POLLS)
    client.barrier(20)
    assert len(client.on("streamfit/results/A/20")) == heard

    rows = streamfit("export", "--cluster", cluster.jetstream.url).stdout.splitlines()
    assert rows[4].endswith(",accepted") and f" to={DAY['high']}/{DAY['low']}//" in rows[31]
    fix(DAY["date"], "--undo")
    ends_as(SPIKED)
