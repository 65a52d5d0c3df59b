"""The few things that we do with a JetStream stream. Each may raise `Unavailable`.

Reading uses no consumer. Our place in a stream is committed along with what we made of it, so a
consumer's own place would only be a second one to keep in step.
"""

import asyncio
import json
from base64 import b64decode
from collections.abc import AsyncGenerator, Sequence
from datetime import datetime
from secrets import token_hex
from typing import Any, NamedTuple

from nats.aio.msg import Msg

from streamfit.cluster.jetstream.connection import Link, Request
from streamfit.cluster.jetstream.errors import Unavailable

Write = tuple[str, bytes]
"""A record to store: its subject and its data."""

_SECONDS = 3
_BYTES_A_SECOND = 2**20
_PART_BYTES = 2**20 - 2**12
"""The most data in one message: NATS's default `max_payload`, less room for headers."""

_READ_RECORDS = 500
_READ_BYTES = 2**20
_READS_AT_ONCE = 16
"""Reads at once are bounded, since a server drops a client that has 64 MB waiting for it."""

_NO_STREAM, _NO_MESSAGE = 10059, 10037
_ENDS = ("204", "404")


class Record(NamedTuple):
    """One message that a stream holds."""

    subject: str
    sequence: int
    data: bytes
    time: str = ""

    @property
    def stamp(self) -> float:
        """When it was stored, by the clock of the stream's leader. A restore keeps it."""
        return datetime.fromisoformat(self.time).timestamp()


class Stream:
    """One stream, by its name: a replicated list of records, each with a subject."""

    def __init__(self, link: Link, name: str) -> None:
        self.name = name
        self._link = link
        self._reads = asyncio.Semaphore(_READS_AT_ONCE)

    async def create(self, config: dict[str, Any]) -> None:
        await self._api("CREATE", config | {"name": self.name})

    async def update(self, config: dict[str, Any]) -> None:
        await self._api("UPDATE", config)

    async def last_sequence(self) -> int:
        """The highest sequence number that the stream has given out."""
        return int((await self._api("INFO", {}))["state"]["last_seq"])

    async def bytes_held(self) -> int:
        return int((await self._api("INFO", {}))["state"]["bytes"])

    async def config(self) -> dict[str, Any] | None:
        """The stream's configuration, or None if there is no such stream."""
        answer = await self._api("INFO", {}, absent=_NO_STREAM)
        return answer.get("config")

    async def subjects(self, pattern: str) -> list[str]:
        """The subjects that fit the pattern and hold a record."""
        found: dict[str, int] = {}
        while True:
            answer = await self._api("INFO", {"subjects_filter": pattern, "offset": len(found)})
            known = len(found)
            found |= answer["state"].get("subjects") or {}
            if len(found) >= answer.get("total", 0) or len(found) == known:
                return list(found)

    async def append(self, writes: Sequence[Write], expected: int | None = None) -> int:
        """Store all of these or none, and return the sequence of the last.

        With `expected`, they are stored only if that is the newest sequence of the last's subject.
        """
        requests, batch = [], token_hex(8)
        for number, (subject, payload) in enumerate(writes, 1):
            headers = {}
            if len(writes) > 1:
                headers = {"Nats-Batch-Id": batch, "Nats-Batch-Sequence": str(number)}
                if number == len(writes):
                    headers["Nats-Batch-Commit"] = "1"
            if number == len(writes) and expected is not None:
                headers["Nats-Expected-Last-Subject-Sequence"] = str(expected)
            requests.append(Request(subject, payload, headers or None))
        seconds = _SECONDS + sum(len(payload) for _, payload in writes) / _BYTES_A_SECOND
        return int(self._answer(await self._link.ask(requests, seconds))["seq"])

    async def renew(self, subject: str, payload: bytes) -> int:
        """Store a record that does no harm if it is stored twice."""
        replies = await self._link.ask([Request(subject, payload)], _SECONDS, repeatable=True)
        return int(self._answer(replies)["seq"])

    async def last(self, subject: str) -> Record | None:
        """The subject's newest record, from the leader."""
        answer = await self._api("MSG.GET", {"last_by_subj": subject}, absent=_NO_MESSAGE)
        if (found := answer.get("message")) is None:
            return None
        data = b64decode(found.get("data", ""))
        return Record(found["subject"], found["seq"], data, found["time"])

    async def read(self, subjects: str, after: int) -> tuple[list[Record], bool]:
        """The next records in order, and whether there are more. Any replica may answer.

        A replica can be behind, but it has no holes: what it leaves out, a later read will give.
        """
        query = {"next_by_subj": subjects, "seq": after + 1}
        query |= {"batch": _READ_RECORDS, "max_bytes": _READ_BYTES}
        request = Request(f"$JS.API.DIRECT.GET.{self.name}", json.dumps(query).encode())
        async with self._reads:
            *replies, end = await self._link.ask(
                [request], _SECONDS, _ends_reading, repeatable=True
            )
        records: list[Record] = []
        previous = "0"
        for reply in replies:
            headers = reply.headers or {}
            if headers["Nats-Last-Sequence"] != previous:
                raise Unavailable("part of an answer from JetStream was lost")
            previous = headers["Nats-Sequence"]
            subject, time = headers["Nats-Subject"], headers["Nats-Time-Stamp"]
            records.append(Record(subject, int(previous), reply.data, time))
        headers = end.headers or {}
        if headers.get("Status") not in _ENDS or headers.get("Nats-Last-Sequence", "0") != previous:
            raise Unavailable(f"cannot read stream {self.name}: {headers.get('Description')}")
        return records, headers.get("Nats-Num-Pending", "0") != "0"

    async def read_all(self, subjects: str, through: int = 0) -> list[Record]:
        """Every record of these subjects. Reaching `through` proves that no replica was behind."""
        return [record async for record in self.scan(subjects, through)]

    async def scan(self, subjects: str, through: int = 0) -> AsyncGenerator[Record, None]:
        """As `read_all`, for a reader that may not need them all."""
        after, more, tries = 0, True, 0
        while more or after < through:
            if not more:
                tries += 1
                if tries > 10:
                    raise Unavailable(f"a replica of stream {self.name} is behind")
                await asyncio.sleep(0.005 * tries)
            records, more = await self.read(subjects, after)
            for record in records:
                after = record.sequence
                yield record

    async def trim(self, subjects: str, through: int) -> None:
        """Delete the records of these subjects, up to and including this sequence."""
        await self._api("PURGE", {"filter": subjects, "seq": through + 1})

    async def _api(self, verb: str, body: dict[str, Any], absent: int = -1) -> dict[str, Any]:
        request = Request(f"$JS.API.STREAM.{verb}.{self.name}", json.dumps(body).encode())
        try:
            return self._answer(
                await self._link.ask([request], _SECONDS, repeatable=verb == "MSG.GET")
            )
        except Unavailable as error:
            if error.code != absent:
                raise
            return {}

    def _answer(self, replies: list[Msg]) -> dict[str, Any]:
        answer: dict[str, Any] = json.loads(replies[0].data)
        if error := answer.get("error"):
            reason = f"JetStream stream {self.name}: {error.get('description')}"
            raise Unavailable(reason, error.get("err_code", 0))
        return answer


def parts(data: bytes) -> list[bytes]:
    """Cut data into pieces that each fit a message."""
    return [data[start : start + _PART_BYTES] for start in range(0, len(data), _PART_BYTES)]


def _ends_reading(reply: Msg) -> bool:
    return "Nats-Sequence" not in (reply.headers or {})
