"""The first run of many small, simulated epochs, beside that of an earlier release."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import DEFORM, measure, new_site, report
from tests.trials import hourly


def compare(title: str, site: Path, earlier: Path | None) -> None:
    """Report a site's first run, and that by the checkout `earlier`."""
    command: list[str | Path] = ["run", site, "--direct", "--set", "tests.pairs=auto"]
    cost = measure(site, [*DEFORM, *command])
    remark = ""
    if earlier:
        shutil.rmtree(site / "output")
        paths = os.pathsep.join(str(earlier / part) for part in ("", "tasks", "flows"))
        python = ["env", f"PYTHONPATH={paths}", sys.executable, "-P"]
        before = measure(site, [*python, "-m", "deformflows", *command])
        report(f"{title}, earlier release", before)
        remark = f"{before.seconds / cost.seconds:.2f} times faster"
    report(title, cost, remark)


def main() -> None:
    """Time a station's log, and an inbox with a file for each epoch."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", nargs="?", type=Path, help="that release's checkout")
    earlier = parser.parse_args().earlier
    with tempfile.TemporaryDirectory(prefix="deform-bench-") as scratch:
        station = hourly.new_site(Path(scratch, "station"), 2000)
        compare("a station's first 2,000 cycles", station, earlier)
        small = new_site(Path(scratch), points=20, reference=6, epochs=1000)
        compare("1,000 epochs of 20 points", small, earlier)


if __name__ == "__main__":
    main()
