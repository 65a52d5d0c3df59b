import ssl
from pathlib import Path

import pytest

from streamfit.mqtt.connection import connect
from streamfit.mqtt.credentials import client_context
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.settings import Settings
from streamfit.settings.sections import Mqtt
from tests.support.waiting import free_port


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


async def test_attempts_on_a_tls_broker_that_is_down_make_no_new_context(pems, monkeypatch):
    """Each takes about a megabyte, and a failed attempt leaves it in a cycle."""
    settings = Settings(broker=f"mqtts://127.0.0.1:{free_port()}", mqtt=Mqtt(ca_file=pems["ca"]))
    made, new = [], ssl.SSLContext.__new__
    monkeypatch.setattr(ssl.SSLContext, "__new__", lambda *given: made.append(1) or new(*given))
    for _ in range(5):
        with pytest.raises(BrokerError, match="cannot connect"):
            async with connect(settings, "test"):
                pass
    assert len(made) == 1
