"""What can go wrong with a broker, in words."""

from streamfit.errors import StreamfitError
from streamfit.settings.address import BrokerUrl

_BAD_PROTOCOL, _BAD_CLIENT_ID, _BAD_PASSWORD, NOT_AUTHORISED = 132, 133, 134, 135
_NO_RETAIN, _NO_QOS, _NO_WILDCARDS = 154, 155, 162

REFUSAL_CURE = "mend that at the broker, or in the settings and restart"

_NEEDS = {
    "retained messages": "results and the status are retained; in Mosquitto, set "
    "retain_available true",
    "QoS 1": "without it ticks and results can be lost; in Mosquitto, raise max_qos",
    "retained messages at QoS 1": "it hangs up on a will that is one; in Mosquitto, check "
    "retain_available and max_qos",
    "wildcards": "allow them, or list each topic in full under [[ticks]]",
}


class BrokerError(StreamfitError):
    """The broker cannot be reached, or the link to it broke."""


class Refused(BrokerError):
    """The broker and the settings disagree, so trying again is unlikely to help."""


class WrongProtocol(BrokerError):
    """The broker may not speak this version of MQTT."""


def connect_error(url: BrokerUrl, code: int | None, detail: str, *, closed: bool) -> BrokerError:
    """Why a connection failed. `code` is the broker's answer; `closed` says that it gave none."""
    if code in (_BAD_PASSWORD, NOT_AUTHORISED):
        return Refused(
            f"the broker at {url} refused the username or password (not authorised); "
            "check mqtt.username and mqtt.password or mqtt.password_file"
        )
    if code == _BAD_CLIENT_ID:
        return Refused(
            f"the broker at {url} refused the client id; choose another with --client-id"
        )
    if code == _BAD_PROTOCOL:
        return WrongProtocol(f"the broker at {url} refused this MQTT version; see mqtt.protocol")
    if code in (_NO_RETAIN, _NO_QOS):
        return lacks(url, "retained messages" if code == _NO_RETAIN else "QoS 1")
    if refusal := tls_refusal("the broker", url, "mqtt", detail):
        return refusal
    if closed:
        hint = (
            "wants a client certificate (mqtt.cert_file)" if url.tls else "wants TLS or WebSockets"
        )
        return WrongProtocol(f"{url} hung up without an MQTT answer; check whether it {hint}")
    return BrokerError(f"cannot connect to the broker at {url}: {detail}")


def subscribe_error(url: BrokerUrl, topic_filter: str, code: int) -> Refused:
    if code == _NO_WILDCARDS:
        return lacks(url, "wildcards")
    return Refused(
        f"the broker at {url} refused the subscription to {topic_filter}; "
        "check this user's access list"
    )


def lacks(url: BrokerUrl, feature: str) -> Refused:
    """The error for a broker without a feature that we need."""
    return Refused(f"the broker at {url} does not support {feature}: {_NEEDS[feature]}")


def tls_refusal(kind: str, server: object, table: str, detail: str) -> Refused | None:
    """If either side refused the other's certificate, say so, and name the settings in `table`."""
    if "CERTIFICATE_VERIFY_FAILED" in detail:
        return Refused(
            f"the TLS certificate of {server} is not trusted: {detail}. "
            f"If a private authority signed it, name that in {table}.ca_file"
        )
    if "ALERT" in detail and any(word in detail for word in ("CERTIFICATE", "UNKNOWN_CA")):
        return Refused(
            f"{kind} at {server} refused our TLS client certificate: {detail}. "
            f"Check {table}.cert_file and {table}.key_file"
        )
    return None
