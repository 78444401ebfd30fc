"""Make the private server's database quickly.

Prefect makes a new one by replaying over a hundred migrations, which takes most of a
first start. Its models give all the tables that it uses at once. If a later Prefect
cannot migrate those, the server sets the database aside and starts a new one.
"""

from __future__ import annotations

import logging
from pathlib import Path

logger = logging.getLogger(__name__)


def create_database(path: Path) -> None:
    """Make an empty database of Prefect's at `path`, unless there is one."""
    if path.exists():
        return
    try:
        _from_models(path)
    except Exception:  # another Prefect may keep its models elsewhere
        logger.exception("The database is left for Prefect's migrations to make")


def _from_models(path: Path) -> None:
    from alembic.runtime.migration import MigrationContext
    from alembic.script import ScriptDirectory
    from prefect.server.database.alembic_commands import alembic_config
    from prefect.server.database.orm_models import AioSqliteORMConfiguration, Base
    from sqlalchemy import create_engine
    from sqlalchemy.schema import CreateIndex, CreateTable

    versions = AioSqliteORMConfiguration().versions_dir
    folder = Path(alembic_config().config_file_name or "").parent / "_migrations"
    scripts = ScriptDirectory(str(folder), version_locations=[str(versions)])
    scratch = path.with_name(f"new-{path.name}")
    scratch.unlink(missing_ok=True)
    engine = create_engine(f"sqlite:///{scratch}")
    with engine.begin() as connection:
        # It is renamed only when whole, so nothing needs a journal.
        connection.exec_driver_sql("PRAGMA journal_mode = OFF")
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        for table in Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            for index in table.indexes:  # the models declare some twice
                connection.execute(CreateIndex(index, if_not_exists=True))
        MigrationContext.configure(connection).stamp(scripts, "head")
    engine.dispose()
    scratch.replace(path)
