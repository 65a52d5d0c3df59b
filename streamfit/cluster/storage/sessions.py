"""The bridges' MQTT sessions, and the record of those that earlier settings left at the broker."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from streamfit.cluster.jetstream.fence import head_of, marked
from streamfit.cluster.jetstream.stream import Write
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.subjects import digest
from streamfit.settings import Settings


class Sessions(NamedTuple):
    """An MQTT session for each tick filter. Where filters overlap, the first carries the tick."""

    client_id: str
    filters: list[str]

    @classmethod
    def of(cls, settings: Settings) -> "Sessions":
        return cls(settings.session_id, [each.filter for each in settings.subscriptions])

    def name(self, tick_filter: str) -> str:
        """The MQTT client id of a filter's bridge."""
        return f"{self.client_id}-in-{digest(tick_filter)[:8]}"


def to_change_over(storage: Storage, former: Sequence[Sessions]) -> Write:
    """The record which says that these sessions may still hold ticks, and must be emptied."""
    return storage.names.changeover, marked(json.dumps(former).encode())


def listed(head: bytes) -> list[Sessions]:
    """The sessions in a record that `to_change_over` made, oldest first."""
    return [Sessions(*each) for each in json.loads(head or b"[]")]


async def pending_changeover(storage: Storage) -> list[Sessions]:
    record = await storage.state.last(storage.names.changeover)
    return listed(head_of(record)) if record else []
