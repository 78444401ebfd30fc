"""Settings of the interpreter that every process of ours starts with."""

import gc


def relax_collector() -> None:
    """Make the garbage collector run seldom.

    Imports and parsing make millions of objects that all stay alive, and looking at
    them costs a fifth of a run.
    """
    gc.set_threshold(500_000, 20, 100)
