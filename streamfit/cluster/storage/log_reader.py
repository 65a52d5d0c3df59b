"""One partition's share of the log, as entries in order."""

import asyncio
import time
from collections import deque
from contextlib import suppress

from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.jetstream.stream import Record
from streamfit.cluster.storage.log_entries import Entry, Unpacker
from streamfit.cluster.storage.log_position import Position, aligned, trim
from streamfit.cluster.storage.provisioning import Storage
from streamfit.settings import Settings

_LOOK_EVERY = 1.0
"""Seconds between reads of a quiet log, since the message that announces a record can be lost."""

_TRIM_EVERY = 2.0
_LARGE_BYTES = 2**13


class LogReader:
    """Fetches a partition's records, hands out their entries, and keeps the position."""

    def __init__(
        self, settings: Settings, storage: Storage, partition: int, position: Position
    ) -> None:
        self.position = position
        self.complete_until = 0.0
        """Once nothing is `waiting`, every tick that was sent before this time has been taken."""
        self._storage = storage
        self._partition = partition
        self._unpacker = Unpacker(settings, storage.names)
        self._records: deque[Record] = deque()
        self._entries: deque[Entry] = deque()
        self._read = self._announced = self._unpacked = position.sequence
        self._more = True
        self._look_at = self._trim_at = 0.0
        self._trimmed = 0
        self._aligned_at: int | None = None

    @property
    def waiting(self) -> bool:
        """Whether there is something at hand to take."""
        return bool(self._entries or self._records)

    @property
    def behind(self) -> bool:
        """Whether the log is known to hold more than has been taken."""
        return self.waiting or self._more or self._announced > self._read

    @property
    def is_aligned(self) -> bool:
        """Whether the position has been checked against the log on this connection."""
        return self._aligned_at == self._storage.link.breaks

    def announce(self, sequence: int) -> None:
        self._announced = max(self._announced, sequence)

    async def fill(self, fed_until: float) -> None:
        """Fetch more records. The bridges have logged every tick sent before `fed_until`."""
        if self.waiting or not (self.behind or time.monotonic() >= self._look_at):
            return
        if not self.is_aligned:
            await self._align()
        subjects = self._storage.names.log(self._partition)
        announced = self._announced
        records, more = await self._storage.log.read(subjects, self._read)
        if not self.is_aligned:
            self._more = True
            return
        self._more, self._look_at = more, time.monotonic() + _LOOK_EVERY
        self._records += records
        self._read = records[-1].sequence if records else self._read
        if not more and self._read >= announced:
            self.complete_until = fed_until

    async def take(self) -> Entry | None:
        while not self._entries:
            if not self._records:
                return None
            record = self._records[0]
            if len(record.data) > _LARGE_BYTES or self._unpacker.amid_batch:
                entries = await asyncio.to_thread(self._unpacker.entries, record)
            else:
                entries = self._unpacker.entries(record)
            self._unpacked = self._records.popleft().sequence
            self._entries += entries[self.position.entries :]
            self.position = self.position._replace(stamp=max(self.position.stamp, record.stamp))
        entry = self._entries.popleft()
        sequence, taken, stamp = self.position
        place = (sequence, taken + 1) if self._entries else (self._unpacked, 0)
        self.position = Position(*place, stamp)
        return entry

    async def trim(self) -> None:
        """Now and then, drop the records that were taken. Call it only after a commit of them."""
        through = self.position.sequence
        if self.is_aligned and through > self._trimmed and time.monotonic() >= self._trim_at:
            self._trim_at = time.monotonic() + _TRIM_EVERY
            with suppress(Unavailable):
                await trim(self._storage, self._partition, through)
                self._trimmed = through

    async def _align(self) -> None:
        breaks = self._storage.link.breaks
        self.position = await aligned(self._storage, self._partition, self.position)
        self._read = self._announced = self.position.sequence
        self._trimmed = min(self._trimmed, self._read)
        self._unpacker.drop_parts()
        self._aligned_at = breaks
