"""False alarms and detections over whole series. All data are simulated.

A site has 30 monthly epochs of 12 pillars and 100 object points. On a moving site 20 points step by 4 times
the sigma of a displacement, and 20 creep to that total, each along its ellipse's major axis.
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from deformcore import adjust, design, simulate_epoch, simulate_network
from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.track import Rules, Visit

EPOCHS = 30


def follow(surveys, axes=(0, 1), conditions=None, **rules):
    """The monitor after the last monthly survey, and the verdicts (epochs, points) as they stood."""
    conditions = np.zeros((len(surveys), 0)) if conditions is None else conditions
    visits = [
        Visit(adjust(survey).cautious_solution, number / 12, conditions[number])
        for number, survey in enumerate(surveys)
    ]
    monitor, verdicts = Monitor(Rules(axes, conditions.shape[1], **rules)), []
    for count, visit in enumerate(visits, 1):
        monitor.advance(visit, lambda count=count: visits[:count])
        verdicts.append(PointStatus(monitor).verdict)
    return monitor, verdicts


def moving_site(seed):
    """How many still points are called moved, steps dated exactly, and creeping points found."""
    network, random = simulate_network(112, 12, seed=seed), np.random.default_rng(seed)
    tests = design(network).pair.points
    size = 4 * tests.ellipse_a / np.sqrt(2 * tests.critical)
    total = size[:, None] * np.column_stack(
        [np.sin(tests.ellipse_azimuth), np.cos(tests.ellipse_azimuth), 0 * size]
    )
    steps, creeps, still = np.split(12 + random.permutation(100), [20, 40])
    onsets, share = random.integers(2, EPOCHS, 20), np.zeros((EPOCHS, 112, 1))
    share[:, steps, 0] = np.arange(EPOCHS)[:, None] >= onsets
    share[:, creeps, 0] = np.linspace(0, 1, EPOCHS)[:, None]
    monitor, _ = follow(
        [simulate_epoch(network, random, part * total) for part in share]
    )
    point_status = PointStatus(monitor)
    dated = point_status.moved[steps] & (point_status.onset[steps] == onsets)
    return (
        point_status.moved[still].sum() + point_status.moved[:12].sum(),
        dated.sum(),
        point_status.moved[creeps].sum(),
    )


def still_site(seed, points=112, reference=12, survey="plane", neighbours=8):
    """Whether any point is ever called moved."""
    network = simulate_network(
        points, reference, survey=survey, neighbours=neighbours, seed=seed
    )
    random, axes = (
        np.random.default_rng(seed),
        {"plane": (0, 1), "levelling": (2,)}.get(survey, (0, 1, 2)),
    )
    return any(
        "moved" in row
        for row in follow(
            [simulate_epoch(network, random) for _ in range(EPOCHS)], axes
        )[1]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=40)
    sites = range(parser.parse_args().sites)
    with threadpool_limits(1):
        wrong, dated, found = np.mean([moving_site(seed) for seed in sites], axis=0)
        print(
            f"On {len(sites)} moving sites, on average: {wrong:.2f} still points called moved,"
        )
        print(
            f"{dated:.2f} of 20 steps dated exactly, and {found:.2f} of 20 creeping points found.",
            flush=True,
        )
        print(
            f"Still sites that ever show a moved point: {sum(still_site(seed) for seed in sites)} of {len(sites)}."
        )
        for survey in ("plane", "levelling", "3d"):
            alarms = sum(
                still_site(seed, 8, 4, survey, 3) for seed in range(5 * len(sites))
            )
            print(
                f"The same with 8 points and little redundancy, {survey}: {alarms} of {5 * len(sites)}.",
                flush=True,
            )
