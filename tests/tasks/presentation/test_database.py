"""The feed in a real PostgreSQL server, and in SQLite."""

import datetime as dt
import json
import re
import shutil
import socket
import sys
import uuid

import psycopg
import pytest
import sqlalchemy as sql

from deformtasks.presentation.database import connection, layout
from deformtasks.tables.schemas import FEED
from processes import eventually, running
from receiver import receiver
from servers import IN_A_URL, assert_no_secret, postgres
from sites import add

pytestmark = pytest.mark.precomputed

SETTING = '[feed]\ndatabase = "env:FEED_DB"\n'


@pytest.fixture(scope="module")
def server():
    with postgres() as url:
        yield url


@pytest.fixture
def url(request, tmp_path, monkeypatch):
    """That of an empty database."""
    found = f"sqlite:///{tmp_path / 'feed.db'}"
    if getattr(request, "param", "") != "sqlite":
        server, name = request.getfixturevalue("server"), f"d{uuid.uuid4().hex}"
        with psycopg.connect(server, autocommit=True) as admin:
            admin.execute(f"create database {name}")
        found = server.removesuffix("postgres") + name
    monkeypatch.setenv("FEED_DB", found)
    return found


def ask(url, query):
    engine = sql.create_engine(url, poolclass=sql.NullPool)
    with engine.begin() as opened:
        result = opened.execute(sql.text(query) if isinstance(query, str) else query)
        return result.mappings().all() if result.returns_rows else None


def comparable(rows):
    def written(time):
        time = time.astimezone(dt.UTC) if time.tzinfo else time
        return f"{time:%Y-%m-%dT%H:%M:%SZ}"

    # Whole numbers are floats in the one, and may be integers in the other.
    plain = json.loads(json.dumps(rows, default=written), parse_int=float)
    return sorted(json.dumps(row, sort_keys=True) for row in plain)


def assert_equal(url, deform, site, names=FEED):
    for name in names:
        table = layout.FEED_TABLES[name]
        rows = ask(url, table.select().where(table.c.site == site.name))
        published = [row | {"site": site.name} for row in deform.table(site, name)]
        assert comparable(list(map(dict, rows))) == comparable(published), name


@pytest.mark.parametrize("url", ["postgresql", "sqlite"], indirect=True)
def test_it_equals_the_tables_after_a_late_epoch_a_reprocessing_and_a_veto(
    url, dam, deform, tmp_path
):
    add(dam, SETTING)
    other = shutil.copytree(dam, tmp_path / "other")
    late = (dam / "inbox/2023-04-15.csv").rename(tmp_path / "2023-04-15.csv")
    deform.run(dam)
    deform.run(other)
    assert_equal(url, deform, dam)
    late.rename(dam / "inbox" / late.name)
    deform.run(dam)
    assert_equal(url, deform, dam)

    event = deform.table(dam, "alarms")[0]["id"]
    assert deform("ack", dam, event, "--by", "O'Neil; --").status == 0
    assert_equal(url, deform, dam, ["alarms"])
    deform("veto", dam, "--epoch", "2025-10-15", "--by", "Duty", "--reason", "Fog")
    ask(url, "delete from epochs where site = 'dam'")
    assert deform("reprocess", dam, "--direct", "--set", "tests.alpha=0.01").status == 0
    assert_equal(url, deform, dam)
    assert_equal(url, deform, other)
    runs = ask(url, "select site, run from feed_sites order by site")
    assert [tuple(row.values()) for row in runs] == [("dam", 3), ("other", 1)]


def test_only_what_has_changed_is_written(url, studs):
    def writers(name, column):
        return {r[column]: r["xmin"] for r in ask(url, f"select xmin, * from {name}")}

    studs.configure(SETTING)
    for _ in range(6):  # their files are packed anew several times
        studs.level(0).run()
    assert_equal(url, studs.deform, studs.folder)
    for name, column in ("series", "epoch"), ("epochs", "epoch"), ("pairs", "epoch_b"):
        written = writers(name, column)
        assert len(set(written.values())) == len(written) > 4, name
    before = writers("feed_sites", "site"), writers("points", "point")
    studs.run()
    assert (writers("feed_sites", "site"), writers("points", "point")) == before


def test_sensors_are_kept_and_a_lost_table_or_column_comes_back(url, gauges):
    names = ("sensors", "readings", "behaviour", "alarms")
    gauges.configure(SETTING)
    for count in (30, 1, 9):
        gauges.read(count)
        gauges.alarms()
    gauges.enter("veto", "--point", "PZ1", "--epoch", gauges.epoch(5))
    gauges.alarms()
    assert_equal(url, gauges.deform, gauges.folder, names)
    ask(url, "drop table readings")
    ask(url, "alter table sensors drop column onset_time")
    gauges.alarms()
    assert_equal(url, gauges.deform, gauges.folder, names)


