import shutil
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from services import PASSWORD, served, web_application, write_users


@pytest.fixture(scope="module")
def users_file(tmp_path_factory):
    """Hashing is slow, so it is written once."""
    return write_users(
        tmp_path_factory.mktemp("users") / "users.json",
        duty=("operator", "north", "south"),
        client=("viewer", "north"),
        rival=("operator", "south"),
    )


@pytest.fixture
def firm(tmp_path, deform, dam, users_file):
    """The dam as the site `north`, and the site `south`, which has no run yet."""
    north, south = dam.rename(tmp_path / "north"), tmp_path / "south"
    deform.run(north)
    south.mkdir()
    (south / "site.toml").write_text('name = "Secret <b>quay"')
    users = shutil.copy(users_file, tmp_path / "users.json")
    sites = served(north, south)
    app = web_application(sites, users)

    def client(name=None, by_session=False, **options):
        opened = TestClient(app, "http://127.0.0.1", follow_redirects=False, **options)
        if name and by_session:
            form = {"username": name, "password": PASSWORD}
            assert opened.post("/sign-in", data=form).status_code == 303
        elif name:
            opened.auth = (name, PASSWORD)
        return opened

    return SimpleNamespace(
        north=north, sites=sites, users=users, app=app, client=client
    )
