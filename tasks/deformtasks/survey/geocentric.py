"""Convert geocentric positions, as in a SINEX file, to the site's coordinates.

With `crs` those are grid coordinates. Otherwise they are east, north and up at one
origin on the ellipsoid. All epochs share that origin, which comes from the config, else
the baseline, else the first geocentric file.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from deformcore.network import VECTORS
from deformtasks.readers import correlated
from deformtasks.readers.axes import local_axes, on_ellipsoid
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import Config, Exclusion
from deformtasks.units import parse_precision

from .corrections.grid import grid_of
from .exclusions import exclusions_in
from .setting import Setting

Origin = tuple[float, float]
Sources = Sequence[tuple[str, Survey]]

_FAR = 20_000  # metres from the origin, at which its vertical leans by 0.2°


def brought_into_site(
    epoch: str, sources: Sources, setting: Setting, config: Config
) -> Sources:
    """Return an epoch's sources, with geocentric positions in site coordinates."""
    geocentric = [survey for _, survey in sources if survey.is_geocentric]
    if not geocentric:
        return sources
    origin = setting.origin
    if config.input.latitude is not None and config.input.longitude is not None:
        origin = config.input.latitude, config.input.longitude
    origin = origin or geocentric[0].middle()
    assert origin
    files = [file for file, _ in sources]
    hubs = _hubs(geocentric, setting, exclusions_in(epoch, files, config.exclude))
    return [
        (file, _in_site(each, origin, hubs, config) if each.is_geocentric else each)
        for file, each in sources
    ]


def _hubs(
    surveys: list[Survey], setting: Setting, exclusions: list[Exclusion]
) -> list[str] | None:
    """Rank the stations as the common start of vectors. None if none is a reference.

    Stations named in an exclusion come last, since that would match either all of the
    hub's vectors or none.
    """
    listed = setting.listed or {}
    names = [name for survey in surveys for name in survey.observations["to"][::3]]
    pillars = {name for name in names if listed.get(name, Listed()).role == "reference"}
    excluded = {end for each in exclusions for end in each.ends}
    ranked = sorted(names, key=lambda name: (name in excluded, name not in pillars))
    return ranked if pillars else None


def _in_site(
    survey: Survey, origin: Origin, hubs: list[str] | None, config: Config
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
    turn, values = block_diag(*turns), places.ravel()
    covariance = correlated.covariance_of(
        table["sigma"].to_numpy(), survey.correlations
    )
    covariance = turn @ covariance @ turn.T

    if hubs is not None and len(names) > 1:
        # Vectors leave the datum to the reference points, so plate motion drops out.
        hub = names.index(next(name for name in hubs if name in names))
        others = np.delete(np.eye(len(names)), hub, axis=0)
        others[:, hub] = -1
        differences = np.kron(others, np.eye(3))
        # All the vectors share the centring of their hub.
        if "centring" in config.precision:
            centring = parse_precision(config.precision["centring"]).constant
            covariance += np.diag(np.tile([1, 1, 0], len(names)) * centring**2)
        covariance = differences @ covariance @ differences.T
        values = differences @ values
        table = table[table["to"] != names[hub]].reset_index(drop=True)
        table = table.assign(
            **{"from": names[hub]}, kind=np.tile(VECTORS, len(others)), centred=True
        )

    sigmas, correlations = correlated.split(covariance)
    return replace(
        survey,
        observations=table.assign(value=values, sigma=sigmas, geocentric=False),
        correlations=correlations,
        points={
            name: Listed(tuple(place)) for name, place in zip(names, places.tolist())
        },
        notes=notes,
    )
