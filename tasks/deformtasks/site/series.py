"""The config's table `[series]`, with the terms of its conditions."""

from __future__ import annotations

from typing import Self

from pydantic import Field, field_validator, model_validator

from deformtasks.units import parse_duration

from .base import Name, Names, Section


class Term(Section):
    """Each of these tables says how one column of the conditions file is fitted.

    A column that has none is fitted by a straight line. See [behaviour](behaviour.md).
    """

    degree: int = Field(
        default=1,
        ge=1,
        le=6,
        description="The condition is fitted by a polynomial of this degree. A dam's "
        "water level usually takes 4.",
    )
    lags: Names = Field(
        default=[],
        max_length=6,
        description='Its running means over these times, such as `["7d", "30d"]`, are '
        "fitted too. They are taken from the whole file.",
    )

    @field_validator("lags")
    @classmethod
    def _distinct_durations(cls, lags: list[str]) -> list[str]:
        if len(set(map(parse_duration, lags))) < len(lags):
            raise ValueError("a lag is given twice")
        return lags


class SeriesSettings(Section):
    """These settings control the verdicts, which weigh each point's whole series."""

    false_alarm_rate: float = Field(
        default=0.05,
        ge=1e-9,
        lt=0.5,
        description="A site where nothing moves is meant to have at most this "
        "probability of ever confirming a movement, over all its points and epochs "
        "together. [Validation](validation.md#verdicts) gives what was measured.",
    )
    annual: bool = Field(
        default=False,
        description="If true, a yearly cycle is fitted to every point, and is not "
        "counted as movement in its verdict or its velocity.",
    )
    daily: bool = Field(
        default=False,
        description="If true, a daily cycle is fitted to every point in the same way. "
        "That takes epochs at several times of the day.",
    )
    conditions: str | None = Field(
        default=None,
        description="This CSV file has a column `time` and up to 8 conditions, such "
        "as the water level, in any units. Movement that follows them is fitted, and "
        "is not counted in a point's verdict or its velocity.",
    )
    terms: dict[str, Term] = Field(
        default={},
        description="Each key is a column of the conditions file, and its table has "
        "the keys of `[series.terms.NAME]` below.",
    )
    calibrate_until: Name | None = Field(
        default=None,
        description="The reversible part of the [behaviour](behaviour.md) is fitted to "
        "the readings before this date or time. Without it, it is fitted to all "
        "earlier readings.",
    )
    noise_mm: float = Field(
        default=0.0,
        ge=0,
        description="Each coordinate of each epoch is taken to scatter by at least "
        "this standard deviation, in mm, beyond what its adjustment says. The series "
        "estimates any more by itself.",
    )
    ignore_below_mm: float = Field(
        default=0.0,
        ge=0,
        description="A movement, or a change of course, that has taken a point less "
        "far than this many mm is not reported, however certain it is.",
    )
    trust_baseline: bool = Field(
        default=False,
        description="If true, a point whose first epoch disagrees with all later "
        "ones has `moved`. If false it is `undecided`, because a faulty first survey "
        "would look the same.",
    )

    @model_validator(mode="after")
    def _terms_have_conditions(self) -> Self:
        if self.terms and not self.conditions:
            raise ValueError("terms need a file of conditions. Set series.conditions")
        if self.calibrate_until and not self.has_terms:
            raise ValueError(
                "calibrate_until has nothing to calibrate. Set series.conditions, "
                "series.annual or series.daily"
            )
        return self

    @property
    def has_terms(self) -> bool:
        """Whether any cycle or condition is fitted."""
        return bool(self.conditions or self.annual or self.daily)
