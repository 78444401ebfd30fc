"""Real servers on loopback: PostgreSQL, MinIO for S3, and OpenSSH for SFTP."""

import contextlib
import getpass
import http.client
import os
import shutil
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psycopg

from processes import await_port, eventually, free_port, program, running

PASSWORD = "pa55/w@rd-of-the-test"
IN_A_URL = "pa55%2Fw%40rd-of-the-test"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def postgres():
    """Yields the URL of a server's first database."""
    initdb = program("initdb", *Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    user = "postgres" if os.geteuid() == 0 else None  # it will not run as root
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        login = "--username=surveyor", "--pwfile=password", "--auth=scram-sha-256"
        options = {"cwd": folder, "user": user, **QUIET}
        subprocess.run(
            [initdb, "data", "--no-sync", "-EUTF8", *login], check=True, **options
        )
        server = Path(initdb).resolve().with_name("postgres")
        command = server, "-D", "data", "-F", "-h", "127.0.0.1", "-p", port, "-k", ""
        url = f"postgresql://surveyor:{IN_A_URL}@127.0.0.1:{port}/postgres"

        def answers():
            with contextlib.suppress(psycopg.OperationalError), psycopg.connect(url):
                return True

        with running(command, **options):
            eventually(answers, 60)
            yield url


@contextlib.contextmanager
def minio(folder):
    """Yields its port. The key is `surveyor`."""
    port = free_port()
    settings = {
        "MINIO_ROOT_USER": "surveyor",
        "MINIO_ROOT_PASSWORD": PASSWORD,
        "MINIO_UPDATE": "off",
        "MINIO_BROWSER": "off",
        "MINIO_CI_CD": "on",
        "HOME": str(folder),
    }
    command = program("minio"), "server", folder / "data", f"--address=127.0.0.1:{port}"
    with running(command, env=settings, **QUIET):
        await_port(port)
        yield port


@contextlib.contextmanager
def sshd(folder):
    """Yields the start of its URLs. The present user may log in, with the key `own`."""
    server, port = program("sshd", "/usr/sbin/sshd"), free_port()
    for key, kind in ("host", "ed25519"), ("second", "ecdsa"), ("own", "ed25519"):
        command = ["ssh-keygen", "-q", "-t", kind, "-N", "", "-f", folder / key]
        subprocess.run(command, check=True)
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\n"
        f"AuthorizedKeysFile {folder}/own.pub\nStrictModes no\nUsePAM yes\n"
        "PasswordAuthentication no\nKbdInteractiveAuthentication no\n"
        f"HostKey {folder}/second\n"
        "Subsystem sftp internal-sftp\nForceCommand internal-sftp\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    with running([server, "-D", "-e", "-f", folder / "config"], **QUIET):
        await_port(port)
        yield f"sftp://{getpass.getuser()}@127.0.0.1:{port}"


class _Relay(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        if server.refuses(self.path):
            body = f"<Error><Code>{server.code}</Code></Error>".encode()
            self.send_response(403)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body)
        with contextlib.closing(http.client.HTTPConnection(*server.target)) as onward:
            onward.request(self.command, self.path, headers=dict(self.headers))
            answer = onward.getresponse()
            body = answer.read()
        self.send_response_only(answer.status)
        for name, value in answer.getheaders():
            if name.lower() != "transfer-encoding":
                self.send_header(name, value)
        self.send_header("Connection", "close")
        self.end_headers()
        return self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def relay(port):
    """Passes reads on to a port, unless it `refuses` them. It notes its `requests`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Relay) as server:
        server.target, server.requests = ("127.0.0.1", port), []
        server.refuses, server.code = lambda _: False, "InvalidAccessKeyId"
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def assert_no_secret(folder, *texts):
    stored = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    for content in (*stored, *(text.encode() for text in texts)):
        assert b"rd-of-the-test" not in content
