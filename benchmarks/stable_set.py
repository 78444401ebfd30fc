"""How often each search names exactly the reference points that stayed. All data are simulated.

12 reference points on an 800 m by 500 m oval, each sighting its 6 nearest at 1 arcsec and 1 mm.
"""

import argparse
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from deformcore import adjust, compare, simulate_epoch, simulate_network

# (moved, together, least mm, most mm)
ROWS = [(0, False, 0, 0)] + [
    (n, together, 4, 8) for together in (False, True) for n in (4, 6, 8)
]
ROWS += [(6, True, 8, 20), (8, True, 8, 20)]
METHODS = ("stepwise", "iwst", "largest")


def movement(random, moved, together, least, most):
    displacement = np.zeros((12, 3))
    if together:
        points = (random.integers(12) + np.arange(moved)) % 12
        azimuth = random.uniform(0, 2 * np.pi) + random.uniform(-0.5, 0.5, moved)
    else:
        points, azimuth = (
            random.choice(12, moved, replace=False),
            random.uniform(0, 2 * np.pi, moved),
        )
    length = random.uniform(least, most, moved) / 1000
    displacement[points, 0], displacement[points, 1] = (
        length * np.sin(azimuth),
        length * np.cos(azimuth),
    )
    return displacement


def study(row, trials, seed, methods=METHODS):
    network, random, counts = (
        simulate_network(12, 12, layout="oval", neighbours=6),
        np.random.default_rng(seed),
        Counter(),
    )
    for _ in range(trials):
        displacement = movement(random, *row)
        stayed = ~displacement.any(axis=1)
        epochs = [
            adjust(simulate_epoch(network, random, d)) for d in (0.0, displacement)
        ]
        for method in methods:
            pair = compare(*epochs, search=method)
            counts[method] += (
                pair.datum_status != "none" and (pair.in_datum == stayed).all()
            )
            if method == "largest" and pair.datum_status == "verified":
                counts["verified"] += 1
                counts["wrongly"] += (pair.in_datum & ~stayed).any()
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    trials = parser.parse_args().trials
    print(
        "| moved | stepwise | iwst | largest | verified | of these, with a moved point in the datum |"
    )
    print("|---|---|---|---|---|---|")
    total = Counter()
    for seed, row in enumerate(ROWS):
        counts = study(row, trials, seed)
        total += counts
        label = (
            f"{row[0]} {'together' if row[1] else 'at random'}, {row[2]}–{row[3]} mm"
            if row[0]
            else "none"
        )
        shares = [100 * counts[name] / trials for name in (*METHODS, "verified")]
        shares.append(100 * counts["wrongly"] / max(counts["verified"], 1))
        print(
            f"| {label} | " + " | ".join(f"{share:.1f}" for share in shares) + " |",
            flush=True,
        )
    print(
        f"\nOf all verified pairs, {100 * total['wrongly'] / total['verified']:.1f}% have a moved point in their datum."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
