"""A broker that keeps the connection up but confirms nothing, as NATS does once its disk fills."""

import time

from streamfit.daemon.announcer import Announcer
from streamfit.mqtt.undelivered import Undelivered
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.ownership import Ownership
from streamfit.settings import Settings


class Outlet:
    url = max_packet = None

    def __init__(self):
        self.undelivered, self.waiting = Undelivered(), []

    def send(self, publications, then):
        self.waiting.append(then)

    def confirm(self):
        while self.waiting:
            self.waiting.pop(0)()


def test_a_status_that_is_not_confirmed_is_a_trouble_until_it_is(monkeypatch):
    live, outlet, settings, now = LiveState({}, None), Outlet(), Settings(), 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    announcer = Announcer(settings, live, Ownership(settings, None, live.health))
    announcer.online(outlet)
    now = 59
    announcer.refresh(outlet)
    assert live.problem is None and not live.health.troubles
    now = 61
    announcer.refresh(outlet)
    assert "unconfirmed" in live.problem and ("publishing", None) in live.health
    outlet.confirm()
    now = 63
    announcer.refresh(outlet)
    assert live.problem is None and not live.health.troubles
