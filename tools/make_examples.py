"""Write the surveys of the bundled example sites again. All their data are simulated.

Run it from the repository's root: python -m tools.make_examples

It writes data/, with the same bytes each time. The configs in configs/ are not touched.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from deformcore import Kind, Network
from deformcore.field_errors import FieldErrors, draw_errors
from deformcore.simulation import ARCSECOND
from deformtasks.commands.simulate import write_observations, write_points
from tests.trials import reservoir, station_log
from tests.trials.plans import Vectors, planned_network

EXAMPLES = Path("data")
SEED = 1

# The configs' comments state these errors, and must change with them.
DAM_ERRORS = FieldErrors(recentring=0.0003, scale_ppm=2.0)
BUILDING_ERRORS = FieldErrors(recentring=0.00005, wander=0.00005)
TUNNEL_ERRORS = FieldErrors(
    recentring=0.0001, instrument_epoch=2, instrument_constant=0.0005
)


@dataclass(frozen=True)
class Blunder:
    """A gross error in one observation.

    Parameters
    ----------
    epoch : int
        The epoch's number, from 0.
    row : int
        The observation's number in that epoch, from 0.
    size : float
        What is added to the value, in metres or radians.
    """

    epoch: int
    row: int
    size: float


def write_example(
    name: str,
    plan: Network,
    dates: Sequence[str],
    movement_mm: Callable[[int], Vectors],
    errors: FieldErrors,
    blunders: Sequence[Blunder] = (),
) -> None:
    """Write a site's points file, and one simulated survey for each date.

    Parameters
    ----------
    name : str
        The site's folder under data/.
    plan : Network
        The points and the sights.
    dates : sequence of str
        The epochs' dates, which name the files.
    movement_mm : callable
        Gives, for an epoch's number, the moved points' displacements in mm.
    errors : FieldErrors
        The errors that no adjustment of one epoch can see.
    blunders : sequence of Blunder
        Gross errors to add to the random ones.
    """
    random = np.random.default_rng(SEED)
    days = np.array(dates, dtype="datetime64[D]").astype(float)
    drawn = draw_errors(errors, len(plan.names), days, np.random.default_rng([SEED, 2]))
    write_points(EXAMPLES / name / "points.csv", plan)
    for epoch, date in enumerate(dates):
        moved = movement_mm(epoch)
        shifts_mm = np.array([moved.get(point, (0, 0, 0)) for point in plan.names])
        survey = drawn.survey(plan, epoch, random, shifts_mm / 1e3)
        values = survey.observations.value.copy()
        for blunder in blunders:
            if blunder.epoch == epoch:
                values[blunder.row] += blunder.size
        observations = replace(survey.observations, value=values)
        write_observations(
            EXAMPLES / name / "inbox" / f"{date}.csv",
            replace(survey, observations=observations),
        )


def dam() -> None:
    """Write an arch dam whose crest creeps, and one of whose pillars slips."""
    pillars = {
        "R1": (1830, 8060, 0),
        "R2": (1850, 7930, 0),
        "R3": (1930, 7850, 0),
        "R4": (2060, 7840, 0),
        "R5": (2155, 7925, 0),
        "R6": (2175, 8050, 0),
    }
    crest = {
        f"C{number}": (2000 + 160 * np.sin(angle), 7900 + 160 * np.cos(angle), 0)
        for number, angle in enumerate(np.linspace(-0.75, 0.75, 9), start=1)
    }
    places = {**pillars, **crest}
    sights = [
        (pillar, target) for pillar in pillars for target in places if target != pillar
    ]
    sigmas = {Kind.DIRECTION: ARCSECOND, Kind.DISTANCE: 0.0008}
    dates = [
        f"{year}-{month}-15" for year in range(2021, 2026) for month in ("04", "10")
    ]
    mm_per_epoch = {"C4": 0.6, "C5": 1.0, "C6": 0.7}

    def movement_mm(epoch: int) -> Vectors:
        moved = {name: (0.0, -rate * epoch, 0.0) for name, rate in mm_per_epoch.items()}
        if epoch >= 5:
            moved["R4"] = (4.0, -3.0, 0.0)
        return moved

    plan = planned_network(places, sights, sigmas, reference_prefix="R")
    long_distance = Blunder(epoch=3, row=41, size=0.012)
    write_example("dam", plan, dates, movement_mm, DAM_ERRORS, [long_distance])


def building() -> None:
    """Write a levelled building, three of whose marks settle."""
    benchmarks = [f"BM{number}" for number in range(1, 5)]
    marks = [f"S{number}" for number in range(1, 11)]
    # The heights are arbitrary, and only need to differ between neighbours.
    places = {
        name: (np.nan, np.nan, 50 + 0.37 * (number * 7 % 5))
        for number, name in enumerate(benchmarks + marks)
    }
    ties = [("BM1", "S1"), ("BM2", "S3"), ("BM3", "S6"), ("BM4", "S8")]
    forward = _loop(marks) + _loop(benchmarks) + ties
    back = [(end, start) for start, end in forward]
    sigmas = {Kind.HEIGHT_DIFFERENCE: 0.0002}
    dates = [f"2025-{month:02}-01" for month in range(1, 9)]
    mm_per_epoch = {"S4": 0.3, "S5": 0.7, "S6": 0.5}

    def movement_mm(epoch: int) -> Vectors:
        return {name: (0, 0, -rate * epoch) for name, rate in mm_per_epoch.items()}

    plan = planned_network(places, forward + back, sigmas, reference_prefix="BM")
    write_example("building", plan, dates, movement_mm, BUILDING_ERRORS)


def _loop(names: list[str]) -> list[tuple[str, str]]:
    """Join each point to the next, and the last to the first."""
    return list(zip(names, names[1:] + names[:1]))


def drive() -> None:
    """Write a street whose studs settle as a tunnel's face passes under them."""
    benchmarks = [f"BM{number}" for number in range(1, 5)]
    chainages = {f"S{number + 1}": 10.0 * number for number in range(8)}
    places = {
        name: (np.nan, np.nan, 20 + 0.23 * (number * 7 % 5))
        for number, name in enumerate([*benchmarks, *chainages])
    }
    ties = [("BM1", "S1"), ("BM2", "S4"), ("BM3", "S8"), ("BM4", "S6")]
    forward = _loop(list(chainages)) + _loop(benchmarks) + ties
    back = [(end, start) for start, end in forward]
    days = [7 * week + day for week in range(5) for day in (0, 3)]
    dates = [str(np.datetime64("2025-03-03") + day) for day in days]

    def movement_mm(epoch: int) -> Vectors:
        # The face is driven 4 m a day, and stops 10 m past S8 on the 26th day.
        face = min(4.0 * days[epoch] - 25, 80.0)
        moved = {}
        for name, chainage in chainages.items():
            sunk = 7.0 * (ndtr((face - chainage) / 8) - ndtr((-25 - chainage) / 8))
            sunk += 6.0 * (name == "S4" and days[epoch] >= 17)  # over a void
            moved[name] = (0.0, 0.0, -sunk)
        return moved

    sigmas = {Kind.HEIGHT_DIFFERENCE: 0.0002}
    plan = planned_network(places, forward + back, sigmas, reference_prefix="BM")
    write_example("drive", plan, dates, movement_mm, BUILDING_ERRORS)


