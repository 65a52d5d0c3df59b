"""A cluster's streams and subjects, and the partition that a symbol belongs to.

All of this is part of the stored format.
"""

import re
from functools import lru_cache
from hashlib import blake2b

from streamfit.topics import level

OWN_RECORD = "book"
"""The last token in the subject of a symbol's own record. A page of bars has its number there."""

_RESERVED = str.maketrans({".": "%2E", "*": "%2A", ">": "%3E"})


class Names:
    """The names of the streams and subjects, for one `prefix` setting."""

    def __init__(self, prefix: str, partitions: int) -> None:
        self.partitions = partitions
        name = re.sub(r"[^\w-]", "-", prefix, flags=re.ASCII)
        if not prefix.isascii():
            name += f"-{digest(prefix)[:8]}"
        self.log_stream = f"{name}_log"
        self.state_stream = f"{name}_state"
        self.nodes_stream = f"{name}_nodes"
        # Not the bare prefix: a NATS server that is also the MQTT broker turns topics to subjects.
        self.root = root = f"{name}_cluster"
        self.settings = f"{root}.state.settings"
        self.changeover = f"{root}.state.changeover"
        self.repartition = f"{root}.state.repartition"
        self.all_symbols = f"{root}.state.*.*.{OWN_RECORD}"

    def partition(self, symbol: str) -> int:
        return _fnv1a(symbol) % self.partitions

    def direct(self, symbol: str) -> str:
        return f"{self.root}.ticks.{token(symbol)}"

    def log(self, partition: int | str, kind: str = "*", source: str = "*") -> str:
        return f"{self.root}.log.{partition}.{kind}.{source}"

    def wake(self, partition: int | str) -> str:
        return f"{self.root}.wake.{partition}"

    def bridge(self, key: str, item: str = "*") -> str:
        return f"{self.root}.bridge.{key}.{item}"

    def trimmed(self, partition: int) -> str:
        """Where a partition notes how far it has trimmed: a bridge's subject, to fit the log."""
        return self.bridge("trimmed", str(partition))

    def notices(self, item: str) -> str:
        return f"{self.root}.state.notices.{item}"

    def state(self, partition: int, item: str = ">") -> str:
        return f"{self.root}.state.{partition}.{item}"

    def partition_of_state(self, subject: str) -> int:
        return int(subject.split(".")[2])

    def symbol(self, symbol: str, item: int | str = "*") -> str:
        """The subject of a symbol's record. It has a digest, since a symbol may be too long."""
        return self.state(self.partition(symbol), f"{digest(symbol)}.{item}")

    def node(self, node: str = "*") -> str:
        return f"{self.root}.nodes.{node}"


def token(symbol: str) -> str:
    """A symbol as one token of a subject."""
    return level(symbol).translate(_RESERVED)


@lru_cache(maxsize=65536)
def digest(text: str) -> str:
    return blake2b(text.encode(), digest_size=16).hexdigest()


@lru_cache(maxsize=65536)
def _fnv1a(symbol: str) -> int:
    """The hash of the server's own `partition` function, which places direct publications."""
    value = 0x811C9DC5
    for byte in token(symbol).encode():
        value = (value ^ byte) * 0x01000193 & 0xFFFFFFFF
    return value
