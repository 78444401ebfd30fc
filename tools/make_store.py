"""Write the store that this release leaves for later ones to open: tests/stores/format-N.zip.

Run it from the repository's root, once for each new format version. Never replace a released fixture.
The data are the bundled, simulated building's.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from deformtasks.store.manifest import FORMAT_VERSION
from tests.conftest import Deform

if __name__ == "__main__":
    target, deform = Path(f"tests/stores/format-{FORMAT_VERSION}"), Deform()
    if target.with_suffix(".zip").exists():
        sys.exit(f"{target}.zip exists")
    with tempfile.TemporaryDirectory() as scratch:
        site = Path(scratch)
        deform("init", site, "--example", "building")
        first, second, _, fourth, *rest = sorted((site / "inbox").iterdir())
        fourth.rename(site / "next.csv")
        for path in rest:
            path.unlink()
        deform.run(site)
        # The second run supersedes one file, and another lives on in the store alone.
        second.write_text("".join(second.read_text().splitlines(keepends=True)[:-1]))
        first.unlink()
        deform.run(site)
        (site / "tables.json").write_text(json.dumps(deform.tables(site)))
        for path in (site / "output").glob(".run.*"):
            path.unlink()
        shutil.make_archive(str(target), "zip", site)
