"""A partition's place in the log, and whether it still holds after a restore or a power cut.

The log and the state are two streams, so each can fall back to another moment. A log that has
fallen back gives out sequences that it gave before. Only their times tell the new records apart.
"""

from contextlib import aclosing
from typing import NamedTuple

from streamfit.cluster.storage.provisioning import Storage
from streamfit.runtime.logs import log


class Position(NamedTuple):
    """How far a worker has got in the log."""

    sequence: int = 0
    """The sequence of the last record that has been taken whole."""
    entries: int = 0
    """How many entries of the next record have been taken."""
    stamp: float = 0.0
    """The latest time at which any of those records was stored."""


async def aligned(storage: Storage, partition: int, position: Position) -> Position:
    """The position from which no record is missed: this one, unless a stream has fallen back."""
    stream, names = storage.log, storage.names
    # In this order, a record that comes meanwhile lies beyond `last`.
    last = await stream.last_sequence()
    newest = await stream.last(names.log(partition))
    sequence, entries = min(position.sequence, last), 0
    async with aclosing(
        stream.scan(names.log(partition), newest.sequence if newest else 0)
    ) as scan:
        async for record in scan:
            if record.stamp > position.stamp:
                sequence = min(sequence, record.sequence - 1)
                break
            if record.sequence > position.sequence:
                entries = position.entries
                break
    trimmed = await stream.last(names.trimmed(partition))
    if sequence < position.sequence:
        _report(partition, "the log is older than the state")
    elif trimmed is not None and int(trimmed.data) > sequence:
        await stream.trim(trimmed.subject, trimmed.sequence)
        _report(partition, "the state is older than the log")
    return Position(sequence, entries, position.stamp)


async def trim(storage: Storage, partition: int, through: int) -> None:
    """Drop the committed records, and then note how far: a full log had no room for that before."""
    stream, subject = storage.log, storage.names.trimmed(partition)
    await stream.trim(storage.names.log(partition), through)
    sequence = await stream.renew(subject, b"%d" % through)
    await stream.trim(subject, sequence - 1)


def _report(partition: int, finding: str) -> None:
    log.warning(
        "restore noticed",
        partition=partition,
        reason=f"{finding}. New ticks are safe; send again any that came since the older copy",
    )
