"""Write the surveys of the bundled example sites again. All their data are simulated.

Run it from the repository's root. Their configs, in configs/, are not touched.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from deformcore import Kind, Network, Observations, simulate_epoch
from deformcore.simulation import ARCSECOND
from deformtasks.commands.simulate import write_observations, write_points

EXAMPLES = Path("data")


def network(places, sights, kinds, reference, sigma, auxiliary=()):
    names = list(places)
    rows = [
        (kind, names.index(a), names.index(b), 0.0, sigma[kind])
        for a, b in sights
        for kind in kinds
    ]
    return Network(
        names,
        list(places.values()),
        Observations(*map(np.array, zip(*rows))),
        reference=[name.startswith(reference) for name in names],
        auxiliary=[name in auxiliary for name in names],
    )


def write(name, plan, dates, movement, blunders=()):
    """`movement` gives, for an epoch's number, each moved point's displacement in mm."""
    random = np.random.default_rng(1)
    write_points(EXAMPLES / name / "points.csv", plan)
    for number, date in enumerate(dates):
        moved = movement(number)
        survey = simulate_epoch(
            plan, random, np.array([moved.get(n, (0, 0, 0)) for n in plan.names]) / 1e3
        )
        value = survey.observations.value.copy()
        for epoch, row, size in blunders:
            value[row] += size * (epoch == number)
        survey = replace(survey, observations=replace(survey.observations, value=value))
        write_observations(EXAMPLES / name / "inbox" / f"{date}.csv", survey)


def dam():
    pillars = [(-170, 60), (-150, -70), (-70, -150), (60, -160), (155, -75), (175, 50)]
    places = {
        f"R{n + 1}": (2000 + e, 8000 + north, 0) for n, (e, north) in enumerate(pillars)
    }
    for n, angle in enumerate(np.linspace(-0.75, 0.75, 9)):
        places[f"C{n + 1}"] = (
            2000 + 160 * np.sin(angle),
            7900 + 160 * np.cos(angle),
            0,
        )
    sights = [(a, b) for a in places if a[0] == "R" for b in places if a != b]
    sigma = {Kind.DIRECTION: ARCSECOND, Kind.DISTANCE: 0.0008}
    dates = [
        f"{year}-{month}-15" for year in range(2021, 2026) for month in ("04", "10")
    ]

    def movement(epoch):
        crest = {
            name: (0, -rate * epoch, 0)
            for name, rate in (("C4", 0.6), ("C5", 1.0), ("C6", 0.7))
        }
        return crest | {"R4": (4.0, -3.0, 0)} if epoch >= 5 else crest

    write(
        "dam",
        network(places, sights, sigma, "R", sigma),
        dates,
        movement,
        [(3, 41, 0.012)],
    )


def building():
    names = [f"BM{n}" for n in range(1, 5)] + [f"S{n}" for n in range(1, 11)]
    places = {
        name: (np.nan, np.nan, 50 + 0.37 * (n * 7 % 5)) for n, name in enumerate(names)
    }
    lines = [(f"S{n}", f"S{n % 10 + 1}") for n in range(1, 11)] + [
        (f"BM{n}", f"BM{n % 4 + 1}") for n in range(1, 5)
    ]
    lines += [("BM1", "S1"), ("BM2", "S3"), ("BM3", "S6"), ("BM4", "S8")]
    sigma = {Kind.HEIGHT_DIFFERENCE: 0.0002}
    plan = network(places, lines + [(b, a) for a, b in lines], sigma, "BM", sigma)
    rates = {"S4": 0.3, "S5": 0.7, "S6": 0.5}
    write(
        "building",
        plan,
        [f"2025-{m:02}-01" for m in range(1, 9)],
        lambda e: {n: (0, 0, -r * e) for n, r in rates.items()},
    )


def tunnel():
    section = [(-2.6, 1.0), (0.0, 4.2), (2.6, 1.0)]
    chainages = {"RA": -60, "A": -20, "B": 0, "C": 20, "RB": 60}
    places = {
        f"{k}{n + 1}": (500 + at, 300 + off, 80 + up)
        for k, at in chainages.items()
        for n, (off, up) in enumerate(section)
    }
    stations = {
        "T1": (465, 300.6, 81.5),
        "T2": (510, 299.2, 81.5),
        "T3": (538, 300.8, 81.5),
    }
    sigma = {
        Kind.DIRECTION: 1.5 * ARCSECOND,
        Kind.ZENITH: 1.5 * ARCSECOND,
        Kind.SLOPE_DISTANCE: 0.0006,
    }
    plan = network(
        places | stations,
        [(a, b) for a in stations for b in places],
        sigma,
        "R",
        sigma,
        stations,
    )
    squeezed = {"B1": (0, 1.5, 0), "B2": (0, 0, -3.0), "B3": (0, -1.5, 0)}
    write(
        "tunnel",
        plan,
        [f"2025-06-{d:02}" for d in range(2, 30, 4)],
        lambda epoch: squeezed if epoch >= 4 else {},
    )


if __name__ == "__main__":
    dam()
    building()
    tunnel()
