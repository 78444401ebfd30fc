"""One run: look at the inbox, give out the work, and publish.

Prefect's flows and `--direct` both drive a `Run`. The planner and the publisher import
the numerical libraries, so they are imported only once there is work. That keeps a run
with nothing new quick.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

from deformtasks.alarms import messages, webhook
from deformtasks.alarms.connection import as_the_user_connects
from deformtasks.errors import DeformError
from deformtasks.inputs.ledger import scan_inbox
from deformtasks.presentation import database, feed
from deformtasks.readers import isolation
from deformtasks.site.loading import Site
from deformtasks.store import event_log, heartbeat, journal, manifest
from deformtasks.store.lock import holding
from deformtasks.store.manifest import Manifest
from deformtasks.store.raw import drop_chunks
from deformtasks.store.results import RecordCache, Store

from .notices import input_notices, newly_set_aside, report_notices, result_notices
from .progress import progress
from .provenance import fingerprint, provenance_of
from .workers import Stage, Workers

if TYPE_CHECKING:
    from .planner import Planner

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes
    ----------
    manifest
        The current publication.
    fresh
        Whether this run published it.
    set_aside
        The files and epochs that this run was the first to refuse, each as a message.
    notices
        Other sentences for the user.
    """

    manifest: Manifest
    fresh: bool
    set_aside: list[str]
    notices: list[str]


@contextlib.contextmanager
def open_run(
    site: Site,
    reprocess: bool = False,
    settle_seconds: float = 0.0,
    wait_seconds: float | None = None,
) -> Iterator[Run]:
    """Lock a site's store, take in what is new in its inbox, and yield the run.

    With `reprocess`, every stored file is hashed, and the run publishes even if nothing
    changed. A new or changed file is left for a later run until it is `settle_seconds`
    old. `wait_seconds` replaces that setting. The end of the block stops the workers
    and releases the lock.
    """
    settings = site.config.run
    wait = settings.wait_seconds if wait_seconds is None else wait_seconds
    with holding(site.output, wait), Workers(settings.workers) as pool:
        try:
            with heartbeat.running(site.output):
                # The last run was killed. Send messages now, in case this one is too.
                if heartbeat.read(site.output).unfinished > 1:
                    messages.deliver_and_log(site)
                yield Run(site, pool, reprocess, settle_seconds)
        except Exception:
            messages.deliver_and_log(site)
            raise


