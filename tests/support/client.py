"""An MQTT client that owes nothing to the code under test."""

import json
import socket
import threading
from secrets import token_hex

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.waiting import until


class Peer:
    """Publishes, and records all that it is sent. It reconnects after a broker restart."""

    def __init__(self, port, *filters, login=None, tls=None, persistent=False):
        self.messages = []
        self.latest = {}
        self._subscribed = threading.Event()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"peer{token_hex(4)}", clean_session=not persistent
        )
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.reconnect_delay_set(0.05, 0.2)
        client.on_socket_open = lambda _, __, sock: sock.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        client.on_connect = lambda *_: client.subscribe(
            [(each, int(persistent)) for each in filters or ["nothing"]]
        )
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_disconnect = lambda *_: self._subscribed.clear()
        client.on_message = self._record
        client.connect("127.0.0.1", port)
        client.loop_start()
        until(self._subscribed.is_set, "the subscription")

    def _record(self, client, data, message):
        content = json.loads(message.payload) if message.payload else None
        self.latest[message.topic] = content
        self.messages.append((message.topic, content))

    def connected(self):
        return self._subscribed.is_set()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, content, *, retain=False, qos=1):
        self.publish_all([(topic, content)], retain=retain, qos=qos)

    def publish_all(self, messages, *, retain=False, qos=1):
        """Return once the broker has them all."""
        for start in range(0, len(messages), 1000):
            for topic, content in messages[start : start + 1000]:
                payload = content if isinstance(content, bytes | str) else json.dumps(content)
                sent = self._client.publish(topic, payload, qos, retain)
            sent.wait_for_publish(90)
            assert sent.is_published()

    def send(self, symbol, *ticks, **options):
        """Each tick, or array of ticks, as a message of its own."""
        self.publish_all([(f"streamfit/ticks/{symbol}", tick) for tick in ticks], **options)

    def on(self, topic):
        return [content for each, content in list(self.messages) if each == topic]

    def expect(self, topic, **fields):
        """Wait until the topic's latest message has these fields, and return it."""

        def found():
            content = self.latest.get(topic)
            return content and fields.items() <= content.items() and content

        try:
            return until(found, f"{fields} on {topic}")
        except AssertionError as error:
            raise AssertionError(f"{error}; the latest is {self.latest.get(topic)}") from None

    def wait_for(self, topic, count):
        until(lambda: len(self.on(topic)) >= count, f"{count} messages on {topic}")

    def result(self, symbol, window=3, /, **fields):
        return self.expect(f"streamfit/results/{symbol}/{window}", **fields)

    def barrier(self, window=3):
        """Wait until the daemon has handled, and we have heard the outcome of, all sent so far."""
        symbol = f"barrier{token_hex(4)}"
        self.send(symbol, [{"date": f"2020-01-0{day}", "high": 2, "low": 1} for day in (1, 2)])
        self.result(symbol, window)
        self.send(symbol, {"delete": "all"})
        until(lambda: self.latest[f"streamfit/results/{symbol}/{window}"] is None, "the barrier")
