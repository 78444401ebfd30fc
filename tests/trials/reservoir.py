"""A simulated gravity dam that follows its water and its seasons, and partly creeps.

It has what the fitted model does not know: the concrete follows the air through a
diffusion, and not through running means; the weather is random; and the noise wanders.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from deformcore import Kind
from deformcore.field_errors import FieldErrors, draw_errors
from deformcore.simulation import ARCSECOND
from deformtasks.commands.simulate import write_observations, write_points

from .plans import planned_network

START, YEARS = np.datetime64("2013-01-01"), 12
CALIBRATE_UNTIL = "2020-01-01"
BLOCKS = [f"B{number}" for number in range(1, 8)]
DRIFTING, DRIFT = ("B3", "B4"), 0.4  # mm a year, downstream
PILLARS = {
    "R1": (830, 4940),
    "R2": (880, 4850),
    "R3": (960, 4810),
    "R4": (1050, 4815),
    "R5": (1130, 4860),
    "R6": (1175, 4945),
}
REBUILT, REBUILT_IN = "R5", np.datetime64("2018-06-01")
# The crest runs east, and the water is on its left. So downstream is across, or south.
CREST = {name: (910 + 30 * n, 5000) for n, name in enumerate(BLOCKS)}
ERRORS = FieldErrors(
    recentring=0.0002, wander=0.0002, wander_correlation=0.6, scale_ppm=1
)
SENSORS = """\
sensor,kind,unit,sigma,east,north
PL2,pendulum,mm,0.05,940,5008
PL4,pendulum,mm,0.05,1000,5008
JM34,joint meter,mm,0.02,985,4992
PZ1,piezometer,m,0.03,960,4970
PZ2,piezometer,m,0.03,1040,4970
"""
CLOGGED_IN = np.datetime64("2024-03-01")  # the drain beside PZ2


@dataclass(frozen=True)
class Scenario:
    seed: int
    surveys_a_year: int = 4
    drift_from: float = 0.0  # years after the start


def _follows(values, days):
    """Lag behind some daily values, as heat does on its way into the concrete."""
    kept = np.exp(-1 / days)
    return lfilter([1 - kept], [1, -kept], values - values[0]) + values[0]


def wander(random, count, steps):
    """Noise with a sigma of 1, whose correlation falls to 1/e in so many `steps`."""
    kept = np.exp(-1 / steps)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count))


class Reservoir:
    """The truth for each day, from a year before the first survey."""

    def __init__(self, scenario):
        self.scenario = scenario
        random = np.random.default_rng([scenario.seed, 1])
        self.days = START + np.arange(-365, round(365.25 * YEARS))
        self.years = (self.days - START).astype(float) / 365.25
        count, turn = len(self.days), 2 * np.pi * self.years
        filling = 0.7 * np.sin(turn - 2.2) + 0.7 * _follows(
            wander(random, count, 150), 20
        )
        self.level = 222 + 13 * np.tanh(filling)
        self.air = 9 - 9 * np.cos(turn - 0.3) + 3 * wander(random, count, 5)
        self.fullness = (self.level - 205) / 30
        self.warmth = _follows(_follows(self.air, 12), 25) - 9

    def reversible(self, block):
        """A block's movement downstream with the water and the warmth, in mm."""
        height = np.sin(np.pi * (BLOCKS.index(block) + 1) / 8)
        water = 2 * self.fullness + 3 * self.fullness**2 + 6 * self.fullness**4
        return height * (water - 0.4 * self.warmth)

    def drift(self, block):
        since = (self.years - self.scenario.drift_from).clip(0)
        return DRIFT * since * (block in DRIFTING)

    @property
    def survey_days(self):
        """Each survey falls up to three weeks from its usual date."""
        random = np.random.default_rng([self.scenario.seed, 2])
        count = YEARS * self.scenario.surveys_a_year
        usual = 365 + 365.25 * (np.arange(count) + 0.5) / self.scenario.surveys_a_year
        spread = min(21, 150 // self.scenario.surveys_a_year)
        return usual.astype(int) + random.integers(-spread, spread + 1, count)

    def write_surveys(self, folder):
        places = {name: (*place, 0.0) for name, place in (PILLARS | CREST).items()}
        names = list(places)
        sights = [(s, t) for s in ("R1", "R3", "R4", "R6") for t in names if t != s]
        sigmas = {Kind.DIRECTION: 0.7 * ARCSECOND, Kind.DISTANCE: 0.0005}
        plan = planned_network(places, sights, sigmas, reference_prefix="R")
        write_points(folder / "points.csv", plan)
        listed = pd.read_csv(folder / "points.csv", dtype=str)
        listed["axis_deg"] = np.where(listed["point"].isin(BLOCKS), "90", "")
        listed.to_csv(folder / "points.csv", index=False, lineterminator="\n")

        random, days = np.random.default_rng([self.scenario.seed, 3]), self.survey_days
        drawn = draw_errors(ERRORS, len(names), 1.0 * days, random)
        for epoch, day in enumerate(days):
            shifts = np.zeros((len(names), 3))
            for block in BLOCKS:
                downstream = self.reversible(block) + self.drift(block)
                shifts[names.index(block), 1] = -downstream[day]
            if self.days[day] >= REBUILT_IN:
                shifts[names.index(REBUILT)] = 6.0, -4.0, 0.0
            survey = drawn.survey(plan, epoch, random, shifts / 1e3)
            write_observations(folder / "inbox" / f"{self.days[day]}.csv", survey)

    def write_conditions(self, folder):
        table = pd.DataFrame({"time": self.days, "level": self.level, "air": self.air})
        table = table.round({"level": 2, "air": 1})[305:]
        table.to_csv(folder / "conditions.csv", index=False, lineterminator="\n")

    def write_sensors(self, folder):
        random, count = np.random.default_rng([self.scenario.seed, 4]), len(self.days)
        clogging = (self.days - CLOGGED_IN).astype(float).clip(0) / 365.25
        true = {
            "PL2": (self.reversible("B2") + self.drift("B2"), 0.05),
            "PL4": (self.reversible("B4") + self.drift("B4"), 0.05),
            "JM34": (1.5 - 0.06 * self.warmth, 0.02),
            "PZ1": (196 + 0.30 * (_follows(self.level, 3) - 205), 0.03),
            "PZ2": (197 + 0.25 * (_follows(self.level, 3) - 205) + 3 * clogging, 0.03),
        }
        table = pd.DataFrame({"time": self.days})
        for name, (values, sigma) in true.items():
            noise = random.normal(size=count) + 2 * wander(random, count, 20)
            table[name] = (values + sigma * noise).round(2)
        table = table[365::7]  # weekly
        (folder / "sensors.csv").write_text(SENSORS, newline="")
        for year, rows in table.groupby(table["time"].dt.year):
            path = folder / "inbox" / f"sensors-{year}.csv"
            rows.to_csv(path, index=False, lineterminator="\n")

    def write(self, folder):
        """Write all of the site but its config."""
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        self.write_surveys(folder)
        self.write_conditions(folder)
        self.write_sensors(folder)
