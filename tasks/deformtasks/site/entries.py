"""The tables that a config may repeat: limits, exclusions and offsets."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from deformtasks.units import TYPES

from .base import Name, Names, Section


class Limit(Section):
    """Each entry sets an engineering limit: how far some points may move.

    It is held against the measured value, whether or not that is statistically
    significant. Give a `warning`, an `alarm` or both.
    """

    points: Names = Field(
        default=["*"],
        description="The limit watches these points, given by name or by a pattern "
        'such as `"S*"`. A `difference` needs exactly two names, and no pattern.',
    )
    quantity: Literal[
        "horizontal", "height", "total", "velocity", "difference", "along", "across"
    ] = Field(
        description="The limit applies to the displacement from the baseline, in mm: "
        "its length in plan (`horizontal`), its vertical part, positive upward "
        "(`height`), its whole length (`total`), or its part `along` the structure's "
        "axis or `across` it, positive to the right. `difference` is the first "
        "point's change of height minus the second's, in mm. `velocity` is the "
        "point's speed, in mm a year.",
    )
    warning: float | None = Field(
        default=None,
        gt=0,
        description="A point has the level `warning` once the quantity is past this "
        "value, in mm or for `velocity` in mm a year. It must not be above `alarm`.",
    )
    alarm: float | None = Field(
        default=None,
        gt=0,
        description="A point has the level `alarm` once the quantity is past this "
        "value, in mm or for `velocity` in mm a year.",
    )
    azimuth: float | None = Field(
        default=None,
        description="The structure's axis runs in this direction, in degrees "
        "clockwise from north. `along` and `across` need it.",
    )
    sign: Literal["both", "positive", "negative"] = Field(
        default="both",
        description="`both` watches movement either way, and `positive` or `negative` "
        "only that way: settlement is a `negative` `height`. `horizontal`, `total` "
        "and `velocity` are lengths, so a `negative` limit on them is never passed.",
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.warning is None and self.alarm is None:
            raise ValueError("give a warning, an alarm or both")
        if self.warning and self.alarm and self.warning > self.alarm:
            raise ValueError("the warning is above the alarm")
        if self.quantity in ("along", "across") and self.azimuth is None:
            raise ValueError(
                f"{self.quantity} needs the azimuth of the structure's axis, in degrees"
            )
        if self.quantity == "difference" and len(self.points) != 2:
            raise ValueError("difference needs exactly two points")
        return self


class Exclusion(Section):
    """Each entry leaves some data out, without any change to the files.

    With only `epoch` or only `file`, it leaves out that whole epoch or file. With
    both, it leaves out only that epoch of that file. With any of `line`, `type`,
    `from` and `to`, it leaves out the observations that match all of its keys.
    """

    epoch: Name | None = Field(
        default=None,
        description="The entry applies only to the epoch with this id.",
    )
    file: str | None = Field(
        default=None,
        description="The entry applies only to this file, given by its name, its path "
        "in the inbox or a pattern.",
    )
    line: int | None = Field(
        default=None,
        ge=1,
        description="Only the observations on this line of the file are left out. It "
        "needs `file` or `epoch`.",
    )
    type: str | None = Field(
        default=None,
        description="Only observations of this type, such as `distance`, are left out.",
    )
    station: Name | None = Field(
        default=None,
        alias="from",
        description="Only observations from this point are left out.",
    )
    to: Name | None = Field(
        default=None,
        description="Only observations to this point are left out.",
    )
    reason: str = Field(
        min_length=1,
        description="This text says why the data are left out. It is published in the "
        "`message` of the file or the epoch.",
    )

    @property
    def of_observations(self) -> bool:
        """Whether it picks single observations, rather than a file or an epoch."""
        return any(
            value is not None for value in (self.line, self.type, self.station, self.to)
        )

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.epoch or self.file or self.of_observations):
            raise ValueError("name an epoch, a file or an observation")
        if self.line and not (self.file or self.epoch):
            raise ValueError("a line needs its file")
        if self.type not in (None, *TYPES):
            raise ValueError(f"type is one of {', '.join(TYPES)}")
        return self


class Offset(Section):
    """Each entry declares that a point's mark was replaced by one at a known offset.

    The offset is taken as exact, and is not counted as movement.
    """

    point: Name = Field(description="This point's mark was replaced.")
    epoch: Name = Field(description="The new mark was first observed in this epoch.")
    east_mm: float = Field(
        default=0.0,
        description="The new mark lies this many mm east of the old one.",
    )
    north_mm: float = Field(
        default=0.0,
        description="The new mark lies this many mm north of the old one.",
    )
    height_mm: float = Field(
        default=0.0,
        description="The new mark lies this many mm above the old one.",
    )
