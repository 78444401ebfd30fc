"""The tables that a config has at most once, such as `[input]` and `[tests]`."""

from __future__ import annotations

import codecs
import re
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from deformtasks.dates import year_in
from deformtasks.text import CODE_PAGE, encoding_of
from deformtasks.units import parse_duration

from .base import Name, Names, Section
from .secrets import REFERENCE


def _known_time_zone(name: str | None) -> str | None:
    if name is None:
        return None
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'{name!r} is no time zone. Write it like "Europe/Prague" or "UTC"'
        ) from None
    return name


class PathSettings(Section):
    """These settings say where the site's files are, relative to the config file."""

    points: str = Field(
        default="points.csv",
        description="This file lists the points with their roles and approximate "
        "coordinates. A site may do without it, but a file that is named here must "
        "exist.",
    )
    sensors: str | None = Field(
        default=None,
        description="This file lists the site's [sensors](sensors.md), with the "
        "columns `sensor`, `kind`, `unit` and `sigma`, and optionally `east`, `north` "
        "and `height`. Their readings arrive in the inbox.",
    )
    inbox: str = Field(
        default="inbox",
        repr=False,
        description="The measurement files go in this folder, which `deform` reads "
        "and never changes. It may be [a URL](prefect.md#a-remote-inbox), such as "
        '`"s3://bucket/dam/"`, or [a secret](prefect.md#secrets) that holds one.',
    )
    output: str = Field(
        default="output",
        description="`deform` writes the store, the manifest and the feed to this "
        "folder. It must not be inside the inbox.",
    )


class InputSettings(Section):
    """These settings supply what an input file does not say about itself."""

    angle_unit: Literal["gon", "deg", "dms", "dmmss"] | None = Field(
        default=None,
        description="Angles that name no unit are read in this one, and a file with "
        "such angles is refused until it is set. `gon` has 400 to the circle, `deg` "
        "is decimal degrees, `dms` reads `314-59-58.6`, and `dmmss` reads the same "
        "angle packed as `314.59586`.",
    )
    x_axis: Literal["north", "east"] | None = Field(
        default=None,
        description="A column `x` points this way, `north` or `east`, and `y` is the "
        "other axis. It must be set if a file has such columns.",
    )
    timezone: str = Field(
        default="UTC",
        description="A time that names no zone is read in this one, such as "
        '`"Europe/Prague"`.',
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None,
        description="`dmy` reads 01/02/2024 as 1 February, and `mdy` as 2 January. "
        "It must be set if the other dates beside such a date do not settle the order.",
    )
    latitude: float | None = Field(
        default=None,
        ge=-90,
        le=90,
        description="The site's latitude, in degrees north, is needed to turn "
        "geocentric GNSS vectors into east, north and height.",
    )
    longitude: float | None = Field(
        default=None,
        ge=-180,
        le=360,
        description="The site's longitude, in degrees east, is needed to turn "
        "geocentric GNSS vectors into east, north and height.",
    )
    station_codes: Names = Field(
        default=["2", "20", "21", "ST", "STA", "STN", "STATION"],
        description="In a Leica GSI file, a code block (word 41) with one of these "
        "codes starts a new set-up of the instrument.",
    )
    cycle: str | None = Field(
        default=None,
        description="Rows with times are cut into epochs of about this spacing, such "
        'as `"30min"`, `"4h"` or `"1d"`. With `"none"`, a file is one survey whatever '
        "its times. Without the setting, a file that repeats its readings over time "
        "is cut where that is plain, and is otherwise refused. See "
        "[automatic stations](stations.md).",
    )
    station: Name | None = Field(
        default=None,
        description="The station of a file that names none has this name. Without "
        "the setting, such a file is still read, as from one station.",
    )
    year: int | None = Field(
        default=None,
        ge=1900,
        le=2199,
        description="A file whose times have no year begins in this one. Without the "
        "setting, it begins in the year that the file's name gives.",
    )
    encoding: str = Field(
        default=CODE_PAGE,
        description="Text files that are not in Unicode have this encoding, such as "
        '`"cp1250"` for Central Europe.',
    )
    sheet: Name | None = Field(
        default=None,
        description="The observations of a workbook are on the sheet with this name. "
        "It must be set if several sheets hold a table.",
    )
    header: list[str] | None = Field(
        default=None,
        min_length=2,
        description="A file with no header row has these columns, such as "
        '`["point", "east", "north", "height", "time"]`. An empty name skips a column.',
    )
    columns: dict[str, str] = Field(
        default={},
        description="Each key of this table is a file's name for a column, and its "
        'value is ours, with a unit if need be: `RTS = "station"` or '
        '`ver = "height [mm]"`. An empty value skips the column.',
    )

    _timezone = field_validator("timezone")(_known_time_zone)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            encoding_of(b"", name)
        except ValueError:
            raise ValueError(
                f'{name!r} is no encoding. Write it like "cp1250"'
            ) from None
        return codecs.lookup(name).name

    @field_validator("cycle")
    @classmethod
    def _known_cycle(cls, text: str | None) -> str | None:
        if text is not None and text != "none":
            parse_duration(text)
        return text

    def for_file(self, name: str) -> InputSettings:
        """Return these settings, with the year from the file's name if unset."""
        return self.model_copy(update={"year": self.year or year_in(name)})

    @property
    def cycle_seconds(self) -> float | None:
        """The spacing of the cycles, or None if the config gives none."""
        if self.cycle is None or self.cycle == "none":
            return None
        return parse_duration(self.cycle)


