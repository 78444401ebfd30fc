"""The points, their vectors and their ellipses, as they lie on a map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from deformcore.network import Array, listing
from deformtasks.presentation.views.plan import Ellipses, ellipses_of, map_exaggeration
from deformtasks.presentation.views.reading import Reader, vectors
from deformtasks.tables.publication import Publication

from .about import about


@dataclass(frozen=True, eq=False)
class Features:
    """What the exports for GIS and CAD draw.

    Attributes
    ----------
    points
        The table `points`.
    places, tips
        Each point's position and the tip of its vector, in metres or NaN: (points, 3).
    exaggeration
        The factor by which the vectors and the ellipses are enlarged.
    ellipses
        The confidence ellipses of the latest pair, if it has any.
    confidence
        Their confidence level.
    sensors
        The table `sensors`.
    crs, about
        The grid if it is set, and the file's metadata.
    """

    points: pa.Table
    places: Array
    tips: Array
    exaggeration: float
    ellipses: Ellipses | None
    confidence: float
    sensors: pa.Table
    crs: str | None
    about: dict[str, str]

    @property
    def is_placed(self) -> Array:
        """Whether each point has plan coordinates."""
        return np.isfinite(self.places[:, 0] + self.places[:, 1])

    @property
    def with_vector(self) -> Array:
        """The rows of the points that have a displacement in plan."""
        return np.flatnonzero(np.isfinite(self.tips[:, :2]).all(axis=1))

    @property
    def with_ellipse(self) -> Array:
        """The rows of the points that have both a vector and an ellipse."""
        rows = self.ellipses.rows if self.ellipses else []
        return np.intersect1d(self.with_vector, rows).astype(int)

    @property
    def sensor_places(self) -> Array:
        """Each sensor's position in metres, or NaN: (sensors, 3)."""
        return vectors(self.sensors, "*")

    def notices(self, fate: str) -> list[str]:
        """Report missing coordinates and ellipses.

        `fate` says what happens to points with no coordinates, such as "are left out".
        """
        names = self.points["point"].filter(pa.array(~self.is_placed)).to_pylist()
        notices = []
        if names:
            notices.append(
                f"These points have no place in plan, and {fate}: {listing(names)}. "
                "Give their east and north in the points file."
            )
        if len(self.with_vector) and not self.ellipses:
            notices.append(
                "No recent pair of epochs gives ellipses, so there are none."
            )
        return notices


def features_of(publication: Publication) -> Features:
    """Return the features of a publication's latest epoch."""
    reader, settings = Reader(publication), publication.manifest.settings
    exaggeration = map_exaggeration(reader)
    return Features(
        points=reader.points,
        places=reader.places,
        tips=reader.places + exaggeration * reader.displacements / 1e3,
        exaggeration=exaggeration,
        ellipses=ellipses_of(reader),
        confidence=1 - settings["tests"]["alpha"],
        sensors=publication.table("sensors"),
        crs=settings.get("crs"),
        about=about(publication) | {"exaggeration": f"{exaggeration:g}"},
    )
