"""A site that has sensors alone, whose logger a test writes for."""

import numpy as np
import pandas as pd

LISTED = "sensor,kind,unit,sigma\nJM1,joint meter,mm,0.02\nPZ1,piezometer,m,0.05\n"
START = pd.Timestamp("2024-01-01")


class Gauges:
    """A joint meter at 2 mm and a piezometer at 230 m, read every six hours."""

    def __init__(self, folder, deform):
        self.folder, self.deform, self.count = folder, deform, 0
        self.log = folder / "inbox" / "logger.csv"
        self.log.parent.mkdir(parents=True)
        self.random = np.random.default_rng(0)
        (folder / "sensors.csv").write_text(LISTED)
        self.configure("")

    def configure(self, text):
        paths = '[paths]\nsensors = "sensors.csv"\n'
        (self.folder / "site.toml").write_text(paths + text)

    def time(self, number):
        return START + pd.Timedelta(hours=6 * number)

    def epoch(self, number):
        return f"{self.time(number):%Y-%m-%dT%H%M}"

    def read(self, count, JM1=0.0, PZ1=0.0):
        """Append readings that are off by so much. With NaN, a sensor gives none."""
        rows = pd.DataFrame(
            {
                "time": [self.time(self.count + n) for n in range(count)],
                "JM1": 2 + JM1 + self.random.normal(0, 0.02, count),
                "PZ1": 230 + PZ1 + self.random.normal(0, 0.05, count),
            }
        )
        options = {"float_format": "%.3f", "date_format": "%Y-%m-%d %H:%M"}
        rows.to_csv(
            self.log, mode="a", header=not self.log.exists(), index=False, **options
        )
        self.count += count

    def table(self, name, **options):
        return self.deform.table(self.folder, name, **options)

    def alarms(self, *kinds, status=0):
        """Run, and give the events of these kinds in short. `events` has their rows."""
        self.result = self.deform.run(self.folder, status=status)
        self.sensors = self.table("sensors", by="sensor")
        self.events = [
            e for e in self.table("alarms") if not kinds or e["kind"] in kinds
        ]
        return [(e["point"], e["kind"], e["level"], e["state"]) for e in self.events]

    def enter(self, command, *arguments):
        return self.deform(
            command, self.folder, *arguments, "--by", "Duty", "--reason", "x"
        )
