"""The tables of the settings file, such as `[mqtt]` and `[[notify]]`, each checked alone."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FilePath,
    SecretStr,
    model_validator,
)

from streamfit.engine.days.names import CalendarName, TimeOfDay, ZoneName
from streamfit.engine.tick import ScaleName
from streamfit.setting_types import Count, OneOrMore, Patterns, Periods, Seconds, Section


def secret(name: str, value: SecretStr | None, file: Path | None) -> str | None:
    """A secret that is given either directly or as the file that holds it.

    A relative path that leads nowhere is taken from $CREDENTIALS_DIRECTORY, which systemd and the
    image set. So one settings file serves under both.
    """
    if file is None:
        return (value and value.get_secret_value()) or None
    if value:
        raise ValueError(f"give {name} or {name}_file, not both")
    if (credentials := os.environ.get("CREDENTIALS_DIRECTORY")) and not os.path.lexists(file):
        file = credentials / file
    try:
        text = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        if re.search(r"\w\w:/", str(file)):  # probably the secret itself, which must not be shown
            raise ValueError(f"{name}_file looks like a URL, and not a file; use {name}") from None
        cause = getattr(error, "strerror", "it is not UTF-8 text")
        raise ValueError(f"cannot read {name}_file {file}: {cause}") from None
    if not text:
        raise ValueError(f"{name}_file {file} is empty")
    return text


class Credentials(Section):
    """How to prove who we are to a server, and check who it is."""

    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.read_password()
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    def read_password(self) -> str | None:
        return secret("password", self.password, self.password_file)


class Mqtt(Credentials):
    """How to connect to the broker."""

    protocol: Annotated[Literal["auto", "3.1.1", "5"], BeforeValidator(str)] = "auto"
    keepalive: Annotated[Count, Field(le=65535)] = 15


class Nats(Credentials):
    """How to connect to a cluster's JetStream servers, and how much to keep there."""

    partitions: Annotated[Count, Field(le=256)] = 16
    replicas: Annotated[Count, Field(le=5)] = 3
    log_bytes: Count = 2**30
    state_bytes: Count | None = None


class Embedded(Section):
    """The broker that the daemon starts when it is given none."""

    binary: Path | None = None


def _origin(text: str) -> str:
    """Check an origin, and spell it as a browser does in the Origin header."""
    origin = text.lower().removesuffix("/")
    if not re.fullmatch(r"https?://([\w.-]+|\[[0-9a-f:]+\])(:\d{1,5})?", origin):
        raise ValueError("expected a scheme and a host with no path, such as https://desk.example")
    return origin.removesuffix(":443" if origin.startswith("https") else ":80")


class Web(Section):
    """Who may read the dashboard and the HTTP routes."""

    token: SecretStr | None = None
    token_file: Path | None = None
    allowed_hosts: Annotated[tuple[str, ...], OneOrMore] = ()
    allowed_origins: Annotated[tuple[Annotated[str, AfterValidator(_origin)], ...], OneOrMore] = ()
    symbol_gauges: bool = False

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.read_token()
        return self

    def read_token(self) -> str | None:
        return secret("token", self.token, self.token_file)


class HealthSettings(Section):
    """When receivers are told of a trouble, and the URL to fetch while there is none."""

    notify_after: Seconds = 120
    heartbeat_url: SecretStr | None = None
    heartbeat_url_file: Path | None = None
    heartbeat_every: Seconds = 60

    @model_validator(mode="after")
    def _usable(self) -> Self:
        """Check a URL that is given directly. Only the commands that need its file read that."""
        if self.heartbeat_url:
            self.read_heartbeat_url()
        return self

    def read_heartbeat_url(self) -> str | None:
        url = (secret("heartbeat_url", self.heartbeat_url, self.heartbeat_url_file) or "").strip()
        if url and not re.match(r"https?://[^\s/]\S*$", url):
            raise ValueError("heartbeat_url must be an http:// or https:// URL")
        return url or None


class Notify(Section):
    """A receiver: where notices of alerts and of troubles are sent."""

    url: SecretStr | None = None
    url_file: Path | None = None
    rules: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None
    """The names of the rules to send. Unset: all of them."""
    health: bool | None = None

    @property
    def wants_health(self) -> bool:
        """Whether it is told of troubles. One that names its rules is, only if it asks to be."""
        return self.rules is None if self.health is None else self.health

    @model_validator(mode="after")
    def _usable(self) -> Self:
        """Check a URL that is given directly. Only the commands that need its file read that."""
        if self.url or not self.url_file:
            self.read_url()
        return self

    def read_url(self) -> str:
        url = (secret("url", self.url, self.url_file) or "").strip()
        if not url:
            raise ValueError("give url or url_file")
        return url


def _valid_filter(text: str) -> str:
    levels = text.split("/")
    if text.startswith("$share/"):
        raise ValueError("a shared subscription scatters one symbol's ticks; use --cluster instead")
    if not text or not text.isprintable() or "#" in levels[:-1]:
        raise ValueError("expected an MQTT topic filter, with # only as its last level")
    if any(len(level) > 1 and ("#" in level or "+" in level) for level in levels):
        raise ValueError("+ and # must each be a whole level of the filter")
    return text


class TickFilter(Section):
    """An MQTT topic filter to take ticks from, and the shape of its messages."""

    filter: Annotated[str, AfterValidator(_valid_filter)]
    shape: str | None = None
    symbol_prefix: Annotated[str, Field(min_length=1, max_length=100)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"filter": value} if isinstance(value, str) else value


class SymbolPattern(Section):
    """Settings for the symbols that match, which beat the general ones."""

    match: Patterns
    scale: ScaleName | None = None
    periods_per_year: Periods | None = None
    timezone: ZoneName | None = None
    calendar: CalendarName | None = None
    day_starts: TimeOfDay | None = None