class CorrectionSettings(Section):
    """These corrections are applied to the readings before each adjustment.

    Leave them off if the instrument has applied them already.
    """

    weather: str | None = Field(
        default=None,
        min_length=1,
        description="Distances are corrected for the air. `readings` takes the columns "
        "`temperature` (°C), `pressure` (hPa) and `humidity` (%) beside them. "
        "`applied` says that the instrument has done it. Any other value names a CSV "
        "file with those columns and `time`.",
    )
    wavelength_nm: float = Field(
        default=658.0,
        ge=350,
        le=1700,
        description="The correction for `weather` is for light of this wavelength.",
    )
    reference_index: float = Field(
        default=1.0002863,
        ge=1,
        le=1.0005,
        description="The instrument's raw distances are right in air of this group "
        "refractive index. Its manual gives the index and the wavelength.",
    )
    prism_constant_mm: float = Field(
        default=0.0,
        ge=-1000,
        le=1000,
        description="This constant, in mm, is added to every horizontal and slope "
        "distance. A target's own `prism_mm` in the points file takes its place. 0 "
        "leaves the instrument's own constant as it is.",
    )
    scale_ppm: float = Field(
        default=0.0,
        ge=-10000,
        le=10000,
        description="Every horizontal and slope distance is lengthened by this many "
        "parts per million, after the prism constant is added.",
    )
    curvature: bool = Field(
        default=False,
        description="If true, zenith angles are corrected for the earth's curvature "
        "and for refraction, and the horizontal part of each sight is reduced to the "
        "site's mean height.",
    )
    refraction: float = Field(
        default=0.13,
        ge=-10,
        le=10,
        description="The correction for `curvature` uses this coefficient of "
        "refraction, which has no unit.",
    )

    @property
    def weather_file(self) -> str | None:
        """The file that `weather` names, if it names one."""
        return None if self.weather in ("readings", "applied") else self.weather


class AdjustmentSettings(Section):
    """These settings control the least-squares adjustment of each single epoch."""

    datum: Literal["free", "fixed"] = Field(
        default="free",
        description="`free` holds no point, so that the reference points can be "
        "tested too. `fixed` holds the reference points at their listed coordinates, "
        "so a movement of theirs is passed on to the other points.",
    )
    variance_components: bool = Field(
        default=True,
        description="If true, the precision of each group of observations is "
        "estimated from its residuals, and the group is weighted by it. If false, the "
        "stated precisions give the weights.",
    )
    estimator: Literal["foerstner", "henderson"] = Field(
        default="foerstner",
        description="Variance components are estimated by Förstner's update "
        "(`foerstner`) or by Henderson's equations (`henderson`). Both reach the same "
        "factors, and the first is cheaper.",
    )
    outliers: Literal["reject", "flag"] = Field(
        default="reject",
        description="`reject` leaves an observation that fails the outlier test out "
        "of the adjustment. `flag` marks it and keeps it in.",
    )
    outlier_alpha: float = Field(
        default=0.01,
        ge=1e-9,
        le=0.5,
        description="The outlier test has this probability of naming some observation "
        "in an epoch that has no blunder.",
    )


