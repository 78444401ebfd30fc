"""Write the store that this release leaves for later ones to open.

Run it from the repository's root, once for each new format version:
python tools/make_store.py

It writes tests/stores/format-N.zip, and never replaces one that exists. The data are
those of the bundled, simulated building.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from deformtasks.store.manifest import FORMAT_VERSION
from deformtasks.tables.schemas import TABLES


def _deform(*arguments: str | Path) -> bytes:
    """Run a command that must succeed, and return its stdout."""
    command = [sys.executable, "-m", "deformflows", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


def build_site(site: Path) -> None:
    """Make a site with two runs behind it.

    Beside the site's own files it leaves ``tables.json``, the tables that a later
    release must read from the store, and ``next.csv``, an epoch that it must add.

    Parameters
    ----------
    site : Path
        An empty folder.
    """
    _deform("init", site, "--example", "building")
    first, second, _third, fourth, *later = sorted((site / "inbox").iterdir())
    fourth.rename(site / "next.csv")
    for path in later:
        path.unlink()
    _deform("run", site, "--direct")

    # The second run supersedes one file, and another lives on in the store alone.
    lines = second.read_text().splitlines(keepends=True)
    second.write_text("".join(lines[:-1]))
    first.unlink()
    _deform("run", site, "--direct")

    tables = {
        name: json.loads(_deform("table", site, name, "--format", "json"))
        for name in TABLES
    }
    (site / "tables.json").write_text(json.dumps(tables))
    for lock_file in (site / "output").glob(".run.*"):
        lock_file.unlink()


def main() -> None:
    """Write the archive for the present format version, unless there is one."""
    archive = Path(f"tests/stores/format-{FORMAT_VERSION}.zip")
    if archive.exists():
        sys.exit(f"{archive} exists, and a released store is never replaced.")
    with tempfile.TemporaryDirectory() as scratch:
        build_site(Path(scratch))
        shutil.make_archive(str(archive.with_suffix("")), "zip", scratch)
    print(f"Wrote {archive}")


if __name__ == "__main__":
    main()
