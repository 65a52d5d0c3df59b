"""The `streamfit` command as a process, as its users run it."""

import json
import os
import re
import resource
import subprocess
import sys
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil

from tests.support.waiting import free_port, until

COMMAND = [sys.executable, "-m", "streamfit"]


def environment(extra=None):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("STREAMFIT_")}
    return clean | (extra or {})


def streamfit(*arguments, env=None, stdout=subprocess.PIPE, **options):
    """Run a command to its end. Whatever happens, it shows no traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(env),
        timeout=180,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Daemon:
    """`streamfit run`. With no broker it uses the embedded one, on `port`."""

    def __init__(
        self, directory, broker=None, *flags, windows=(3,), config="", http=False, env=None
    ):
        directory.mkdir(exist_ok=True)
        self.state = directory / "state"
        self.config = directory / "streamfit.toml"
        self.config.write_text(config)
        self.windows = windows
        self.port = broker.port if broker else free_port()
        self.url = broker.url if broker else f"mqtt://127.0.0.1:{self.port}"
        self.http = f"127.0.0.1:{free_port()}" if http else "off"
        place = ["--broker", self.url] if broker else ["--listen", f"127.0.0.1:{self.port}"]
        self.flags = [*place, "--http", self.http, "--state-dir", self.state, *flags]
        self.env = env
        self.process = None
        self._log = directory / "daemon.log"

    @property
    def arguments(self):
        windows = [f"--window={window}" for window in self.windows]
        return ["run", "--config", self.config, *windows, *self.flags]

    def start(self, wait=True):
        before = len(self.events("online"))
        with self._log.open("a") as out:
            command = [*COMMAND, *map(str, self.arguments)]
            self.process = subprocess.Popen(command, stderr=out, env=environment(self.env))
        if wait:
            self.wait_for("online", before + 1)
        return self

    def wait_for(self, event, count=1):
        """Wait until the log has this many such events, over all starts."""
        until(lambda: len(self.events(event)) >= count or self.process.poll() is not None, event)
        assert len(self.events(event)) >= count, self.log
        return self.events(event)[-1]

    def wait_for_text(self, text):
        until(lambda: text in self.log or self.process.poll() is not None, text)
        assert text in self.log

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def fill_disk(self):
        """Have every write fail, in the daemon and its embedded broker. That includes the log."""
        self._limit_files(0)

    def free_disk(self):
        self._limit_files(resource.RLIM_INFINITY)

    def _limit_files(self, size):
        # The daemon first, since a child that it starts meanwhile inherits its limit.
        limit = (size, resource.RLIM_INFINITY)
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, limit)
        for child in self.descendants():
            with suppress(ProcessLookupError):
                resource.prlimit(child.pid, resource.RLIMIT_FSIZE, limit)

    def connections(self, port):
        held = psutil.Process(self.process.pid).net_connections("tcp")
        return [each for each in held if each.raddr and each.raddr.port == port]

    def metric(self, name):
        lines = self.get("/metrics")[1].splitlines()
        return next(float(line.split()[1]) for line in lines if line.split()[0] == name)

    def troubles(self):
        """The kinds of trouble that the metrics show."""
        found = re.findall(r'streamfit_troubles\{kind="(\w+)"\} [1-9]', self.get("/metrics")[1])
        return set(found)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def events(self, name):
        lines = [line for line in self.log.split("\n")[:-1] if line.startswith("{")]
        found = [event for event in map(json.loads, lines) if event["event"] == name]
        # A feed's process shares the log, and has an `online` of its own.
        return [event for event in found if name != "online" or "feed" not in event]

    def get(self, path):
        """An HTTP route's status and text."""
        try:
            with build_opener(ProxyHandler({})).open(
                f"http://{self.http}{path}", timeout=60
            ) as reply:
                return reply.status, reply.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()