class Run:
    """A run, as `open_run` makes it.

    If it `has_work`, perform the jobs of its `stages`, then `publish` and
    `feed_database`, or let `directly` do all that. Otherwise end it with `idle`.
    `number` is the number that its publication will have.
    """

    def __init__(
        self, site: Site, workers: Workers, reprocess: bool, settle_seconds: float
    ) -> None:
        self.site = site
        self.workers = workers
        self.reprocess = reprocess
        self._store = Store(site.output, thorough=reprocess)
        self._records = RecordCache(self._store)
        self._previous = manifest.latest(site.output)
        last = self._previous.run if self._previous else 0
        # A back-up may have kept the event log, and none of the runs.
        logged = event_log.run_numbers(site.output)
        self.number = max([last, *manifest.run_numbers(site.output), *logged]) + 1
        site_files = {name: site.side_bytes(name) for name in site.side_files}
        self._looked = dt.datetime.now(dt.UTC)
        with as_the_user_connects():
            self._scan = scan_inbox(
                site, self._store, self._previous, site_files, settle_seconds
            )
        self._provenance = provenance_of(
            site.config, self._scan.versions, site_files, journal.in_force(site.output)
        )

    def has_work(self) -> bool:
        """Return whether the current publication is outdated, damaged or absent."""
        previous = self._previous
        if self.reprocess or previous is None or not previous.packs:
            return True
        if previous.fingerprint != fingerprint(self._provenance):
            return True
        if _became_overdue(previous) or _has_waited(previous):
            return True
        if _refusals_came_or_went(previous, self._scan.present):
            return True
        return not all(map(self._records.has, previous.units))

    @cached_property
    def _planner(self) -> Planner:
        if not self._previous or self._previous.inputs != self._provenance.inputs:
            isolation.start_early()
        from .planner import Planner

        return Planner(
            self.site,
            self._scan,
            self._provenance,
            self._previous,
            self._records,
            self.workers.count,
        )

    @cached_property
    def stages(self) -> Iterator[Stage]:
        """The stages in order. Finish one's jobs before asking for the next.

        The iterator is cached, so it can be consumed only once.
        """
        return self._planner.stages()

    def start_early(self) -> None:
        """Get ready while Prefect starts.

        This finds any fault in the files beside the inbox, and starts the workers if
        the first stage needs them. That stage still comes first in `stages`.
        """
        first = next(self.stages, None)
        if first:
            self.stages = chain([first], self.stages)
            if self.site.config.run.engine == "local":
                self.workers.prepare(first)

    def directly(self) -> Outcome:
        """Do all the work without Prefect, publish, and return the outcome."""
        for stage in self.stages:
            with progress(stage) as advance:
                for said in self.workers.perform_all(stage):
                    for message in said:
                        logger.debug(message.text)
                    advance()
        return self.feed_database(self.publish())

    def publish(self) -> Outcome:
        """Swap in a new manifest, once all stages are done, and return the outcome."""
        from .publish import build_manifest, keep_record

        if self._planner.results is None:
            raise RuntimeError("a run cannot publish before all its stages are done")
        self.workers.release()
        if self._previous:  # a killed run may have published it and kept no copy
            keep_record(self.site.output, self._previous)
        new = build_manifest(
            self._planner.results,
            self._records,
            self._provenance,
            self._previous,
            run=self.number,
            command="reprocess" if self.reprocess else "run",
            config=self.site.config,
        )
        manifest.swap_in(self.site.output, new)
        return self._finish(new, fresh=True, gone=self._planner.results.gone)

    def idle(self) -> Outcome:
        """Finish only what a killed run left undone, and return the outcome."""
        current = manifest.published(self.site.output)
        return self.feed_database(self._finish(current, fresh=False, gone=[]))

    def feed_database(self, outcome: Outcome) -> Outcome:
        """Bring any database up to date. This comes last, so it delays no alarm."""
        notices = database.refresh(self.site, recount=self.reprocess)
        return replace(outcome, notices=outcome.notices + notices)

    def _finish(self, current: Manifest, fresh: bool, gone: list[str]) -> Outcome:
        notices = input_notices(self.site, self._scan, self._store.damaged, fresh)
        notices += result_notices(self._previous, current, gone)
        notices += report_notices(self.site, current)
        # The run has published by now, so a later fault is only a notice.
        try:
            self._tidy(current, fresh)
            feed.refresh(self.site.output)
        except (OSError, DeformError) as error:
            notices.append(
                f"The publication stands, but its feed may be stale: {error}. "
                "The next run tries again."
            )
        emptied = bool(self._scan.versions and not self._scan.present)
        heartbeat.note_look(self.site.output, self.site.inbox, self._looked, emptied)
        # Messages to people are more urgent than the webhook.
        notices += messages.deliver(self.site)
        notices += webhook.deliver(self.site, current)
        set_aside = newly_set_aside(self._previous, current)
        return Outcome(current, fresh, set_aside, notices)

    def _tidy(self, current: Manifest, fresh: bool) -> None:
        root = self.site.output
        manifest.keep_copy(root, current)
        event_log.keep(root, current.run, current.changes or [])
        if fresh:
            of_old_runs = manifest.retire(root, self.site.config.run.keep_runs)
            self._store.sweep(of_old_runs.union(current.units))
            drop_chunks(self._store, self._scan.spent)
        else:
            # If manifest.json was damaged, a kept copy was read. This restores it.
            manifest.swap_in(root, current)


def _became_overdue(previous: Manifest) -> bool:
    """Whether the next epoch has become overdue since this publication."""
    if previous.due is None:
        return False
    created = dt.datetime.fromisoformat(previous.created)
    due = dt.datetime.fromisoformat(previous.due)
    return created <= due < dt.datetime.now(dt.UTC)


def _has_waited(previous: Manifest) -> bool:
    """Whether it is time to use a cycle that was held back, or to miss some data."""
    return previous.review is not None and time.time() >= previous.review


def _refusals_came_or_went(previous: Manifest, present: set[str]) -> bool:
    refused = {entry.file for entry in previous.set_aside if entry.file}
    return not (refused <= present and present.isdisjoint(previous.withdrawn))
