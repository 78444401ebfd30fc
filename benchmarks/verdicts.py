"""False alarms and detections over whole series. All data are simulated.

A site has 30 monthly epochs of 12 pillars and 100 object points. On a moving site, 20
points step by 4 times the sigma of a displacement, and 20 creep to that total. Each
moves along the major axis of its ellipse.
"""

import argparse
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from deformcore import adjust, design, simulate_epoch, simulate_network
from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.track import Rules, Visit

EPOCHS = 30


class Findings(NamedTuple):
    """How many points of a moving site got each outcome."""

    still_called_moved: int
    steps_dated: int
    creeps_found: int


def follow(surveys, axes=(0, 1), conditions=None, **rules):
    """Follow monthly surveys with a monitor.

    Returns the monitor after the last survey, and the verdicts after each one.
    """
    conditions = np.zeros((len(surveys), 0)) if conditions is None else conditions
    visits = [
        Visit(adjust(survey).cautious_solution, number / 12, conditions[number])
        for number, survey in enumerate(surveys)
    ]
    monitor = Monitor(Rules(axes, conditions.shape[1], **rules))
    verdicts = []
    for count, visit in enumerate(visits, 1):
        monitor.advance(visit, lambda count=count: visits[:count])
        verdicts.append(PointStatus(monitor).verdict)
    return monitor, verdicts


def moving_site(seed):
    """Simulate a site with steps and creeps, and count what the monitor finds."""
    network = simulate_network(112, 12, seed=seed)
    random = np.random.default_rng(seed)
    tests = design(network).pair.points
    size = 4 * tests.ellipse_a / np.sqrt(2 * tests.critical)
    total = size[:, None] * np.column_stack(
        [np.sin(tests.ellipse_azimuth), np.cos(tests.ellipse_azimuth), 0 * size]
    )
    steps, creeps, still = np.split(12 + random.permutation(100), [20, 40])
    onsets = random.integers(2, EPOCHS, 20)
    share = np.zeros((EPOCHS, 112, 1))  # of each point's total movement
    share[:, steps, 0] = np.arange(EPOCHS)[:, None] >= onsets
    share[:, creeps, 0] = np.linspace(0, 1, EPOCHS)[:, None]
    monitor, _ = follow(
        [simulate_epoch(network, random, part * total) for part in share]
    )
    status = PointStatus(monitor)
    dated = status.moved[steps] & (status.onset[steps] == onsets)
    return Findings(
        still_called_moved=status.moved[still].sum() + status.moved[:12].sum(),
        steps_dated=dated.sum(),
        creeps_found=status.moved[creeps].sum(),
    )


def still_site(seed, points=112, reference=12, survey="plane", neighbours=8):
    """Whether any point is ever called moved."""
    network = simulate_network(
        points, reference, survey=survey, neighbours=neighbours, seed=seed
    )
    random = np.random.default_rng(seed)
    axes = {"plane": (0, 1), "levelling": (2,)}.get(survey, (0, 1, 2))
    surveys = [simulate_epoch(network, random) for _ in range(EPOCHS)]
    _, verdicts = follow(surveys, axes)
    return any("moved" in row for row in verdicts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=40)
    sites = parser.parse_args().sites
    findings = [moving_site(seed) for seed in range(sites)]
    wrong, dated, found = np.mean(findings, axis=0)
    print(
        f"On {sites} moving sites, on average: {wrong:.2f} still points called moved,\n"
        f"{dated:.2f} of 20 steps dated exactly, "
        f"and {found:.2f} of 20 creeping points found.",
        flush=True,
    )
    alarms = sum(still_site(seed) for seed in range(sites))
    print(f"Still sites that ever show a moved point: {alarms} of {sites}.")
    small_sites = 5 * sites
    for survey in ("plane", "levelling", "3d"):
        alarms = sum(still_site(seed, 8, 4, survey, 3) for seed in range(small_sites))
        print(
            f"The same with 8 points and little redundancy, {survey}: "
            f"{alarms} of {small_sites}.",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
