"""Write what has changed between a database's rows and a site's publication.

A *source* is a file of the store, which never changes. The database notes its sources,
with a hash of each key's rows. So a run reads only the new files, and of those it
writes only the keys whose hash is new. Packing files anew changes no row.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sql

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.steps.job import in_batches
from deformtasks.store import journal, manifest
from deformtasks.store.files import digest
from deformtasks.store.packs import ItemKind
from deformtasks.tables.publication import Publication
from deformtasks.tables.schemas import FEED, TABLES

from .layout import FEED_TABLES, KEYS, SITES, SOURCES, create_tables

Key = tuple[Any, ...]  # a time in it is in microseconds since 1970

_ROWS_AT_ONCE = 2000
_KEYS_AT_ONCE = 200
_1970 = dt.datetime.fromtimestamp(0, dt.UTC)


def write_publication(engine: sql.Engine, site: Site, recount: bool) -> None:
    """Make the site's rows equal to its latest publication, in one transaction."""
    create_tables(engine)
    own = SITES.c.site == site.slug
    with engine.begin() as connection:
        # A run and a command may both be here, and this lock makes them take turns.
        before = connection.execute(SITES.select().where(own).with_for_update()).first()
        if before is None:
            row = {"site": site.slug, "output": str(site.output)}
            connection.execute(SITES.insert().values(row))
        elif before.output != str(site.output):
            raise DeformError(
                f"its site {site.slug} is filled from {before.output}. If that folder "
                "has moved here, delete the site's row in feed_sites"
            )
        publication = Publication(site.output, manifest.published(site.output))
        current = publication.manifest
        changed = [
            _TableWriter(connection, site.slug, publication, name).write(recount)
            for name in FEED_TABLES
        ]
        if any(changed) or before is None or before.run != current.run:
            published = dt.datetime.fromisoformat(current.created)
            connection.execute(
                SITES.update()
                .where(own)
                .values(name=site.config.name, run=current.run, published=published)
            )


class _TableWriter:
    """One site's rows of one table."""

    def __init__(
        self, connection: sql.Connection, slug: str, publication: Publication, name: str
    ) -> None:
        self._execute, self._slug = connection.execute, slug
        self._publication, self._name = publication, name
        self._table = FEED_TABLES[name]
        self._own_rows = self._table.c.site == slug
        self._own_sources = (SOURCES.c.site == slug) & (SOURCES.c.name == name)

    def write(self, recount: bool) -> bool:
        """Return whether there was anything to write."""
        query = sql.select(SOURCES.c.source, SOURCES.c.row_count)
        rows = self._execute(query.where(self._own_sources))
        known = {row.source: row.row_count for row in rows}
        wanted = _sources(self._publication, self._name)
        if (wanted and not known) or (recount and self._count() != sum(known.values())):
            self._execute(self._table.delete().where(self._own_rows))
            self._execute(SOURCES.delete().where(self._own_sources))
            known = {}
        if known.keys() == wanted.keys():
            return False

        old: dict[Key, int] = {}
        for source in known.keys() - wanted.keys():
            old |= self._forget(source)
        for source, paths in wanted.items():
            if source not in known:
                self._take(source, paths, old)
        self._delete(old)
        return True

    def _count(self) -> int:
        query = sql.select(sql.func.count()).where(self._own_rows)
        return self._execute(query).scalar_one()

    def _forget(self, source: str) -> dict[Key, int]:
        """Remove a source's note, and return its hashes. Its rows stay for now."""
        where = self._own_sources & (SOURCES.c.source == source)
        hashes = self._execute(sql.select(SOURCES.c.hashes).where(where)).scalar_one()
        self._execute(SOURCES.delete().where(where))
        return {tuple(key): value for *key, value in hashes}

    def _take(self, source: str, paths: list[str], old: dict[Key, int]) -> None:
        """Write a source's rows that differ from `old`, and strike its keys there."""
        self._publication.check_files(paths)
        rows = self._publication.read_group(self._name, paths)
        keys = _keys(rows, KEYS[self._name])
        hashes: dict[Key, int] = {}
        for key, value in zip(keys, _row_hashes(rows)):
            hashes[key] = (hashes.get(key, 0) + value) % 2**53
        changed = {key for key, value in hashes.items() if old.get(key) != value}
        self._delete(changed & old.keys())
        for key in hashes:
            old.pop(key, None)
        new = rows.filter(pa.array([key in changed for key in keys], pa.bool_()))
        for batch in _storable(new).to_batches(_ROWS_AT_ONCE):
            if len(batch):
                self._execute(
                    self._table.insert().values(site=self._slug), batch.to_pylist()
                )
        note = {"site": self._slug, "name": self._name, "source": source}
        listed = [[*key, value] for key, value in hashes.items()]
        self._execute(
            SOURCES.insert(), note | {"row_count": len(rows), "hashes": listed}
        )

    def _delete(self, keys: Collection[Key]) -> None:
        columns = [self._table.c[name] for name in KEYS[self._name]]
        for batch in in_batches(list(keys), _KEYS_AT_ONCE):
            matches = (
                sql.and_(self._own_rows, *map(_equals, columns, key)) for key in batch
            )
            self._execute(self._table.delete().where(sql.or_(*matches)))


def _equals(column: sql.Column, value: Any) -> sql.ColumnElement[bool]:
    if column.name == "time" and value is not None:
        value = _1970 + dt.timedelta(microseconds=value)
    return column == value


def _sources(publication: Publication, name: str) -> dict[str, list[str]]:
    """The groups of files that hold a table, by ids that change with their rows."""
    if name not in (*FEED, *publication.optional_tables):
        return {}
    groups = publication.groups(name)
    if name == "behaviour":
        groups = list(_without_shared_times(publication, groups))
    seen = journal.version(publication.root) if name == "alarms" else None
    return {digest(paths, seen, TABLES[name].names): paths for paths in groups}


def _without_shared_times(
    publication: Publication, groups: list[list[str]]
) -> Iterator[list[str]]:
    """Join the points' files whose epochs may have one time, and so one key."""
    packs = publication.manifest.packs.get(ItemKind.SERIES, [])
    joined: list[str] = []
    for paths, pack, following in zip(groups, packs, [*packs[1:], None]):
        joined += paths
        spans = pack.span, following.span if following else None
        if not following or (spans[0] and spans[1] and spans[0][1] < spans[1][0]):
            yield joined
            joined = []
    yield from groups[len(packs) :]


def _keys(rows: pa.Table, names: list[str]) -> list[Key]:
    columns = (rows[n].cast(pa.int64()) if n == "time" else rows[n] for n in names)
    return list(zip(*(column.to_pylist() for column in columns)))


def _row_hashes(rows: pa.Table) -> list[int]:
    """Rows are hashed as text, since pandas' types for a column depend on its nulls."""
    import pandas as pd

    texts = (
        pc.binary_join(column, "\x1e") if pa.types.is_list(column.type) else column
        for column in rows.columns
    )
    lines = pc.binary_join_element_wise(
        *(text.cast(pa.string()).fill_null("\x00") for text in texts), "\x1f"
    )
    return pd.util.hash_array(lines.to_numpy(), categorize=False).tolist()


def _storable(rows: pa.Table) -> pa.Table:
    """PostgreSQL refuses a text with a NUL, which someone's note may have."""
    columns = [
        pc.replace_substring(column, "\x00", "\ufffd")
        if pa.types.is_string(column.type)
        else column
        for column in rows.columns
    ]
    return pa.table(columns, rows.column_names)
