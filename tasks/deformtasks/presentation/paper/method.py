"""The report's account of how the result was reached."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from deformtasks.presentation.views.catalogue import Views
from deformtasks.store.records import Row
from deformtasks.units import SMALL_UNIT

from .blocks import Block, Grid, Text, number, spaced

_RECENT = 50  # epochs, in which the groups are looked for
_DATUMS = {
    "free": "as a free network, so that no point is assumed to be fixed",
    "fixed": "with the reference points held at their listed coordinates",
}
_OUTLIERS = {"reject": "left out", "flag": "marked and kept"}
_FORETOLD = (
    "Each reading is foretold from earlier ones, with a band that allows for "
    "correlated noise."
)
_SENSORS = (
    "Each sensor is tested for movement by itself, under the noise that its own "
    "readings show. No sensor has a part in an epoch, the datum or a point's noise."
)
_STATUSES = {
    "verified": "The reference points were tested against each other, and those that "
    "held together give the datum.",
    "ambiguous": "More than one set of reference points could have held, so the datum "
    "is in doubt.",
    "untested": "The datum was not or could not be checked. If its points moved, that "
    "shows as a movement of the others.",
    "none": "No set of reference points held together, so any displacement may be "
    "theirs.",
}


def method(views: Views) -> Iterator[Block]:
    """Describe the method, the precisions and the datum."""
    site, manifest = views.site, views.reader.manifest
    yield Text("Method", "heading")
    if site["fitted"]:
        yield Text(f"{site['fitted']} {_FORETOLD}")
    if site["sensors"]:
        yield Text(_SENSORS)
        if not site["epochs"]:
            return
    yield Text(
        f"{adjustment_in_words(manifest.settings)} The epochs are then brought into "
        "one datum, and each point's whole series is tested for movement of any shape. "
        "A point has moved if no plausible noise explains its series, and is stable if "
        "the series fits within the noise that has been shown. Between the two it is "
        "undecided."
    )
    yield Text(site["basis"])
    yield Text(corrections_in_words(manifest.settings))
    if manifest.warnings:
        yield Text("The annex has notices on the settings, which limit this result.")

    if site["last_epoch"]:
        yield Text("Precisions", "label")
        yield from _precisions(views)
    yield Text("Datum", "label")
    if site["datum"]:
        yield Text(f"{_STATUSES.get(manifest.datum.status or '', '')} {site['datum']}")
    yield Text(f"Coordinates are in {site['crs'] or 'the site’s local system'}.")


def adjustment_in_words(settings: dict[str, Any]) -> str:
    """Say how an epoch is adjusted under a run's settings."""
    adjustment = settings["adjustment"]
    weights = "The stated precisions give the weights."
    if adjustment["variance_components"]:
        weights = "Each group of observations is weighted by the precision it achieved."
    return (
        f"Each epoch is adjusted by least squares {_DATUMS[adjustment['datum']]}. "
        f"{weights} Observations that fail Pope's test at "
        f"{100 * adjustment['outlier_alpha']:g}% for the epoch are "
        f"{_OUTLIERS[adjustment['outliers']]}."
    )


def corrections_in_words(settings: dict[str, Any]) -> str:
    """Say which corrections a run's settings apply to the readings."""
    given = settings["corrections"]
    prism = given["prism_constant_mm"]
    applied = {
        "the weather": given.get("weather") not in (None, "applied"),
        f"a prism constant of {prism:g} mm": prism,
        f"a scale of {given['scale_ppm']:g} ppm": given["scale_ppm"],
        f"curvature, with a refraction of {given['refraction']:g}": given["curvature"],
        "the map's grid": settings.get("crs"),
    }
    names = [name for name, is_applied in applied.items() if is_applied]
    if not names:
        return "The site's settings ask for no correction of the readings."
    return f"The readings are corrected for {'; '.join(names)}."


def _precisions(views: Views) -> Iterator[Block]:
    reader = views.reader
    stated = reader.manifest.settings["precision"]
    if stated:
        entries = "; ".join(f"{spaced(name)} {value}" for name, value in stated.items())
        yield Text(f"These standard deviations are stated: {entries}.")

    epochs = reader.followed["epoch"][-_RECENT:].to_pylist()
    components = reader.of_epochs("variance_components", epochs).to_pylist()
    latest: dict[str, Row] = {row["group"]: row for row in components}
    epochs = list({row["epoch"] for row in latest.values()})
    columns = ["epoch", "group", "unit", "sigma", "used"]
    groups: dict[tuple[str, str], list[float]] = defaultdict(list)
    for row in reader.of_epochs("observations", epochs, columns).to_pylist():
        if row["used"] and latest.get(row["group"], {}).get("epoch") == row["epoch"]:
            groups[row["group"], row["unit"]].append(row["sigma"])
    rows = []
    for (group, unit), sigmas in groups.items():
        sigma, component = statistics.median(sigmas), latest[group]
        achieved = None
        if not component["status"].startswith("stated"):
            achieved = sigma * math.sqrt(component["factor"])
        figures = [str(len(sigmas)), number(sigma), number(achieved)]
        rows.append([spaced(group), component["epoch"], *figures, SMALL_UNIT[unit]])
    yield Text(
        "The table has each group's median standard deviation in its last epoch."
    )
    yield Grid(
        ["Group", "Epoch", ">Observations", ">Stated", ">Achieved", "Unit"], rows
    )