class ComparisonSettings(Section):
    """These settings choose which pairs of epochs are compared, and how."""

    alpha: float = Field(
        default=0.05,
        ge=1e-9,
        lt=0.5,
        description="Each test of a pair has this probability, α, of finding a "
        "movement where there is none. It is also the level of the search for the "
        "stable reference points. The verdicts have their own rate, "
        "`series.false_alarm_rate`.",
    )
    beta: float = Field(
        default=0.20,
        ge=1e-6,
        le=0.5,
        description="The smallest detectable displacement (the `mdd` columns) is the "
        "one that a test misses with this probability, β.",
    )
    variance: Literal["aposteriori", "apriori"] = Field(
        default="aposteriori",
        description="`aposteriori` scales the sigmas by the variance that the "
        "residuals show, and tests against the F distribution. `apriori` takes the "
        "weights as exact, and tests against χ².",
    )
    pairs: Literal["all", "auto", "baseline", "consecutive", "window"] = Field(
        default="all",
        description="Each epoch is compared with every earlier one (`all`), with the "
        "baseline (`baseline`), with the one before it (`consecutive`), or with the "
        "last few before it (`window`). `auto` compares all pairs of the first 20 "
        "epochs, and each later epoch with the baseline and the one before it. It is "
        "the default with `input.cycle`. The verdicts do not depend on this choice.",
    )
    window: int = Field(
        default=10,
        ge=1,
        description='With `pairs = "window"`, each epoch is compared with this many '
        "epochs before it.",
    )
    datum: Literal["stable", "reference"] = Field(
        default="stable",
        description="`stable` searches for the reference points that held, and "
        "measures displacements against those. `reference` trusts all reference "
        "points without a search.",
    )
    search: Literal["largest", "stepwise", "iwst"] = Field(
        default="largest",
        description="To find the reference points that held, `largest` weighs whole "
        "sets against each other, `stepwise` drops the worst point until the rest "
        "pass, and `iwst` iterates a weighted similarity transformation. "
        "[Methods](methods.md#the-stable-set) describes all three.",
    )
    threshold: Literal["classic", "midway", "detectability"] = Field(
        default="classic",
        description="A point's displacement in a pair is significant above the "
        "critical value at α (`classic`), above the smallest detectable displacement "
        "(`detectability`), or above a threshold halfway between the two (`midway`).",
    )
    scale: Literal["test", "free"] = Field(
        default="test",
        description="`test` reports a change in the scale of the distances between "
        "two epochs, and leaves it in the displacements. `free` takes it out, and so "
        "cannot see a uniform expansion of the site.",
    )


class PriorSettings(Section):
    """This table turns on a second, separate estimate of the displacements.

    It treats them as random parameters with a prior covariance, and fills the table
    `prior_displacements`. No test or verdict depends on it.
    """

    covariance: str = Field(
        default="previous",
        description="`previous` takes the prior from the epoch before. Any other "
        "value names a CSV file with the covariance, in mm², of the coordinates in "
        "the points file.",
    )
    confidence: float = Field(
        default=0.90,
        ge=0.5,
        lt=1,
        description="The `limit` columns of `prior_displacements` are upper bounds of "
        "the sigmas, which hold with this probability.",
    )


