"""Receivers of webhooks, chat and mail, on loopback."""

import contextlib
import email
import email.policy
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from processes import free_port


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if server.drips:
            return self._drip()
        status = server.judge(body)
        if server.refusals:
            server.refusals -= 1
            status = 500
        if status < 300:
            server.received.append(body)
            server.paths.append(self.path)
        self.send_response(status)
        return self.end_headers()

    def _drip(self):
        """Send a header that never ends, so that no single read times out."""
        with contextlib.suppress(OSError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            while self.server.drips:
                self.wfile.write(b"z")
                time.sleep(0.05)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def receiver(refusals=0):
    """A server with a `url`, that keeps what it has `received` after some refusals.

    Its `judge` gives the status for a body, and while it `drips` it never answers.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.refusals = refusals
        server.judge = lambda _: 200
        server.drips = False
        server.received = []
        server.paths = []
        server.url = f"http://127.0.0.1:{server.server_port}/token-7f3a9c"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.drips = False
            server.shutdown()


def chat_url(server):
    return server.url.replace("http://", "json://")


@contextlib.contextmanager
def mail_server(refused=()):
    """Gives its URL and its mails. It takes none for a `refused` address."""
    mails = []

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            if any(address in refused for address in envelope.rcpt_tos):
                return "550 No such mailbox"
            policy = email.policy.default
            mails.append(email.message_from_bytes(envelope.content, policy=policy))
            return "250 OK"

    port = free_port()
    server = Controller(Handler(), hostname="127.0.0.1", port=port)
    server.start()
    try:
        yield f"mailto://127.0.0.1:{port}?from=site@a.invalid&to=duty@a.invalid", mails
    finally:
        server.stop()
