"""The verdicts on short series, for docs/validation.md. All data are simulated.

Name some of its tables as arguments to run those alone.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.seeds import FIRST_SEED, in_parallel
from tests.trials.campaigns import ERRORS, OF_SIGHTS, Campaign, run

EPOCHS = (3, 4, 5, 8, 12, 30)
REFERENCES = (0, 3, 5, 12)


def _drawn(seed: int, size: float) -> Campaign:
    """A campaign of any length, references and errors, where few or all points move."""
    random = np.random.default_rng([seed, 1])
    errors = str(random.choice(list(ERRORS)))
    return Campaign(
        epochs=int(random.choice(EPOCHS)),
        references=int(random.choice(REFERENCES[errors in OF_SIGHTS :])),
        errors=errors,
        size=size,
        moving=int(random.choice([3, 12])),
    )


def _moving_points(campaign: Campaign, seed: int) -> pd.DataFrame:
    outcome = run(campaign, seed)
    points = pd.DataFrame(
        vars(campaign)
        | {
            "shape": outcome.shapes,
            "verdict": outcome.verdicts[-1],
            "confirmed": outcome.confirmed[-1],
            "first_alone": outcome.first_alone,
        }
    )
    return points[points["shape"] != ""]


def _shares(points: pd.DataFrame) -> pd.Series:
    """A point whose first epoch alone disagrees is meant to be undecided."""
    others = points[~points["first_alone"]]
    return pd.Series(
        {
            "points": len(points),
            "moved %": 100 * np.mean(others["verdict"] == "moved"),
            "confirmed %": 100 * others["confirmed"].mean(),
            "stable %": 100 * np.mean(points["verdict"] == "stable"),
        }
    )


def any_campaign(seeds: Sequence[int], size: float) -> None:
    """Print the verdicts on movements of one `size`, by each trait of a campaign."""
    campaigns = [_drawn(seed, size) for seed in seeds]
    points = pd.concat(in_parallel(_moving_points, campaigns, seeds)).assign(all="all")
    print(f"\n{size} sigmas, {len(seeds)} campaigns")
    for trait in ("all", "epochs", "references", "moving", "errors", "shape"):
        print(points.groupby(trait).apply(_shares, include_groups=False).round(2))


def five_epochs(seeds: Sequence[int]) -> None:
    """Print the verdicts after five epochs with five references."""
    campaigns = [
        Campaign(5, 5, errors, size, moving)
        for size in (6, 10)
        for errors in ("none", "re-centring, 1×", "re-centring, 2×")
        for moving in (3, 12)
        for _ in seeds
    ]
    repeated = list(seeds) * (len(campaigns) // len(seeds))
    points = pd.concat(in_parallel(_moving_points, campaigns, repeated))
    grouped = points.groupby(["size", "errors", "moving"])
    print(grouped.apply(_shares, include_groups=False).round(2))


def _still_site(campaign: Campaign, seed: int) -> pd.DataFrame:
    """A later epoch changes no earlier verdict, so one series gives every length."""
    outcome = run(campaign, seed)
    ever = np.logical_or.accumulate
    return pd.DataFrame(
        {
            "errors": campaign.errors,
            "references": campaign.references,
            "epochs": 1 + np.arange(campaign.epochs),
            "ever confirmed %": 100 * ever(outcome.confirmed.any(axis=1)),
            "ever shown %": 100 * ever((outcome.verdicts == "moved").any(axis=1)),
            "undecided %": 100 * (outcome.verdicts == "undecided").mean(axis=1),
        }
    )


def still_sites(seeds: Sequence[int]) -> None:
    """Print what sites are told where nothing moves, with `seeds` for each error."""
    campaigns = []
    for errors in ERRORS:
        choices = REFERENCES[errors in OF_SIGHTS :]
        still = Campaign(max(EPOCHS), 0, errors)
        campaigns += [
            replace(still, references=choices[seed // 6 % len(choices)])
            for seed in seeds
        ]
    sites = pd.concat(in_parallel(_still_site, campaigns, list(seeds) * len(ERRORS)))
    sites = sites[sites["epochs"].isin(EPOCHS)].assign(all="all")
    for figure in ("ever confirmed %", "ever shown %", "undecided %"):
        print(f"\n{figure}, of {len(seeds)} still sites for each kind of error")
        for trait in ("all", "references", "errors"):
            print(sites.pivot_table(figure, trait, "epochs").round(1))


def main() -> None:
    """Print the tables."""
    tables = {
        "ten": (lambda seeds: any_campaign(seeds, 10), 600),
        "fifty": (lambda seeds: any_campaign(seeds, 50), 200),
        "five": (five_epochs, 63),
        "still": (still_sites, 48),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--share", type=float, default=1.0, help="of the seeds to run")
    options = parser.parse_args()
    pd.set_option("display.width", 200, "display.max_columns", None)
    for name in options.tables or tables:
        table, count = tables[name]
        first = options.first_seed
        table(range(first, first + round(options.share * count)))


if __name__ == "__main__":
    main()
