"""What has changed between two publications, other than the readings."""

from __future__ import annotations

from typing import NamedTuple

from deformcore.network import listing
from deformtasks.store.event_log import Cause
from deformtasks.store.files import digest
from deformtasks.store.journal import Entry
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Record

_WITHOUT_EFFECT = ("feed", "name", "paths", "report", "run", "schedule")
_RECIPIENTS = ("notify", "webhook")
OTHER_READINGS = "earlier readings were changed, added or set aside"


class Difference(NamedTuple):
    """One difference: its cause, a clause for a message, and its journal's entry."""

    cause: Cause
    clause: str
    entry: Entry | None = None


class Grounds(Record):
    """What a publication's results depend on, other than the readings.

    Attributes
    ----------
    software, baseline
        The version of deform, and the epoch that the series starts from.
    settings
        A hash of each config table that affects the results, and of the points file and
        the sensors file.
    decisions
        The journal's vetoes and re-zeroings that are in force.
    """

    software: str
    baseline: str | None
    settings: dict[str, str]
    decisions: list[Entry]

    @classmethod
    def of(cls, manifest: Manifest) -> Grounds:
        """Collect them from a manifest."""
        tables = {
            k: v for k, v in manifest.settings.items() if k not in _WITHOUT_EFFECT
        }
        alarms = tables["alarms"].items()
        tables["alarms"] = {k: v for k, v in alarms if k not in _RECIPIENTS}
        tables["the points file"] = manifest.side_inputs.get("paths.points")
        tables["the sensors file"] = manifest.side_inputs.get("paths.sensors")
        return cls(
            software=manifest.software,
            baseline=manifest.baseline,
            settings={name: digest(table) for name, table in tables.items()},
            decisions=manifest.decisions,
        )

    def since(self, before: Grounds) -> list[Difference]:
        """List the differences, with the one that reaches farthest first."""
        found = []
        if self.software != before.software:
            clause = f"deform was upgraded to version {self.software}"
            found.append(Difference("upgrade", clause))
        elif changed := [
            name
            for name, now in self.settings.items()
            if now != before.settings.get(name)
        ]:
            clause = f"a setting was changed ({', '.join(changed)})"
            found.append(Difference("settings", clause))
        found += _lacking(self.decisions, before.decisions, "was entered")
        found += _lacking(before.decisions, self.decisions, "was undone")
        if before.baseline not in (None, self.baseline):
            # If nothing else has changed, an earlier file has come or gone.
            clause = (
                f"the baseline was changed from {before.baseline} to {self.baseline}"
            )
            found.append(Difference(found[0].cause if found else "data", clause))
        return found


def _lacking(these: list[Entry], others: list[Entry], verb: str) -> list[Difference]:
    numbers = {entry.entry for entry in others}
    return [
        Difference(
            "veto" if entry.action == "veto" else "settings",
            f"{entry.subject} {verb}",
            entry,
        )
        for entry in these
        if entry.entry not in numbers
    ]


def in_words(differences: list[Difference]) -> str:
    """Join differences into one clause. Without any, the readings have changed."""
    return listing([each.clause for each in differences], 4) or OTHER_READINGS
