"""The outbox: publications that have been committed, but that the broker has yet to confirm."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from pydantic import ValidationError

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.mqtt.connection import Connection
from streamfit.runtime.turns import Turn
from streamfit.topics import Publication, Topics


def pack(publications: Sequence[Publication]) -> bytes:
    """The stored form of an outbox. NULs part the fields, since no topic or JSON can hold one."""
    return b"\0".join(
        [
            b"%b%b\0%b" % (b"R" if retain else b"-", topic.encode(), payload)
            for topic, payload, retain in publications
        ]
    )


def unpack(stored: bytes) -> list[Publication]:
    parts = iter(stored.split(b"\0"))
    return [
        Publication(head[1:].decode(), payload, head[:1] == b"R")
        for head, payload in zip(parts, parts, strict=True)
    ]


async def still_owed(
    outbox: Sequence[Publication],
    summaries: Mapping[str, SymbolSummary],
    topics: Topics,
    outlet: Connection,
) -> list[Publication]:
    """What to publish on a new connection: the outbox, and the state of every alert.

    Alerts that the broker already holds are left out, so that no subscriber hears one twice.
    """
    owed = list(outbox)
    queued = {each.topic for each in owed}
    for symbol, summary in summaries.items():
        alerts = summary.alert_publications(symbol, topics) if summary.alerts else []
        owed += [each for each in alerts if each.topic not in queued]
    owed = outlet.undelivered.clearings + owed
    if alert_topics := {each.topic for each in owed if topics.is_alert(each.topic)}:
        retained = await outlet.retained(topics.all_alerts)
        # Ask for the rest by name. RabbitMQ gives a wildcard no retained message, and Mosquitto
        # drops those that overflow its queue.
        retained |= await outlet.retained(*sorted(alert_topics - retained.keys()))
        owed = _unseen(owed, set(retained.values()))
    return owed


async def stray_alerts(
    owed: Sequence[Publication],
    summaries: Mapping[str, SymbolSummary],
    topics: Topics,
    outlet: Connection,
) -> list[Alert]:
    """The raised alerts that another store left at the broker, as when a backup is restored.

    One whose topic is in `owed`, which is about to be published, is no stray.
    """
    strays = []
    queued = {each.topic for each in (*owed, *outlet.undelivered.clearings)}
    retained, turn = await outlet.retained(topics.all_alerts), Turn()
    for payload in retained.values():
        await turn.pause()
        with suppress(ValidationError):
            alert = Alert.model_validate_json(payload)
            held = summaries.get(alert.symbol)
            known = held is not None and alert.rule in held.alerts
            if alert.raised and not known and topics.alert(alert.symbol, alert.rule) not in queued:
                strays.append(alert)
    return strays


def _unseen(publications: list[Publication], retained: set[bytes]) -> list[Publication]:
    """Leave out each topic's publications up to the one that the broker already holds.

    They are matched by payload, which names the symbol and rule: a broker may respell a topic.
    """
    held = {each.topic: at for at, each in enumerate(publications) if each.payload in retained}
    return [each for at, each in enumerate(publications) if at > held.get(each.topic, -1)]
