"""The unit: what systemd says of it, and whether the daemon stays within what it allows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.stack import DEPLOY, DESK, desk_bars, get, run
from tests.support.brokers import program
from tests.support.daemon import COMMAND, environment
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor
from tests.support.waiting import free_port, listening, until

UNIT = DEPLOY / "systemd/streamfit.service"
DROP_IN = DEPLOY / "systemd/desk.conf"


def setting(name):
    return re.findall(rf"^{name}=(.*)", UNIT.read_text() + DROP_IN.read_text(), re.MULTILINE)


def system_calls(names):
    """With each @group expanded as this machine's systemd defines it."""
    calls = set()
    for name in names:
        if name.startswith("@"):
            listing = run(program("systemd-analyze"), "syscall-filter", name).stdout
            calls |= system_calls(re.findall(r"^ +([@\w-]+)$", listing, re.MULTILINE))
        else:
            calls.add(name)
    return calls


def allowed_calls():
    allowed = set()
    for line in setting("SystemCallFilter"):
        calls = system_calls(line.lstrip("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


class Traced:
    """The unit's daemon on config/desk.toml, with its embedded broker and feeds, under strace."""

    def __init__(self, directory, vendor, secrets):
        """`secrets` has the text of each file that systemd would load a credential from."""
        self.trace = directory / "trace"
        self.writable = state, cache = directory / "state", directory / "cache"
        for each in (state, cache, credentials := directory / "credentials"):
            each.mkdir(parents=True)
        for name, source in (each.split(":") for each in setting("LoadCredential")):
            (credentials / name).write_text(secrets[source])
        self.port, http_port = free_port(), free_port()
        self.http = f"127.0.0.1:{http_port}"
        variables = dict(each.split("=") for each in setting("Environment"))
        assert variables == {
            "STREAMFIT_CONFIG": "/etc/streamfit/streamfit.toml",
            "STREAMFIT_STATE_DIR": f"/var/lib/{setting('StateDirectory')[0]}",
            "XDG_CACHE_HOME": f"/var/cache/{setting('CacheDirectory')[0]}",
        }
        variables = vendor.env | {
            "STREAMFIT_CONFIG": str(DESK),
            "STREAMFIT_STATE_DIR": str(state),
            "XDG_CACHE_HOME": str(cache),
            "CREDENTIALS_DIRECTORY": str(credentials),
            "STREAMFIT_LISTEN": f"127.0.0.1:{self.port}",
            "STREAMFIT_HTTP": self.http,
            "STREAMFIT_HEALTH_HEARTBEAT_EVERY": "1",
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        arguments = setting("ExecStart")[0].split()[1:]
        # With -D the process that we start is the daemon itself, and strace ends after it.
        command = [program("strace"), "-Dfq", "-o", self.trace, *COMMAND, *arguments]
        self.process = subprocess.Popen(command, env=environment(variables), cwd="/")
        self._http_port = http_port

    def wait_until_ready(self):
        until(lambda: listening(self._http_port) or self.process.poll() is not None, "HTTP")
        until(lambda: get(self.http, "/readyz")[0] == 200, "the daemon")

    def stop(self):
        """Signal the main process alone, as KillMode=mixed does, and return the whole trace."""
        self.process.terminate()
        assert self.process.wait(60) == 0
        end = rf"^{self.process.pid} +\+\+\+ exited"
        until(lambda: re.search(end, self.trace.read_text(), re.MULTILINE), "the trace's end")
        return self.trace.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()


def test_systemd_finds_nothing_wrong(tmp_path):
    unit = tmp_path / UNIT.name
    text = UNIT.read_text() + DROP_IN.read_text()
    unit.write_text(text.replace("/opt/streamfit/bin/streamfit", sys.executable))
    # A misspelt setting is only a warning.
    assert UNIT.name not in run(program("systemd-analyze"), "verify", unit).stderr


def test_exposure_is_at_most_one_and_a_half_out_of_ten():
    run(program("systemd-analyze"), "security", "--offline=true", "--threshold=15", UNIT)


@pytest.mark.soak
def test_the_desks_daemon_broker_feeds_and_worker_stay_within_the_sandbox(managed, peer):
    allowed = allowed_calls()
    if os.geteuid() == 0:
        allowed.add("fchown")  # SQLite calls it only as root
    vendor, receiver = managed(Vendor), managed(Receiver)
    vendor.bars = desk_bars()
    urls = {"notify_url": receiver.url, "heartbeat_url": receiver.heartbeat_url}
    daemon = managed(Traced, vendor, {f"/etc/streamfit/{k}": v for k, v in urls.items()})
    daemon.wait_until_ready()
    client = peer(daemon)
    for symbol in vendor.bars:
        client.result(symbol.replace("/", "%2F"), 20, ready=True)
    until(lambda: receiver.beats, "a heartbeat")
    for path in ("/", "/metrics", "/_/chart?symbol=SPY&window=20", "/_/csv?symbol=SPY&window=20"):
        assert get(daemon.http, path)[0] == 200
    trace = daemon.stop()
    assert not listening(daemon.port)
    assert "nats-server" in trace and "streamfit.web.history.process" in trace

    assert set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE)) - allowed == set()
    families = set(setting("RestrictAddressFamilies")[0].split())
    assert set(re.findall(r" socket\((\w+)", trace)) - families == set()
    assert not re.findall(r".*(?:PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC).*", trace)
    assert "CLONE_NEW" not in trace
    written = re.findall(r'open\w*\(.*"(/[^"]*)", O_(?:WRONLY|RDWR)', trace)
    written += re.findall(r'mkdir\w*\(.*"(/[^"]*)"', trace)
    for directory in daemon.writable:
        inside = {each for each in written if Path(each).is_relative_to(directory)}
        assert inside
        written = set(written) - inside
    assert written <= {os.devnull}
