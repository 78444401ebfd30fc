"""A simulated station with six prisms, an hourly log, and an alarm at 10 mm."""

import datetime as dt
import math

import numpy as np

START = dt.datetime(2025, 3, 13)
PLACE = (1000.0, 2000.0, 100.0)
PRISMS = {
    "R1": (1190, 2060, 108),
    "R2": (910, 2240, 104),
    "R3": (830, 1870, 96),
    "R4": (1110, 1810, 103),
    "P1": (1070, 2130, 118),
    "P2": (1030, 2160, 124),
}
COLUMNS = ("time", "station", "target", "hz", "v", "sd")
CONFIG = """
[precision]
direction = "1 arcsec"
zenith = "1 arcsec"
slope_distance = "1 mm"
coordinates = "1 mm"
[[limits]]
points = ["P*"]
quantity = "height"
alarm = 10
[input]
angle_unit = "gon"
"""


def places(hour, drop_mm=0.0):
    """Where each prism is seen in one cycle, with P1 so far down."""
    noise = np.random.default_rng(hour).normal(0, 0.0003, (len(PRISMS), 3))
    found = dict(zip(PRISMS, np.array(list(PRISMS.values())) + noise))
    found["P1"][2] -= drop_mm / 1e3
    return found


def sights(hour, drop_mm=0.0, clock=dt.timedelta()):
    """One cycle's rows, by their columns. The `clock` may be off."""
    rows = []
    for minute, (name, place) in enumerate(places(hour, drop_mm).items()):
        east, north, up = place - PLACE
        rows.append(
            {
                "time": START + clock + dt.timedelta(hours=hour, minutes=minute),
                "station": "TS",
                "target": name,
                "hz": round(math.atan2(east, north) % math.tau * 200 / math.pi, 5),
                "v": round(math.atan2(math.hypot(east, north), up) * 200 / math.pi, 5),
                "sd": round(math.hypot(east, north, up), 4),
                "place": place,
            }
        )
    return rows


def lines(rows, columns=COLUMNS):
    return "".join(",".join(str(row[name]) for name in columns) + "\n" for row in rows)


class Station:
    def __init__(self, folder, deform, settings='cycle = "1h"'):
        self.folder, self.deform, self.inbox = folder, deform, folder / "inbox"
        self.inbox.mkdir(parents=True)
        roles = {"R": "reference", "P": "object"}
        points = "".join(f"{name},{roles[name[0]]}\n" for name in PRISMS)
        (folder / "points.csv").write_text("point,role\n" + points)
        self.configure(settings)

    def configure(self, settings):
        (self.folder / "site.toml").write_text(CONFIG + settings)

    def append(self, text, name="log.csv"):
        path = self.inbox / name
        header = "" if path.exists() else ",".join(COLUMNS) + "\n"
        with path.open("a") as file:
            file.write(header + text)

    def log(self, hours, drop_mm=0.0, clock=dt.timedelta(), name="log.csv"):
        for hour in hours:
            self.append(lines(sights(hour, drop_mm, clock)), name)

    def run(self):
        self.result = self.deform("run", self.folder, "--direct")
        assert self.result.status in (0, 3), self.result.err
        return self

    def table(self, name, **options):
        return self.deform.table(self.folder, name, **options)

    @property
    def epochs(self):
        return [row["epoch"] for row in self.table("epochs")]

    @property
    def open_alarms(self):
        return [
            row
            for row in self.table("alarms")
            if row["level"] == "alarm" and row["state"].endswith("confirmed")
        ]
