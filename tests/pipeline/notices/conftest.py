import io
import logging

import pytest

from streamfit.pipeline.notices import courier


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    for name, seconds in {"_GATHER": 0.01, "_RETRY_FIRST": 0.02, "_RETRY_CAP": 0.05}.items():
        monkeypatch.setattr(courier, name, seconds)


@pytest.fixture
def libraries_log():
    """What libraries would write to the daemon's log."""
    handler = logging.StreamHandler(io.StringIO())
    logging.root.addHandler(handler)
    yield handler.stream.getvalue
    logging.root.removeHandler(handler)
