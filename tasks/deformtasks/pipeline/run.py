"""One run: look at the inbox, give out the work, and publish. Prefect and `--direct` both drive this.

The numerical libraries are imported only once there is work, so that a run with nothing new is quick.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

from deformtasks import __version__
from deformtasks.alarms import webhook
from deformtasks.inputs import inbox
from deformtasks.presentation import feed
from deformtasks.site.loading import Site
from deformtasks.store import manifest
from deformtasks.store.lock import holding
from deformtasks.store.units import Record, Store, digest

from .progress import Progress
from .workers import Stage, Workers, worker_count

if TYPE_CHECKING:
    from .planner import Plan


@dataclass(frozen=True)
class Outcome:
    """`fresh` says whether this run published. `set_aside` is what it newly refused."""

    manifest: Record
    fresh: bool
    set_aside: list[str]
    notices: list[str]


class Run:
    def __init__(
        self,
        site: Site,
        reprocess: bool,
        settle_seconds: float,
        say: Callable[[str], None],
    ) -> None:
        self.site, self.reprocess, self.say = site, reprocess, say
        self.store = Store(site.output, thorough=reprocess)
        self.previous = manifest.latest(site.output)
        self.number = (
            max(
                [
                    (self.previous or {}).get("run", 0),
                    *manifest.run_numbers(site.output),
                ]
            )
            + 1
        )
        self._side = {setting: site.side_bytes(setting) for setting in site.side_files}
        self.scan = inbox.scan(site, self.store, self.previous, settle_seconds)
        settings = site.config.model_dump(mode="json", by_alias=True)
        settings["alarms"]["webhook"] = (
            settings["alarms"]["webhook"] and "(set)"
        )  # the URL is often a secret
        self._provenance: Record = {
            "software": __version__,
            "settings": settings,
            "inputs": [asdict(version) for version in self.scan.versions],
            "side_inputs": {
                setting: hashlib.sha256(data).hexdigest()
                for setting, data in self._side.items()
            },
        }
        bearing = {
            key: value
            for key, value in settings.items()
            if key not in ("paths", "run", "schedule")
        }
        self._fingerprint = digest(self._provenance | {"settings": bearing})
        self.workers = Workers(worker_count(site.config.run.workers))

    @classmethod
    @contextlib.contextmanager
    def open(
        cls,
        site: Site,
        say: Callable[[str], None],
        reprocess: bool = False,
        settle_seconds: float = 0.0,
    ) -> Iterator[Run]:
        with holding(site.output, site.config.run.wait_seconds, say):
            run = cls(site, reprocess, settle_seconds, say)
            with run.workers:
                yield run

    def has_work(self) -> bool:
        old = self.previous
        if self.reprocess or not old or old["fingerprint"] != self._fingerprint:
            return True
        if old["due"] and dt.datetime.fromisoformat(
            old["created"]
        ) <= dt.datetime.fromisoformat(old["due"]) < dt.datetime.now(dt.UTC):
            return True
        return not all(self.store.record(unit) is not None for unit in old["units"])

    @cached_property
    def plan(self) -> Plan:
        from .planner import Plan

        return Plan(self.site, self.store, self.scan.versions, self.previous)

    @cached_property
    def _stages(self) -> Iterator[Stage]:
        return self.plan.stages()

    def warm_up(self) -> None:
        """Find faults in the files beside the inbox, and set the workers to the first stage while Prefect starts."""
        if first := next(self._stages, None):
            self._stages = chain([first], self._stages)
            if self.site.config.run.engine == "local":
                self.workers.go_ahead(first)

    def stages(self) -> Iterator[tuple[Stage, Callable[[], None]]]:
        """Each stage, with a function to call as each job ends. Finish one before asking for the next."""
        for stage in self._stages:
            with Progress(stage.title, len(stage.jobs), self.say) as progress:
                yield stage, progress.advance

    def directly(self) -> Outcome:
        for stage, done in self.stages():
            self.workers.perform_all(stage, done)
        return self.publish()

    def publish(self) -> Outcome:
        from .publish import publication

        root, now = self.site.output, dt.datetime.now(dt.UTC)
        for setting, data in self._side.items():  # kept so that an audit can see them
            if not self.store.record(
                unit := f"raw/{self._provenance['side_inputs'][setting]}"
            ):
                self.store.put_bytes(unit, "bin", data)
                self.store.commit(unit, ["bin"], {})
        new: Record = {
            "format_version": manifest.FORMAT_VERSION,
            "run": self.number,
            "created": now.isoformat(),
            "command": "reprocess" if self.reprocess else "run",
            **self._provenance,
            "fingerprint": self._fingerprint,
            **publication(self.plan, now),
        }
        if self.previous:
            manifest.settle(root, self.previous)
        manifest.swap_in(root, new)
        known = {entry["key"] for entry in (self.previous or {}).get("set_aside", ())}
        return self._finish(
            manifest.published(root),
            True,
            [e["message"] for e in new["set_aside"] if e["key"] not in known],
        )

    def idle(self) -> Outcome:
        """With nothing new, only finish what a killed run may have left undone."""
        return self._finish(manifest.published(self.site.output), False, [])

    def _finish(self, current: Record, fresh: bool, set_aside: list[str]) -> Outcome:
        """The publication stands by now, so a fault here is a notice, and the next run tries again."""
        notices = [
            f"{name} is still being written, and waits for the next run."
            for name in self.scan.waiting
        ]
        notices += [inbox.clutter_notice(name) for name in self.scan.ignored if fresh]
        if self.store.damaged:
            damaged = ", ".join(sorted(self.store.damaged)[:5])
            notices.append(
                f"Damaged store files were noticed, and rebuilt where possible: {damaged}."
            )
        if not self.site.inbox.is_dir():
            notices.append(
                f"The inbox {self.site.inbox} is gone, so nothing new can arrive."
            )
        notices += current["warnings"] + (
            _surprises(self.previous or {}, current) if fresh else []
        )
        notices += [
            f"Still set aside: {entry['message']}"
            for entry in current["set_aside"]
            if entry["message"] not in set_aside
            and entry["file"] in {None, *self.scan.present}
        ]
        try:
            manifest.settle(self.site.output, current)
            if fresh:
                self.store.sweep(
                    manifest.retire(self.site.output, self.site.config.run.keep_runs)
                )
            notices += webhook.deliver(self.site, current)
            feed.refresh(self.site.output, current)
        except OSError as error:
            notices.append(
                f"The publication stands, but its feed may be stale: {error}. The next run tries again."
            )
        return Outcome(current, fresh, set_aside, notices)


def _surprises(old: Record, new: Record) -> list[str]:
    """What a run changed that nobody may have meant."""
    notices = [
        message
        for message in new["duplicates"]
        if message not in old.get("duplicates", ())
    ]
    if gone := sorted(set(old.get("epochs", ())) - set(new["epochs"])):
        notices.append(
            f"No longer an epoch: {', '.join(gone[:10])}. The table files says why."
        )
    if old.get("baseline") not in (None, new["baseline"]):
        notices.append(
            f"The baseline is now {new['baseline']}, and was {old['baseline']}."
        )
    return notices
