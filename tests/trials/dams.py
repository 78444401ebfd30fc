"""What the pipeline makes of a simulated reservoir, and of ICOLD's real dam."""

import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from deformtasks.api import read_table
from deformtasks.pipeline.run import open_run
from deformtasks.site.loading import load_site

from .reservoir import BLOCKS, CALIBRATE_UNTIL, DRIFT, DRIFTING, REBUILT, Reservoir

CONFIG = Path(__file__).parents[2] / "configs" / "reservoir.toml"
STILL_SENSORS = ["PL2", "JM34", "PZ1"]
ICOLD = """
[paths]
sensors = "sensors.csv"
[series]
annual = true
conditions = "conditions.csv"
calibrate_until = "2008-01-01"
[series.terms.level]
degree = 4
[series.terms.air]
lags = ["7d", "30d"]
"""


class Outcome(NamedTuple):
    """Shares from 0 to 1, and the drift's error in mm a year."""

    drift_found: float
    drift_within_interval: float
    drift_error: float
    pillar_found: float
    still_points_confirmed: float
    still_points_undecided: float
    band_of_still_points: float
    band_of_drifting_points: float
    sensors_found: float
    still_sensors_confirmed: float
    band_of_still_sensors: float


def run(folder, *overrides):
    settings = ["run.workers=1", "tests.pairs=baseline", *overrides]
    with open_run(load_site(folder, None, settings)) as opened:
        opened.directly()


def held(behaviour, names, since):
    """The share of the later readings that lie within their band."""
    later = behaviour[behaviour["name"].isin(names) & (behaviour["time"] >= since)]
    return later["observed"].between(later["low"], later["high"]).mean()


def outcome_of(folder):
    points = read_table(folder, "points").set_index("point")
    sensors = read_table(folder, "sensors").set_index("sensor")
    behaviour, alarms = read_table(folder, "behaviour"), read_table(folder, "alarms")
    is_real = alarms["state"].isin(["confirmed", "cleared"])
    confirmed = alarms["point"][is_real & alarms["kind"].str.endswith("moved")]
    drifting = points.loc[list(DRIFTING)]
    still = points.drop([*DRIFTING, REBUILT])
    error = -drifting["velocity_north_mm_per_year"] - DRIFT
    blocks = [name for name in BLOCKS if name not in DRIFTING]
    return Outcome(
        (drifting["verdict"] == "moved").mean(),
        (error.abs() <= 1.96 * drifting["velocity_sigma_north_mm_per_year"]).mean(),
        error.abs().mean(),
        float(points.loc[REBUILT, "verdict"] == "moved"),
        still.index.isin(confirmed).mean(),
        (still["verdict"] == "undecided").mean(),
        held(behaviour, blocks, CALIBRATE_UNTIL),
        held(behaviour, DRIFTING, CALIBRATE_UNTIL),
        (sensors.loc[["PL4", "PZ2"], "verdict"] == "moved").mean(),
        np.isin(STILL_SENSORS, confirmed).mean(),
        held(behaviour, STILL_SENSORS, CALIBRATE_UNTIL),
    )


def trial(scenario):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Reservoir(scenario).write(folder)
        shutil.copyfile(CONFIG, folder / "site.toml")
        run(folder)
        return outcome_of(folder)


def write_icold(workbook, folder, step_from=None):
    """Make a site of the two pendulums, with a step of 8 mm in the crest's if asked."""
    read = pd.read_excel(workbook).rename(columns={"Date": "time"})
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    (folder / "site.toml").write_text(ICOLD)
    listed = "sensor,kind,unit,sigma\nCB2,pendulum,mm,0.1\nCB3,pendulum,mm,0.1\n"
    (folder / "sensors.csv").write_text(listed)
    # Below 196 m, the water is off the dam.
    conditions = read.assign(level=read["Water_Level"].clip(196), air=read["Tb"])
    conditions[["time", "level", "air"]].to_csv(folder / "conditions.csv", index=False)
    step = 8.0 * (read["time"] >= step_from) if step_from else 0.0
    readings = read.assign(CB2=read["CB2_236_196"] + step, CB3=read["CB3_195_161"])
    readings = readings[["time", "CB2", "CB3"]].dropna(thresh=2)
    readings.to_csv(folder / "inbox" / "pendulums.csv", index=False)
