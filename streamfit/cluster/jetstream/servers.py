"""The NATS servers in the settings, and how to connect to one."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from nats.aio.client import Client
from nats.errors import Error as NatsError
from nats.errors import SecureConnWantedError

from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.errors import StreamfitError
from streamfit.mqtt.credentials import client_context, read_password
from streamfit.mqtt.errors import Refused, tls_refusal
from streamfit.runtime.logs import Throttle
from streamfit.settings.address import Address
from streamfit.settings.sections import Nats

_OLDEST = (2, 12, 2)
"""The oldest NATS that works. Before it, a batched read beside an atomic batch deadlocks."""

_MENDED = {(2, 12): 14, (2, 14): 4}
"""For each minor version of NATS, the patch release with the last fix to atomic batches."""

_DEFAULT_MAX_PAYLOAD = 2**20

_version_log = Throttle(5, 3600)


class Server(NamedTuple):
    """The parts of a NATS server's URL."""

    scheme: str
    address: Address
    username: str | None
    password: str | None

    @classmethod
    def parse(cls, text: str) -> "Server":
        with suppress(ValueError):
            url = urlsplit(text if "://" in text else f"nats://{text}")
            plain = not (url.path.strip("/") or url.query or url.fragment)
            if url.scheme in ("nats", "tls") and url.hostname and plain:
                login = (part and unquote(part) for part in (url.username, url.password))
                return cls(url.scheme, Address(url.hostname, url.port or 4222), *login)
        raise StreamfitError(
            "cluster: expected nats:// or tls:// and then HOST or HOST:PORT, "
            "with a password in nats.password or nats.password_file"
        )

    def __repr__(self) -> str:
        """The URL without its credentials."""
        return f"{self.scheme}://{self.address}"


async def dial(
    server: Server,
    settings: Nats,
    on_error: Callable[[Exception], Awaitable[None]],
    on_closed: Callable[[], Awaitable[None]],
) -> Client:
    """Connect. Raises `Refused` if the server and the settings disagree, or `Unavailable`."""
    username = settings.username or server.username
    password = read_password(settings) or server.password
    secure = server.scheme == "tls" or settings.ca_file or settings.cert_file
    client = Client()
    try:
        await client.connect(
            f"{'tls' if secure else 'nats'}://{server.address}",
            name="streamfit",
            user=username if password else None,
            password=password if username else None,
            token=None if username and password else password or username,
            tls=client_context(settings) if secure else None,
            error_cb=on_error,
            closed_cb=on_closed,
            # The client's own reconnection would send on what it had buffered, however stale.
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            connect_timeout=2,
            ping_interval=1,
            max_outstanding_pings=5,
        )
        _check(server, client)
    except BaseException as error:
        cause = client.last_error or error
        await hang_up(client)
        if isinstance(error, NatsError | OSError):
            raise _explained(server, cause) from None
        raise
    return client


async def hang_up(client: Client) -> None:
    """Close the connection without a flush, since the server may have stopped reading."""
    writer = getattr(client._transport, "_io_writer", None)
    if writer is not None:
        writer.transport.abort()
    with suppress(NatsError, OSError, AssertionError):
        await client.close()


def _check(server: Server, client: Client) -> None:
    version = client.connected_server_version
    major, minor, patch = version.major or 0, version.minor or 0, version.patch or 0
    runs = f"{server} runs NATS {major}.{minor}.{patch}"
    if (major, minor, patch) < _OLDEST:
        fault = "has no atomic batches" if (major, minor) < _OLDEST[:2] else "stalls under load"
        raise Refused(f"{runs}, which {fault}; upgrade it to 2.12.14, 2.14.4 or 2.15")
    if patch < (mended := _MENDED.get((major, minor), 0)):
        _version_log.warning(
            "NATS lacks fixes to atomic batches",
            reason=f"{runs}; upgrade it to {major}.{minor}.{mended} or later",
        )
    if client.max_payload < _DEFAULT_MAX_PAYLOAD:
        raise Refused(f"{server} has a max_payload below the default of 1MB; raise it to that")


def _explained(server: Server, error: BaseException) -> StreamfitError:
    text = str(error).removeprefix("nats: ") or "no answer"
    if "authorization" in text.lower():
        return Refused(
            f"the NATS server at {server} refused the username or password; "
            "check nats.username and nats.password or nats.password_file"
        )
    if refusal := tls_refusal("the NATS server", server, "nats", text):
        return refusal
    if isinstance(error, SecureConnWantedError):
        return Refused(
            f"the NATS server at {server} does not offer TLS, which the settings ask for"
        )
    return Unavailable(f"cannot connect to the NATS server at {server}: {text}")
