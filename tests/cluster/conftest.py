"""A JetStream, a broker and nodes, all real and all ended with the test."""

from functools import partial

import pytest

from tests.cluster.rig import Cluster, JetStream


@pytest.fixture
def jetstream(managed):
    """Make `size` servers, not yet started."""
    return partial(managed, JetStream)


@pytest.fixture
def three_servers(jetstream, mosquitto, daemon):
    return Cluster(jetstream(3).start(), mosquitto, daemon)


@pytest.fixture
def cluster(jetstream, mosquitto, daemon):
    """On one server, which is enough where no server is to fail."""
    return Cluster(jetstream(1).start(), mosquitto, daemon)