class AlarmSettings(Section):
    """These settings control the alarms for missing data, and where all alarms go."""

    overdue_hours: float | None = Field(
        default=None,
        gt=0,
        description="An `overdue` alarm is raised when no new epoch follows the last "
        "within this many hours. Without this setting, no epoch is ever late.",
    )
    missed_epochs: int = Field(
        default=2,
        ge=1,
        description="A `not_observed` alarm is raised when a point is missing from "
        "this many epochs in a row. With `input.cycle`, the default is 4.",
    )
    movement: Literal["all", "first", "none"] = Field(
        default="all",
        description="An object point raises a `moved` event for each new movement "
        "(`all`), only for its `first`, or for `none`. The verdicts, the limits, "
        "acceleration and the reference points' events are not affected.",
    )
    webhook: str | None = Field(
        default=None,
        pattern=rf"^(https?://\S+|{REFERENCE.pattern})$",
        repr=False,
        description="Each new alarm, and each change of an alarm's state, is sent to "
        "this `http` or `https` URL as a POST of JSON. The URL is treated as "
        "[a secret](prefect.md#secrets): it is not written to the store or shown in a "
        "config error.",
    )
    notify: Names = Field(
        default=[],
        repr=False,
        description="The changes of each run are sent as one message in words to each "
        'of these Apprise URLs, for mail, chat or SMS. `"env:NAME"` reads a URL from '
        "that environment variable. They are secrets, as the webhook is. See "
        "[messages](alarms.md#messages).",
    )

    page_url: str | None = Field(
        default=None,
        pattern=r"^https?://[^\s#@]+$",
        description="People reach the site's page at this address, and a message "
        "links to its alarm there. `deform serve --public-url` sets it for its runs.",
    )

    @field_validator("notify")
    @classmethod
    def _urls(cls, entries: list[str]) -> list[str]:
        for number, entry in enumerate(entries, 1):
            if not re.fullmatch(rf"{REFERENCE.pattern}|\w+://.*", entry.strip()):
                raise ValueError(
                    f"entry {number} should be an Apprise URL, or env:NAME. Its value "
                    "is a secret, and is not shown"
                )
        return [entry.strip() for entry in entries]


class FeedSettings(Section):
    """This setting keeps the [feed](feed.md) in a database too."""

    database: str | None = Field(
        default=None,
        pattern=rf"^([\w+]+://.*|{REFERENCE.pattern})$",
        repr=False,
        description="The feed's tables are kept in [the database](feed.md#a-database) "
        "at this SQLAlchemy URL. It is [a secret](prefect.md#secrets), so write "
        '`"env:NAME"` or `"block:NAME"`.',
    )


class ReportSettings(Section):
    """These names head the report on paper. They change no result."""

    client: Name | None = Field(
        default=None, description="The report is written for this client."
    )
    author: Name | None = Field(
        default=None, description="This author's name stands by the place to sign."
    )


class RunSettings(Section):
    """These settings control how a run uses the machine. They change no result."""

    engine: Literal["local", "dask"] = Field(
        default="local",
        description="`local` does the work in processes on this machine. `dask` hands "
        "it to a Dask cluster, and needs the package's `dask` extra.",
    )
    address: str | None = Field(
        default=None,
        description='With `engine = "dask"`, the work goes to the scheduler at this '
        "address. Without an address, a cluster is started on this machine.",
    )
    workers: int | None = Field(
        default=None,
        ge=1,
        le=60,
        description="A run uses at most this many worker processes. By default it "
        "uses one for each core, up to 8.",
    )
    keep_runs: int = Field(
        default=20,
        ge=2,
        description="This many of the latest runs stay readable with `--run` and "
        "`deform diff`. Older ones are removed.",
    )
    wait_seconds: float = Field(
        default=60.0,
        ge=0,
        description="If another run is using the same output folder, a run waits this "
        "many seconds for it before giving up.",
    )


class ScheduleSettings(Section):
    """These settings say when `deform serve` looks for new files."""

    interval_seconds: float = Field(
        default=300.0,
        ge=1,
        le=1e9,
        description="The service looks at the inbox at intervals of this many seconds.",
    )
    cron: str | None = Field(
        default=None,
        description="The service looks at the inbox at the times of this cron "
        'expression, such as `"0 6 * * *"` for 06:00 every day. Give either this or '
        "`interval_seconds`.",
    )
    timezone: str | None = Field(
        default=None,
        description="The times in `cron` are read in this time zone, or by default in "
        "`input.timezone`.",
    )
    settle_seconds: float = Field(
        default=5.0,
        ge=0,
        description="A file that changed within this many seconds may still be being "
        "written, so a scheduled run leaves it for the next one.",
    )

    _timezone = field_validator("timezone")(_known_time_zone)

    @model_validator(mode="after")
    def _one_rhythm(self) -> Self:
        if self.cron and "interval_seconds" in self.model_fields_set:
            raise ValueError("give either cron or interval_seconds")
        return self
