"""A fence: the sole right to write one job's records.

A job's *head* is a small record that every one of its commits replaces. Whoever knows the sequence
number of the newest head holds the right.
"""

from collections.abc import Sequence
from functools import partial
from secrets import token_hex

from streamfit.cluster.jetstream.errors import Failures, Fenced, Unavailable
from streamfit.cluster.jetstream.stream import Record, Stream, Write

_MARK = 16
_WRONG_SEQUENCE = 10071


class Fence:
    """Commits a job's records, for as long as no other node has taken the job.

    Every commit is an atomic batch that ends in a new head, and names the one it replaces.
    So once another node has written a head, JetStream refuses all that we send, however long it
    has waited in a socket. A commit that is sent twice is stored once for the same reason.
    """

    def __init__(self, stream: Stream, subject: str, failures: Failures, job: str) -> None:
        self.head = b""
        self.sequence = 0
        self.left_at = 0.0
        """When the former owner wrote its last head, by JetStream's clock."""
        self._stream = stream
        self._subject = subject
        self._outlast = partial(failures.outlast, job)

    async def claim(self) -> None:
        """Shut the former owner out. `head` is then as that owner left it."""
        if last := await self._outlast(partial(self._stream.last, self._subject)):
            self.head, self.sequence, self.left_at = head_of(last), last.sequence, last.stamp
        await self.confirm()

    async def confirm(self) -> None:
        """Raise `Fenced` unless the job is still ours."""
        await self.commit([], self.head)

    async def commit(self, writes: Sequence[Write], head: bytes) -> None:
        """Store the writes and a new head, however long that takes, or raise `Fenced`."""
        self.sequence = await self._outlast(partial(self._attempt, writes, marked(head)))
        self.head = head

    async def _attempt(self, writes: Sequence[Write], head: bytes) -> int:
        try:
            return await self._stream.append([*writes, (self._subject, head)], self.sequence)
        except Unavailable as error:
            # A leader that dies may have stored it and not answered.
            last = await self._stream.last(self._subject)
            found = last.sequence if last else 0
            if found < self.sequence and error.code == _WRONG_SEQUENCE:
                raise Fenced("its stream was purged or restored") from None
            if last is None or found <= self.sequence:
                raise
            if last.data != head:
                raise Fenced("another node has taken it") from None
            return last.sequence


def marked(head: bytes) -> bytes:
    """A head's stored form. It starts with a random mark, by which a writer knows its own."""
    return token_hex(_MARK // 2).encode() + head


def head_of(record: Record) -> bytes:
    return record.data[_MARK:]
