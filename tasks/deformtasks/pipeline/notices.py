"""The notices that the user sees at the end of a run, besides its results."""

from __future__ import annotations

from deformtasks.inputs.inbox import clutter_notice
from deformtasks.inputs.ledger import InboxScan
from deformtasks.presentation.dashboard.stamp import REPORT, is_of_run
from deformtasks.site.loading import Site
from deformtasks.store.manifest import Manifest

_MOST_UNITS = 5
_MOST_EPOCHS = 10


def newly_set_aside(previous: Manifest | None, current: Manifest) -> list[str]:
    """Return the refusals and failures in `current` that `previous` did not have."""
    known = {entry.key for entry in previous.set_aside} if previous else set()
    return [entry.message for entry in current.set_aside if entry.key not in known]


def input_notices(
    site: Site, scan: InboxScan, damaged: set[str], fresh: bool
) -> list[str]:
    """Return notices about inputs that were not used, and about damaged units.

    Ignored files are mentioned only if the run published (`fresh`).
    """
    notices = [
        f"{name} is still being written, and waits for the next run."
        for name in scan.waiting
    ]
    notices += scan.notices
    if fresh:
        notices += [clutter_notice(name) for name in scan.ignored]
    if damaged:
        units = ", ".join(sorted(damaged)[:_MOST_UNITS])
        notices.append(
            f"Damaged store files were noticed, and rebuilt where possible: {units}."
        )
    if site.inbox and not site.inbox.is_dir():
        notices.append(f"The inbox {site.inbox} is gone, so nothing new can arrive.")
    elif scan.versions and not scan.present:
        notices.append(
            f"The inbox {site.inbox_name} is empty, though files have come from it. "
            "If it is a drive or a share, see that it is mounted."
        )
    return notices


def report_notices(site: Site, current: Manifest) -> list[str]:
    """Return a notice if the report file is from an earlier run."""
    path = site.output / REPORT
    if not path.is_file() or is_of_run(path, current):
        return []
    return [f"{path} shows an earlier run. `deform report` writes it anew."]


def result_notices(
    previous: Manifest | None, current: Manifest, gone: list[str]
) -> list[str]:
    """Return a publication's warnings, unexpected changes and older refusals.

    `previous` equals `current` if the run did not publish. `gone` has the ids of the
    epochs that only `previous` has.
    """
    new = newly_set_aside(previous, current)
    recalled = [
        f"Still set aside: {entry.message}"
        for entry in current.set_aside
        if entry.message not in new
    ]
    return current.warnings + _surprises(previous, current, gone) + recalled


def _surprises(
    previous: Manifest | None, current: Manifest, gone: list[str]
) -> list[str]:
    if previous is None:
        return current.duplicates
    notices = [text for text in current.duplicates if text not in previous.duplicates]
    if gone:
        epochs = ", ".join(gone[:_MOST_EPOCHS])
        notices.append(f"No longer an epoch: {epochs}. The table `files` says why.")
    if previous.baseline not in (None, current.baseline):
        notices.append(
            f"The baseline is now {current.baseline}, and was {previous.baseline}."
        )
    return notices
