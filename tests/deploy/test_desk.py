"""config/desk.toml under Compose, with mocks for the vendors, the receiver and the heartbeat."""

import shutil

import pytest

from tests.cluster.rig import JetStream
from tests.deploy.stack import DEPLOY, DESK, Container, desk_bars, resolved, run
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor
from tests.support.waiting import until

SINGLE = ("compose.yaml", "desk.yaml")
CLUSTER = ("cluster/compose.yaml", "cluster/desk.yaml")


@pytest.fixture
def mocks(managed, secrets):
    vendor, receiver = managed(Vendor), managed(Receiver)
    vendor.bars = desk_bars()
    for name, url in {"notify_url": receiver.url, "heartbeat_url": receiver.heartbeat_url}.items():
        (secrets / name).write_text(url + "\n")
        (secrets / name).chmod(0o600)
    (secrets.parent / "cluster").mkdir()
    run(shutil.copy(DEPLOY / "cluster/make-secrets.sh", secrets.parent / "cluster"))
    assert (secrets / "notify_url").stat().st_mode & 0o004, "the container's user must read it"
    return vendor, receiver


@pytest.fixture
def desk(managed, compose_broker, secrets, mocks):
    """Make the daemon or node of these Compose files, not yet started."""

    def make(files, name):
        made = managed(Container, compose_broker, secrets, resolved(*files), name, more="")
        made.env = mocks[0].env | made.env | {"STREAMFIT_HEALTH_HEARTBEAT_EVERY": "0.5"}
        made.env["STREAMFIT_HEALTH_NOTIFY_AFTER"] = "5"
        return made

    return make


@pytest.mark.parametrize(
    ("files", "names"), [(SINGLE, ["streamfit"]), (CLUSTER, ["node1", "node2", "node3"])]
)
def test_compose_puts_the_desk_in_place_of_the_plain_settings(files, names):
    for name in names:
        service = resolved(*files)["services"][name]
        settings = [each for each in service["volumes"] if ":/etc/streamfit/" in each]
        assert settings == [f"{DESK}:{service['environment']['STREAMFIT_CONFIG']}:ro"]
        assert {"web_token", "notify_url"} < {each["source"] for each in service["secrets"]}


@pytest.mark.soak
@pytest.mark.parametrize(("files", "name"), [(SINGLE, "streamfit"), (CLUSTER, "node1")])
def test_the_desk_runs(desk, mocks, managed, secrets, user, files, name):
    vendor, receiver = mocks
    wild = vendor.bars["ETH/USDT"]
    for day in list(wild)[-20::2]:
        wild[day] = [round(1.2 * price, 2) for price in wild[day]]
    service = desk(files, name)
    if "STREAMFIT_CLUSTER" in service.env:
        login = f'authorization {{ user: streamfit, password: "{(secrets / "nats").read_text()}" }}'
        service.env["STREAMFIT_CLUSTER"] = managed(JetStream, 1, login).start().url
        service.env |= {"STREAMFIT_NATS_REPLICAS": "1", "STREAMFIT_NATS_PARTITIONS": "2"}
    service.start()
    viewer = user("viewer")
    for symbol in vendor.bars:
        periods = 365 if "/" in symbol else 252
        viewer.result(symbol.replace("/", "%2F"), 20, ready=True, periods_per_year=periods)
    until(lambda: "coin-vol" in str(receiver.notices), "the alert's notice")
    beats = receiver.beats
    until(lambda: receiver.beats > beats, "a heartbeat")
    service.stop()
    assert "Traceback" not in service.log and not service.events("the broker refused a publication")
    assert receiver.url not in service.log and receiver.heartbeat_url not in service.log


@pytest.mark.soak
@pytest.mark.parametrize("compose_broker", ["released"], indirect=True)
def test_under_the_released_access_list_a_feed_names_the_line_to_add(desk, mocks, user):
    desk(SINGLE, "streamfit").start()
    viewer, receiver = user("viewer"), mocks[1]

    def cures():
        troubles = viewer.expect("streamfit/status", state="online").get("troubles", [])
        return {e["subject"] for e in troubles if "topic write streamfit/ticks/#" in e["cure"]}

    until(lambda: cures() == {"yahoo", "binance"}, "both feeds' troubles")
    until(lambda: "streamfit/ticks/#" in str(receiver.notices), "a notice with the cure")
    user("feed").send("A", [{"date": f"2024-03-0{day}", "high": 2, "low": 1} for day in (4, 5)])
    viewer.result("A", 20, n=1)