def tunnel() -> None:
    """Write a tunnel seen from three free stations, one section of which converges."""
    chainages = {"RA": -60, "A": -20, "B": 0, "C": 20, "RB": 60}
    profile = [(-2.6, 1.0), (0.0, 4.2), (2.6, 1.0)]  # a wall, the crown, a wall
    targets = {
        f"{section}{number}": (500 + chainage, 300 + across, 80 + up)
        for section, chainage in chainages.items()
        for number, (across, up) in enumerate(profile, start=1)
    }
    stations = {
        "T1": (465, 300.6, 81.5),
        "T2": (510, 299.2, 81.5),
        "T3": (538, 300.8, 81.5),
    }
    sights = [(station, target) for station in stations for target in targets]
    sigmas = {
        Kind.DIRECTION: 1.5 * ARCSECOND,
        Kind.ZENITH: 1.5 * ARCSECOND,
        Kind.SLOPE_DISTANCE: 0.0006,
    }
    dates = [f"2025-06-{day:02}" for day in range(2, 30, 4)]

    def movement_mm(epoch: int) -> Vectors:
        if epoch < 4:
            return {}
        return {"B1": (0, 1.5, 0), "B2": (0, 0, -3.0), "B3": (0, -1.5, 0)}

    plan = planned_network(
        {**targets, **stations},
        sights,
        sigmas,
        reference_prefix="R",
        auxiliary=stations,
    )
    write_example("tunnel", plan, dates, movement_mm, TUNNEL_ERRORS)


def excavation() -> None:
    """Write the log of an automatic station, as one file for each day."""
    folder = EXAMPLES / "excavation"
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    (folder / "points.csv").write_text(station_log.points_text(), newline="")
    days: dict[str, str] = {}
    for cycle in station_log.cycles(station_log.Scenario(days=8, hours=4, seed=SEED)):
        for line in cycle:
            day = line.split()[0]
            days[day] = days.get(day, station_log.HEADER) + line
    for day, text in days.items():
        (folder / "inbox" / f"TS1-{day}.csv").write_text(text, newline="")


if __name__ == "__main__":
    dam()
    building()
    drive()
    tunnel()
    excavation()
    reservoir.Reservoir(reservoir.Scenario(SEED)).write(EXAMPLES / "reservoir")
