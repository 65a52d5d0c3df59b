"""Fixtures that start real processes, and end them whatever the test does."""

import os
from contextlib import ExitStack
from itertools import count

import pytest

from streamfit.daemon.state_dir import open_for_writing
from tests.support.brokers import Mosquitto, NatsMqtt, RabbitMQ
from tests.support.client import Peer
from tests.support.daemon import Daemon
from tests.support.pipeline import Pipeline

OUTPUT = ("streamfit/results/#", "streamfit/alerts/#", "streamfit/status", "streamfit/rejected")

# The search for doctests would import its `sitecustomize`, which ends a process that has no mock.
collect_ignore = ["support/redirect"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where every system package has been installed, a skip can only hide a fault."""
    report = yield
    if report.skipped and os.environ.get("FAIL_ON_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"FAIL_ON_SKIP is set, and this test skipped: {report.longrepr}"
    return report


@pytest.fixture
def managed(tmp_path, request):
    """Make a server in a directory of its own, to be killed when the test ends."""
    numbers = count()

    def make(kind, *arguments, **options):
        made = kind(tmp_path / f"{kind.__name__.lower()}{next(numbers)}", *arguments, **options)
        request.addfinalizer(made.kill)
        return made

    return make


@pytest.fixture
def mosquitto(managed):
    return managed(Mosquitto).start()


@pytest.fixture
def nats_mqtt(managed):
    return managed(NatsMqtt).start()


@pytest.fixture
def rabbitmq(managed):
    return managed(RabbitMQ).start()


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """Each kind in turn, or the fixtures that a test names. None stands for the embedded one."""
    return None if request.param == "embedded" else request.getfixturevalue(request.param)


@pytest.fixture
def daemon(managed):
    """Make a `Daemon`, not yet started. None of them may log a traceback."""
    made = []

    def make(*arguments, **options):
        made.append(managed(Daemon, *arguments, **options))
        return made[-1]

    yield make
    for each in made:
        assert "Traceback" not in each.log, each.log


@pytest.fixture
def peer(request):
    """Connect a `Peer` to a daemon's or a broker's port. By default it hears all our output."""

    def connect(server, *filters, **options):
        client = Peer(server.port, *(filters or OUTPUT), **options)
        request.addfinalizer(client.close)
        return client

    return connect


@pytest.fixture
def pipeline(tmp_path):
    """Make a `Pipeline` with these settings."""
    with ExitStack() as stack:
        yield lambda **settings: Pipeline(
            stack.enter_context(open_for_writing(tmp_path)), **settings
        )
