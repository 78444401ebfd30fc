"""The settings of a site. Their descriptions are the reference in docs/config.md.

`Config` is the whole file. Its single tables are declared in `sections.py` and
`series.py`, and its repeated ones in `entries.py` and `limits.py`. Other packages
import them all from here.
"""

from __future__ import annotations

from typing import Any

from pydantic import Field, ValidationInfo, field_validator, model_validator

from deformtasks.dates import required_time
from deformtasks.errors import ConfigError
from deformtasks.units import ANGLE_TYPES, TYPES, parse_precision

from .base import Name, Names, Section
from .entries import Exclusion, Offset, Retired
from .limits import Derived, Limit
from .sections import (
    AdjustmentSettings,
    AlarmSettings,
    ComparisonSettings,
    CorrectionSettings,
    FeedSettings,
    InputSettings,
    PathSettings,
    PriorSettings,
    ReportSettings,
    RunSettings,
    ScheduleSettings,
)
from .series import SeriesSettings

__all__ = [
    "AdjustmentSettings",
    "AlarmSettings",
    "ComparisonSettings",
    "Config",
    "CorrectionSettings",
    "Derived",
    "Exclusion",
    "FeedSettings",
    "InputSettings",
    "Limit",
    "Name",
    "Names",
    "Offset",
    "PathSettings",
    "PriorSettings",
    "ReportSettings",
    "Retired",
    "RunSettings",
    "ScheduleSettings",
    "Section",
    "SeriesSettings",
]


class Config(Section):
    """These settings concern the whole site.

    Write `name`, `baseline` and `crs` at the top of the file, before any table.
    `[epochs]` and `[precision]` are tables whose keys you choose.
    """

    name: Name = Field(
        default="Site",
        description="Summaries and reports carry this name as their title.",
    )
    baseline: Name | None = Field(
        default=None,
        description="The series, the verdicts and the limits start from the epoch "
        "with this id, or by default from the first epoch.",
    )
    crs: str | None = Field(
        default=None,
        description="The listed coordinates, and so the results, are in this map grid, "
        'such as `"EPSG:32633"`. Measurements are reduced to it. Without it, they are '
        "in a local plane.",
    )
    epochs: dict[str, Names] = Field(
        default={},
        description="This table groups files into epochs, where the dates in their "
        "names do not. Each key is an epoch's id, and its value lists file names or "
        'patterns: `"2024-spring" = ["2024-04-*"]`.',
    )
    precision: dict[str, str] = Field(
        default={},
        description="This table states the standard deviation of each type or group "
        'of observations, with its unit: `direction = "1 arcsec"`, `distance = '
        '"1 mm + 1 ppm"` or `height_difference = "0.3 mm/sqrt(km)"`. A row\'s own '
        '`sigma` wins over it. `centring = "0.3 mm"` adds that error at both ends of '
        "every horizontal angle, distance and vector.",
    )
    paths: PathSettings = Field(default_factory=PathSettings)
    input: InputSettings = Field(default_factory=InputSettings)
    corrections: CorrectionSettings = Field(default_factory=CorrectionSettings)
    adjustment: AdjustmentSettings = Field(default_factory=AdjustmentSettings)
    tests: ComparisonSettings = Field(default_factory=ComparisonSettings)
    prior: PriorSettings | None = None
    series: SeriesSettings = Field(default_factory=SeriesSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    feed: FeedSettings = Field(default_factory=FeedSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    run: RunSettings = Field(default_factory=RunSettings)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    derived: list[Derived] = Field(default=[])
    limits: list[Limit] = Field(default=[])
    exclude: list[Exclusion] = Field(default=[])
    offsets: list[Offset] = Field(default=[])
    retired: list[Retired] = Field(default=[])

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_a_log(cls, settings: Any) -> Any:
        """Change two defaults: a log has too many pairs, and often misses sights."""
        if not isinstance(settings, dict):
            return settings
        inputs = settings.get("input")
        if not isinstance(inputs, dict) or inputs.get("cycle", "none") == "none":
            return settings
        defaults = {"tests": {"pairs": "auto"}, "alarms": {"missed_epochs": 4}}
        return settings | {
            table: values | settings.get(table, {})
            for table, values in defaults.items()
            if isinstance(settings.get(table, {}), dict)
        }

    @field_validator("precision")
    @classmethod
    def _precisions(cls, table: dict[str, str]) -> dict[str, str]:
        for key, text in table.items():
            _check_precision(key, text)
        return table

    @field_validator("series")
    @classmethod
    def _known_end_of_calibration(
        cls, series: SeriesSettings, checked: ValidationInfo
    ) -> SeriesSettings:
        if series.calibrate_until and "input" in checked.data:
            timezone = checked.data["input"].timezone
            try:
                required_time(series.calibrate_until, timezone, "calibrate_until")
            except ConfigError as error:
                raise ValueError(str(error)) from None
        return series

    @field_validator("derived")
    @classmethod
    def _distinct_names(cls, entries: list[Derived]) -> list[Derived]:
        names = [entry.name for entry in entries]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two entries have the name {name!r}")
        return entries

    @field_validator("limits")
    @classmethod
    def _of_known_quantities_and_times(
        cls, limits: list[Limit], checked: ValidationInfo
    ) -> list[Limit]:
        # A table is absent if it failed its own validation.
        if checked.data.keys() >= {"derived", "input"}:
            derived, timezone = checked.data["derived"], checked.data["input"].timezone
            for number, limit in enumerate(limits, 1):
                problem = limit.problem_with(derived)
                if problem := problem or limit.problem_with_times(timezone):
                    raise ValueError(f"entry {number} {problem}")
        paths = checked.data.get("paths")
        if paths and not paths.sensors and any(limit.sensors for limit in limits):
            raise ValueError("a limit watches sensors, but paths.sensors is not set")
        return limits

    @property
    def limits_on_points(self) -> dict[int, Limit]:
        """The limits on points and derived entries, by their numbers from 1."""
        return {n: each for n, each in enumerate(self.limits, 1) if not each.sensors}

    @property
    def limits_on_sensors(self) -> dict[int, Limit]:
        """The other limits, by their numbers."""
        return {n: each for n, each in enumerate(self.limits, 1) if each.sensors}


def _check_precision(key: str, text: str) -> None:
    precision = parse_precision(text)
    # Any other key names a group, which may hold either angles or lengths.
    if key in TYPES or key == "centring":
        needs_angle = key in ANGLE_TYPES
        if precision.angular != needs_angle:
            wanted = "angle" if needs_angle else "length"
            raise ValueError(f"{key} = {text!r} needs a unit of {wanted}")
    terms = (precision.constant, precision.per_metre, precision.per_root_km)
    if key != "centring" and not any(terms):
        raise ValueError(f"{key} = {text!r}: a precision must be above zero")
