"""The recipe for HTTPS in `deploy/`, with a real Caddy on loopback."""

import contextlib
import os
import ssl
import subprocess

import httpx
import pytest

from processes import eventually, free_port, program
from services import PASSWORD, Service, web_application

pytestmark = pytest.mark.precomputed

# Caddy's own authority signs the certificate, and nothing leaves this machine.
LOCAL = """{
    admin off
    local_certs
    skip_install_trust
    auto_https disable_redirects
    default_bind 127.0.0.1
}
"""


@contextlib.contextmanager
def caddy(config, folder):
    """Yields the certificates to trust."""
    (folder / "Caddyfile").write_text(LOCAL + config)
    homes = dict.fromkeys(("XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(folder))
    root = folder / "caddy/pki/authorities/local/root.crt"
    with subprocess.Popen(
        [program("caddy"), "run"], cwd=folder, env=os.environ | homes
    ) as process:
        try:
            eventually(lambda: list(folder.glob("caddy/certificates/**/*.json")), 30)
            yield ssl.create_default_context(cafile=root)
        finally:
            process.kill()


def test_a_user_signs_in_and_acts_through_the_proxy(firm, tmp_path, pytestconfig):
    host = f"localhost:{free_port()}"
    public = f"https://{host}"
    service = Service(web_application(firm.sites, firm.users, public_url=public))
    recipe = (pytestconfig.rootpath / "deploy/Caddyfile").read_text()
    recipe = recipe.replace("monitoring.example.com", host)
    with contextlib.ExitStack() as stack:
        stack.callback(service.stop)
        trusted = stack.enter_context(
            caddy(recipe.replace("8765", str(service.port)), tmp_path)
        )
        client = stack.enter_context(
            httpx.Client(base_url=public, verify=trusted, trust_env=False)
        )

        def is_up():
            with contextlib.suppress(httpx.ConnectError):
                return client.get("/").status_code == 401

        eventually(is_up, 30)
        client.headers["Origin"] = public
        form = {"username": "duty", "password": PASSWORD, "site": "north"}
        page = client.post("/sign-in", data=form, follow_redirects=True)
        assert (page.url, page.status_code) == (f"{public}/sites/north/", 200)
        assert "max-age" in page.headers["Strict-Transport-Security"]
        note = {"action": "note", "text": "Rain"}
        assert client.post("/sites/north/api/journal", json=note).status_code == 200
        first = client.get("/sites/north/api/tables/epochs?limit=9")
        assert len(client.get(first.url.join(first.links["next"]["url"])).json()) == 1
