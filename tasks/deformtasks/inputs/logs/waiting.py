"""Whether the last cycle of a log has ended, or is still being measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from deformtasks.readers.hashing import mixed
from deformtasks.units import DAY, HOUR

from .cutting import PAUSE
from .readings import Readings

CYCLES_COMPARED = 5
# A cycle may miss sights. It has probably ended if each station has got this far
# through its usual round (_FAR_ENOUGH), and measured this share of it (_ENOUGH).
_FAR_ENOUGH = 0.9
_ENOUGH = 0.7


def waits_until(
    cycle: Readings, before: Sequence[Readings], spacing: float, written: float
) -> float:
    """Return the time from which the last cycle counts, if no more readings come.

    It counts at once if its stations have finished their usual rounds, and after a
    pause if they nearly have. Otherwise its files must stay unchanged for one spacing,
    but at least an hour and at most a day.

    `before` has the few cycles before it, oldest first. `spacing` is in seconds.
    `written`, when its files were last modified, and the result are in seconds since
    1970.
    """
    after_a_pause = min(cycle.time[-1], written) + min(PAUSE * spacing, HOUR)
    if not before:
        return after_a_pause
    reach, share = _progress(cycle, before)
    if reach == 1 and share >= _FAR_ENOUGH:
        return 0.0
    if reach >= _FAR_ENOUGH and share >= _ENOUGH:
        return after_a_pause
    return written + min(max(spacing, HOUR), DAY)


def _progress(cycle: Readings, before: Sequence[Readings]) -> tuple[float, float]:
    """The least progress of any station through its round, and the least share read."""
    earlier = pd.concat([_steps(each) for each in before])
    steps = earlier.groupby(["station", "step"])["place"]
    # The usual round has the steps that a station takes in most of its cycles. A
    # station that is in neither of the last two cycles is ignored.
    cycles = earlier[earlier["place"] == 0]["station"].value_counts()
    usual = steps.agg(["size", "median"]).reset_index().sort_values("median")
    usual = usual[2 * usual["size"] > usual["station"].map(cycles)]
    usual = usual[usual["station"].isin({*before[-1].station, *cycle.station})]

    done = _steps(cycle)["step"]
    reach = share = 1.0
    for _, of_station in usual.groupby("station"):
        taken = np.flatnonzero(of_station["step"].isin(done))
        reach = min(reach, (taken.max(initial=-1) + 1) / len(of_station))
        share = min(share, len(taken) / len(of_station))
    return reach, share


def _steps(cycle: Readings) -> pd.DataFrame:
    """Each station's pointings in order. A second set gives steps of its own."""
    table = pd.DataFrame({"station": cycle.station, "pointing": cycle.pointing})
    # The readings of one pointing follow one another.
    starts = table["pointing"] != table.groupby("station")["pointing"].shift(
        fill_value=0
    )
    table = table[starts]
    repeat = table.groupby("pointing").cumcount().to_numpy()
    return table.assign(
        step=mixed(table["pointing"].to_numpy(), repeat),
        place=table.groupby("station").cumcount(),
    )
