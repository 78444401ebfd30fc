"""The command line in real processes: kills, and the lock."""

from functools import partial

from deformtasks.store.lock import holding
from processes import call
from trials.kills import new_epochs, trial_kills


def test_a_killed_run_leaves_a_whole_publication_and_no_process(tmp_path, command):
    small_site = partial(new_epochs, points=30, epochs=12)
    assert len(list(trial_kills(tmp_path, [["--direct"]] * 2, small_site))) == 2


def test_a_second_run_says_who_holds_the_store(command, dam):
    with holding(dam / "output", 0):
        result = call(*command, "run", dam, "--direct", "--set", "run.wait_seconds=0.2")
    assert result.returncode == 1
    assert "is held by deform run, process" in result.stderr
