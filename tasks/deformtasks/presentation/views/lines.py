"""Find a tunnel's sections, and the lines along which settlement is drawn."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy

from deformcore.network import Array, listing

from .payloads import Line, numbers
from .plan import exaggeration_for, long_axes
from .reading import Reader

_WIDEST_SECTION = 30.0  # metres
_THICKEST = 0.25  # of its width, along the tunnel
_LOWEST = 0.15  # of its width, in height
_GAPS = (0.5, 1.0, 2.0)  # metres between sections, along a straight tunnel
_REACHES = (3.0, 6.0, 12.0)  # metres in plan between the points of one section
_MOST_PROFILES = 12
_LONGEST_WAY = 5.0  # a line's length over its extent. A square's perimeter gives 4


@dataclass(frozen=True, eq=False)
class CrossSection:
    """The rows of the points in one vertical plane, and its direction in plan."""

    rows: Array
    direction: Array


def sections_of(reader: Reader) -> list[CrossSection]:
    """Find the groups of object points that form cross-sections."""
    rows = np.flatnonzero(
        reader.is_object & np.isfinite(reader.displacements).all(axis=1)
    )
    if len(rows) < 3:
        return []
    along, left = long_axes(reader.places[:, :2]).T
    best: list[CrossSection] = []
    for labels in _groupings(reader.places[rows, :2], along):
        groups = (rows[labels == label] for label in np.unique(labels))
        found = [s for g in groups if (s := _section(g, reader.places[g], -left))]
        if sum(len(s.rows) for s in found) > sum(len(s.rows) for s in best):
            best = found
    if 2 * sum(len(section.rows) for section in best) < len(rows):
        return []  # a few points fell into a plane by chance
    return sorted(best, key=lambda section: reader.places[section.rows[0], :2] @ along)


def _groupings(plan: Array, along: Array) -> Iterator[Array]:
    """Yield candidate clusterings: along the site's axis, and then in plan.

    The first separate the close sections of a straight tunnel. The others suit a curved
    tunnel, whose sections are not parallel.
    """
    for places, gaps in (((plan @ along)[:, None], _GAPS), (plan, _REACHES)):
        tree = hierarchy.linkage(places, "single")
        for gap in gaps:
            yield hierarchy.fcluster(tree, gap, "distance")


def _section(rows: Array, places: Array, right: Array) -> CrossSection | None:
    if len(rows) < 3:
        return None
    axes = long_axes(places[:, :2])
    width, thickness = np.ptp(places[:, :2] @ axes, axis=0)
    is_upright = (
        thickness < _THICKEST * width and np.ptp(places[:, 2]) > _LOWEST * width
    )
    if not is_upright or width > _WIDEST_SECTION:
        return None
    direction = axes[:, 0] * (1 if axes[:, 0] @ right >= 0 else -1)
    # From the left foot, over the crown, to the right foot.
    x, height = places[:, :2] @ direction, places[:, 2]
    around = np.arctan2(x - x.mean(), height - (height.min() + height.max()) / 2)
    return CrossSection(rows[np.argsort(around)], direction)


def section_lines(reader: Reader, sections: list[CrossSection]) -> list[Line]:
    """Lay out the sections, all with the same exaggeration."""
    lines = []
    for section in sections:
        rows = section.rows
        x = reader.places[rows, :2] @ section.direction
        places = np.column_stack([x - x.mean(), reader.places[rows, 2]])
        moved = reader.displacements[rows]
        moves = np.column_stack([moved[:, :2] @ section.direction, moved[:, 2]])
        line = Line(
            name=listing([reader.names[row] for row in rows], 3),
            rows=rows.tolist(),
            x=numbers(places[:, 0]),
            x_title="Across, to the right, m",
            heights=numbers(places[:, 1]),
            exaggeration=exaggeration_for(places, moves, 1.5 * np.ptp(x)),
        )
        lines.append(line)
    for line in lines:
        line["exaggeration"] = min(other["exaggeration"] for other in lines)
    return lines


def profile_lines(reader: Reader, sections: list[CrossSection]) -> list[Line]:
    """Lay out profiles, so that every measured height is in a profile or a section.

    They are the config's profiles, the sections' crowns, points whose names differ only
    in a number, and finally all other points.
    """
    row_of = {name: row for row, name in enumerate(reader.names)}
    groups = {
        entry["name"]: [row_of[name] for name in entry["points"] if name in row_of]
        for entry in reader.manifest.settings.get("derived", [])
        if entry["kind"] == "profile"
    }
    if len(sections) > 1:
        crowns = [s.rows[reader.places[s.rows, 2].argmax()] for s in sections]
        groups["The sections' highest points"] = list(map(int, crowns))
    lines = [_profile(reader, name, rows) for name, rows in groups.items() if rows]

    left = np.isfinite(reader.displacements[:, 2])
    for section in sections:
        left[section.rows] = False
    # Reference points stand apart from the structure, and form no line of it.
    families = defaultdict(list)
    for row in np.flatnonzero(left & reader.is_object).tolist():
        families[re.sub(r"\d+(?=\D*$)", "", reader.names[row])].append(row)
    for rows in groups.values():
        left[rows] = False
    large = [rows for rows in families.values() if len(rows) >= 3 and left[rows].any()]
    large.sort(key=lambda rows: -np.abs(reader.displacements[rows, 2]).max())
    for rows in large[:_MOST_PROFILES]:
        left[rows] = False
        name = f"{reader.names[rows[0]]} to {reader.names[rows[-1]]}"
        lines.append(_profile(reader, name, rows))
    if others := np.flatnonzero(left).tolist():
        name = "The other points" if lines or sections else "All points"
        lines.append(_profile(reader, name, others, is_a_line=False))
    return lines


def _profile(
    reader: Reader, name: str, rows: list[int], is_a_line: bool = True
) -> Line:
    plan = reader.places[rows, :2]
    bays = np.linalg.norm(np.diff(plan, axis=0), axis=1)
    wanders = bays.sum() > _LONGEST_WAY * np.ptp(plan, axis=0).max()
    is_placed = is_a_line and bool((bays > 0.01).all()) and not wanders
    return Line(
        name=name,
        rows=rows,
        x=numbers(np.cumsum([0, *bays]) if is_placed else np.arange(len(rows))),
        x_title="Along the line, m" if is_placed else None,
        heights=[],
        exaggeration=1.0,
    )
