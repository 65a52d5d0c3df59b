"""TLS for our connections. The server is always verified."""

import ssl

from streamfit.errors import StreamfitError
from streamfit.settings.sections import Credentials


def client_context(credentials: Credentials) -> ssl.SSLContext:
    files = credentials.ca_file
    try:
        context = ssl.create_default_context(cafile=credentials.ca_file)
        if files := credentials.cert_file:
            # With no password given, OpenSSL would stop to ask for one.
            context.load_cert_chain(files, credentials.key_file, password="")
    except OSError as error:
        raise StreamfitError(
            f"cannot use {files} for TLS: {error}. Certificates and keys must be PEM, "
            "and a key must match its certificate and have no passphrase"
        ) from None
    return context
