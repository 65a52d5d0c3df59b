"""The settings on which all nodes must agree. They are stored, and change only while unused."""

import json
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from streamfit.cluster.membership.leases import Leases
from streamfit.cluster.storage.history import history, summaries
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.sessions import Sessions, pending_changeover, to_change_over
from streamfit.cluster.storage.subjects import digest
from streamfit.errors import StreamfitError
from streamfit.runtime.logs import log
from streamfit.settings import Settings


class SharedSettings:
    """Compares this node's settings with the stored ones."""

    def __init__(self, settings: Settings, storage: Storage) -> None:
        self._settings = settings
        self._storage = storage
        self._ours = _binding(settings)
        self._text = json.dumps(_shared(settings), sort_keys=True).encode()
        """Our settings as text. If the stored text means the same, it replaces this."""

    @property
    def digest(self) -> str:
        return digest(self._text.decode())

    async def reach(self, leases: Leases) -> None:
        """Make ours the stored settings, or raise a `StreamfitError` with the difference."""
        state, subject = self._storage.state, self._storage.names.settings
        stored = await state.last(subject)
        theirs = self._ours if stored is None else _read(stored.data)
        if stored is not None and theirs == self._ours:
            self._text, leases.settings = stored.data, digest(stored.data.decode())
        await leases.beat()
        if stored is None:
            await state.append([(subject, self._text)], 0)
        elif theirs != self._ours:
            in_use = digest(stored.data.decode())
            if await leases.any_alive(lambda member: member.settings == in_use):
                raise self._refusal(theirs)
            if any(theirs.get(key) != self._ours[key] for key in ("scale", "symbols")):
                await self._check_scales()
            log.info("changing the cluster's settings", changes=_differences(self._ours, theirs))
            writes = [(subject, self._text)]
            if (former := _sessions(theirs)) != Sessions.of(self._settings):
                earlier = await pending_changeover(self._storage)
                writes.insert(0, to_change_over(self._storage, [*earlier, former]))
            await state.append(writes, stored.sequence)

    async def check(self) -> None:
        """Raise if the stored settings were replaced while we were paused or cut off."""
        stored = await self._storage.state.last(self._storage.names.settings)
        if stored is not None and stored.data != self._text:
            raise self._refusal(_read(stored.data))
        if await self._storage.stored_partitions() not in (None, self._storage.names.partitions):
            raise StreamfitError(await self._storage.other_partitions())

    def check_reloaded(self, settings: Settings) -> None:
        """Raise if reloaded settings differ in anything on which the nodes must agree."""
        theirs = _binding(settings)
        if theirs["alerts"] != self._ours["alerts"]:
            what = "the alert rules"
        elif theirs != self._ours:
            what = "the feeds' shapes, and each symbol's calendar unless [[symbols]] gives it"
        else:
            return
        raise StreamfitError(
            f"a cluster's nodes must agree on {what}; to change them, stop every node and "
            "start again"
        )

    async def check_unchanged(self) -> None:
        """Raise if anything but the number of partitions differs."""
        stored = await self._storage.state.last(self._storage.names.settings)
        if stored is not None and (lines := _differences(self._ours, _read(stored.data))):
            raise StreamfitError(
                f"change nats.partitions by itself, and other settings after it: {'; '.join(lines)}"
            )

    async def _check_scales(self) -> None:
        for symbol in await summaries(self._storage):
            if self._settings.spec(symbol).scale == "log" and any(
                bar.low <= 0 for bar in await history(self._storage, symbol)
            ):
                self._settings.check_scale(symbol)

    def _refusal(self, theirs: dict[str, Any]) -> StreamfitError:
        lines = "".join(f"\n  {line}" for line in _differences(self._ours, theirs))
        return StreamfitError(
            f"this node's settings differ from those of the running cluster:{lines}\n"
            "Use the same settings; or, to change them, stop every node and start again"
        )


def _shared(settings: Settings) -> dict[str, Any]:
    return settings.fitting() | {"client_id": settings.session_id}


def _binding(settings: Settings) -> dict[str, Any]:
    """The settings on which nodes must agree. The length of a node's queue is its own affair."""
    shared = _shared(settings)
    del shared["limits"]["queue"]
    return shared


def _read(stored: bytes) -> dict[str, Any]:
    """Parse stored settings. One that the release which wrote them lacked gets its default."""
    theirs: dict[str, Any] = json.loads(stored)
    with suppress(ValidationError, StreamfitError):
        return _binding(Settings.model_validate(theirs))
    theirs["limits"].pop("queue", None)
    return theirs


def _sessions(settings: dict[str, Any]) -> Sessions:
    return Sessions(settings["client_id"], [each["filter"] for each in settings["ticks"]])


def _differences(ours: dict[str, Any], theirs: dict[str, Any], path: str = "") -> list[str]:
    lines = []
    for key in sorted(ours.keys() | theirs.keys()):
        here, there = ours.get(key), theirs.get(key)
        if isinstance(here, dict) and isinstance(there, dict):
            lines += _differences(here, there, f"{path}{key}.")
        elif here != there:
            shown = ["not set" if each is None else json.dumps(each) for each in (here, there)]
            lines.append(f"{path}{key} is {shown[0]} here, but {shown[1]} in the cluster")
    return lines
