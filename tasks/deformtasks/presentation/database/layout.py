"""The database's tables, which several sites and releases may share."""

from __future__ import annotations

import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError
from sqlalchemy.types import TypeEngine

from deformtasks.errors import DeformError
from deformtasks.tables.schemas import TABLES

KEYS = {
    "points": ["point"],
    "series": ["epoch"],
    "alarms": ["id"],
    "epochs": ["epoch"],
    "pairs": ["epoch_b", "epoch_a"],
    "derived": ["epoch"],
    "sensors": ["sensor"],
    "readings": ["time"],
    "behaviour": ["time", "axis"],
}
"""By table, the columns whose values mark the rows that are replaced together."""
_FOR_CHARTS = {
    "series": ["point", "time"],
    "derived": ["name", "time"],
    "readings": ["sensor", "time"],
    "behaviour": ["name", "time"],
}
_NAME = sql.Text().with_variant(sql.String(255), "mysql", "mariadb", "mssql")
_TYPES: dict[str, TypeEngine] = {
    "text": sql.Text(),
    "number": sql.Double(),
    "integer": sql.BigInteger(),
    "flag": sql.Boolean(),
    "time": sql.DateTime(timezone=True),
    "names": sql.JSON(none_as_null=True),
}

_METADATA = sql.MetaData()
SITES = sql.Table(
    "feed_sites",
    _METADATA,
    sql.Column("site", _NAME, primary_key=True),
    sql.Column("name", sql.Text()),
    sql.Column("run", sql.BigInteger()),
    sql.Column("published", _TYPES["time"]),
    sql.Column("output", sql.Text()),
)
SOURCES = sql.Table(
    "feed_sources",
    _METADATA,
    sql.Column("site", _NAME, primary_key=True),
    sql.Column("name", _NAME, primary_key=True),
    sql.Column("source", _NAME, primary_key=True),
    sql.Column("row_count", sql.BigInteger()),
    sql.Column("hashes", sql.JSON()),
)


def _table(name: str) -> sql.Table:
    indexes = {"key": KEYS[name], "chart": _FOR_CHARTS.get(name, [])}
    indexed = {column for columns in indexes.values() for column in columns}
    return sql.Table(
        name,
        _METADATA,
        sql.Column("site", _NAME, nullable=False),
        *(
            sql.Column(
                c.name,
                _NAME if c.name in indexed and c.kind == "text" else _TYPES[c.kind],
            )
            for c in TABLES[name].columns
        ),
        *(sql.Index(f"{name}_by_{use}", "site", *c) for use, c in indexes.items() if c),
    )


FEED_TABLES = {name: _table(name) for name in KEYS}


def create_tables(engine: sql.Engine) -> None:
    """Create the tables and the columns that are missing."""
    try:
        _create(engine)
    except DBAPIError as error:
        if error.statement is None:  # it could not even connect
            raise
        _create(engine)  # another site's run may have been creating them


def _create(engine: sql.Engine) -> None:
    with engine.begin() as connection:
        inspector = sql.inspect(connection)
        present = inspector.get_multi_columns(filter_names=list(_METADATA.tables))
        for table in (SOURCES, SITES, *FEED_TABLES.values()):
            if columns := present.get((None, table.name)):
                _add_columns(connection, table, {column["name"] for column in columns})
            else:
                table.create(connection)
                connection.execute(SOURCES.delete().where(SOURCES.c.name == table.name))


def _add_columns(connection: sql.Connection, table: sql.Table, has: set[str]) -> None:
    if not has >= {"site", *KEYS.get(table.name, [])}:
        raise DeformError(
            f"it has a table {table.name} that is not deform's. Give deform a database "
            "or a schema of its own"
        )
    for column in table.columns:
        if column.name not in has:
            declared = sql.schema.CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD {declared}")
