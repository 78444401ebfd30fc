"""The simulated log of one station that reads 31 prisms every hour, for ten years.

It is made a month at a time with arrays, since it has five million lines. Two prisms
settle, and any reference can be made to step.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

CYCLES_IN_A_FILE = 730
PRISMS = 31
REFERENCES = 7
HEADER = "time,station,target,hz,v,sd\n"
CONFIG = """name = "Hourly station (simulated)"
[input]
angle_unit = "gon"
cycle = "1h"
[precision]
direction = "1 arcsec"
zenith = "1 arcsec"
slope_distance = "0.6 mm"
[tests]
pairs = "consecutive"
"""

_START = np.datetime64("2014-01-01T00:00:00")
_GON = 200 / np.pi
_ARCSECOND = np.radians(1 / 3600)
_NAMES = np.array([f"{'R' if n < REFERENCES else 'P'}{n + 1}" for n in range(PRISMS)])


def _places() -> np.ndarray:
    """The references surround the station, and the objects lie nearer."""
    number = np.arange(PRISMS)
    is_reference = number < REFERENCES
    angle = 2 * np.pi * np.where(is_reference, number / REFERENCES, number / 24)
    reach = np.where(is_reference, 150 + 10 * number, 40 + 2 * number)
    return np.column_stack([reach * np.sin(angle), reach * np.cos(angle), number % 5])


def lines(first: int, stop: int, step_at: int | None = None) -> str:
    """Simulate some cycles. Each comes out the same, whichever are asked for with it.

    Parameters
    ----------
    first, stop : int
        The number of the first cycle, and of the one after the last.
    step_at : int, optional
        From this cycle on, the reference R2 lies 8 mm further east.

    Returns
    -------
    str
        Their lines, without the header.
    """
    cycles = np.arange(first, stop)
    places = np.tile(_places(), (len(cycles), 1, 1))
    places[:, 10:12, 2] -= 2e-6 * cycles[:, None]
    if step_at is not None:
        places[cycles >= step_at, 1, 0] += 0.008
    errors = np.array(
        [np.random.default_rng([1, n]).normal(size=(3, PRISMS, 2)) for n in cycles]
    )
    east, north, up = places.transpose(2, 0, 1)[..., None]
    flat = np.hypot(east, north)
    bend = 0.5 * np.sin(2 * np.pi * cycles / 24)[:, None, None] * flat / 12_742_000
    hz = np.arctan2(east, north) + _ARCSECOND * errors[:, 0] + [0, np.pi]
    v = np.arctan2(flat, up) - bend + _ARCSECOND * errors[:, 1]
    seconds = 3600 * cycles[:, None] + 8 * np.arange(2 * PRISMS)
    table = pd.DataFrame(
        {
            "time": (_START + seconds.ravel()).astype(str),
            "station": "TS1",
            "target": np.tile(_NAMES.repeat(2), len(cycles)),
            "hz": (hz * _GON % 400).round(5).ravel(),
            "v": (v * [1, -1] * _GON % 400).round(5).ravel(),
            "sd": (np.hypot(flat, up) + 0.0006 * errors[:, 2]).round(4).ravel(),
        }
    )
    return table.to_csv(index=False, header=False, lineterminator="\n")


def append(site: Path, first: int, stop: int, step_at: int | None = None) -> None:
    """Add cycles, as `lines` takes them, to the monthly logs in the inbox of `site`."""
    while first < stop:
        month = first // CYCLES_IN_A_FILE
        end = min(stop, (month + 1) * CYCLES_IN_A_FILE)
        path = site / "inbox" / f"month-{month + 1}.csv"
        header = "" if path.exists() else HEADER
        with path.open("a", newline="") as log:
            log.write(header + lines(first, end, step_at))
        first = end


def new_site(site: Path, cycles: int) -> Path:
    """Write the folder `site`, with a log of so many `cycles`, and return it."""
    (site / "inbox").mkdir(parents=True)
    (site / "site.toml").write_text(CONFIG)
    points = pd.DataFrame(_places().round(1), _NAMES, ["east", "north", "height"])
    points["role"] = np.where(np.arange(PRISMS) < REFERENCES, "reference", "object")
    points.to_csv(site / "points.csv", index_label="point")
    append(site, 0, cycles)
    return site
