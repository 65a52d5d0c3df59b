"""Ticks per CPU-second of a cluster's bridge and workers, and the time that a takeover takes.

Run as `python -m benchmarks.cluster [cost|takeover]`. It starts three NATS servers and Mosquitto on
this machine. Settings are the defaults, and every symbol has enough bars for every field.
"""

import asyncio
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from copy import copy
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from streamfit.cluster.bridge import Bridge
from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Failures
from streamfit.cluster.job import Job, NodeContext, end
from streamfit.cluster.storage.history import history
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.subjects import Names
from streamfit.cluster.storage.summary_mirror import Mirror
from streamfit.cluster.worker import Worker
from streamfit.pipeline.health import Health
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.runtime import logs
from streamfit.settings import Settings
from tests.cluster.rig import (
    BRIDGE,
    STREAMS,
    Cluster,
    JetStream,
    balanced,
    held,
    holder,
    pause,
    resume,
)
from tests.support.bars import day
from tests.support.brokers import Mosquitto
from tests.support.client import Peer
from tests.support.daemon import Daemon
from tests.support.waiting import until

SYMBOLS, BARS, TICKS, ROUNDS = 500, 520, 20_000, 3
PARTITIONS, WINDOWS = 16, (20, 60, 252)

Messages = list[tuple[str, Any]]


class Market:
    """Random walks. A revision moves the close of the newest day, and may widen its range."""

    def __init__(self) -> None:
        self._random = random.Random(1)
        self._newest: dict[str, dict[str, Any]] = {}

    def backfill(self) -> Messages:
        return [(f"streamfit/ticks/S{n}", list(self._walk(f"S{n}"))) for n in range(SYMBOLS)]

    def revisions(self) -> Messages:
        messages = []
        for symbol in self._random.choices(list(self._newest), k=TICKS):
            bar = self._newest[symbol]
            close = round(bar["close"] * self._random.lognormvariate(0, 0.003), 4)
            bar |= {"close": close, "high": max(bar["high"], close), "low": min(bar["low"], close)}
            messages.append((f"streamfit/ticks/{symbol}", dict(bar)))
        return messages

    def _walk(self, symbol: str) -> Iterator[dict[str, Any]]:
        path = [100.0]
        for number in range(BARS):
            path = path[-1:]
            for _ in range(6):
                path.append(round(path[-1] * self._random.lognormvariate(0, 0.007), 4))
            prices = {"open": path[0], "high": max(path), "low": min(path), "close": path[-1]}
            self._newest[symbol] = {"date": str(day(number))} | prices
            yield dict(self._newest[symbol])


async def cost(cluster: Cluster, feed: Peer) -> None:
    """The bridge and then the workers run alone in this process, each through a backlog."""
    settings = Settings(broker=cluster.broker.url, cluster=cluster.jetstream.url.split(","))
    logs.configure(settings.model_copy(update={"log_level": "error"}))
    storage, failures, metrics = Storage(Link(settings), settings), Failures(), Metrics()
    await failures.outlast("benchmark", storage.prepare)
    mirror = Mirror(storage, LiveState({}, partial(history, storage)), failures)
    node = NodeContext(settings, storage, failures, metrics, mirror, Health())
    servers = [psutil.Process(each.process.pid) for each in cluster.jetstream.servers.values()]
    broker = psutil.Process(cluster.broker.process.pid)

    def clocks() -> list[float]:
        others = [sum(sum(each.cpu_times()[:2]) for each in group) for group in (servers, [broker])]
        return [time.thread_time(), *others]

    def counted(name: str) -> float:
        return metrics.registry.get_sample_value(f"streamfit_{name}_total") or 0

    async def wait(condition: Callable[[], bool]) -> None:
        while not condition():
            await asyncio.sleep(0.05)

    async def finish(jobs: list[Job], tasks: list[asyncio.Task[None]]) -> None:
        for job in jobs:
            job.stop()
        await asyncio.gather(*tasks)

    async def carry(messages: Messages) -> list[float]:
        # An empty array is passed over, and so marks the end of the backlog.
        await asyncio.to_thread(feed.publish_all, [*messages, ("streamfit/ticks/end", [])])
        before, ends = clocks(), counted("passed_over")
        bridging = copy(node)
        bridging.turn = asyncio.Lock()
        bridge = Bridge(bridging, "streamfit/ticks/#")
        task = asyncio.create_task(bridge.run())
        await wait(lambda: bridge.serving and (not messages or counted("passed_over") > ends))
        await finish([bridge], [task])
        return [now - then for now, then in zip(clocks(), before, strict=True)]

    async def fit(ticks: int) -> list[float]:
        before, target = clocks(), counted("ticks") + ticks
        if node.turn.locked():
            node.turn.release()
        await wait(lambda: counted("ticks") >= target)
        return [now - then for now, then in zip(clocks(), before, strict=True)]

    market = Market()
    await carry([])
    await carry(market.backfill())
    workers: list[Job] = [Worker(node, partition) for partition in range(PARTITIONS)]
    tasks = [asyncio.create_task(worker.run()) for worker in workers]
    following = asyncio.create_task(mirror.run())
    await fit(SYMBOLS * BARS)
    spent: dict[str, list[list[float]]] = {"bridge": [], "worker": []}
    for _ in range(ROUNDS):
        # The workers stay loaded, but get no turn until the bridge, with turns of its own, is done.
        await node.turn.acquire()
        spent["bridge"].append(await carry(market.revisions()))
        spent["worker"].append(await fit(TICKS))
    await finish(workers, tasks)
    await end([following])
    await storage.link.close()

    print(f"Ticks per CPU-second: median (range) of {ROUNDS} rounds of {TICKS:,} revisions")
    for stage, rounds in spent.items():
        for place, part in enumerate(("streamfit", "three NATS servers", "Mosquitto")):
            rates = sorted(TICKS / max(each[place], 0.01) for each in rounds)
            spread = f"({rates[0]:,.0f} to {rates[-1]:,.0f})"
            print(f"  {stage:7}{part:20}{median(rates):9,.0f} {spread}")


