"""How often the derived quantities' 95% intervals hold the truth.

The truth comes from plain formulas here, which share no code with the core's.
`python -m benchmarks.derived` prints the figures.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from deformcore import Network
from deformcore.field_errors import FieldErrors
from deformcore.network import Array
from deformcore.series.derived.following import DerivedSeries, Group
from deformcore.series.monitor import Monitor
from deformcore.series.rules import Rules

from . import sites

_NETWORK = sites.Setting(survey="3d", points=18, reference=6, epochs=12)
_STATION = replace(_NETWORK, layout="station", points=21, reference=9, days=1 / 6)
SETTINGS = {
    "a network, no field errors": _NETWORK,
    "re-centring of 0.6 mm": replace(_NETWORK, errors=FieldErrors(recentring=0.0006)),
    "wander of 0.6 mm": replace(_NETWORK, errors=FieldErrors(wander=0.0006), epochs=30),
    "one station, ±8 °C and k ± 1": replace(
        _STATION, errors=FieldErrors(daily_ppm=8, daily_refraction=1), epochs=30
    ),
}
MEMBERS = {
    "distance": ("P1", "P2"),
    "difference": ("P3", "P4"),
    "lean": ("P5", "P11"),
    "tilt": ("P1", "P4", "P8", "P12"),
    "profile": ("P2", "P3", "P6", "P7", "P9"),
    "block": ("P1", "P3", "P7", "P10", "P12"),
    "strain": ("P2", "P5", "P6", "P9", "P11"),
}
GROUPS = [
    Group(kind, kind, points, ((np.nan, np.nan, np.nan),) * len(points))
    for kind, points in MEMBERS.items()
]
_ONSET = 5  # the epoch in which the object points step


def textbook(kind: str, place: Array, moved: Array) -> dict[str, float]:
    """Return a `kind`'s quantities, for points at a `place` in m that `moved` in mm."""
    east, north, _ = (place - place.mean(axis=0)).T
    de, dn, dh = moved.T
    design = np.column_stack([np.ones(len(place)), east, north])
    (_, e_e, e_n), (_, n_e, n_n), (_, h_e, h_n) = (
        np.linalg.solve(design.T @ design, design.T @ d) if len(d) > 2 else np.zeros(3)
        for d in (de, dn, dh)
    )
    bays = np.hypot(np.diff(east), np.diff(north))
    if kind == "distance":
        lengths = [np.linalg.norm(p[1] - p[0]) for p in (place + moved / 1e3, place)]
        return {"change": 1e3 * (lengths[0] - lengths[1])}
    if kind == "difference":
        return {"difference": dh[0] - dh[1], "slope": (dh[0] - dh[1]) / bays[0]}
    if kind == "lean":
        lean = (moved[1] - moved[0]) / (place[1, 2] - place[0, 2])
        return {"lean_east": lean[0], "lean_north": lean[1]}
    if kind == "tilt":
        return {"tilt_east": h_e, "tilt_north": h_n, "tilt": np.hypot(h_e, h_n)}
    if kind == "profile":
        along = np.cumsum([0, *bays])
        sag = dh - np.interp(along, along[[0, -1]], dh[[0, -1]])
        slopes = np.diff(dh) / bays - (dh[-1] - dh[0]) / along[-1]
        return {"deflection": max(sag, key=abs), "distortion": np.abs(slopes).max()}
    if kind == "block":
        turn = (north @ de - east @ dn) / (east @ east + north @ north)
        shifts = {"shift_east": de, "shift_north": dn, "shift_height": dh}
        return {"rotation": 1e3 * turn} | {k: d.mean() for k, d in shifts.items()}
    tensor = 1e3 * np.array([[e_e, (e_n + n_e) / 2], [(e_n + n_e) / 2, n_n]])
    (least, greatest), directions = np.linalg.eigh(tensor)
    return {
        "strain_max": greatest,
        "strain_min": least,
        "strain_azimuth": np.degrees(np.arctan2(*directions[:, 1])) % 180,
        "rotation": 1e3 * (e_n - n_e) / 2,
    }


def rows_of(network: Network, kind: str) -> list[int]:
    """Return the rows in `network` of the points of one `kind`."""
    return [network.names.index(name) for name in MEMBERS[kind]]


def monitor_for(axes: tuple[int, ...]) -> Monitor:
    """Return a monitor that follows these `axes`, and is ready for `GROUPS`."""
    watched = tuple(name for points in MEMBERS.values() for name in points)
    return Monitor(Rules(axes, watched=watched))


def trial(setting: sites.Setting, seed: int) -> dict[tuple[str, str], list[bool]]:
    """Tell for each quantity whether its interval holds, in the epochs after a step.

    Parameters
    ----------
    setting : Setting
        The site.
    seed : int
        That of its layout, its noise and the step of about 15 mm.

    Returns
    -------
    dict
        The outcomes by the kind and the quantity. `rigid_p` counts as holding if it is
        over 5% while the points are still.
    """
    site = sites.Site.of(setting, seed)
    network = site.network
    movement = np.zeros((setting.epochs, len(network.names), 3))
    is_object = np.char.startswith(network.names, "P")
    movement[_ONSET:, is_object] = site.random.normal(0, 0.015, (is_object.sum(), 3))
    monitor, series = monitor_for(site.axes), DerivedSeries(GROUPS)
    held = defaultdict(list)
    for epoch, status in enumerate(sites.follow(monitor, site.visits(movement))):
        for found in series.advance(status):
            rows = rows_of(network, found.name)
            if found.quantity == "rigid_p" and 0 < epoch < _ONSET:
                held[found.name, found.quantity].append(found.value > 0.05)
            elif found.quantity != "rigid_p" and epoch >= _ONSET:
                moved = 1e3 * movement[epoch, rows]
                truth = textbook(found.name, network.coordinates[rows], moved)
                error = found.value - truth[found.quantity]
                if found.quantity == "strain_azimuth":
                    error = (error + 90) % 180 - 90
                held[found.name, found.quantity].append(abs(error) < 1.96 * found.sigma)
    return held
