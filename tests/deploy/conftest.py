import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.deploy.stack import DEPLOY, Broker, Container, run


@pytest.fixture
def secrets(tmp_path):
    """The directory that a copy of `make-secrets.sh` has filled."""
    run(shutil.copy(DEPLOY / "make-secrets.sh", tmp_path), umask=0o077)
    return tmp_path / "secrets"


@pytest.fixture
def unstarted_broker(secrets):
    # The container's user could not enter pytest's own directory.
    with TemporaryDirectory() as directory:
        Path(directory).chmod(0o755)
        mask = os.umask(0o022)
        try:
            broker = Broker(Path(directory), secrets)
        finally:
            os.umask(mask)
        yield broker
        broker.kill()


@pytest.fixture
def compose_broker(unstarted_broker, request):
    """With the parameter "released", it has the access list that 0.1.0 shipped."""
    if getattr(request, "param", None) == "released":
        acl = unstarted_broker.mounts.path("/mosquitto/config/acl")
        acl.write_text(Path(__file__).with_name("released.acl").read_text())
    return unstarted_broker.start()


@pytest.fixture
def container(managed, compose_broker, secrets):
    daemon = managed(Container, compose_broker, secrets).start()
    yield daemon
    assert "Traceback" not in daemon.log
    assert not daemon.events("the broker refused a publication")


@pytest.fixture
def user(peer, compose_broker, secrets):
    """Connect as one of the access list's users, subscribed to everything."""

    def connect(name):
        return peer(compose_broker, "#", login=(name, (secrets / f"mqtt_{name}").read_text()))

    return connect


@pytest.fixture
def bearer(secrets):
    return f"Bearer {(secrets / 'web_token').read_text()}"
