"""The feed in an SQL database. Only a site that has one loads its libraries."""

from __future__ import annotations

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.store import heartbeat


def refresh(site: Site, recount: bool = False) -> list[str]:
    """Bring the site's database up to date, if it has one, and return any notice.

    A failure becomes part of the site's state. With `recount`, a table whose rows have
    been deleted or added to by someone else is written anew.
    """
    fault = None
    if site.config.feed.database:
        from .connection import use_database
        from .writing import write_publication

        try:
            use_database(site, lambda engine: write_publication(engine, site, recount))
        except DeformError as error:
            fault = str(error)
    heartbeat.note_database(site.output, fault)
    return (
        [f"The database is behind: {fault}. The next run tries again."] if fault else []
    )


def fault_of(site: Site) -> str | None:
    """Return why the site's database cannot be reached, if it cannot."""
    from .connection import reach

    try:
        reach(site)
    except DeformError as error:
        return str(error)
    return None
