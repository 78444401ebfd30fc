"""A webhook's receiver, on loopback."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.refusals:
            self.server.refusals -= 1
            self.send_response(500)
        else:
            self.server.received.append(body)
            self.server.paths.append(self.path)
            self.send_response(204)
        self.end_headers()


@contextlib.contextmanager
def receiver(refusals=0):
    """A server with a `url`, that keeps what it has `received` after some refusals."""
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.refusals = refusals
        server.received = []
        server.paths = []
        server.url = f"http://127.0.0.1:{server.server_port}/token-7f3a9c"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
