"""Explain why an alarm ended although no new reading brought its value back."""

from __future__ import annotations

from deformtasks.store.files import digest
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Record

_WITHOUT_EFFECT = ("name", "paths", "report", "run", "schedule")
_RECIPIENTS = ("notify", "webhook")
OTHER_READINGS = "earlier readings were changed, added or set aside"


class Grounds(Record):
    """What a publication's events depend on, other than the readings.

    Attributes
    ----------
    software, baseline
        The version of deform, and the epoch that the series starts from.
    settings
        A hash of each config table that affects the events, and of the points file.
    """

    software: str = ""
    baseline: str | None = None
    settings: dict[str, str] = {}

    @classmethod
    def of(cls, manifest: Manifest) -> Grounds:
        """Collect them from a manifest."""
        tables = {
            k: v for k, v in manifest.settings.items() if k not in _WITHOUT_EFFECT
        }
        alarms = tables["alarms"].items()
        tables["alarms"] = {k: v for k, v in alarms if k not in _RECIPIENTS}
        tables["the points file"] = manifest.side_inputs.get("paths.points")
        return cls(
            software=manifest.software,
            baseline=manifest.baseline,
            settings={name: digest(table) for name, table in tables.items()},
        )

    def changes_since(self, before: Grounds) -> str:
        """Describe the changes as a clause for a message, or return "" if none."""
        changes = []
        if self.software != before.software:
            changes.append(f"deform was upgraded to version {self.software}")
        elif changed := [
            name
            for name, now in self.settings.items()
            if now != before.settings.get(name)
        ]:
            changes.append(f"a setting was changed ({', '.join(changed)})")
        if before.baseline not in (None, self.baseline):
            changes.append(
                f"the baseline was changed from {before.baseline} to {self.baseline}"
            )
        return ", and ".join(changes)
