"""Small logs for tests: a station reads a few targets in each cycle."""

import datetime as dt
import os

from deformtasks.inputs.catalog import Catalog, Seen, baseline_among
from deformtasks.inputs.ledger import scan_inbox
from deformtasks.site.loading import load_site
from deformtasks.steps.ingest.plan import StoredLogs, plan_ingest
from deformtasks.steps.ingest.stored_survey import load_survey, rows_of
from deformtasks.store.results import RecordCache, Store

HEADER = "time,station,target,hz,v,sd\n"
START = dt.datetime(2025, 5, 1, tzinfo=dt.UTC)
TARGETS = [f"P{number}" for number in range(12)]


def cycle(hours, targets=TARGETS, station="TS", seconds=15, start=START):
    """The lines of one round. No two rounds have the same distances."""
    lines = []
    for place, target in enumerate(targets):
        time = start + dt.timedelta(hours=hours, seconds=place * seconds)
        number = int(target[1:])
        distance = 50 + number + hours % 100 / 1e4
        lines.append(
            f"{time:%Y-%m-%d %H:%M:%S},{station},{target},"
            f"{10 + 25 * number:.4f},99.0000,{distance:.4f}\n"
        )
    return "".join(lines)


def cycles(*hours):
    return "".join(map(cycle, hours))


class Inbox:
    """A site that is only taken as far as its epochs' readings."""

    def __init__(self, folder, settings='cycle = "2h"', more=""):
        self.folder = folder
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        self.configure(settings, more)

    def configure(self, settings, more=""):
        config = f'[input]\nangle_unit = "gon"\n{settings}\n{more}\n'
        (self.folder / "site.toml").write_text(config)

    def put(self, text, name="log.csv", quiet=False):
        path = self.folder / "inbox" / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        if quiet:
            os.utime(path, (1e9, 1e9))
        return self.look()

    def look(self):
        site = load_site(self.folder)
        records = RecordCache(Store(site.output))
        scan = scan_inbox(site, records.store, None, {})
        while (plan := plan_ingest(scan.versions, site.config.input, {}, records)).jobs:
            for job in plan.jobs:
                job()
        self._load = lambda file: load_survey(
            records.store, plan.unit_of[file.version.sha256], file.record
        )
        reader = StoredLogs(records.store, plan.unit_of)
        catalog = Catalog(plan.readings, site.config, reader)
        self.epochs, seen = list(catalog.epochs()), Seen()
        seen.take(self.epochs, site.config)
        self.warnings = catalog.close(seen, scan.present)
        self.files = catalog.files
        self.baseline = baseline_among(self.epochs, site.config)
        return self

    @property
    def ids(self):
        return [epoch.id for epoch in self.epochs]

    @property
    def sights(self):
        """How many lines each epoch has."""
        return [
            sum(table["line"].nunique() for table in self._tables(epoch))
            for epoch in self.epochs
        ]

    def distances(self, number, target):
        tables = self._tables(self.epochs[number])
        rows = (
            table[(table["to"] == target) & (table["unit"] == "m")] for table in tables
        )
        return [value for table in rows for value in table["value"]]

    def _tables(self, epoch):
        return [
            rows_of(self._load(file), label, rows).observations
            for file, label, _, rows in epoch.sources
        ]

    @property
    def said(self):
        files = [file.message for file in self.files]
        return " ".join(self.warnings + files)

    @property
    def statuses(self):
        return [file.status for file in self.files]
