"""Use a site's database without waiting for ever, and without showing its URL."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import sqlalchemy as sql
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.site.secrets import revealed

PATIENCE = 20.0  # seconds, for one statement
_LONGEST_CAUSE = 200


def use_database(site: Site, work: Callable[[sql.Engine], None]) -> None:
    """Call `work`, or raise DeformError if it fails or the database stops answering.

    Drivers have no common timeout, so the work is done in a thread that can be left
    behind. That thread cannot commit afterwards.
    """
    engine, done = _engine(site), Future[None]()
    watch = _Watch(engine)

    def run() -> None:
        try:
            work(engine)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.2)
        if watch.gives_up():
            raise DeformError(f"it did not answer within {PATIENCE:g} s")
    if error := done.exception():
        raise DeformError(_cause(error, engine.url))


def reach(site: Site) -> None:
    """Connect to the database, or raise DeformError. No file is made for SQLite."""
    if _engine(site).name != "sqlite":
        use_database(site, lambda engine: engine.connect().close())


class _Watch:
    """Knows since when an engine has been waiting for its database."""

    def __init__(self, engine: sql.Engine) -> None:
        self._since: float | None = None
        self._has_given_up = False
        for name in ("do_connect", "before_cursor_execute", "commit", "rollback"):
            sql.event.listen(engine, name, self._ask)
        sql.event.listen(engine, "after_cursor_execute", self._answered)

    def gives_up(self) -> bool:
        since = self._since
        self._has_given_up = since is not None and time.monotonic() - since > PATIENCE
        return self._has_given_up

    def _ask(self, *_: object) -> None:
        if self._has_given_up:
            raise DeformError("it answered too late")
        self._since = time.monotonic()

    def _answered(self, *_: object) -> None:
        self._since = None


def _engine(site: Site) -> sql.Engine:
    try:
        url = sql.make_url(revealed(site.config.feed.database or ""))
        if url.host and "@" in f"{url.host}/{url.database}":
            raise DeformError("write any / or @ in its password as %2F or %40")
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        if url.get_backend_name() == "sqlite" and url.database:
            url = url.set(database=str(site.folder / url.database))
        return sql.create_engine(url, poolclass=sql.NullPool)
    except (ImportError, NoSuchModuleError):
        raise DeformError(
            "its driver is not installed. For PostgreSQL, run pip install "
            '".[postgres]" in the checkout'
        ) from None
    except (ArgumentError, ValueError):
        raise DeformError("feed.database is no SQLAlchemy URL") from None


def _cause(error: BaseException, url: sql.URL) -> str:
    """The driver's first line, without any part of the URL that may be a secret."""
    if isinstance(error, DeformError):
        return str(error)
    if not isinstance(error, DBAPIError):
        return type(error).__name__
    text = str(error.orig)
    parts = (url.password, url.username, url.host, *map(str, url.query.values()))
    for part in sorted(filter(None, parts), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "…", text)
    return text.strip().partition("\n")[0][:_LONGEST_CAUSE].rstrip(".")
