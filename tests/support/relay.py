"""A TCP relay in front of a broker: a link that a test can cut, or make go silent."""

import socket
import threading
from contextlib import suppress

from tests.support.waiting import free_port


class Relay:
    def __init__(self, directory, broker):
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
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if source not in self._muted:
                    sink.sendall(data)
        if source not in self._muted:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
