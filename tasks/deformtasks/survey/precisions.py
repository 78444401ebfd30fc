"""Each observation's stated sigma, and the corrections that the config asks for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from deformcore.network import ANGLES, HORIZONTAL_ANGLES, LENGTHS, Array, Kind
from deformtasks.errors import InputError
from deformtasks.readers.survey import TYPE_OF_KIND
from deformtasks.site.config import CorrectionSettings
from deformtasks.units import FALLBACKS, UNMEASURED_LINE, parse_precision

EARTH_RADIUS = 6_371_000.0
_SIBLING = {"distance": "slope_distance", "slope_distance": "distance"}


def stated_sigmas(
    frame: pd.DataFrame, sight: Array, table: Mapping[str, str]
) -> tuple[Array, list[str]]:
    """A row's own sigma, else its group's, its type's or the fall-back. `sight` is each row's length in m."""
    sigma, kind = frame["sigma"].to_numpy().copy(), frame["kind"].to_numpy()
    lacking, warnings = np.flatnonzero(np.isnan(sigma)), []
    for (number, group), members in (
        frame.iloc[lacking].groupby(["kind", "group"]).indices.items()
    ):
        rows, name = lacking[members], TYPE_OF_KIND[number]
        options = (
            table[key]
            for key in (group, name, _SIBLING.get(name, name))
            if key in table and key != "centring"
        )
        text = next(
            (
                text
                for text in options
                if parse_precision(text).angular == (number in ANGLES)
            ),
            None,
        )
        if text is None:
            text = (
                UNMEASURED_LINE
                if name == "height_difference" and not (sight[rows] > 0).all()
                else FALLBACKS[name]
            )
            warnings.append(
                f'No precision is stated for {name}, so "{text}" is used. Set precision.{name}.'
            )
        precision = parse_precision(text)
        length = np.nan_to_num(sight[rows])
        sigma[rows] = (
            precision.constant
            + precision.per_metre * length
            + precision.per_root_km * np.sqrt(length / 1e3)
        )
        if (
            unknown := (sigma[rows] <= 0)
            | (np.isnan(sight[rows]) & (precision.per_root_km > 0))
        ).any():
            row = frame.iloc[rows[np.argmax(unknown)]]
            raise InputError(
                f'the precision "{text}" needs the length of the line. Fill it in',
                row["line"],
                row["file"],
            )
    if "centring" in table:
        # An error at each end: across the sight for an angle, along it for a length.
        across = np.divide(1.0, sight, out=np.zeros(len(sight)), where=sight > 0)
        effect = np.where(
            np.isin(kind, HORIZONTAL_ANGLES),
            across * np.where(kind == Kind.ANGLE, np.sqrt(2), 1),
            0.0,
        )
        effect[np.isin(kind, (*LENGTHS, Kind.VECTOR_EAST, Kind.VECTOR_NORTH))] = 1.0
        sigma = np.hypot(
            sigma, np.sqrt(2) * parse_precision(table["centring"]).constant * effect
        )
    return sigma, list(dict.fromkeys(warnings))


def corrected(
    kind: Array, value: Array, sight: Array, corrections: CorrectionSettings
) -> Array:
    scaled = (value + corrections.prism_constant_mm / 1e3) * (
        1 + corrections.scale_ppm / 1e6
    )
    value = np.where(np.isin(kind, LENGTHS), scaled, value)
    if corrections.curvature:
        # A far target stands higher above the level surface than above the instrument's horizon.
        lift = (
            (1 - corrections.refraction)
            * np.nan_to_num(sight)
            * np.sin(value)
            / (2 * EARTH_RADIUS)
        )
        value = np.where(kind == Kind.ZENITH, value - lift, value)
    return value
