"""Addresses in the settings: HOST:PORT to listen on, and URLs to connect to."""

import re
from ipaddress import ip_address
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import PlainSerializer

MASK = "**********"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


def _masked(url: str) -> str:
    url = re.sub(r"^(\w+://)?.*@", rf"\1{MASK}@", url)
    return re.sub(r"\?.*", f"?{MASK}", url)


Url = Annotated[str, PlainSerializer(_masked)]
"""A URL whose login and query are masked whenever the settings are written out."""


class Address(NamedTuple):
    """A host and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise ValueError("expected HOST:PORT, such as 127.0.0.1:8080")
        return cls(host.strip("[]"), int(port))

    @property
    def loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def reachable(self) -> "Address":
        """The address to connect to from this machine, for one that listens everywhere."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerUrl(NamedTuple):
    """The parts of an MQTT broker's URL."""

    scheme: str
    address: Address
    path: str = ""
    username: str | None = None
    password: str | None = None

    @classmethod
    def parse(cls, text: str) -> "BrokerUrl":
        expected = "expected mqtt://, mqtts://, ws:// or wss:// and then HOST or HOST:PORT"
        try:
            url = urlsplit(text if "://" in text else f"mqtt://{text}")
            port = url.port or _PORTS[url.scheme]
        except (ValueError, KeyError):
            raise ValueError(expected) from None
        if url.scheme not in _PORTS or not url.hostname:
            raise ValueError(expected)
        if "@" in url.path + url.query + url.fragment:
            raise ValueError("percent-encode any / ? # in the password, or use mqtt.password")
        return cls(
            url.scheme,
            Address(url.hostname, port),
            url.path + (f"?{url.query}" if url.query else ""),
            url.username and unquote(url.username),
            url.password and unquote(url.password),
        )

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def websockets(self) -> bool:
        return self.scheme in ("ws", "wss")

    def __str__(self) -> str:
        """The URL without its credentials, or its query, which may hold a token."""
        return f"{self.scheme}://{self.address}{self.path.partition('?')[0]}"

    def __repr__(self) -> str:
        return str(self)
