"""Damage files of every format, and read each under a cap on memory and time.

Run it from the repository's root: python -m benchmarks.fuzz SECONDS [FILE...]
The files, such as an instrument's own, are damaged beside the simulated ones.
"""

from __future__ import annotations

import random
import sys
import time
from collections import Counter
from functools import partial
from itertools import count
from pathlib import Path

from deformtasks.errors import InputError
from deformtasks.readers.isolation import Allowance, apart
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings

_CAP = Allowance(seconds=10, memory=1e9)
_SETTINGS = [
    InputSettings(angle_unit="gon"),
    InputSettings(angle_unit="dms", cycle="4h"),
]
_OUR_FAULTS = ("unexpected", "crashed", "for its size", "more memory")


def main(seconds: float, paths: list[Path]) -> int:
    """Fuzz for so many `seconds`, with the `paths` too, and return the exit status."""
    sys.path.append("tests")
    from damage import damaged
    from formats import sample_files

    files = sample_files() | {str(path): path.read_bytes() for path in paths}
    outcomes: Counter[str] = Counter()
    end = time.monotonic() + seconds
    for seed in count():
        if time.monotonic() > end:
            break
        chance = random.Random(seed)
        name = chance.choice(list(files))
        data = damaged(files[name], chance, times=chance.choice([1, 1, 2, 4, 12]))
        try:
            apart(partial(read_survey, data, _SETTINGS[seed % 4 == 0]), _CAP)
            outcome = "read"
        except InputError as error:
            outcome = "refused at a line" if error.line else "refused as a whole"
            if any(words in error.cause for words in _OUR_FAULTS):
                outcome = "failed"
                print(f"seed {seed}, {name}: {error}", flush=True)
        outcomes[outcome] += 1
    print(f"{outcomes.total():,} files: {dict(outcomes)}")
    return int("failed" in outcomes)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), list(map(Path, sys.argv[2:]))))
