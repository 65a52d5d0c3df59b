"""The tables of the settings file."""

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
from streamfit.setting_types import Count, OneOrMore, Periods, Section


def secret(name: str, value: SecretStr | None, file: Path | None) -> str | None:
    """A secret that is given either directly or as the file that holds it."""
    if file is None:
        return (value and value.get_secret_value()) or None
    if value:
        raise ValueError(f"give {name} or {name}_file, not both")
    try:
        text = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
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
    protocol: Annotated[Literal["auto", "3.1.1", "5"], BeforeValidator(str)] = "auto"
    keepalive: Annotated[Count, Field(le=65535)] = 15


class Nats(Credentials):
    partitions: Annotated[Count, Field(le=256)] = 16
    replicas: Annotated[Count, Field(le=5)] = 3
    log_bytes: Count = 2**30
    state_bytes: Count | None = None


class Embedded(Section):
    binary: Path | None = None


class Web(Section):
    token: SecretStr | None = None
    token_file: Path | None = None
    allowed_hosts: Annotated[tuple[str, ...], OneOrMore] = ()
    symbol_gauges: bool = False

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.read_token()
        return self

    def read_token(self) -> str | None:
        return secret("token", self.token, self.token_file)


class Notify(Section):
    """Where alerts are sent."""

    url: SecretStr | None = None
    url_file: Path | None = None
    rules: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None
    """The names of the rules to send. Unset: all of them."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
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
    filter: Annotated[str, AfterValidator(_valid_filter)]
    shape: str | None = None
    symbol_prefix: Annotated[str, Field(min_length=1, max_length=100)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"filter": value} if isinstance(value, str) else value


class SymbolPattern(Section):
    match: str
    scale: ScaleName | None = None
    periods_per_year: Periods | None = None
    timezone: ZoneName | None = None
    calendar: CalendarName | None = None
    day_starts: TimeOfDay | None = None
