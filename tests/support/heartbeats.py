"""A loopback server in the place of healthchecks.io, which notes when its URL is fetched."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Heartbeats:
    def __init__(self, _directory=None):
        self.times = times = []
        """The `time.monotonic()` of each heartbeat."""

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                times.append(time.monotonic())
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/ping"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def kill(self):
        self._server.shutdown()
        self._server.server_close()
