"""A TCP relay in front of a broker: a link that a test can cut, delay, or make go silent."""

import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

from tests.support.waiting import free_port


class Relay:
    def __init__(self, directory, broker, connack=b"", delay=0):
        """`connack` is MQTT 5 properties to add to the broker's, as another broker would say.

        `delay` is the seconds that the link takes each way.
        """
        self._delay = delay
        self.poison = None
        """Hang up on a client that sends these bytes."""
        self._connack = connack
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._target = broker.port
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._sockets = []
        self._muted = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def mute(self):
        """Swallow all that present connections carry, and keep them open."""
        self._muted.update(self._sockets)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def kill(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(("127.0.0.1", self._target))
                self._sockets += [near, far]
                for pair in ((near, far, self._screen), (far, near, self._amend)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _screen(self, data, first):
        if self.poison and self.poison in data:
            raise ConnectionAbortedError
        return data

    def _amend(self, data, first):
        if not (first and self._connack):
            return data
        _, length, present, code, properties = data[:5]
        more = len(self._connack)
        header = bytes([0x20, length + more, present, code, properties + more])
        return header + self._connack + data[5:]

    def _delayed(self, source):
        under_way = SimpleQueue()

        def read():
            with suppress(OSError):
                for data in _chunks(source):
                    under_way.put((time.monotonic() + self._delay, data))
            under_way.put(None)

        threading.Thread(target=read, daemon=True).start()
        for due, data in iter(under_way.get, None):
            time.sleep(max(due - time.monotonic(), 0))
            yield data

    def _carry(self, source, sink, change):
        with suppress(OSError):
            first = True
            for data in self._delayed(source) if self._delay else _chunks(source):
                if source not in self._muted:
                    sink.sendall(change(data, first))
                first = False
        if source not in self._muted:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)


def _chunks(source):
    return iter(lambda: source.recv(65536), b"")
