"""The troubles in the status, and in the metrics."""

import json
from datetime import timedelta

from streamfit.pipeline import status
from streamfit.pipeline.confirmations import Confirmations
from streamfit.pipeline.health import KINDS, Health
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.status import Status
from streamfit.settings import Settings


def troubled(symbols=5000):
    health = Health()
    for number in range(symbols):
        health.report("symbol", "long " * 1000, "mend it", f"S{number}")
    health.report("store", "the disk is full", "free it")
    return health


def test_thousands_of_troubles_give_a_small_status_with_the_gravest_first():
    payload = Status.online(Settings(), troubled().troubles).payload
    said = status.read(payload)
    assert len(payload) < 8000 and (len(said.troubles), said.trouble_count) == (10, 5001)
    assert said.warnings[0] == "the disk is full; free it"
    assert said.warnings[1].startswith("S0: long")


def test_a_packet_limit_leaves_out_troubles_but_never_the_first_warning():
    full = Status.stalled("full", troubled(20).troubles)
    for limit, troubles in ((100_000, 10), (4000, 3), (100, 0)):
        said = status.read(full.publication(Settings().topics, limit).payload)
        assert (len(said.troubles), said.trouble_count) == (troubles, 21)
        assert said.warnings == full.warnings[: troubles or 1]


def test_troubles_leave_room_in_a_packet_for_a_commits_confirmations():
    settings, tallies = Settings(), Confirmations()
    for number in range(50):
        tallies.note(b'{"confirm":"%020d"}' % number, 1, [])
    online = Status.online(settings, troubled(20).troubles).within(6000)
    assert online.troubles and len(tallies.take(online, settings.topics).payload) < 5900


def test_a_later_releases_kind_of_trouble_does_not_hide_the_daemon():
    payload = Status.online(Settings(), troubled(0).troubles).payload
    said = status.read(payload.replace(b'"store"', b'"novel"'))
    assert (said.state, said.warnings) == ("online", ["the disk is full; free it"])


def test_a_status_with_no_trouble_names_none():
    said = json.loads(Status.online(Settings()).payload)
    assert said["mends"] and not said.keys() & {"troubles", "trouble_count", "warnings"}


def test_listeners_and_metrics_follow_our_troubles_and_other_nodes():
    live, metrics, calls = LiveState({}, None), Metrics(), []
    metrics.follow(live)
    live.listeners.append(calls.append)
    for _ in range(2):
        live.health.report("store", "ours", "free it")
    (ours,) = live.health.troubles
    theirs = troubled(2).troubles
    older = theirs[1].model_copy(update={"since": ours.since - timedelta(1)})
    for _ in range(2):
        live.health.adopt([*theirs, older])
    assert (calls, live.health.own) == ([{}, {}], [ours])
    assert live.health.troubles == [ours, older, theirs[2]]
    value = metrics.registry.get_sample_value
    counts = {kind: value("streamfit_troubles", {"kind": kind}) for kind in KINDS}
    assert counts == dict.fromkeys(KINDS, 0) | {"store": 1, "symbol": 2}