def takeover(cluster: Cluster, feed: Peer) -> None:
    """From a fault until every partition has published the result of a tick sent after it."""
    names, days = Names("streamfit", PARTITIONS), count(BARS)
    probes = {names.partition(f"S{n}"): f"S{n}" for n in range(SYMBOLS)}.values()
    options = {"partitions": PARTITIONS, "windows": WINDOWS}
    nodes = cluster.start(3, PARTITIONS + 1, **options)
    listener = Peer(cluster.port, *(f"streamfit/results/{symbol}/20" for symbol in probes))

    def probe() -> float:
        began, date = time.monotonic(), str(day(next(days)))
        tick = {"date": date, "high": 101, "low": 99}
        feed.publish_all([(f"streamfit/ticks/{symbol}", tick) for symbol in probes])
        for symbol in probes:
            listener.result(symbol, 20, date=date)
        return time.monotonic() - began

    def lose(node: Daemon, fault: Callable[[Daemon], None]) -> float:
        fault(node)
        seconds = probe()
        node.kill()
        nodes[nodes.index(node)] = cluster.node(**options).start()
        return seconds

    def lose_leader(stream: str) -> float:
        leader = cluster.jetstream.leader(stream)
        leader.kill()
        seconds = probe()
        leader.start()
        until(lambda: all_current(cluster), "the server to catch up")
        return seconds

    def lose_machine() -> float:
        """No connection is closed, so the others have to notice the silence."""
        leader, node = cluster.jetstream.leader("streamfit_nodes"), holder(nodes)
        pause(leader)
        pause(node)
        seconds = probe()
        resume(leader)
        resume(node)
        until(lambda: all_current(cluster), "the server to catch up")
        return seconds

    def worker() -> Daemon:
        return next(node for node in nodes if BRIDGE not in held(node))

    faults: dict[str, Callable[[], float]] = {
        "no fault": probe,
        "kill -9 of a worker": lambda: lose(worker(), Daemon.kill),
        "kill -9 of the bridge": lambda: lose(holder(nodes), Daemon.kill),
        "the bridge paused": lambda: lose(holder(nodes), pause),
        "kill -9 of the log's leader": partial(lose_leader, "streamfit_log"),
        "kill -9 of the state's leader": partial(lose_leader, "streamfit_state"),
        "bridge and leases' leader paused": lose_machine,
    }
    feed.publish_all(Market().backfill())
    probe()
    print(f"Seconds to the next results from all partitions, in {ROUNDS} rounds")
    for name, fault in faults.items():
        times = []
        for _ in range(ROUNDS):
            balanced(nodes, PARTITIONS + 1)
            probe()
            times.append(fault())
        print(f"  {name:34}{'  '.join(f'{each:5.2f}' for each in sorted(times))}", flush=True)
    listener.close()


def all_current(cluster: Cluster) -> bool:
    groups = [cluster.jetstream.info(stream)["cluster"] for stream in STREAMS]
    return all(
        group.get("leader") and all(replica["current"] for replica in group["replicas"])
        for group in groups
    )


def measure(part: str) -> None:
    with ExitStack() as stack:
        directory, numbers = Path(stack.enter_context(tempfile.TemporaryDirectory())), count()

        def make(kind: Any, *arguments: Any, **options: Any) -> Any:
            made = kind(directory / str(next(numbers)), *arguments, **options)
            stack.callback(made.kill)
            return made

        broker = make(Mosquitto, "max_inflight_messages 256").start()
        cluster = Cluster(make(JetStream, 3).start(), broker, partial(make, Daemon))
        stack.callback((feed := Peer(broker.port)).close)
        if part == "cost":
            asyncio.run(cost(cluster, feed))
        else:
            takeover(cluster, feed)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["cost", "takeover"]:
        measure(part)
