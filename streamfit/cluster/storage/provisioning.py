"""The three streams of a cluster: made by the first node, and checked by every other."""

from typing import Any

from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.jetstream.stream import Stream
from streamfit.cluster.storage.subjects import Names
from streamfit.errors import StreamfitError
from streamfit.settings import Settings

FORMAT = 1
"""The version of all that is stored in the streams. A release must open every earlier one."""

LEASE_SECONDS = 6
"""A node that has not been heard from for this long has lost its jobs."""

CHANGING = 0
"""The stored number of partitions while it is being changed. No release takes it for its own."""

_PARTITIONS, _IN_LOG = "streamfit_partitions", "streamfit_partitions_in_log"
_NODES_BYTES = 2**21
_NOT_CLUSTERED, _NO_PEERS, _NEEDS_MAX_BYTES, _TOO_MANY_STREAMS = 10074, 10005, 10113, 10027
_NO_ROOM = (10002, 10047, 10122)
"""JetStream's codes for no room: in the account, on the server, and in the limit for a stream."""


class Storage:
    """A cluster's streams: the `log` of ticks, the `state` of symbols, and the `nodes`' leases."""

    def __init__(self, link: Link, settings: Settings) -> None:
        self.link = link
        self.names = names = Names(settings.prefix, settings.nats.partitions)
        self.log = Stream(link, names.log_stream)
        self.state = Stream(link, names.state_stream)
        self.nodes = Stream(link, names.nodes_stream)
        self._nats = settings.nats

    async def stored_partitions(self) -> int | None:
        """The number of partitions that the state has, or None if the cluster has never run."""
        config = await self.state.config()
        return None if config is None else _partitions(config)

    async def other_partitions(self) -> str:
        """Words for an error, when the stored number of partitions is not that of our settings."""
        stored = await self.stored_partitions() or "being changed"
        return f"nats.partitions is {self.names.partitions} here, but {stored} in the cluster"

    async def prepare(self) -> None:
        """Make the missing streams. Of the others, change only a size that the settings give."""
        root = self.names.root
        stored = await self.stored_partitions()
        if stored is not None and await self.log.config() is None:
            raise StreamfitError(
                f"stream {self.log.name} has been deleted, and {self.state.name} counts on it. "
                f"Restore it; or run `streamfit export`, delete {self.state.name}, "
                "start afresh and `streamfit publish` the bars"
            )
        newest = {"max_msgs_per_subject": 1}
        await self._ensure(self.log, self._log_config(), "log_bytes")
        state = {"subjects": [f"{root}.state.>"], "max_bytes": self._nats.state_bytes or -1}
        await self._ensure(self.state, newest | state | {"discard": "new"}, "state_bytes")
        lease = {"subjects": [self.names.node()], "max_age": LEASE_SECONDS * 10**9}
        await self._ensure(self.nodes, newest | lease | {"max_bytes": _NODES_BYTES})
        await self._match_log()

    async def close_log(self) -> int:
        """Begin a change of partitions. Return how many the log has, or 0 if it is empty."""
        metadata = (await self.state.config() or {})["metadata"]
        former = int(metadata[_PARTITIONS]) or int(metadata[_IN_LOG])
        await _alter(self.state, {_PARTITIONS: CHANGING, _IN_LOG: former})
        own = [self.names.log("*"), self.names.bridge("*")]
        await _alter(self.log, {}, subjects=own, subject_transform=None)
        return former

    async def note_log_empty(self) -> None:
        await _alter(self.state, {_IN_LOG: 0})

    async def open_log(self) -> None:
        """End a change of partitions."""
        ours, log = {_PARTITIONS: self.names.partitions}, self._log_config()
        direct = {key: log[key] for key in ("subjects", "subject_transform")}
        await _alter(self.log, ours, **direct)
        await _alter(self.nodes, ours)
        await _alter(self.state, ours)

    async def _match_log(self) -> None:
        """Give the log the state's partitions. A failed first start or a restore can part them."""
        # A change of partitions writes the log's number first and the state's last.
        held = await self.stored_partitions()
        in_log = _partitions(await self.log.config() or {})
        if (
            held != self.names.partitions
            or in_log == held
            or held != await self.stored_partitions()
        ):
            return
        if await self.log.subjects(self.names.log("*")):
            raise StreamfitError(
                f"stream {self.log.name} has {in_log} partitions, but {self.state.name} has "
                f"{held}; restore both from one backup"
            )
        await self.open_log()

    def _log_config(self) -> dict[str, Any]:
        names, first = self.names, "{{wildcard(1)}}"
        direct, partition = f"{names.root}.ticks.*", f"{{{{partition({names.partitions},1)}}}}"
        return {
            "subjects": [direct, names.log("*"), names.bridge("*")],
            "subject_transform": {"src": direct, "dest": names.log(partition, "direct", first)},
            "republish": {"src": names.log("*"), "dest": names.wake(first), "headers_only": True},
            # A full log holds the senders back. It never drops a tick to make room.
            "max_bytes": self._nats.log_bytes,
            "discard": "new",
        }

    async def _ensure(self, stream: Stream, config: dict[str, Any], size: str = "") -> None:
        """Create or resize a stream. `size` names the setting behind its `max_bytes`."""
        if (found := await stream.config()) is not None:
            _partitions(found)  # which refuses a stream that is not ours
        metadata = {"streamfit_format": str(FORMAT), _PARTITIONS: str(self.names.partitions)}
        common = {"storage": "file", "num_replicas": self._nats.replicas, "metadata": metadata}
        try:
            if found is None:
                await stream.create(config | common | {"allow_direct": True, "allow_atomic": True})
            elif size in self._nats.model_fields_set and found["max_bytes"] != config["max_bytes"]:
                await _resize(stream, found, config["max_bytes"], size)
        except Unavailable as error:
            raise self._explained(error) from None

    def _explained(self, error: Unavailable) -> StreamfitError:
        """The error with its cure or, if waiting may help, the error as it is."""
        nats = self._nats
        if error.code == _NOT_CLUSTERED:
            return StreamfitError(
                f"this NATS server stands alone, and cannot keep {nats.replicas} replicas; "
                "cluster it, or set nats.replicas = 1"
            )
        if error.code == _NEEDS_MAX_BYTES:
            return StreamfitError(
                "this NATS account requires a size for every stream; set nats.state_bytes to the "
                "room for bars and results, such as 268435456 (256 MiB)"
            )
        if error.code == _TOO_MANY_STREAMS:
            return StreamfitError(f"{error}; a cluster needs three, so raise the max_streams")
        if error.code in _NO_ROOM or (error.code == _NO_PEERS and "insufficient" in str(error)):
            state = f" and {nats.state_bytes:,} (nats.state_bytes)" if nats.state_bytes else ""
            return StreamfitError(
                f"{error}. The streams reserve {nats.log_bytes:,} bytes (nats.log_bytes){state} "
                f"for each of {nats.replicas} replicas; lower that, or give NATS more room"
            )
        return error


async def _alter(stream: Stream, metadata: dict[str, int], **changes: Any) -> None:
    config = await stream.config() or {}
    merged = config["metadata"] | {key: str(value) for key, value in metadata.items()}
    await stream.update(config | changes | {"metadata": merged})


async def _resize(stream: Stream, config: dict[str, Any], size: int, setting: str) -> None:
    """Refuse a size below what the stream holds, since JetStream would drop records to fit."""
    if 0 < size < (held := await stream.bytes_held()):
        raise StreamfitError(
            f"nats.{setting} is {size:,}, but stream {stream.name} holds {held:,} bytes; raise it"
        )
    await stream.update(config | {"max_bytes": size})


def _partitions(config: dict[str, Any]) -> int:
    metadata, name = config.get("metadata") or {}, config["name"]
    stored = metadata.get("streamfit_format", "")
    if not stored.isdecimal():
        raise StreamfitError(f"stream {name} was not made by streamfit; choose another --prefix")
    if int(stored) > FORMAT:
        raise StreamfitError(
            f"stream {name} has format {stored}, from a newer streamfit; this one reads up to "
            f"{FORMAT}. Upgrade streamfit"
        )
    return int(metadata[_PARTITIONS])
