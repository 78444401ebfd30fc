"""Kill many runs."""

import argparse
import tempfile
from pathlib import Path

from tests.trials.kills import (
    a_migration,
    an_append,
    decisions,
    killed_entries,
    new_epochs,
    trial_kills,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, help="of each kind of run")
    count = parser.parse_args().kills
    direct = [["--direct"]] * count
    mixed = [[] if number % 5 == 4 else ["--direct"] for number in range(count)]
    # A short run spends its first half on starting, which touches nothing.
    for prepare, modes, earliest in (
        (new_epochs, mixed, 0.05),
        (an_append, direct, 0.5),
        (a_migration, direct, 0.5),
        (decisions, direct, 0.5),
    ):
        with tempfile.TemporaryDirectory() as scratch:
            left = list(trial_kills(Path(scratch), modes, prepare, earliest=earliest))
        print(
            f"{prepare.__name__}: {count} kills, {modes.count([])} through Prefect.",
            f"Every publication was whole ({left.count('old')} old,",
            f"{left.count('new')} new), every next run right, and no process was left.",
            flush=True,
        )
    with tempfile.TemporaryDirectory() as scratch:
        standing = killed_entries(Path(scratch) / "site", count)
    print(
        f"entries: {count} kills, each beside another entry. {standing} killed ones",
        "stand whole, the rest left nothing, and no other was lost.",
    )


if __name__ == "__main__":
    main()
