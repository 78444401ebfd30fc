"""Simulate the log of automatic total stations beside an excavation.

This shares no code with `deform`, so that it can test it. The earth is a sphere, the
sights are bent by refraction, the distances are raw, and the instruments have the
usual faults.
"""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

HEADER = "time,station,target,hz,v,sd,temperature,pressure,humidity\n"
START = dt.datetime(2025, 3, 3)
STATIONS = {"TS1": (985.0, 1965.0, 112.0), "TS2": (1075.0, 2045.0, 109.0)}
BLOCKED = "R3"
ACCELERATING = "W09"

_RADIUS = 6_371_000.0  # m
_ARCSECOND = math.radians(1 / 3600)
_SECONDS_A_SIGHT = 9
_MISSED = 0.05
_REPEATED = 0.02

Place = tuple[float, float, float]


def prisms() -> dict[str, Place]:
    """Return 7 references, 16 prisms on the pit's wall and 12 on a building."""
    references = [
        (880, 1930, 108),
        (905, 2085, 115),
        (1010, 2140, 121),
        (1150, 2110, 106),
        (1175, 1985, 112),
        (1095, 1880, 118),
        (975, 1865, 104),
    ]
    places = {f"R{n}": place for n, place in enumerate(references, 1)}
    for n in range(16):
        angle = math.tau * n / 16
        east, north = 1030 + 32 * math.sin(angle), 2005 + 20 * math.cos(angle)
        places[f"W{n + 1:02}"] = (east, north, 101.0)
    for n in range(12):
        places[f"B{n + 1:02}"] = (975.0 + 8 * n, 2055.0, 104.0 + 3 * (n % 2))
    return places


@dataclass(frozen=True)
class Scenario:
    """What is simulated.

    Parameters
    ----------
    days : int
        The length of the log.
    hours : float
        The time from one cycle to the next.
    second_station_from : float
        The day on which TS2 starts to measure too.
    still : bool
        Whether nothing moves.
    seed : int
        Chooses the random errors.
    """

    days: int = 21
    hours: float = 2.0
    second_station_from: float = math.inf
    still: bool = False
    seed: int = 1

    def movement(self, name: str, day: float) -> np.ndarray:
        """Return the true displacement of the prism `name` on `day`, in metres."""
        progress = 0.0 if self.still else day / self.days
        if name == ACCELERATING:  # the wall bulges into the pit, ever faster
            return np.array([0, -0.008 * math.log(1 - 0.85 * progress), 0])
        # A trough opens under the building, once the digging has begun.
        depth = {"B04": 5, "B05": 9, "B06": 12, "B07": 9, "B08": 5}.get(name, 0)
        return np.array([0, 0, -depth / 1e3 * max(progress - 0.25, 0) / 0.75])

    def moving(self) -> set[str]:
        """Return the names of the prisms that move."""
        return {name for name in prisms() if self.movement(name, self.days).any()}


def cycles(scenario: Scenario) -> list[list[str]]:
    """Simulate the lines of each cycle, in the order of their times.

    Parameters
    ----------
    scenario : Scenario
        What is simulated. Cycles start up to a fifth of their spacing late, and the
        logger stops for ten hours once.

    Returns
    -------
    list of list of str
        The lines under HEADER, with angles in gon.
    """
    random = np.random.default_rng(scenario.seed)
    stop = 0.6 * scenario.days
    result = []
    for day in np.arange(0, scenario.days, scenario.hours / 24):
        if stop <= day < stop + 10 / 24:
            continue
        late = random.uniform(0, 0.2) * scenario.hours / 24 * (random.random() < 0.3)
        lines = list(_round("TS1", day + late, scenario, random))
        if day >= scenario.second_station_from:
            begin = day + random.uniform(3, 25) / 1440
            lines += _round("TS2", begin, scenario, random)
        result.append(sorted(lines))
    return result


def log_text(scenario: Scenario) -> str:
    """Return the whole log of `scenario`, with its header."""
    return HEADER + "".join(line for cycle in cycles(scenario) for line in cycle)


def points_text() -> str:
    """Return the points file, whose coordinates are good to a decimetre."""
    rows = [
        f"{name},{east:.1f},{north:.1f},{height:.1f},"
        f"{'reference' if name.startswith('R') else 'object'}\n"
        for name, (east, north, height) in prisms().items()
    ]
    return "point,east,north,height,role\n" + "".join(rows)


def _round(
    station: str, day: float, scenario: Scenario, random: np.random.Generator
) -> Iterator[str]:
    """Every prism in both faces, but for those that are missed."""
    sun = math.sin(math.tau * (day - 9 / 24))
    temperature = 9 + 7 * sun + 4 * math.sin(day / 1.7)
    pressure = 1002 + 11 * math.sin(day / 1.1)
    humidity = 70 - 20 * sun
    refraction = 0.13 - 0.9 * sun + random.normal(0, 0.2)
    # The sensor is in the shade of the instrument, and the air of the sights is not.
    sensed = (temperature + random.normal(0, 0.5), pressure, humidity)
    weather = "{:.1f},{:.1f},{:.0f}".format(*sensed)
    ppm = _weather_ppm(temperature, pressure, humidity)
    # The pillar leans with the sun, and the circle's zero creeps.
    stand = np.array(STATIONS[station]) + 0.0003 * sun * np.array([1, 0.5, 0.3])
    zero = 1.234 + 8 * _ARCSECOND * sun

    is_blocked = 0.3 * scenario.days <= day < 0.3 * scenario.days + 3
    time = START + dt.timedelta(days=day)
    for name, place in prisms().items():
        target = np.array(place) + scenario.movement(name, day)
        azimuth, zenith, distance = _sight(stand, target, refraction)
        for face in (1, -1) * (2 if random.random() < _REPEATED else 1):
            time += dt.timedelta(seconds=_SECONDS_A_SIGHT)
            if random.random() < _MISSED or (name == BLOCKED and is_blocked):
                continue
            errors = random.normal(0, 1, 3)
            hz = azimuth - zero + (errors[0] + 4 * face) * _ARCSECOND
            v = zenith + (errors[1] - 6 * face) * _ARCSECOND
            if face < 0:
                hz, v = hz + math.pi, math.tau - v
            sd = distance * (1 - ppm / 1e6) + errors[2] * 0.0006
            yield (
                f"{time:%Y-%m-%d %H:%M:%S},{station},{name},"
                f"{_gon(hz):.5f},{_gon(v):.5f},{sd:.4f},{weather}\n"
            )


def _sight(stand: np.ndarray, target: np.ndarray, refraction: float) -> Place:
    """Azimuth, zenith angle and slope distance. Heights are above the sphere."""
    east, north = (target - stand)[:2]
    angle = math.hypot(east, north) / _RADIUS
    across = (_RADIUS + target[2]) * math.sin(angle)
    up = (_RADIUS + target[2]) * math.cos(angle) - (_RADIUS + stand[2])
    zenith = math.atan2(across, up) - refraction * angle / 2
    return math.atan2(east, north), zenith, math.hypot(across, up)


def _weather_ppm(temperature: float, pressure: float, humidity: float) -> float:
    """By the formula in Leica's manuals, for light of 658 nm."""
    expansion = 1 + temperature / 273.15
    vapour = 10 ** (7.5 * temperature / (237.3 + temperature) + 0.7857)
    return 286.338 - (0.29535 * pressure - 4.126e-4 * humidity * vapour) / expansion


def _gon(radians: float) -> float:
    return radians % math.tau * 200 / math.pi
