"""A small GNSS site that a test surveys epoch by epoch, and runs."""

import datetime as dt

import numpy as np
import pandas as pd

from deformcore import simulate_epoch, simulate_network
from deformtasks.commands.simulate import write_observations, write_points


class Site:
    """6 pillars and 6 points, surveyed on the first of each month or every `hours`."""

    def __init__(self, folder, deform, hours=None):
        self.folder, self.deform, self.count = folder, deform, 0
        self.hours = hours
        self.network = simulate_network(12, 6, survey="gnss")
        self.random = np.random.default_rng(0)
        write_points(folder / "points.csv", self.network)
        self.configure("")

    def configure(self, text):
        (self.folder / "site.toml").write_text(
            f'[precision]\nvector = "1 mm"\n[tests]\npairs = "consecutive"\n{text}'
        )

    def epoch(self, number):
        if self.hours:
            time = dt.datetime(2020, 1, 1) + dt.timedelta(hours=self.hours * number)
            return f"{time:%Y-%m-%dT%H%M}"
        return f"{2020 + number // 12}-{number % 12 + 1:02}-01"

    def survey(self, times=1, without=(), **moved):
        """Add epochs, with some points `moved` by so many mm and some left out."""
        shift = np.array([moved.get(name, (0, 0, 0)) for name in self.network.names])
        for _ in range(times):
            self.last = self.folder / "inbox" / f"{self.epoch(self.count)}.csv"
            survey = simulate_epoch(self.network, self.random, shift / 1e3)
            write_observations(self.last, survey)
            if without:
                rows = pd.read_csv(self.last)
                lost = rows["from"].isin(without) | rows["to"].isin(without)
                rows[~lost].to_csv(self.last, index=False)
            self.count += 1

    def level(self):
        """Add an epoch that levels all points where they first were."""
        self.survey()
        rows = pd.read_csv(self.last)
        heights = dict(zip(self.network.names, self.network.coordinates[:, 2]))
        rows["dh"] = rows["to"].map(heights) - rows["from"].map(heights)
        rows["dh"] += self.random.normal(0, 0.001, len(rows))
        rows[["from", "to", "dh"]].to_csv(self.last, index=False)

    def alarms(self, *kinds, status=0):
        """Run, and give the events of these kinds in short. `events` has their rows."""
        self.result = self.deform.run(self.folder, status=status)
        self.points = self.deform.table(self.folder, "points", by="point")
        rows = self.deform.table(self.folder, "alarms")
        self.ids = [row["id"] for row in rows]
        self.events = [row for row in rows if not kinds or row["kind"] in kinds]
        return [(e["point"], e["kind"], e["level"], e["state"]) for e in self.events]
