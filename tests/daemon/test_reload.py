"""SIGHUP."""

import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.support.bars import BASE
from tests.support.daemon import COMMAND, environment
from tests.support.receiver import Receiver
from tests.support.waiting import until

RULE = '[[alerts]]\nname = "wild"\nwindow = 3\nabove = 0\n'
TOPIC = "streamfit/alerts/A/wild"
KEPT = "not reloaded; the settings stay as they were"


def kinds(client):
    return [each["kind"] for each in client.expect("streamfit/status").get("troubles", [])]


def test_rules_and_receivers_change_and_all_else_is_named(daemon, managed, mosquitto, peer):
    service, client, receiver = daemon(mosquitto).start(), peer(mosquitto), managed(Receiver)

    def reload(config, event):
        before = len(service.events(event))
        service.config.write_text(config)
        service.process.send_signal(signal.SIGHUP)
        return service.wait_for(event, before + 1)

    client.send("A", BASE)
    client.result("A")
    assert reload(RULE + receiver.config, "reloaded")["alerts"] == ["wild"]
    client.expect(TOPIC, state="raised")
    receiver.expect("A: wild raised")
    until(lambda: client.expect("streamfit/status")["settings"]["alerts"], "the rule's mention")
    assert not service.events("these settings change only at a restart")

    assert "not valid TOML" in reload("[[alerts", KEPT)["reason"]
    reload("alerts = " + "[" * 5000, KEPT)  # an error of Python's own
    assert "abvoe" in reload(RULE.replace("above", "abvoe"), KEPT)["reason"]
    assert "notify" in reload('[[notify]]\nurl = "nonsense://x"', KEPT)["reason"]
    for nothing in ("", "# The desk's settings\n"):
        assert "is empty" in reload(nothing, KEPT)["reason"]
    until(lambda: kinds(client) == ["settings"], "the trouble")
    client.send("B", BASE)
    receiver.expect("B: wild raised")

    reload('scale = "price"\nlimits.queue = 5', "reloaded")
    named = service.wait_for("these settings change only at a restart")
    assert named["settings"] == ["scale", "limits"]
    until(lambda: client.latest[TOPIC] is None, "the clearing")
    until(lambda: kinds(client) == ["advice"], "the advice to restart")
    client.send("C", BASE)
    client.result("C", scale="log")
    assert len(service.events("online")) == 1


@pytest.mark.skipif(not psutil.LINUX, reason="reads which signals a process catches")
def test_a_hang_up_while_it_starts_is_kept_for_later(daemon, mosquitto):
    service = daemon(mosquitto).start(wait=False)

    def caught(number):
        status = Path(f"/proc/{service.process.pid}/status").read_text()
        mask = status.partition("SigCgt:")[2].split()[0]
        return int(mask, 16) >> (number - 1) & 1

    until(lambda: caught(signal.SIGHUP), "a handler")
    assert not caught(signal.SIGTERM), "the handler came only with the event loop"
    service.process.send_signal(signal.SIGHUP)
    service.wait_for("reloaded")
    service.wait_for("online")


def test_a_settings_file_that_is_not_named_is_warned_of(daemon, mosquitto, peer, request):
    service = daemon(mosquitto, config=RULE)
    command = [*COMMAND, "run", *map(str, service.flags)]
    place = {"cwd": service.config.parent, "env": environment()}
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **place)
    request.addfinalizer(process.kill)
    (warning,) = peer(mosquitto).expect("streamfit/status", state="online")["warnings"]
    assert "is not read" in warning and "--config streamfit.toml" in warning
    process.terminate()
    assert "is not read" in process.communicate()[1]
