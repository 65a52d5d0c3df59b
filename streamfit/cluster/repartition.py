"""Changes the number of partitions, in place, while no node serves.

1. Mark the streams, so that no node joins, and close the log to bridges and direct feeds.
2. Have the former partitions' workers empty the log.
3. Move each symbol's records to its new partition.
4. Open the log and take the mark away.

Ticks wait at the broker meanwhile. After a crash, the next node to start goes on from the mark.
"""

import asyncio
from collections import defaultdict
from contextlib import suppress
from copy import copy

from streamfit.cluster.jetstream.errors import Fenced, Unavailable
from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.jetstream.stream import Record, Write
from streamfit.cluster.job import NodeContext, end
from streamfit.cluster.membership.leases import BEAT_SECONDS, Leases
from streamfit.cluster.membership.shared_settings import SharedSettings
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.subjects import OWN_RECORD
from streamfit.cluster.storage.symbol_state import SymbolState
from streamfit.cluster.worker import Worker
from streamfit.errors import StreamfitError
from streamfit.runtime.logs import log

_NAME = "repartition"
_BATCH_RECORDS = 150
_LOOK_EVERY = 0.05


async def repartition(node: NodeContext, leases: Leases, shared: SharedSettings) -> None:
    """Return once the cluster has our number of partitions. One of the nodes does the work."""
    storage, wanted = node.storage, node.storage.names.partitions

    async def is_due() -> bool:
        return await storage.stored_partitions() not in (None, wanted)

    if not await is_due():
        return
    usual, leases.settings = leases.settings, f"{wanted} partitions"
    try:
        await leases.beat()
        if await leases.any_alive(lambda member: member.settings != leases.settings):
            if await is_due():
                raise StreamfitError(
                    f"{await storage.other_partitions()}; to change it, stop every node and "
                    "start again"
                )
            return
        while await is_due():
            if leases.name == min(leases.members):
                await shared.check_unchanged()
                with suppress(Fenced):
                    await _while_beating(node, leases)
            await asyncio.sleep(BEAT_SECONDS)
            await leases.beat()
    finally:
        leases.settings = usual


async def _while_beating(node: NodeContext, leases: Leases) -> None:
    work = asyncio.create_task(_change(node))
    try:
        while not work.done():
            await asyncio.wait([work], timeout=BEAT_SECONDS)
            with suppress(Unavailable):
                await leases.beat()
        work.result()
    finally:
        await end([work])


async def _change(node: NodeContext) -> None:
    storage, names = node.storage, node.storage.names
    fence = Fence(storage.state, names.repartition, node.failures, _NAME)
    await fence.claim()
    if await storage.stored_partitions() == names.partitions:
        return
    log.info("changing the number of partitions", to=names.partitions)
    if former := await storage.close_log():
        for head in await storage.log.subjects(names.bridge("*", "head")):
            await Fence(storage.log, head, node.failures, _NAME).claim()
        await _empty_log(node, former)
        await fence.confirm()
        await storage.note_log_empty()
    held = await storage.state.subjects(names.all_symbols)
    for partition in sorted({names.partition_of_state(subject) for subject in held}):
        await _move_symbols(storage, partition, fence)
    await fence.confirm()
    await storage.open_log()
    log.info("the number of partitions has changed", to=names.partitions, symbols=len(held))


async def _empty_log(node: NodeContext, partitions: int) -> None:
    former = copy(node)
    former.storage = storage = Storage(node.storage.link, node.settings)
    storage.names.partitions = partitions
    former.notices_wanted, former.undelivered = bool(node.settings.notify), {}
    for partition in range(partitions):
        newest = await storage.log.last(storage.names.log(partition))
        worker, through = Worker(former, partition), newest.sequence if newest else 0
        task = asyncio.create_task(worker.run())
        try:
            while not (task.done() or worker.has_taken(through)):
                await asyncio.sleep(_LOOK_EVERY)
            worker.stop()
            await task
        finally:
            await end([task])
        if through:
            await storage.log.trim(storage.names.log(partition), through)


async def _move_symbols(storage: Storage, partition: int, fence: Fence) -> None:
    """Move a former partition's symbols. Each is copied whole before its former records go."""
    names, state = storage.names, storage.state
    newest = await state.last(names.state(partition))
    owners: defaultdict[str, dict[str, Record]] = defaultdict(dict)
    for record in await state.read_all(names.state(partition), newest.sequence if newest else 0):
        owner, _, item = record.subject.rpartition(".")
        owners[owner][item] = record
    writes: list[Write] = []
    copied: dict[str, int] = {}

    async def flush() -> None:
        await fence.commit(writes, b"")
        for owner, through in copied.items():
            await state.trim(f"{owner}.*", through)
        writes.clear()
        copied.clear()

    for owner, items in owners.items():
        symbol = SymbolState.decode(items[OWN_RECORD].data).symbol if OWN_RECORD in items else None
        if symbol is not None and names.partition(symbol) != partition:
            writes += [(names.symbol(symbol, item), each.data) for item, each in items.items()]
            copied[owner] = max(each.sequence for each in items.values())
            if len(writes) >= _BATCH_RECORDS:
                await flush()
    await flush()
