"""The views' data for a report in one file, limited in size."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import TypeVar

import numpy as np

from deformtasks.presentation.views import behaviour, histories, quality, tracks
from deformtasks.presentation.views.catalogue import Views
from deformtasks.presentation.views.payloads import ChartData, Snapshot

T = TypeVar("T")

# These budgets keep the file to some tens of megabytes, whatever the site's size.
_POINT_EPOCHS_IN_SERIES = 60_000
_POINT_EPOCHS_IN_FRAMES = 30_000
_FEWEST_EPOCHS = 30
_MOST_FRAMES = 200
_OBSERVATIONS = 15_000
_DISPLACEMENTS = 15_000
_READINGS_IN_BEHAVIOUR = 40_000
_READINGS_READ = 2_000_000


def snapshot_of(views: Views) -> Snapshot:
    """Return the payloads of all views, thinned or cut to the latest if too large."""
    reader, site = views.reader, views.site
    points = max(len(reader.names), 1)
    most = np.clip(
        _POINT_EPOCHS_IN_SERIES // points, _FEWEST_EPOCHS, tracks.MOST_EPOCHS
    )
    frames = min(
        site["followed"], _MOST_FRAMES, max(_POINT_EPOCHS_IN_FRAMES // points, 2)
    )
    indices = np.linspace(site["followed"] - 1, 0, frames).round().astype(int)
    entries = [entry["name"] for entry in site["derived"]]

    epoch_list, pair_list = quality.epoch_list(reader, 0), quality.pair_list(reader, 0)
    epochs = _first(
        [row["epoch"] for row in epoch_list["rows"]],
        [row["observations"] or 1 for row in epoch_list["rows"]],
        _OBSERVATIONS,
    )
    # The pairs with the baseline matter most.
    ranked = sorted(pair_list["rows"], key=lambda r: r["epoch_a"] != site["baseline"])
    pairs = _first(
        [(row["epoch_a"], row["epoch_b"]) for row in ranked],
        [row["common_points"] or 1 for row in ranked],
        _DISPLACEMENTS,
    )
    return Snapshot(
        frames=views.frames(sorted(indices.tolist())),
        points=histories.point_histories(reader, reader.names, None, int(most)),
        derived=histories.derived_histories(reader, entries, None, int(most)),
        behaviour=_behaviour(views),
        conditions=histories.conditions_history(reader, None),
        epoch_list=epoch_list,
        pair_list=pair_list,
        epochs=quality.epoch_details(reader, epochs),
        pairs=quality.pair_details(reader, pairs),
    )


def _behaviour(views: Views) -> list[ChartData]:
    reader, names = views.reader, views.site["behaviour"]
    most = _READINGS_IN_BEHAVIOUR // max(len(names), 1)
    most = int(np.clip(most, _FEWEST_EPOCHS, tracks.MOST_EPOCHS))
    points = [name for name in names if name not in reader.sensors]
    latest = reader.publication.period_of_readings(_READINGS_READ)
    return [
        *behaviour.behaviour_histories(reader, points, None, most),
        *behaviour.behaviour_histories(reader, list(reader.sensors), latest, most),
    ]


def _first(items: Sequence[T], sizes: Sequence[int], budget: int) -> list[T]:
    """The first items, up to the one that uses up the budget."""
    before = accumulate(sizes, initial=0)
    return [item for item, spent in zip(items, before) if spent < budget]
