"""Write stores with open alarms and changed files, as an earlier release leaves them.

Run it from the repository's root, with a checkout of that release and its format:
python tools/make_alarmed_stores.py ../deform-0.1 1

It writes tests/stores/alarmed/. The data are simulated: the mark P sinks by 12 mm.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CONFIG = """
[precision]
coordinates = "0.5 mm"
[[limits]]
points = ["P"]
quantity = "height"
alarm = 10.0
"""


def _table(column: str, days: list[int]) -> str:
    """P is 12 mm too low in the first survey, and truly so from the fifth."""
    rows = [f"{column},point,height"]
    for day in days:
        for number, name in enumerate("ABCP"):
            noise = 0.0001 * ((3 * day + 5 * number) % 7 - 3)
            low = 0.012 * (name == "P" and day not in (2, 3, 4))
            rows.append(f"2025-03-{day:02},{name},{10 + number + noise - low:.4f}")
    return "\n".join(rows) + "\n"


# Each site: the first format that could read it, more settings, and a file's versions.
SITES = {
    "superseded": (1, "", [[1, 2, 3], [2, 3, 4, 5, 6]]),
    "grown": (1, "", [[2, 3], [2, 3, 4], [2, 3, 4, 5, 6]]),
    "log": (2, '[input]\ncycle = "1d"\n', [[2, 3], [2, 3, 4], [5], [5, 6]]),
}


def _write_site(site: Path, name: str, release: Path, version: int) -> None:
    _, settings, versions = SITES[name]
    if version > 1 and name == "superseded":  # deleted first, or it would have stayed
        versions = [[1, 2, 3], [2, 3], [2, 4, 5, 6]]
    (site / "inbox").mkdir()
    (site / "site.toml").write_text(CONFIG + settings)
    (site / "points.csv").write_text(
        "point,role\nA,reference\nB,reference\nC,reference\nP,object\n"
    )
    packages = os.pathsep.join(str(release / part) for part in ("", "flows", "tasks"))
    for days in versions:
        text = _table("time" if settings else "epoch", days)
        (site / "inbox/levels.csv").write_text(text)
        subprocess.run(
            [sys.executable, "-m", "deformflows", "run", str(site), "--direct"],
            env=os.environ | {"PYTHONPATH": packages},
            cwd=release,
            check=True,
        )
    for lock_file in (site / "output").glob(".*.*"):
        lock_file.unlink()


def main() -> None:
    """Write an archive for each site that the release can read."""
    release, version = Path(sys.argv[1]).resolve(), int(sys.argv[2])
    for name, (first_format, _, _) in SITES.items():
        if version >= first_format:
            with tempfile.TemporaryDirectory() as folder:
                _write_site(Path(folder), name, release, version)
                target = f"tests/stores/alarmed/format-{version}-{name}"
                shutil.make_archive(target, "zip", folder)


if __name__ == "__main__":
    main()
