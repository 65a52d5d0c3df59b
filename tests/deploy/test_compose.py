"""The Compose file, its secrets and the image, as far as they can be checked with no engine."""

import json
import re
import shlex
import shutil
import stat
import subprocess
import sys
from zipfile import ZipFile

import pytest
import yaml

from tests.deploy.stack import (
    COMPOSE,
    DEPLOY,
    ROOT,
    SERVICES,
    copy,
    get,
    image_environment,
    instructions,
    resolved,
    run,
)
from tests.support.brokers import program
from tests.support.daemon import streamfit
from tests.support.waiting import free_port, until


def health(address):
    (check,) = instructions("HEALTHCHECK")
    _, script = json.loads(check.partition("CMD")[2])
    command = [sys.executable, script.replace("/opt/streamfit", str(DEPLOY))]
    done = subprocess.run(command, env={"STREAMFIT_HTTP": address}, capture_output=True, text=True)
    return done.returncode, done.stderr


def test_compose_accepts_the_file_and_publishes_on_loopback_only():
    services = resolved("compose.yaml", options=["--profile", "monitoring"])["services"]
    assert set(services) == {"mosquitto", "streamfit", "prometheus", "grafana"}
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert len(ports) == 3 and all("127.0.0.1" in str(port) for port in ports)
    for service in services.values():
        assert service["read_only"] and service["cap_drop"] == ["ALL"]


def test_an_address_can_be_chosen():
    services = resolved("compose.yaml", MQTT_ADDRESS="127.0.0.2:2883")["services"]
    (port,) = services["mosquitto"]["ports"]
    assert "127.0.0.2" in str(port) and "2883" in str(port)


def test_every_mounted_file_exists():
    for service in SERVICES.values():
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()


def test_secrets_are_random_private_and_kept(secrets):
    def values():
        return {file.name: file.read_text() for file in secrets.iterdir()}

    first = values()
    assert set(first) == set(COMPOSE["secrets"])
    assert len(set(first.values())) == len(first)
    assert all(re.fullmatch("[0-9a-f]{48}", value) for value in first.values())
    assert stat.S_IMODE(secrets.stat().st_mode) == 0o700

    (secrets / "mqtt_feed").unlink()
    run(secrets.parent / "make-secrets.sh")
    assert {name for name, value in values().items() if value != first[name]} == {"mqtt_feed"}


def test_git_ignores_the_secrets(secrets):
    shutil.copy(DEPLOY / ".gitignore", secrets.parent)
    run(program("git"), "init", secrets.parent)
    assert "secrets/" not in run("git", "status", "--short", cwd=secrets.parent).stdout


@pytest.mark.soak
def test_the_files_that_the_image_copies_make_a_whole_wheel(tmp_path, monkeypatch):
    monkeypatch.setenv("PURE_PYTHON", "1")  # .ci/check-install tries the compiling
    admitted = re.findall("^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    for *sources, target in (each.split() for each in instructions("COPY") if "--from" not in each):
        for source in sources:
            assert source in admitted
            name = (ROOT / source).name if target.endswith("/") else ""
            copy(ROOT / source, tmp_path / target / name)
    run(sys.executable, *shlex.split(instructions("RUN")[0])[1:], cwd=tmp_path)

    (wheel,) = tmp_path.glob("dist/*.whl")
    files = [each for each in (tmp_path / "streamfit").rglob("*") if each.is_file()]
    wanted = {str(each.relative_to(tmp_path)) for each in files if each.suffix != ".pyc"}
    with ZipFile(wheel) as archive:
        assert wanted <= set(archive.namelist())


@pytest.mark.soak
def test_the_image_is_not_root_and_does_not_start_open_to_all(tmp_path):
    assert instructions("USER") == ["10001:10001"]
    variables = image_environment() | {"STREAMFIT_STATE_DIR": str(tmp_path)}
    del variables["PATH"]
    for name in ("STREAMFIT_HTTP", "STREAMFIT_LISTEN"):
        variables[name] = re.sub(r"\d+$", str(free_port()), variables[name])
    assert "needs a token" in streamfit("run", env=variables).stderr
    assert "without credentials" in streamfit("run", "--http", "off", env=variables).stderr


def test_the_health_check_follows_readiness(container, compose_broker):
    assert health(container.http) == (0, "")
    assert health(container.http.replace("127.0.0.1", "0.0.0.0")) == (0, "")
    compose_broker.stop()
    until(lambda: health(container.http) == (1, "not ready\n"), "the check to fail")
    container.stop()
    code, said = health(container.http)
    assert code == 1 and said.startswith("no answer")
    assert health("off") == (0, "")


@pytest.mark.soak
def test_http_needs_the_token_and_a_known_name(container, bearer):
    def status(**headers):
        return get(container.http, "/metrics", **headers)[0]

    scrapes = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    (target,) = scrapes[0]["static_configs"][0]["targets"]
    assert status(Host=target, Authorization=bearer) == 200
    assert status(Host="localhost:8080", Authorization=bearer) == 200
    assert status(Host=target) == 401
    assert status(Host="other.example", Authorization=bearer) == 421
