"""The site's state, as the summary, /health, the pages and the messages show it.

It combines the latest publication's findings with what has happened since: failing runs
and overdue data. A run with nothing to do needs it too, so it loads no table.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from deformtasks.store import heartbeat
from deformtasks.store.manifest import Manifest, published
from deformtasks.store.records import Finding
from deformtasks.text import counted

LEVELS = ("ok", "incomplete", "warning", "failing", "alarm")
"""From the least urgent to the most."""

_MISSED_LOOKS = 3
_LEAST_SILENCE = 900  # seconds
_STARTING = dt.timedelta(minutes=5)
_LONGEST_RUN = dt.timedelta(hours=3)


@dataclass(frozen=True)
class SiteState:
    """A site's state.

    Attributes
    ----------
    findings
        What was not measured or not read, and then what was found.
    checked
        When a run last looked at the inbox.
    error
        Why runs are failing, if they are.
    """

    findings: list[Finding]
    checked: dt.datetime | None
    error: str | None

    @property
    def level(self) -> str:
        """The most urgent level of its findings."""
        return max((finding.level for finding in self.findings), key=LEVELS.index)

    @property
    def severity(self) -> int:
        """The level's place in `LEVELS`."""
        return LEVELS.index(self.level)

    @property
    def headline(self) -> str:
        """The findings in one sentence."""
        told = [finding for finding in self.findings if finding.brief]
        if [finding.kind for finding in told] == ["stable"]:
            count = told[0].count
            return f"No movement found in {count} of {counted(count, 'point')}."
        words = "; ".join(finding.brief for finding in told)
        return f"{words[:1].upper()}{words[1:]}." if words else "No point is watched."

    def lines(self) -> list[str]:
        """Return the level and the headline, and then the findings, for a terminal."""
        details = [f"  {finding.text}" for finding in self.findings if finding.text]
        return [f"State: {self.level}. {self.headline}", *details]


def site_state(
    root: Path,
    manifest: Manifest | None,
    served_since: dt.datetime | None = None,
    failure: str | None = None,
) -> SiteState:
    """Return the present state of the site whose output folder is `root`.

    `manifest` is the latest publication, if any. If a service has run since the time
    `served_since`, runs are expected on the config's schedule, and their absence counts
    as a failure. `failure` is a cause that the service knows, and the store may not.
    """
    now = dt.datetime.now(dt.UTC)
    latest = heartbeat.read(root)
    error, findings = failure or latest.error, []
    if served_since and manifest and not error:
        error = _silence(latest, manifest, now)
        if error and now - served_since < _STARTING:  # none ran while it was down
            findings, error = [_starting(error)], None
    findings += _since_publishing(latest, error, manifest, now)
    findings += _published(root, manifest)
    return SiteState(findings, latest.checked, error)


def out_of_reach(cause: str) -> SiteState:
    """Return the state of a site whose config or output folder cannot be read."""
    now = dt.datetime.now(dt.UTC)
    findings = _since_publishing(heartbeat.Heartbeat(), cause, None, now)
    return SiteState(list(findings), None, cause)


def state_for_report(root: Path, manifest: Manifest) -> SiteState:
    """Return the present state or, for an older run, the state at its publication."""
    if manifest.run == published(root).run:
        return site_state(root, manifest)
    created = dt.datetime.fromisoformat(manifest.created)
    findings = list(_since_publishing(heartbeat.Heartbeat(), None, manifest, created))
    return SiteState(findings + _published(root, manifest), created, None)


def _silence(
    latest: heartbeat.Heartbeat, manifest: Manifest, now: dt.datetime
) -> str | None:
    schedule = manifest.settings["schedule"]
    if latest.unfinished and latest.started:
        if now - latest.started < _LONGEST_RUN:
            return None
        return (
            f"the run that began at {latest.started:%Y-%m-%d %H:%M} UTC has not ended"
        )
    if schedule["cron"] or not latest.checked:
        return None
    patience = max(_MISSED_LOOKS * schedule["interval_seconds"], _LEAST_SILENCE)
    if (now - latest.checked).total_seconds() <= patience:
        return None
    return f"no run has looked at the inbox since {latest.checked:%Y-%m-%d %H:%M} UTC"


def _starting(silence: str) -> Finding:
    return Finding(
        level="incomplete",
        kind="starting",
        count=1,
        brief="the service has just started",
        text=f"The first run is on its way. So far, {silence}.",
    )


def _since_publishing(
    latest: heartbeat.Heartbeat,
    error: str | None,
    manifest: Manifest | None,
    now: dt.datetime,
) -> Iterator[Finding]:
    if error:
        since = f" since {latest.since:%Y-%m-%d %H:%M} UTC" if latest.since else ""
        yield Finding(
            level="failing",
            kind="failing",
            count=1,
            brief="runs are failing",
            text=f"No new data can be taken in{since}: {error.rstrip('.')}.",
        )
    if manifest and manifest.due and now > dt.datetime.fromisoformat(manifest.due):
        due = dt.datetime.fromisoformat(manifest.due)
        awaited = "epoch or reading" if manifest.sensors.packs else "epoch"
        yield Finding(
            level="warning",
            kind="overdue",
            count=1,
            brief="data are overdue",
            text=f"The next {awaited} has been overdue since {due:%Y-%m-%d %H:%M} UTC.",
        )
    if latest.database_error:
        yield Finding(
            level="warning",
            kind="database",
            count=1,
            brief="the database is behind",
            text=f"The feed's database may show old results: {latest.database_error}.",
        )
    if latest.emptied and not error:
        yield Finding(
            level="ok",
            kind="empty_inbox",
            count=1,
            brief="",
            text="The inbox is empty, though files have come from it. Is it mounted?",
        )


def _published(root: Path, manifest: Manifest | None) -> list[Finding]:
    if manifest is None:
        brief = "nothing is published yet"
        return [
            Finding(level="incomplete", kind="no_run", count=0, brief=brief, text="")
        ]
    if manifest.findings is not None:
        return manifest.findings

    from deformtasks.tables.publication import Publication

    from .findings import findings_of

    # A manifest of an older format has no findings, and its points have no `current`.
    publication = Publication(root, manifest)
    last = publication.tally.last
    points = [
        row | {"current": row["last_epoch"] == last}
        for row in publication.rows("points")
    ]
    return findings_of(manifest, points, publication.rows("alarms"), unwatched=[])
