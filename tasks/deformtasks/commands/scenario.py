"""The options of `deform simulate`."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from deformtasks.site.config import Section

# The field errors of a whole series are drawn at once, and must fit in memory.
_MOST_POSITIONS = 2_000_000

_POINT_ERRORS = ("recentring_mm", "wander_mm", "flicker_mm")
_INSTRUMENT_ERRORS = ("instrument_ppm", "instrument_mm")
_DISTANCE_ERRORS = ("scale_ppm", *_INSTRUMENT_ERRORS, "daily_celsius")
_DAILY_ERRORS = ("daily_celsius", "daily_refraction")
_SHARED_ERRORS = (*_DISTANCE_ERRORS, "daily_refraction")

# Each key has an effect only if one of the options in its value is set too.
_NEEDS = {
    "wander_correlation": ("wander_mm",),
    "uneven": _POINT_ERRORS,
    "student_dof": ("recentring_mm",),
    "instrument_epoch": _INSTRUMENT_ERRORS,
    "instrument_ppm": ("instrument_epoch",),
    "instrument_mm": ("instrument_epoch",),
}


class Scenario(Section):
    """A site to simulate.

    The parameters are the fields. Each is also an option of `deform simulate`, whose
    help is the field's description.
    """

    survey: Literal["plane", "levelling", "3d", "gnss"] = Field(
        "plane", description="what is measured"
    )
    layout: Literal["grid", "oval", "hub", "station", "line"] = Field(
        "grid",
        description="where the points are; station and line add the one station TS",
    )
    points: int = Field(30, ge=3, le=100_000, description="all points")
    reference: int = Field(8, ge=2, description="how many of them are reference points")
    neighbours: int = Field(8, ge=2, le=50, description="sights from each point")
    epochs: int = Field(8, ge=1, le=100_000, description="surveys")
    interval_days: float = Field(30.0, ge=0.001, le=3660, description="between surveys")
    angle_arcsec: float = Field(
        1.0, gt=0, le=1000, description="stated precision of angles"
    )
    length_mm: float = Field(
        1.0, gt=0, le=1000, description="stated precision of lengths"
    )
    noise: float = Field(
        1.0, ge=0, le=1000, description="true errors over the stated precisions"
    )
    blunders: int = Field(0, ge=0, description="in each epoch")
    blunder_sigmas: float = Field(10.0, description="size of a blunder")
    steps: int = Field(2, ge=0, description="object points that step")
    creeps: int = Field(2, ge=0, description="object points that creep from the start")
    reference_steps: int = Field(0, ge=0, description="reference points that step")
    step_mm: float = Field(10.0, description="size of a step")
    creep_mm: float = Field(10.0, description="total creep by the last epoch")
    seed: int = Field(0, ge=0, description="of the random numbers")
    recentring_mm: float = Field(
        0.0, ge=0, le=100, description="sigma of a point's error, new in each epoch"
    )
    wander_mm: float = Field(
        0.0, ge=0, le=100, description="sigma of a point's error that persists"
    )
    wander_correlation: float = Field(
        0.8, ge=0, lt=1, description="of the wander with that of the epoch before"
    )
    flicker_mm: float = Field(
        0.0, ge=0, le=100, description="sigma of the shocks of a point's flicker noise"
    )
    uneven: float = Field(
        1.0,
        ge=1,
        le=100,
        description="those errors at the roughest point over those at the quietest",
    )
    student_dof: float = Field(
        0.0,
        ge=0,
        le=1000,
        description="degrees of Student's t for the re-centring; 0 for a normal law",
    )
    scale_ppm: float = Field(
        0.0, ge=0, le=1000, description="sigma of a scale error, new in each epoch"
    )
    instrument_epoch: int = Field(
        0, ge=0, description="first epoch of a new instrument, from 1; 0 for none"
    )
    instrument_ppm: float = Field(
        0.0, ge=-1000, le=1000, description="scale error of the new instrument"
    )
    instrument_mm: float = Field(
        0.0, ge=-100, le=100, description="additive constant of the new instrument"
    )
    daily_celsius: float = Field(
        0.0,
        ge=0,
        le=50,
        description="daily amplitude of uncorrected temperature, at 1 ppm a degree",
    )
    daily_refraction: float = Field(
        0.0, ge=0, le=20, description="daily amplitude of the coefficient of refraction"
    )

    @property
    def has_point_errors(self) -> bool:
        """Whether a field error displaces the points."""
        return bool(self._changed(*_POINT_ERRORS))

    @property
    def has_shared_errors(self) -> bool:
        """Whether the sights of an epoch share a field error."""
        return bool(self._changed(*_SHARED_ERRORS))

    def _changed(self, *names: str) -> list[str]:
        """Return those of the named fields that differ from their defaults."""
        fields = type(self).model_fields
        return [name for name in names if getattr(self, name) != fields[name].default]

    @model_validator(mode="after")
    def _enough_points(self) -> Self:
        object_points = self.points - self.reference
        if (
            self.steps + self.creeps > object_points
            or self.reference_steps > self.reference
        ):
            raise ValueError(
                "there are too few points for so many --reference, --steps, --creeps "
                "and --reference-steps"
            )
        if self.epochs * self.interval_days > 60_000:
            raise ValueError("the surveys would span more than 160 years")
        return self

    @model_validator(mode="after")
    def _errors_can_be_drawn(self) -> Self:
        if 0 < self.student_dof <= 2:
            raise ValueError(
                "--student-dof must be more than 2, or Student's t has no sigma. "
                "Try 4 for heavy tails"
            )
        if self.instrument_epoch == 1 or self.instrument_epoch > self.epochs:
            raise ValueError(
                "--instrument-epoch must be at least 2 and at most --epochs, which is "
                f"{self.epochs}, so that both instruments are used"
            )
        has_errors = self.has_point_errors or self.has_shared_errors
        if has_errors and self.points * self.epochs > _MOST_POSITIONS:
            raise ValueError(
                "with field errors, --points times --epochs may be at most "
                f"{_MOST_POSITIONS:,}"
            )
        return self

    @model_validator(mode="after")
    def _every_option_has_an_effect(self) -> Self:
        for name in self._changed(*_NEEDS):
            if not self._changed(*_NEEDS[name]):
                partners = " or ".join(map(option_of, _NEEDS[name]))
                raise ValueError(f"{option_of(name)} has no effect without {partners}")
        of_distances = self._changed(*_DISTANCE_ERRORS)
        if of_distances and self.survey not in ("plane", "3d"):
            raise ValueError(
                f"{option_of(of_distances[0])} has no effect, since a {self.survey} "
                "survey has no distances. Use --survey plane or 3d"
            )
        if self.daily_refraction and self.survey != "3d":
            raise ValueError(
                f"--daily-refraction has no effect, since a {self.survey} survey has "
                "no zenith angles. Use --survey 3d"
            )
        daily = self._changed(*_DAILY_ERRORS)
        if daily and (self.interval_days.is_integer() or self.epochs == 1):
            raise ValueError(
                f"{option_of(daily[0])} has no effect, since every epoch is at the "
                "same time of day. Use several --epochs, with --interval-days such as "
                "0.25"
            )
        if self.layout in ("station", "line") and self._changed("neighbours"):
            raise ValueError(
                f"--neighbours has no effect with --layout {self.layout}, "
                "where one station sights every point"
            )
        return self


def option_of(field: str) -> str:
    """Return the option of `deform simulate` that sets a field of `Scenario`."""
    return "--" + field.replace("_", "-")
