"""The daemon that a sender's ticks will reach, as its retained status describes it."""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, PositiveInt, ValidationError

from streamfit.engine.tick import ScaleName
from streamfit.errors import StreamfitError
from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.reconnect import guest_id
from streamfit.pipeline import status
from streamfit.runtime.logs import log
from streamfit.settings import Settings
from streamfit.topics import Topics, matched

Kind = Literal["confirms", "older", "absent"]

_DAYS = ("calendar", "day_starts")


class _Filter(BaseModel):
    filter: str


class _Pattern(BaseModel):
    match: str | list[str]
    scale: ScaleName | None = None


class _Usable(BaseModel):
    """What we rely on in a status's settings. A later release may have more."""

    scale: ScaleName = "log"
    ticks: list[_Filter] = []
    symbols: list[_Pattern] = []
    limits: dict[str, PositiveInt] = {}


class Recipient(NamedTuple):
    """Whether a daemon is there and confirms what it stores, and the settings that it has."""

    kind: Kind
    settings: dict[str, Any]
    """Empty if the daemon is absent, or if its settings cannot be read."""
    mends: bool = False
    """Whether it keeps mends and acceptances."""
    known: bool = True
    """False if the broker has no status at all, and so no sign that a daemon ever subscribed."""

    def require_confirmations(self, url: str, topics: Topics, what: str) -> None:
        """Raise, unless a daemon is online that can confirm `what`."""
        if not self.known:
            raise StreamfitError(
                f"no daemon is online at {url}, so {what} cannot be confirmed. {unknown(topics)}"
            )
        if self.kind != "confirms":
            cause = "no daemon is online" if self.kind == "absent" else "the daemon is too old"
            raise StreamfitError(f"{cause} at {url}, so {what} cannot be confirmed")

    def limit(self, name: str, own: Settings) -> int:
        return int(self.settings.get("limits", {}).get(name, getattr(own.limits, name)))

    def prefix(self, topic: str, *, plain: bool = True) -> str:
        """What the daemon puts before each symbol on this topic. Raises if it would not read it.

        A broker accepts ticks that nobody has subscribed to, and throws them away. `plain` ticks
        are in streamfit's own format, which a filter with a shape would not read.
        """
        if "ticks" not in self.settings:
            return ""
        filters = (f for f in self.settings["ticks"] if matched(f["filter"], topic) is not None)
        first = next(filters, None)
        if first is None or (plain and "shape" in first):
            shape = "no shape" if plain else "the vendor's shape"
            raise StreamfitError(
                f"the daemon does not read {topic}; put a filter for that topic, with {shape}, "
                "first among its [[ticks]]"
            )
        return str(first.get("symbol_prefix", ""))

    def reading(self, own: Settings) -> Settings:
        """Settings to read a file with: the daemon's, except those that the sender has set."""
        if self.kind == "absent":
            # Every price is valid on this scale, so it is the daemon that will judge them.
            return _with(own, {} if "scale" in own.model_fields_set else {"scale": "price"})
        given = own.model_fields_set
        keys = [key for key in ("scale", "timezone") if key not in given]
        try:
            adopted = self._adopted(own, keys if given & set(_DAYS) else [*keys, *_DAYS])
            adopted.load_calendars()
        except (StreamfitError, ValidationError):
            log.warning(
                "the daemon's calendar or time zone is not installed here, so parts of a day "
                "are cut into days without it; a calendar needs the extra `calendars`"
            )
            return self._adopted(own, [] if "scale" in given else ["scale"])
        return adopted

    def _adopted(self, own: Settings, keys: list[str]) -> Settings:
        theirs = {key: self.settings[key] for key in keys if key in self.settings}
        patterns = [
            {key: value for key, value in pattern.items() if key in ("match", *keys)}
            for pattern in self.settings.get("symbols", ())
        ]
        length = {"symbol_length": self.limit("symbol_length", own)}
        return _with(
            own,
            theirs | {"symbols": [*own.symbols, *patterns], "limits": dict(own.limits) | length},
        )


async def find(link: Connection, topics: Topics) -> Recipient:
    """The daemon that the broker's retained status tells of."""
    return described(status.read((await link.retained(topics.status)).get(topics.status, b"")))


def described(found: status.Status | None) -> Recipient:
    if found is None or found.state != "online":
        return Recipient("absent", {}, known=found is not None)
    kind: Kind = "confirms" if found.confirms else "older"
    try:
        _Usable.model_validate(found.settings)
    except ValidationError:
        return Recipient(kind, {}, found.mends)
    return Recipient(kind, found.settings or {}, found.mends)


def unknown(topics: Topics) -> str:
    """Words for a broker that has no status under our prefix."""
    return (
        f"Nothing is retained on {topics.status}, so it seems that no daemon has ever run there "
        "with this prefix. Check --prefix and --broker, or start `streamfit run` first"
    )


async def look_up(settings: Settings) -> Recipient:
    async with connect(settings, guest_id()) as link:
        return await find(link, settings.topics)


def _with(settings: Settings, changes: dict[str, Any]) -> Settings:
    given = {key: getattr(settings, key) for key in settings.model_fields_set}
    return Settings.model_validate(given | changes)
