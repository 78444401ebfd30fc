"""The settings of a site. Their descriptions are the reference in docs/config.md."""

from __future__ import annotations

import datetime as dt
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from deformtasks.units import ANGLE_TYPES, TYPES, parse_precision


def _as_name(value: Any) -> Any:
    """TOML reads an unquoted 2024-01-31 as a date and 7 as a number, where a name was meant."""
    if isinstance(value, dt.date):
        return value.isoformat()
    return str(value) if type(value) is int else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Name = Annotated[str, BeforeValidator(_as_name)]
Names = Annotated[list[Name], BeforeValidator(_as_list)]


def _setting(default: Any, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


def _zone(name: str | None) -> str | None:
    try:
        ZoneInfo("UTC" if name is None else name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'{name!r} is no time zone. Write it like "Europe/Prague" or "UTC"'
        ) from None
    return name


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class PathSettings(Section):
    points: str = _setting(
        "points.csv", "The points file. It may be absent if this key is."
    )
    inbox: str = _setting(
        "inbox", "The folder of measurement files. It is only ever read."
    )
    output: str = _setting(
        "output", "The folder of the store, the manifest and the feed."
    )


class InputSettings(Section):
    angle_unit: Literal["gon", "deg", "dms", "dmmss"] | None = _setting(
        None, "Required once a file has angles and no unit."
    )
    x_axis: Literal["north", "east"] | None = _setting(
        None, "Required once a file has columns `x` and `y`."
    )
    timezone: str = _setting("UTC", "The zone of times that name none.")
    date_order: Literal["dmy", "mdy"] | None = _setting(
        None, "Required once a date such as 01/02/2024 is ambiguous."
    )
    latitude: float | None = _setting(
        None, "Of the site, in degrees, for geocentric vectors.", ge=-90, le=90
    )
    longitude: float | None = _setting(
        None, "Of the site, in degrees east.", ge=-180, le=360
    )
    station_codes: Names = _setting(
        ["2", "20", "21", "ST", "STA", "STN", "STATION"],
        "The GSI code blocks (word 41) that start a set-up.",
    )

    _timezone = field_validator("timezone")(_zone)


class CorrectionSettings(Section):
    prism_constant_mm: float = _setting(
        0.0, "Added to every distance.", ge=-1000, le=1000
    )
    scale_ppm: float = _setting(0.0, "Applied to every distance.", ge=-10000, le=10000)
    curvature: bool = _setting(
        False, "Correct zenith angles for the earth's curvature and for refraction."
    )
    refraction: float = _setting(
        0.13, "The coefficient of refraction, used with `curvature`.", ge=-10, le=10
    )


class AdjustmentSettings(Section):
    datum: Literal["free", "fixed"] = _setting(
        "free", "`fixed` holds the reference points as listed."
    )
    variance_components: bool = _setting(
        True, "Estimate each group's precision from the residuals."
    )
    estimator: Literal["foerstner", "henderson"] = _setting(
        "foerstner", "Both reach the same factors."
    )
    outliers: Literal["reject", "flag"] = _setting(
        "reject", "`flag` keeps outliers in the adjustment."
    )
    outlier_alpha: float = _setting(
        0.01, "The chance that a clean epoch loses an observation.", ge=1e-9, le=0.5
    )


class ComparisonSettings(Section):
    alpha: float = _setting(0.05, "The level of each test of a pair.", ge=1e-9, lt=0.5)
    beta: float = _setting(
        0.20,
        "The chance of missing the smallest detectable displacement.",
        ge=1e-6,
        le=0.5,
    )
    variance: Literal["aposteriori", "apriori"] = _setting(
        "aposteriori", "`apriori` trusts the weights."
    )
    pairs: Literal["all", "baseline", "consecutive", "window"] = _setting(
        "all", "Which epochs are compared."
    )
    window: int = _setting(
        10,
        'With `pairs = "window"`: each epoch is compared with so many before it.',
        ge=1,
    )
    datum: Literal["stable", "reference"] = _setting(
        "stable", "`reference` trusts all reference points."
    )
    search: Literal["largest", "stepwise", "iwst"] = _setting(
        "largest", "How the stable set is found."
    )
    threshold: Literal["classic", "midway", "detectability"] = _setting(
        "classic", "Of the point tests."
    )
    scale: Literal["test", "free"] = _setting(
        "test", "`free` takes a change of distance scale out."
    )


class PriorSettings(Section):
    """Off unless this table is present."""

    covariance: str = _setting(
        "previous", "`previous`, or a CSV in mm² for the points file's coordinates."
    )
    confidence: float = _setting(0.90, "Of the limits.", ge=0.5, lt=1)


class SeriesSettings(Section):
    false_alarm_rate: float = _setting(
        0.05,
        "The chance that a site where nothing moves ever shows a moved point.",
        ge=1e-9,
        lt=0.5,
    )
    annual: bool = _setting(False, "Fit an annual sine and cosine to every point.")
    conditions: str | None = _setting(
        None, "A CSV of `time` and up to 8 conditions to fit, such as water level."
    )
    noise_mm: float = _setting(
        0.0,
        "Scatter between epochs that no adjustment sees, such as re-centring.",
        ge=0,
    )
    trust_baseline: bool = _setting(
        False, "Call a step right after a point's first epoch a movement."
    )


class AlarmSettings(Section):
    overdue_hours: float | None = _setting(
        None, "Raise an alarm when the latest epoch is older.", gt=0
    )
    missed_epochs: int = _setting(
        2, "Raise an alarm when a point is missing from so many epochs running.", ge=1
    )
    webhook: str | None = _setting(
        None,
        "A URL that gets a POST for each change of state.",
        pattern=r"^https?://\S+$",
    )


class RunSettings(Section):
    engine: Literal["local", "dask"] = _setting(
        "local", "`dask` needs the `dask` extra."
    )
    address: str | None = _setting(
        None, "An existing Dask scheduler. Without it, a local cluster is started."
    )
    workers: int | None = _setting(
        None, "Worker processes. Default: one for each core, up to 8.", ge=1, le=60
    )
    keep_runs: int = _setting(20, "How many of the latest runs stay readable.", ge=2)
    wait_seconds: float = _setting(
        60.0, "How long to wait for another run on the same store.", ge=0
    )


class ScheduleSettings(Section):
    interval_seconds: float = _setting(
        300.0, "How often `deform serve` looks at the inbox.", ge=1
    )
    cron: str | None = _setting(
        None, 'In place of the interval, such as `"0 6 * * *"`.'
    )
    timezone: str | None = _setting(None, "Of `cron`. Default: `input.timezone`.")
    settle_seconds: float = _setting(
        5.0, "A scheduled run leaves a file this young for next time.", ge=0
    )

    _timezone = field_validator("timezone")(_zone)

    @model_validator(mode="after")
    def _one_rhythm(self) -> Self:
        if self.cron and "interval_seconds" in self.model_fields_set:
            raise ValueError("give either cron or interval_seconds")
        return self


class Limit(Section):
    points: Names = _setting(
        ["*"], "Names or patterns. For `difference`: the two points."
    )
    quantity: Literal[
        "horizontal", "height", "total", "velocity", "difference", "along", "across"
    ] = _setting(..., "In mm from the baseline; `velocity` in mm a year.")
    warning: float | None = _setting(None, "The lower limit.", gt=0)
    alarm: float | None = _setting(None, "The upper limit.", gt=0)
    azimuth: float | None = _setting(
        None, "For `along` and `across`: the structure's axis, in degrees."
    )
    sign: Literal["both", "positive", "negative"] = _setting(
        "both", "The side on which the limits apply."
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
    epoch: Name | None = _setting(None, "Alone: leave this epoch out.")
    file: str | None = _setting(
        None, "Alone: leave this file out, as when another replaces it."
    )
    line: int | None = _setting(
        None, "With `file`: the observations on this line.", ge=1
    )
    type: str | None = _setting(None, "Observations of this type.")
    station: Name | None = _setting(None, "Observations from this point.", alias="from")
    to: Name | None = _setting(None, "Observations to this point.")
    reason: str = _setting(..., "Why. It is published.", min_length=1)

    @property
    def of_observations(self) -> bool:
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
    point: Name = _setting(..., "A point that was re-established.")
    epoch: Name = _setting(..., "The first epoch with the new mark.")
    east_mm: float = _setting(0.0, "New mark minus old.")
    north_mm: float = _setting(0.0, "New mark minus old.")
    height_mm: float = _setting(0.0, "New mark minus old.")


class Config(Section):
    name: Name = _setting("Site", "The title of summaries and reports.")
    baseline: Name | None = _setting(
        None, "The epoch that series start from. Default: the first."
    )
    epochs: dict[str, Names] = _setting(
        {}, 'A table of epoch ids and their files: `"2024-spring" = ["2024-04-*"]`.'
    )
    precision: dict[str, str] = _setting(
        {},
        'A table by type or group: `distance = "1 mm + 1 ppm"`. `centring = "0.3 mm"` is added at both ends.',
    )
    paths: PathSettings = Field(default_factory=PathSettings)
    input: InputSettings = Field(default_factory=InputSettings)
    corrections: CorrectionSettings = Field(default_factory=CorrectionSettings)
    adjustment: AdjustmentSettings = Field(default_factory=AdjustmentSettings)
    tests: ComparisonSettings = Field(default_factory=ComparisonSettings)
    prior: PriorSettings | None = None
    series: SeriesSettings = Field(default_factory=SeriesSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    run: RunSettings = Field(default_factory=RunSettings)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    limits: list[Limit] = []
    exclude: list[Exclusion] = []
    offsets: list[Offset] = []

    @field_validator("precision")
    @classmethod
    def _precisions(cls, table: dict[str, str]) -> dict[str, str]:
        for key, text in table.items():
            precision = parse_precision(text)
            if key in (*TYPES, "centring") and precision.angular != (
                key in ANGLE_TYPES
            ):
                raise ValueError(
                    f"{key} = {text!r} needs a unit of {'length' if precision.angular else 'angle'}"
                )
            if (
                key != "centring"
                and not precision.constant + precision.per_metre + precision.per_root_km
            ):
                raise ValueError(f"{key} = {text!r}: a precision must be above zero")
        return table
