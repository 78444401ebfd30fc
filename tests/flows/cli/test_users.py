import io

import pytest

from deformflows.service.users import is_password_of, read_users


@pytest.fixture
def add(deform, tmp_path, monkeypatch):
    def add_user(name, *options, password=None, site="dam"):
        monkeypatch.setattr("sys.stdin", io.StringIO(password or ""))
        options += ("--password-stdin",) if password is not None else ()
        arguments = tmp_path / "users", name, "--role", "viewer", "--site", site
        return deform("user", "add", *arguments, *options)

    return add_user


def test_a_user_is_added_changed_listed_and_removed(add, deform, tmp_path):
    path = tmp_path / "users"
    assert add("duty", password="spirit level: 7\r\n").status == 0
    assert "spirit" not in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600
    assert add("duty", "quay", "--role", "operator").status == 0
    assert is_password_of(read_users(path)["duty"], "spirit level: 7")
    assert not is_password_of(read_users(path)["duty"], "spirit level")
    assert deform("user", "list", path).out == "duty: operator of dam, quay\n"
    assert deform("user", "remove", path, "duty").status == 0
    assert "has no user 'duty'" in deform("user", "remove", path, "duty").err


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("duty", {}, "needs --password-stdin"),
        ("duty", {"password": "\n"}, "a password is one line"),
        ("a:b", {"password": "x"}, "no colon"),
        ("duty", {"password": "x", "site": "../dam"}, "the site's folder alone"),
    ],
)
def test_a_wrong_user_is_refused(add, tmp_path, name, options, cause):
    result = add(name, **options)
    assert (result.status, cause in result.err) == (2, True)
    assert not (tmp_path / "users").exists()


def test_a_file_that_is_no_list_of_users_is_left_alone(add, tmp_path):
    (tmp_path / "users").write_text("name = 'Dam'")
    assert "is no file of users" in add("duty", password="x").err
    assert (tmp_path / "users").read_text() == "name = 'Dam'"
