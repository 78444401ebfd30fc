"""How a published table is declared, and the columns that several tables share.

`deform --help` loads this module and the schemas, so they import no heavy library.
"""

from __future__ import annotations

from dataclasses import dataclass

from deformtasks.units import AXES


@dataclass(frozen=True)
class Column:
    """One column of a published table.

    Parameters
    ----------
    name : str
        The column's name, which ends in its unit unless that is metres.
    kind : str
        One of text, number, integer, flag, time and names (a list of text).
    meaning : str
        Sentences for users. They appear in docs/tables.md and in the HTTP feed's
        OpenAPI description.
    """

    name: str
    kind: str
    meaning: str


@dataclass(frozen=True)
class Table:
    """One published table.

    Parameters
    ----------
    row : str
        What one row stands for. It completes "There is one row for each ...".
    columns : tuple of Column
        The columns, in their published order.
    purpose : str
        Sentences that introduce the table in docs/tables.md.
    """

    row: str
    columns: tuple[Column, ...]
    purpose: str = ""

    @property
    def names(self) -> list[str]:
        """The names of the columns, in order."""
        return [column.name for column in self.columns]


def per_axis(pattern: str, meaning: str) -> list[Column]:
    """Declare three columns of numbers. `*` becomes east, north and height."""
    return [Column(pattern.replace("*", axis), "number", meaning) for axis in AXES]


def ellipse(which: str) -> list[Column]:
    """Declare the semi-axes and the azimuth of an ellipse in plan.

    `which` names it in the descriptions, as in "standard ellipse".
    """
    return [
        Column(
            "ellipse_a_mm", "number", f"The {which} has this major semi-axis, in mm."
        ),
        Column(
            "ellipse_b_mm", "number", f"The {which} has this minor semi-axis, in mm."
        ),
        Column(
            "ellipse_azimuth_deg",
            "number",
            "The ellipse's major axis points this way, in degrees clockwise from "
            "north.",
        ),
    ]


EPOCH = Column("epoch", "text", "The row belongs to the epoch with this id.")
TIME = Column(
    "time",
    "time",
    "The epoch was observed at this time, in UTC. It is null if neither the file nor "
    "its name gives one.",
)
POINT = Column("point", "text", "The row describes the point with this name.")
ROLE = Column(
    "role",
    "text",
    "A `reference` point is believed to be stable, and an `object` point is watched "
    "for movement.",
)
