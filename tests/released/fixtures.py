"""Reading what each release wrote, in the folder named for its commit. `record.py` made them."""

import json
import pickle
import tarfile
from pathlib import Path

import pytest

from tests.support.waiting import until


class Release:
    """The files of one release whose names start with `prefix`."""

    def __init__(self, commit, prefix=""):
        self.commit, self._prefix = commit, prefix

    def json(self, name):
        return json.loads(self._path(f"{name}.json").read_text())

    def pickled(self, name):
        return pickle.loads(self._path(f"{name}.pickle").read_bytes())

    def unpack_state(self, service):
        with tarfile.open(self._path("state.tar.xz")) as archive:
            archive.extractall(service.state.parent, filter="data")

    def _path(self, name):
        return Path(__file__).with_name(self.commit) / (self._prefix + name)


each_release = pytest.mark.parametrize(
    "release", [Release("99f09d8"), Release("d2415bf")], ids=lambda release: release.commit
)


def lasting(content):
    """Without the fields that depend on when, or from what start, it was worked out."""
    return {key: value for key, value in content.items() if key not in ("steps", "since")}


def assert_retained(client, release, moment):
    """Every released field is as the release had it, and no other topic has appeared."""
    wanted = release.json("published")[moment]
    for topic, content in wanted.items():
        client.expect(topic, **lasting(content))
    outputs = ("streamfit/results/", "streamfit/alerts/")
    until(
        lambda: (
            wanted.keys()
            == {
                topic
                for topic, held in client.latest.copy().items()
                if held and topic.startswith(outputs)
            }
        ),
        "only the released topics",
    )
