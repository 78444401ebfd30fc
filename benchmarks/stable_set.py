"""How often each search finds the stable set."""

import argparse
from collections import Counter

from threadpoolctl import threadpool_limits

from tests.trials.stable_set import METHODS, ROWS, study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    trials = parser.parse_args().trials
    print(
        "| moved | stepwise | iwst | largest | verified "
        "| of these, with a moved point in the datum |"
    )
    print("|---|---|---|---|---|---|")
    total = Counter()
    for seed, row in enumerate(ROWS):
        counts = study(row, trials, seed)
        total += counts
        shares = [100 * counts[name] / trials for name in (*METHODS, "verified")]
        shares.append(100 * counts["wrongly"] / max(counts["verified"], 1))
        cells = " | ".join(f"{share:.1f}" for share in shares)
        print(f"| {row.label} | {cells} |", flush=True)
    wrongly = 100 * total["wrongly"] / total["verified"]
    print(f"\nOf all verified pairs, {wrongly:.1f}% have a moved point in their datum.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
