"""A webhook on loopback that takes notices and heartbeats, and can be made to fail or to hang."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.waiting import until

SECRET = "s3cret-t0ken"


class Receiver:
    """Use it in a `with`, or through `managed(Receiver)`. Its URL holds `SECRET`."""

    def __init__(self, _directory=None):
        self.notices = []
        """Those that it took, each with `title`, `message` and `type`."""
        self.attempts = 0
        self.beats = 0
        """How many fetches of `heartbeat_url` it has answered with success."""
        self.status_for = lambda notice: 200
        """Replace it to refuse certain notices."""
        self.slow = False
        """Whether it takes each notice, but gives no answer until the sender hangs up."""
        self._status = 200
        self._answering = threading.Event()
        self._answering.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status, answering = receiver._status, receiver._answering.is_set()
                receiver.attempts += 1
                if not answering:
                    receiver._answering.wait()
                    return
                notice, slow = json.loads(body), receiver.slow
                if status == 200 and (status := receiver.status_for(notice)) == 200:
                    receiver.notices.append(notice)
                if slow:
                    self.rfile.read()
                else:
                    self.answer(status)

            def do_GET(self):
                status = receiver._status
                receiver.beats += status == 200
                self.answer(status)

            def answer(self, status):
                reply = f"you asked for {self.path}".encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(reply)))
                self.end_headers()
                self.wfile.write(reply)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.port = self._server.server_port
        self.url = f"json://127.0.0.1:{self.port}/{SECRET}"
        self.heartbeat_url = self.url.replace("json", "http", 1)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def config(self):
        return f'[[notify]]\nurl = "{self.url}"\n'

    @property
    def titles(self):
        return [notice["title"] for notice in self.notices]

    def expect(self, title):
        """Wait for a notice with this title, such as "ABC: high-vol raised"."""
        until(lambda: title in self.titles, f"the notice {title!r}")
        return self.notices[self.titles.index(title)]

    def fail(self, status=500):
        self._status = status
        self._answering.set()

    def hang(self):
        """Read each request and give no answer. On recovery those are cut off, and not taken."""
        self._answering.clear()

    def recover(self):
        self.fail(200)

    def kill(self):
        self._answering.set()
        self._server.shutdown()
        self._server.server_close()
