from pathlib import Path

import pytest

from streamfit.mqtt.credentials import client_context
from streamfit.mqtt.errors import Refused
from streamfit.settings.sections import Mqtt


def test_attempts_share_a_tls_context_until_its_files_change(pems):
    login, file = Mqtt(ca_file=pems["ca"], cert_file=pems["client"]), Path(pems["client"])
    first = client_context(login)
    assert client_context(login) is first
    file.write_text("")
    with pytest.raises(Refused, match=r"cannot use .*client\.pem"):
        client_context(login)
    file.unlink()
    with pytest.raises(Refused, match=r"cannot read .*client\.pem"):
        client_context(login)
    file.write_bytes(Path(pems["stranger"]).read_bytes())
    assert client_context(login) is not first
