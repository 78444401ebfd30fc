"""The config's repeated tables `[[exclude]]`, `[[offsets]]` and `[[retired]]`."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from deformtasks.units import TYPES

from .base import Name, Section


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
        description="Only observations to this point are left out, or only this "
        "sensor's readings. For a sensor, `epoch` is a time or a whole day.",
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

    @property
    def sensor(self) -> str | None:
        """Its `to`, unless it has a key that a sensor's readings lack."""
        others = (self.file, self.line, self.type, self.station)
        return self.to if all(key is None for key in others) else None

    @property
    def title(self) -> str:
        """What a message calls it."""
        return "[[exclude]]"

    @property
    def summary(self) -> str:
        """Its keys with their values, for a message."""
        named = self.model_dump(by_alias=True, exclude_none=True, exclude={"reason"})
        return ", ".join(f"{name} = {value}" for name, value in named.items())

    @property
    def ends(self) -> tuple[str | None, ...]:
        """The points that it names."""
        return self.station, self.to

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.epoch or self.file or self.of_observations):
            raise ValueError("name an epoch, a file or an observation")
        if self.line and not (self.file or self.epoch):
            raise ValueError("a line needs its file")
        if self.type not in (None, *TYPES):
            raise ValueError(f"type is one of {', '.join(TYPES)}")
        return self


class Veto(Exclusion):
    """An exclusion from the journal: of an epoch, or of a `point`'s readings in it."""

    point: str | None

    @property
    def of_observations(self) -> bool:
        """Whether it picks single observations, rather than an epoch."""
        return self.point is not None

    @property
    def title(self) -> str:
        """What a message calls it."""
        return "A veto"

    @property
    def ends(self) -> tuple[str | None, ...]:
        """The points that it names."""
        return (self.point,)


class Offset(Section):
    """Each entry declares that a point's mark was replaced or knocked.

    That is not counted as movement. Give the offset if it is known, and it is taken as
    exact. Otherwise set `estimate`.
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
    estimate: bool = Field(
        default=False,
        description="If true, the step is estimated from the point's course, and taken "
        "out of `series`, `points` and `derived`. Their sigmas grow by its own. Any "
        "real movement between those two epochs is lost with it.",
    )

    @model_validator(mode="after")
    def _known_or_estimated(self) -> Self:
        is_known = self.model_fields_set & {"east_mm", "north_mm", "height_mm"}
        if is_known and self.estimate:
            raise ValueError("give either the offset or estimate = true, not both")
        if not (is_known or self.estimate):
            raise ValueError(
                "give east_mm, north_mm or height_mm. If the offset is not known, "
                "write estimate = true"
            )
        return self


class Retired(Section):
    """Each entry declares that a mark is destroyed or given up.

    Its history stays, its open alarms are cleared, and nobody waits for it. If it is
    measured again, it is watched as before.
    """

    point: Name = Field(description="This point or sensor is retired.")
    epoch: Name = Field(
        description="It is not expected from this epoch on. Give an epoch's id, or "
        "any date or time."
    )
    reason: str = Field(
        min_length=1,
        description="This text says why. It is published in the point's `reason`.",
    )