def test_a_kill_in_mid_write_shows_nothing_and_is_caught_up(url, dam, deform, tmp_path):
    add(dam, SETTING)
    last = (dam / "inbox/2025-10-15.csv").rename(tmp_path / "2025-10-15.csv")
    deform.run(dam)
    before = ask(url, "select * from series")
    last.rename(dam / "inbox" / last.name)
    blocked = "select 1 from pg_stat_activity where query like 'INSERT INTO pairs%'"
    with psycopg.connect(url) as blocker:  # the run gets as far as the pairs
        blocker.execute("lock table pairs in exclusive mode")
        with running([sys.executable, "-m", "deformflows", "run", dam, "--direct"]):
            eventually(lambda: ask(url, blocked))
    assert ask(url, "select * from series") == before
    assert "Nothing new" in deform.run(dam).out
    assert_equal(url, deform, dam)


def test_a_database_that_is_down_delays_no_alarm_and_is_in_the_state(
    url, dam, deform, monkeypatch
):
    monkeypatch.setattr(connection, "PATIENCE", 1.0)
    add(dam, SETTING)
    with receiver() as chat, socket.create_server(("127.0.0.1", 0)) as mute:
        refresh, told = connection.use_database, []
        monkeypatch.setattr(
            connection,
            "use_database",
            lambda *given: told.append(len(chat.received)) or refresh(*given),
        )
        mute_url = re.sub(r":\d+/", f":{mute.getsockname()[1]}/", url)
        notify = f"alarms.notify={chat.url.replace('http', 'json')}"
        result = deform.run(dam, "--set", f"feed.database={mute_url}", "--set", notify)
    assert told == [1]
    assert "The database is behind" in result.out
    assert "did not answer within 1 s" in result.err

    monkeypatch.setattr(connection, "PATIENCE", 20.0)
    wrong = "--set", f"feed.database={url.replace(IN_A_URL, IN_A_URL + 'x')}"
    refused = deform.run(dam, *wrong)
    assert "password authentication failed" in refused.out
    assert "cannot be used" in deform("check", dam, *wrong).out
    assert_no_secret(dam / "output", result.err, refused.out, refused.err)
    assert "is behind" not in deform.run(dam).out
    assert_equal(url, deform, dam)


def test_another_output_folder_cannot_replace_a_sites_rows(url, dam, deform):
    add(dam, SETTING)
    deform.run(dam)
    trial = "--output", dam / "trial", "--set", "limits=[]"
    assert "is filled from" in deform.run(dam, *trial).err
    assert_equal(url, deform, dam)
    ask(url, "delete from feed_sites")
    assert "is behind" not in deform.run(dam, *trial).out
    assert len(ask(url, "select * from alarms")) == 4


def test_someone_elses_table_is_left_alone(url, dam, deform):
    add(dam, SETTING)
    ask(url, "create table points (x int)")
    assert "a table points that is not deform's" in deform.run(dam).err
    assert ask(url, "select * from pg_tables where tablename = 'series'") == []


def test_the_queries_of_the_grafana_recipe(url, dam, deform, pytestconfig):
    add(dam, SETTING)
    deform.run(dam)
    page = (pytestconfig.rootpath / "docs/feed.md").read_text(encoding="utf-8")
    macros = {
        "${site:sqlstring}": "'dam'",
        "${point:sqlstring}": "'C5','C6'",
        "$__timeFilter(time)": "time BETWEEN '2025-01-01Z' AND '2026-01-01Z'",
    }
    recipe = page.split("## Grafana")[1].split("```sql\n")[1].split("```")[0]
    for macro, text in macros.items():
        recipe = recipe.replace(macro, text)
    with psycopg.connect(url) as reader:
        sites, points, series, alarms, alert = (
            reader.execute(query).fetchall() for query in recipe.split(";")[:-1]
        )
    assert (sites, len(points), alert) == ([("dam",)], 15, [("dam", 1)])
    assert sorted(value for *_, value in series) == sorted(
        row["d_north_mm"]
        for row in deform.table(dam, "series")
        if row["point"] in ("C5", "C6") and row["epoch"] > "2025"
    )
    assert (alarms[0][:2], len(alarms)) == (("alarm", "C5"), 8)
