"""The command line in real processes: kills, the lock, and what it imports."""

import re

from benchmarks.kills import trial_kills
from deformtasks.store.lock import holding
from processes import call


def test_a_killed_run_leaves_a_whole_publication_and_no_process(tmp_path, command):
    assert len(list(trial_kills(tmp_path, [["--direct"]] * 3))) == 3


def test_a_second_run_says_who_holds_the_store(command, dam):
    with holding(dam / "output", 0):
        result = call(*command, "run", dam, "--direct", "--set", "run.wait_seconds=0.2")
    assert result.returncode == 1 and "is held by deform run, process" in result.stderr


def test_help_and_an_idle_run_load_no_heavy_library(deform, command, dam):
    deform.run(dam)
    for arguments in (["--help"], ["run", dam]):
        imports = call(*command, *arguments, PYTHONPROFILEIMPORTTIME="1").stderr
        assert "argparse" in imports and not re.search(
            r"\| +(numpy|pandas|pyarrow|prefect)$", imports, re.MULTILINE
        )
