"""Make the private server's database.

Prefect makes a new one by replaying over a hundred migrations, which takes most of a
first start. So that is done once for each of its versions, and later servers get a copy
from the user's cache folder.
"""

from __future__ import annotations

import asyncio
import contextlib
import shutil
import sqlite3
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

from deformtasks.store.files import replacing


def create_database(path: Path) -> None:
    """Create an empty database if there is none. Prefect's settings name `path`."""
    if path.exists():
        return
    template = user_cache_path("deform") / f"prefect-{version('prefect')}.db"
    with contextlib.suppress(OSError), replacing(path) as scratch:
        shutil.copyfile(template, scratch)
    if path.exists():
        return

    asyncio.run(_migrate())
    # A service's account may have no cache folder. Each new site then migrates again.
    with (
        contextlib.suppress(OSError, sqlite3.Error),
        replacing(template) as scratch,
        contextlib.closing(sqlite3.connect(path)) as database,
    ):
        database.execute("VACUUM INTO ?", [str(scratch)])


async def _migrate() -> None:
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    await database.create_db()
    await (await database.engine()).dispose()
