"""What `deform simulate` can be asked for."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from deformtasks.site.config import Section


class Scenario(Section):
    """A site to simulate.

    The parameters are the fields. Each is also an option of `deform simulate`, whose
    help is the field's description.
    """

    survey: Literal["plane", "levelling", "3d", "gnss"] = Field(
        "plane", description="what is measured"
    )
    layout: Literal["grid", "oval", "hub"] = Field(
        "grid", description="where the points are"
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
