from functools import partial

import pytest

from tests.support.redirect import loopback_guard
from tests.support.vendors import Feed, Vendor


@pytest.fixture
def vendor(managed):
    return managed(Vendor)


@pytest.fixture
def confined(vendor, monkeypatch):
    """Guard the test's own process, so that it may run a vendor's library against the mock."""
    for name, value in vendor.env.items():
        monkeypatch.setenv(name, value)
    loopback_guard.confine(vendor.url)
    yield
    loopback_guard.confine(None)


@pytest.fixture
def feed(managed, vendor):
    """Start a feed, from a broker and the command's arguments."""
    return partial(managed, Feed, vendor)
