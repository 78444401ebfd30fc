"""Replay the commands of the tutorial and the guides, so that their outputs are real.

In a `console` block, a line that starts with `$ ` is a command, and the lines up to
the next command are its stdout. To show a new output, write the command alone and run
`make docs`. All commands run in one scratch folder, each in a shell of its own, so
`cd` has no lasting effect.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TUTORIAL = ROOT / "docs" / "tutorial.md"
REPLAYED = [TUTORIAL, *sorted((ROOT / "docs" / "guides").glob("*.md"))]

_CONSOLE_BLOCK = re.compile(r"^```console\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_PROMPT = "$ "
_SHOWN_FOLDER = "..."  # stands for the scratch folder in absolute paths


def replayed(page: str) -> str:
    """Run a page's commands in order, and put their present outputs under them.

    Parameters
    ----------
    page : str
        Markdown with `console` blocks.

    Returns
    -------
    str
        The same page, changed only where an output has changed.

    Raises
    ------
    RuntimeError
        If a command fails.
    """
    with tempfile.TemporaryDirectory(prefix="deform-tutorial-") as scratch:
        folder = Path(scratch).resolve()
        return _CONSOLE_BLOCK.sub(lambda block: _replay(block[1], folder), page)


def _replay(block: str, folder: Path) -> str:
    transcript = ""
    for line in block.splitlines():
        if line.startswith(_PROMPT):
            transcript += line + "\n"
            transcript += _stdout_of(line.removeprefix(_PROMPT), folder)
    return f"```console\n{transcript}```"


def _stdout_of(command: str, folder: Path) -> str:
    # `deform` must be this checkout's code, whatever else is installed.
    alias = f'deform() {{ {shlex.quote(sys.executable)} -m deformflows "$@"; }}'
    sources = os.pathsep.join(map(str, (ROOT, ROOT / "tasks", ROOT / "flows")))
    result = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"{alias}\n{command}"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": sources, "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    if result.returncode:
        raise RuntimeError(
            f"`{command}` ended with status {result.returncode}:\n{result.stderr}"
        )
    return result.stdout.replace(str(folder), _SHOWN_FOLDER)
