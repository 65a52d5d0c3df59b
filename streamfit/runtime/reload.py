"""Reading the settings again while running."""

import asyncio
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from streamfit.errors import StreamfitError
from streamfit.runtime.logs import log
from streamfit.settings import Settings, load

_RELOADABLE = ("alerts", "notify", "feeds", "health")


class Reloader:
    """Reads the settings as they were read at the start, and keeps the parts that cannot change."""

    def __init__(self, running: Settings, config: Path | None, flags: Mapping[str, Any]) -> None:
        self._running = running
        self._config = config
        self._flags = flags

    async def reload(self, take_up: Callable[[Settings], None]) -> list[str]:
        """Pass the new settings to `take_up`, and return the names of those that await a restart.

        Raises `StreamfitError`, as `take_up` may, if nothing has changed for that reason.
        """
        # A new calendar takes seconds to build, and no tick must wait for that.
        merged, fixed = await asyncio.to_thread(self._read)
        if fixed:
            log.warning("these settings change only at a restart", settings=fixed)
        take_up(merged)
        self._running = merged
        log.info("reloaded", alerts=[rule.name for rule in merged.alerts], feeds=len(merged.feeds))
        return fixed

    def _read(self) -> tuple[Settings, list[str]]:
        running, written = self._running, load(self._config, self._flags)
        changed = [key for key in Settings.model_fields if _differs(key, running, written)]
        # A file that is being saved, or that a deployment failed to write, must not drop them all.
        if set(changed) & set(_RELOADABLE) and self._file_is_empty(written):
            raise StreamfitError(
                "the file is empty (to drop every rule, receiver and feed, write `alerts = []`)"
            )
        values = {key: getattr(running, key) for key in running.model_fields_set}
        values |= {key: getattr(written, key) for key in _RELOADABLE}
        try:
            merged = Settings.model_validate(values)
        except ValidationError as invalid:
            cause = invalid.errors()[0]["msg"].removeprefix("Value error, ")
            raise StreamfitError(f"until a restart, {cause}") from None
        for warning in merged.load_calendars() if "feeds" in changed else ():
            log.warning(warning)
        return merged, [key for key in changed if key not in _RELOADABLE]

    def _file_is_empty(self, written: Settings) -> bool:
        """Whether the flags and variables alone give all that was read."""
        try:
            bare = load(Path(os.devnull), self._flags)
        except StreamfitError:
            return False
        given = written.model_fields_set
        return given <= bare.model_fields_set and not any(_differs(k, bare, written) for k in given)


def _differs(key: str, one: Settings, other: Settings) -> bool:
    return bool(getattr(one, key) != getattr(other, key))
