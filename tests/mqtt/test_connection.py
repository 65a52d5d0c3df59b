"""Reaching a broker, proving who we are, and coming back."""

import asyncio
import subprocess

import pytest

from streamfit.mqtt.connection import connect
from streamfit.mqtt.errors import BrokerError
from streamfit.runtime.backoff import Backoff
from streamfit.settings import Settings
from tests.support.bars import BASE
from tests.support.brokers import Mosquitto, NatsMqtt, program
from tests.support.daemon import streamfit
from tests.support.relay import Relay
from tests.support.waiting import free_port

SECRET = 's3cr3t/p@ss "wörd" $HOME \\'


def soaked(*cases):
    return [pytest.param(*case, marks=pytest.mark.soak) for case in cases]


def refusal(service):
    done = streamfit(*service.arguments, env=service.env)
    assert done.returncode == 1
    return done.stderr


def assert_serves(service, client):
    service.start()
    client.send("A", [BASE[0]] * 3000 + BASE)  # several TLS records and WebSocket frames
    client.result("A", date="2025-03-07")


@pytest.mark.parametrize(
    ("scheme", "protocol"),
    [
        ("mqtts", "5"),
        ("wss", "3.1.1"),
        *soaked(("mqtts", "3.1.1"), ("ws", "3.1.1"), ("ws", "5"), ("wss", "5")),
    ],
)
def test_each_transport_and_protocol(daemon, peer, second_listener, pems, scheme, protocol):
    broker = second_listener(scheme)
    env = {"STREAMFIT_MQTT_CA_FILE": pems["ca"], "STREAMFIT_MQTT_PROTOCOL": protocol}
    assert_serves(daemon(broker, env=env), peer(broker))


@pytest.mark.soak
def test_mutual_tls(daemon, peer, second_listener, pems):
    broker = second_listener("mqtts", "require_certificate true")
    trust = {"STREAMFIT_MQTT_CA_FILE": pems["ca"]}
    for wrong in ({}, {"STREAMFIT_MQTT_CERT_FILE": pems["stranger"]}):
        service = daemon(broker, env=trust | wrong).start(wait=False)
        service.wait_for_text("client certificate")
        assert not service.events("online")
        service.kill()
    service = daemon(broker, env=trust | {"STREAMFIT_MQTT_CERT_FILE": pems["client"]})
    assert_serves(service, peer(broker))


@pytest.mark.parametrize(
    ("certificate", "ca"), [("server", "other-ca"), *soaked(("server", None), ("misnamed", "ca"))]
)
def test_a_broker_that_cannot_be_verified_is_refused(
    daemon, second_listener, pems, certificate, ca
):
    broker = second_listener("mqtts", certificate=certificate)
    assert "is not trusted" in refusal(
        daemon(broker, env=ca and {"STREAMFIT_MQTT_CA_FILE": pems[ca]})
    )


@pytest.mark.parametrize("protocol", ["5", *soaked(["3.1.1"])])
def test_passwords(daemon, managed, peer, tmp_path, protocol):
    users, file = tmp_path / "users", tmp_path / "password"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", users, "desk", SECRET], check=True)
    broker = managed(Mosquitto, "allow_anonymous false", f"password_file {users}").start()
    config = f'[mqtt]\nprotocol = "{protocol}"\nusername = "desk"\npassword_file = "{file}"'
    service = daemon(broker, "--client-id", "desk-1", config=config)

    file.write_text("wrong-s3cr3t\n")
    said = refusal(service)
    assert "refused the username or password" in said

    file.write_text(SECRET + "\n")
    client = peer(broker, login=("desk", SECRET))
    assert_serves(service, client)
    assert "s3cr3t" not in said + service.log + str(client.expect("streamfit/status"))
    assert " as desk-1 " in (broker.directory / "log").read_text()

    file.write_text("")  # as a tool that replaces it may leave it for a moment
    broker.stop()
    broker.start()
    service.wait_for_text("is empty")
    file.write_text(SECRET)
    service.wait_for("online", 2)


def test_the_embedded_broker_needs_credentials_beyond_loopback(daemon):
    service = daemon(None, "--listen", f"0.0.0.0:{free_port()}")
    assert "without credentials" in refusal(service)


@pytest.mark.soak
def test_the_embedded_broker_checks_its_credentials_and_keeps_no_copy(daemon, peer):
    env = {"STREAMFIT_MQTT_USERNAME": "desk", "STREAMFIT_MQTT_PASSWORD": SECRET}
    service = daemon(env=env).start()
    client = peer(service, login=("desk", SECRET))
    client.send("A", BASE)
    client.result("A")
    assert "refused the username" in streamfit("watch", "--broker", service.url).stderr
    files = [path for path in service.state.parent.rglob("*") if path.is_file()]
    assert not [path for path in files if b"s3cr3t" in path.read_bytes()]


def test_a_refused_subscription_is_named(daemon, managed):
    user = '{user: a, password: b, permissions: {subscribe: {deny: "streamfit.ticks.>"}}}'
    broker = managed(NatsMqtt, f"authorization {{ users: [{user}] }}").start()
    broker.url = broker.url.replace("//", "//a:b@")
    assert "refused the subscription to streamfit/ticks/#" in refusal(daemon(broker))


@pytest.mark.soak
def test_it_starts_before_the_broker_and_stops_while_waiting(daemon, managed, peer):
    broker = managed(Mosquitto)
    service = daemon(broker, http=True).start(wait=False)
    assert "refused" in service.wait_for("disconnected")["reason"]
    assert (service.get("/healthz")[0], service.get("/readyz")[0]) == (200, 503)
    service.stop()
    service.start(wait=False)
    broker.start()
    service.wait_for("online")
    peer(broker).barrier()
    assert service.get("/readyz")[0] == 200


def test_a_silent_link_is_noticed(daemon, managed, mosquitto, peer):
    link = managed(Relay, mosquitto)
    service, client = daemon(link, config="mqtt.keepalive = 2", http=True).start(), peer(mosquitto)
    link.mute()
    client.send("A", BASE)
    client.result("A")
    assert "keep alive" in service.events("disconnected")[0]["reason"]
    service.wait_for("online", 2)
    assert "streamfit_reconnects_total 0.0" not in service.get("/metrics")[1]


def test_the_back_off_grows_to_its_cap_with_jitter():
    backoff = Backoff(first=1, cap=8)
    delays = [backoff.delay() for _ in range(30)]
    for delay, most in zip(delays, [1, 2, 4] + [8] * 27, strict=True):
        assert most / 2 <= delay <= most
    assert len(set(delays)) == 30
    backoff.reset()
    assert backoff.delay() <= 1


async def test_a_hang_up_after_a_cancelled_opening_is_an_ordinary_error(mosquitto):
    async with connect(Settings(broker=mosquitto.url), "cancelled") as link:
        link._client._connected = asyncio.Future()  # as if its CONNACK had come too late
        link._client._connected.cancel()
        mosquitto.kill()
        with pytest.raises(BrokerError, match="lost the connection"):
            async with asyncio.timeout(20):
                while True:
                    await link.changed()
