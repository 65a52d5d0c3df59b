"""The password and the TLS context for a connection. The server is always verified.

Their files are looked at for each connection, so that they can be replaced while we run. One that
is unusable just then is a refusal, which a running service logs and outlasts.
"""

import ssl
from functools import lru_cache
from pathlib import Path

from streamfit.mqtt.errors import Refused
from streamfit.settings.sections import Credentials


def read_password(credentials: Credentials) -> str | None:
    try:
        return credentials.read_password()
    except ValueError as error:
        raise Refused(str(error)) from None


def client_context(credentials: Credentials) -> ssl.SSLContext:
    """The same one for as long as the files stay the same, since each takes about a megabyte."""
    files = credentials.ca_file, credentials.cert_file, credentials.key_file
    try:
        contents = tuple(file.read_bytes() for file in files if file)
    except OSError as error:
        raise Refused(f"cannot read {error.filename} for TLS: {error.strerror}") from None
    return _context(*files, contents)


@lru_cache(maxsize=4)
def _context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None, _contents: object
) -> ssl.SSLContext:
    """`_contents` is there for the cache, so that a changed file makes a new context."""
    in_hand = ca_file  # the file to blame
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if in_hand := cert_file:
            # With no password given, OpenSSL would stop to ask for one.
            context.load_cert_chain(in_hand, key_file, password="")
    except OSError as error:
        raise Refused(
            f"cannot use {in_hand} for TLS: {error}. Certificates and keys must be PEM, "
            "and a key must match its certificate and have no passphrase"
        ) from None
    return context
