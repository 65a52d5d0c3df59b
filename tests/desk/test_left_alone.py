"""A desk goes through random faults. After each it is right again by itself, and it has told.

By default each kind of fault comes once. FAULTS sets their number, and a cluster gets a third as
many. SEED chooses another run, and ONLY names the kinds to draw from, with commas between.
"""

import os
import random
import time
from functools import partial

import pytest

from tests.cluster.rig import Cluster, JetStream
from tests.desk import faults
from tests.desk.rig import Desk

FAULTS = int(os.environ.get("FAULTS") or 0)
SEED = int(os.environ.get("SEED") or 1)
ONLY = os.environ.get("ONLY")

pytestmark = [pytest.mark.soak, pytest.mark.timeout(900 + 120 * FAULTS)]


def go_through(desk, kinds, count):
    """Each kind comes once, in random order, before any comes again."""
    kinds = [getattr(faults, name) for name in ONLY.split(",")] if ONLY else kinds
    plan = [kind for _ in range(count or 1) for kind in desk.rng.sample(kinds, len(kinds))]
    for number, fault in enumerate(plan[: count or None], 1):
        began, told = time.monotonic(), len(desk.told)
        print(f"{number} {fault.__name__}:", end=" ", flush=True)
        fault(desk)
        desk.settle()
        print(f"{time.monotonic() - began:.0f} s, {len(desk.told) - told} notices", flush=True)
    desk.market.trade()
    desk.await_results()


@pytest.fixture
def desk(tmp_path, managed, request):
    def start(*parts):
        made = Desk(tmp_path, managed, random.Random(SEED), *parts)
        request.addfinalizer(made.close)
        return made.start()

    return start


def test_a_daemon(desk, daemon, broker):
    running = desk(partial(daemon, broker), broker)
    running.back_up()
    go_through(running, faults.OF_A_DAEMON, FAULTS)


def test_a_cluster(desk, daemon, managed, mosquitto):
    cluster = Cluster(managed(JetStream, 1).start(), mosquitto, daemon)
    running = desk(partial(cluster.node, partitions=2), mosquitto, cluster.jetstream)
    go_through(running, faults.OF_A_CLUSTER, -(-FAULTS // 3))
