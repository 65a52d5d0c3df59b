"""The Compose file's services as plain processes. Only paths and addresses are changed."""

import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import yaml

from tests.support.brokers import Server, program
from tests.support.daemon import Daemon
from tests.support.vendors import daily_bars

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]

BARS = [
    {"date": f"2024-03-{day:02}", "high": 102 + day % 3 * 5, "low": 100 + day % 3 * 5}
    for day in range(1, 29)
]
ALERT = '[[alerts]]\nname = "wild"\nwindow = 20\nabove = 0.01\n'
"""A rule that `BARS` raise."""

DESK = ROOT / "config/desk.toml"
DESK_SECRETS = ("notify_url", "heartbeat_url")


def desk_bars():
    """Bars for a mock vendor to serve, of each symbol that the desk's feeds name."""
    feeds = tomllib.loads(DESK.read_text())["feeds"]
    return {
        symbol: daily_bars(60, weekends="calendar" not in feed)
        for feed in feeds
        for symbol in feed["symbols"]
    }


def resolved(*files, options=(), **variables):
    """These files of `deploy/` as Compose merges them, with none of this machine's variables."""
    named = [part for each in files for part in ("-f", DEPLOY / each)]
    command = [program("docker-compose"), *named, *options, "config"]
    return yaml.safe_load(run(*command, env={"PATH": "/usr/bin:/bin"} | variables).stdout)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def get(address, path, **headers):
    request = Request(f"http://{address}{path}", headers=headers)
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


def instructions(name):
    """The arguments of each such instruction in the Dockerfile."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{name} +(.*)", text, re.MULTILINE)


def image_environment():
    return dict(pair.split("=", 1) for pair in shlex.split(instructions("ENV")[-1]))


def copy(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    (shutil.copytree if source.is_dir() else shutil.copy)(source, target)


def replace(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


class Mounts:
    """What Compose gives one service, and nothing more, laid out under `root`."""

    def __init__(self, root, name, secrets, compose=COMPOSE):
        service = compose["services"][name]
        self._root = root
        self._targets = ["/run/secrets", *service["tmpfs"]]
        self.writable = [self.path(each) for each in service["tmpfs"]]
        copied = []
        for volume in service["volumes"]:
            source, target, *_ = volume.split(":")
            self._targets.append(target)
            if source in compose["volumes"]:
                self.writable.append(self.path(target))
            else:
                copy(DEPLOY / source, self.path(target))
                copied += [self.path(target), *self.path(target).rglob("*")]
        for file in filter(Path.is_file, copied):
            file.write_text(self.moved(file.read_text()))
        for directory in self.writable:
            directory.mkdir(parents=True)
        for secret in service["secrets"]:
            secret = secret if isinstance(secret, str) else secret["source"]
            source = Path(os.path.normpath(DEPLOY / compose["secrets"][secret]["file"]))
            inside = self.path(f"/run/secrets/{secret}")
            copy(secrets / source.relative_to(DEPLOY / "secrets"), inside)

    def path(self, inside):
        return self._root / inside.lstrip("/")

    def moved(self, text):
        mounted = "|".join(map(re.escape, self._targets))
        return re.sub(rf"(?<![\w/])(?={mounted})", str(self._root), text)


class Broker(Server):
    def __init__(self, directory, secrets):
        super().__init__(directory)
        service = SERVICES["mosquitto"]
        self.mounts = mounts = Mounts(directory, "mosquitto", secrets)
        self.config = mounts.path("/mosquitto/config/mosquitto.conf")
        replace(self.config, "listener 1883\n", f"listener {self.port} 127.0.0.1\n")
        path = [str(Path(program(each)).parent) for each in ("mosquitto", "mosquitto_passwd")]
        self.command = ["env", f"PATH={os.pathsep.join([*path, os.defpath])}"]
        self.command += map(mounts.moved, service["entrypoint"])
        if os.geteuid() == 0:
            user, group = service["user"].split(":")
            for each in mounts.writable:
                os.chown(each, int(user), int(group))
            drop = [program("setpriv"), f"--reuid={user}", f"--regid={group}", "--clear-groups"]
            self.command = [*drop, "--no-new-privs", *self.command]


class Container(Daemon):
    """The daemon with no flags: all comes from the image's variables and the Compose file.

    `more` is added to its settings file.
    """

    arguments = ("run",)

    def __init__(self, directory, broker, secrets, compose=COMPOSE, name="streamfit", more=ALERT):
        super().__init__(directory, broker, http=True)
        self.mounts = mounts = Mounts(directory, name, secrets, compose)
        variables = image_environment() | compose["services"][name]["environment"]
        del variables["PATH"]
        assert variables["STREAMFIT_BROKER"] == "mqtt://mosquitto:1883"
        self.env = {name: mounts.moved(value) for name, value in variables.items()}
        self.env |= {"STREAMFIT_BROKER": broker.url, "STREAMFIT_HTTP": self.http}
        settings = Path(self.env["STREAMFIT_CONFIG"])
        settings.write_text(settings.read_text() + more)


class Prometheus(Server):
    def __init__(self, directory, target, secrets):
        super().__init__(directory)
        mounts = Mounts(directory, "prometheus", secrets)
        self.address = f"127.0.0.1:{self.port}"
        self.config = mounts.path("/etc/prometheus/prometheus.yml")
        replace(self.config, "streamfit:8080", target)
        self.command = [
            program("prometheus"),
            f"--config.file={self.config}",
            f"--storage.tsdb.path={mounts.path('/prometheus')}",
            f"--web.listen-address={self.address}",
        ]
