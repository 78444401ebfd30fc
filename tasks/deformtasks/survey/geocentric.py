"""Bring geocentric positions, as a SINEX file has them, into the site's coordinates.

With `crs` those are the grid's. Otherwise they are east, north and up at one origin on
the ellipsoid, which every epoch takes from the baseline.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from deformcore.network import POSITIONS, VECTORS, Array
from deformtasks.readers import correlated
from deformtasks.readers.axes import geodetic, local_axes, on_ellipsoid
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import Config

from .corrections.grid import grid_of
from .setting import Setting

Origin = tuple[float, float]
Sources = Sequence[tuple[str, Survey]]

_FAR = 20_000  # metres from the origin, at which its vertical leans by 0.2°


def brought_into_site(
    sources: Sources, setting: Setting, config: Config
) -> tuple[Sources, Origin | None]:
    """Convert the geocentric positions of one epoch.

    Parameters
    ----------
    sources
        Its files and their surveys.
    setting, config
        What is known of the site.

    Returns
    -------
    tuple
        The sources in the site's coordinates, and the origin if one was needed.
    """
    origin = setting.origin
    if config.input.latitude is not None and config.input.longitude is not None:
        origin = config.input.latitude, config.input.longitude
    converted = []
    for file, survey in sources:
        table = survey.observations
        if table["geocentric"].iloc[0] and table["kind"].iloc[0] in POSITIONS:
            origin = origin or _middle(table["value"].to_numpy().reshape(-1, 3))
            survey = _in_site(survey, origin, setting, config)
        converted.append((file, survey))
    return converted, origin


def _middle(positions: Array) -> Origin:
    """That of the station nearest to all others, so that far ones have no say."""
    gaps = np.linalg.norm(positions - positions[:, None], axis=2).sum(axis=1)
    return geodetic(positions[gaps.argmin()])


def _in_site(
    survey: Survey, origin: Origin, setting: Setting, config: Config
) -> Survey:
    table, notes = survey.observations, list(survey.notes)
    names = table["to"].tolist()[::3]
    positions = table["value"].to_numpy().reshape(-1, 3)
    if config.crs:
        places, turns = grid_of(config.crs).places(positions)
    else:
        axes = local_axes(*origin)
        places, turns = (
            (positions - on_ellipsoid(*origin)) @ axes.T,
            np.tile(axes, (len(names), 1, 1)),
        )
        if (np.hypot(places[:, 0], places[:, 1]) > _FAR).any():
            cause = (
                f"east, north and height are those at {origin[0]:.4f}°, "
                f"{origin[1]:.4f}°, even for far stations. Set crs to give each its "
                "own vertical."
            )
            notes.append((None, cause))
    change, values = block_diag(*turns), places.ravel()

    listed = setting.listed or {}
    pillars = [name for name in names if listed.get(name, Listed()).role == "reference"]
    if pillars and len(names) > 1:
        # Vectors leave the datum to the reference points, so plate motion drops out.
        hub = names.index(pillars[0])
        others = np.delete(np.eye(len(names)), hub, axis=0)
        others[:, hub] = -1
        differences = np.kron(others, np.eye(3))
        change, values = differences @ change, differences @ values
        table = table[table["to"] != pillars[0]].reset_index(drop=True)
        table = table.assign(**{"from": pillars[0]}, kind=np.tile(VECTORS, len(others)))

    covariance = correlated.joined(
        survey.observations["sigma"].to_numpy(), survey.correlations
    )
    sigmas, correlations = correlated.split(change @ covariance @ change.T)
    return replace(
        survey,
        observations=table.assign(value=values, sigma=sigmas, geocentric=False),
        correlations=correlations,
        points={
            name: Listed(tuple(place)) for name, place in zip(names, places.tolist())
        },
        notes=notes,
    )
