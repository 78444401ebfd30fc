"""The config's derived quantities, and its limits on those and on points."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from deformtasks.dates import required_time, time_of
from deformtasks.errors import ConfigError
from deformtasks.units import parse_duration

from .base import Name, Names, Section


class _DerivedKind(NamedTuple):
    """A kind's quantities, and whether it takes two points or at least three."""

    of_a_pair: bool
    quantities: tuple[str, ...]


# These repeat the core's kinds, since importing the core would slow the config's load.
KINDS = {
    "distance": _DerivedKind(True, ("change",)),
    "difference": _DerivedKind(True, ("difference", "slope")),
    "lean": _DerivedKind(True, ("lean_east", "lean_north")),
    "tilt": _DerivedKind(False, ("tilt_east", "tilt_north", "tilt")),
    "profile": _DerivedKind(False, ("deflection", "distortion")),
    "block": _DerivedKind(
        False, ("shift_east", "shift_north", "rotation", "shift_height", "rigid_p")
    ),
    "strain": _DerivedKind(
        False, ("strain_max", "strain_min", "strain_azimuth", "rotation")
    ),
    "track": _DerivedKind(False, ("cant", "twist")),
}
LIMIT_LEVELS = ("notice", "warning", "alarm")
"""From the least urgent to the most."""
DIRECTIONS = ("horizontal", "height", "total", "along", "across")
OF_BEHAVIOUR = ("irreversible", "residual")
_OF_POINTS = (*DIRECTIONS, "velocity", "difference", "rate", *OF_BEHAVIOUR)
_OF_SENSORS = ("value", "change", "rate", *OF_BEHAVIOUR)
_LENGTHS = ("horizontal", "total", "velocity")
_NEVER_NEGATIVE = ("tilt", "distortion", "rigid_p", "strain_azimuth")
_USUAL_WINDOW = "24h"
_MOST_POINTS = 300


class WatchedRate(NamedTuple):
    """What tells a subject's rates apart, as in the columns of the table `rates`."""

    of: str
    azimuth: float | None
    window: str


class Derived(Section):
    """Each entry asks for quantities of several points, such as a closure or a tilt.

    They are published in the table `derived`, and `[[limits]]` can watch them. See
    [derived quantities](derived.md).
    """

    name: Name = Field(
        min_length=1,
        description="The quantities are published under this name, and limits refer "
        "to it.",
    )
    kind: Literal[
        "distance", "difference", "lean", "tilt", "profile", "block", "strain", "track"
    ] = Field(
        description="A `distance`, a `difference` of height and a `lean` take two "
        "points. A `tilt`, a `profile`, a `block` and a `strain` take three or more. "
        "A `track` takes `left`, `right` and `base_m` instead."
    )
    points: Names = Field(
        default=[],
        max_length=_MOST_POINTS,
        description=f"These are the points' names, up to {_MOST_POINTS}, with no "
        "patterns. A lean's foot comes before its top, and a profile's points come in "
        "their order along it.",
    )

    left: Names | None = Field(
        default=None,
        description="A track has these points on its left rail, in their order.",
    )
    right: Names | None = Field(
        default=None,
        description="These are on its right rail, each opposite one of those.",
    )
    base_m: float | None = Field(
        default=None, gt=0, description="Its twist is taken over this many metres."
    )

    @model_validator(mode="before")
    @classmethod
    def _points_of_a_track(cls, entry: Any) -> Any:
        """A track's points are those of its left rail, and then those of its right."""
        if not isinstance(entry, dict) or entry.get("kind") != "track":
            return entry
        left, right = entry.get("left"), entry.get("right")
        if not (
            isinstance(left, list) and isinstance(right, list) and "base_m" in entry
        ):
            raise ValueError("a track needs the lists left and right, and base_m")
        if len(left) != len(right) or len(left) < 2:
            raise ValueError(
                "left and right need as many points, and at least two each"
            )
        if entry.get("points", left + right) != left + right:
            raise ValueError("a track has left and right, and no points")
        return entry | {"points": left + right}

    @model_validator(mode="after")
    def _enough_points(self) -> Self:
        if self.kind != "track" and (self.left or self.right or self.base_m):
            raise ValueError('left, right and base_m belong to kind = "track"')
        if len(set(self.points)) < len(self.points):
            raise ValueError("a point is named twice")
        if KINDS[self.kind].of_a_pair and len(self.points) != 2:
            raise ValueError(f"a {self.kind} needs exactly two points, each by name")
        if not KINDS[self.kind].of_a_pair and len(self.points) < 3:
            raise ValueError(f"a {self.kind} needs three points or more, each by name")
        return self


class Limit(Section):
    """Each entry sets an engineering limit on points, sensors or a derived quantity.

    It is held against the measured value, whether or not that is statistically
    significant. Give one or more of `notice`, `warning` and `alarm`. See
    [limits](alarms.md#limits).
    """

    points: Names = Field(
        default=["*"],
        min_length=1,
        description="The limit watches these points, given by name or by a pattern "
        'such as `"S*"`. A `difference` needs exactly two names, and no pattern.',
    )
    derived: Name | None = Field(
        default=None,
        description="In place of points, the limit watches the `[[derived]]` entry "
        "with this name.",
    )
    sensors: Names | None = Field(
        default=None,
        min_length=1,
        description="In place of points, the limit watches these sensors, given by "
        "name or by a pattern.",
    )
    quantity: str = Field(
        description="The limit applies to the displacement from the zero epoch, in mm: "
        "its length in plan (`horizontal`), its vertical part, positive upward "
        "(`height`), its whole length (`total`), or its part `along` the structure's "
        "axis or `across` it, positive to the right. `difference` is the first "
        "point's change of height minus the second's, in mm. `velocity` is the "
        "point's speed in mm a year, and `rate` is in mm a day. `irreversible` is the "
        "displacement that the conditions do not explain, and `residual` is the "
        "displacement less the expected one. With `derived`, it is `rate` or one of "
        "that entry's quantities. With `sensors`, it is the reading's `value`, its "
        "`change`, its `rate` a day, `irreversible` or `residual`. Those are in their "
        "own units.",
    )
    of: str | None = Field(
        default=None,
        description="The `rate`, `irreversible` or `residual` of points is that of "
        "`height`, `horizontal`, `total`, `along` or `across`, by default `total`. "
        "With `derived`, a `rate` is that of one of the entry's quantities, which has "
        "to be given.",
    )
    window: str | None = Field(
        default=None,
        description='A `rate` is fitted over this time, such as `"6h"` or `"7d"`. The '
        f'default is `"{_USUAL_WINDOW}"`.',
    )
    notice: float | None = Field(
        default=None,
        gt=0,
        description="The level is `notice` once the quantity is past this value. It "
        "must not be beyond `warning` or `alarm`.",
    )
    warning: float | None = Field(
        default=None,
        gt=0,
        description="The level is `warning` once the quantity is past this value. It "
        "must not be beyond `alarm`. A `rigid_p` passes its limits by falling below.",
    )
    alarm: float | None = Field(
        default=None,
        gt=0,
        description="The level is `alarm` once the quantity is past this value.",
    )
    azimuth: float | None = Field(
        default=None,
        description="The structure's axis runs in this direction, in degrees "
        "clockwise from north. Without it, `along` and `across` take each point's "
        "`axis_deg` from the points file.",
    )
    sign: Literal["both", "positive", "negative"] = Field(
        default="both",
        description="`both` watches movement either way, and `positive` or `negative` "
        "only that way: settlement is a `negative` `height`. A length, such as "
        "`horizontal`, `total` or `velocity`, is never negative, so that is refused.",
    )
    since: Name | None = Field(
        default=None,
        alias="from",
        description="The limit is in force for the epochs from this date or time on, "
        "in `input.timezone`.",
    )
    until: Name | None = Field(
        default=None,
        description="It is in force for the epochs before this date or time. The first "
        "later epoch clears its open events.",
    )
    stage: Name | None = Field(
        default=None,
        description="The stage of the works has this name, which events, charts and "
        "reports repeat.",
    )

    def times(self, timezone: str) -> tuple[dt.datetime | None, dt.datetime | None]:
        """Return the times of `from` and `until`, each None if it is not given."""
        since, until = (
            time_of(text, timezone) if text else None
            for text in (self.since, self.until)
        )
        return since, until

    def is_in_force(self, time: dt.datetime | None, timezone: str) -> bool:
        """Return whether it applies to an epoch, which may have no `time`."""
        since, until = self.times(timezone)
        if time is None:
            return not (since or until)
        return not (since and time < since) and not (until and time >= until)

    def has_ended(self, time: dt.datetime | None, timezone: str) -> bool:
        """Return whether an epoch at `time` is too late for it."""
        until = self.times(timezone)[1]
        return bool(time and until and time >= until)

    @property
    def measure(self) -> str:
        """The watched quantity or, for a rate or a part, what it is `of`."""
        is_of_another = self.quantity in ("rate", *OF_BEHAVIOUR) and not self.sensors
        return (self.of or "total") if is_of_another else self.quantity

    @property
    def needs_axes(self) -> bool:
        """Whether it takes each point's own axis, from the points file."""
        is_directed = self.measure in ("along", "across") and self.derived is None
        return is_directed and self.azimuth is None

    @property
    def window_seconds(self) -> float:
        """The length of a rate's window, in seconds."""
        return parse_duration(self.window or _USUAL_WINDOW)

    @property
    def rate(self) -> WatchedRate | None:
        """The rate that it watches, if it does."""
        if self.quantity != "rate":
            return None
        of = "value" if self.sensors else self.measure
        return WatchedRate(of, self.azimuth, self.window or _USUAL_WINDOW)

    @property
    def bounds(self) -> dict[str, float]:
        """The value of each level that is set: from the least urgent on."""
        levels = {name: getattr(self, name) for name in LIMIT_LEVELS}
        return {name: bound for name, bound in levels.items() if bound is not None}

    @field_validator("window")
    @classmethod
    def _known_window(cls, text: str | None) -> str | None:
        parse_duration(text or _USUAL_WINDOW)
        return text

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._check_bounds()
        takes_of = self.quantity in ("rate", *OF_BEHAVIOUR)
        if (self.quantity != "rate" and self.window) or (self.of and not takes_of):
            raise ValueError(
                'of and window belong to quantity = "rate", and of to "irreversible" '
                'and "residual" too'
            )
        if self.sensors:
            self._check_sensors()
        elif self.derived is None:
            self._check_points()
        elif "points" in self.model_fields_set:
            raise ValueError("give either points or derived")
        elif self.quantity in OF_BEHAVIOUR:
            raise ValueError(f"a derived quantity has no {self.quantity}")
        elif self.quantity == "rate" and not self.of:
            raise ValueError("say which of its quantities the rate is of")
        elif self.sign == "negative" and self.quantity in _NEVER_NEGATIVE:
            raise ValueError(
                f"{self.quantity} is never negative, so this limit could never fire. "
                "Leave sign out"
            )
        return self

    def _check_bounds(self) -> None:
        bounds = list(self.bounds.values())
        if not bounds:
            raise ValueError("give a warning, an alarm or a notice")
        if self.quantity != "rigid_p":
            for lower, higher in pairwise(self.bounds):
                if self.bounds[lower] > self.bounds[higher]:
                    raise ValueError(f"the {lower} is above the {higher}")
        elif bounds[0] >= 1 or bounds != sorted(bounds, reverse=True):
            raise ValueError(
                "rigid_p is a probability that falls as the block bends. Give a "
                "warning below 1, and an alarm below that"
            )
        if self.quantity == "strain_azimuth" and bounds[-1] >= 180:
            raise ValueError("strain_azimuth is below 180, so this could never fire")

    def _check_sensors(self) -> None:
        if self.derived or "points" in self.model_fields_set:
            raise ValueError("give only one of points, sensors and derived")
        if self.quantity not in _OF_SENSORS:
            raise ValueError(f"a sensor's quantity is one of {', '.join(_OF_SENSORS)}")
        if self.of or self.azimuth is not None:
            raise ValueError("a sensor has one value, so leave out of and azimuth")

    def _check_points(self) -> None:
        if self.quantity not in _OF_POINTS:
            raise ValueError(
                f"quantity is one of {', '.join(_OF_POINTS)}. Any other needs derived "
                "or sensors"
            )
        if self.of and self.measure not in DIRECTIONS:
            raise ValueError(f"of is one of {', '.join(DIRECTIONS)}")
        if self.sign == "negative" and self.measure in _LENGTHS:
            raise ValueError(
                f"{self.measure} is a length and is never negative, so this limit "
                'could never fire. Leave sign out. For settlement, watch "height", or '
                'a "rate" with of = "height"'
            )
        if self.quantity == "difference":
            if len(set(self.points)) != 2 or len(self.points) != 2:
                raise ValueError("difference needs exactly two points")
            if any(wildcard in "".join(self.points) for wildcard in "*?"):
                raise ValueError("difference needs two names, and no pattern")

    def problem_with_times(self, timezone: str) -> str | None:
        """Return an error text if `from` and `until` are not times in that order."""
        try:
            since, until = (
                None if text is None else required_time(text, timezone, key)
                for key, text in (("from", self.since), ("until", self.until))
            )
        except ConfigError as error:
            return f"has a wrong date: {error}"
        if since and until and since >= until:
            return "could never fire: its until must be later than its from"
        return None

    def problem_with(self, entries: Sequence[Derived]) -> str | None:
        """Return an error text if no derived entry has the watched quantity."""
        if self.derived is None:
            return None
        kinds = {entry.name: entry.kind for entry in entries}
        if self.derived not in kinds:
            known = ", ".join(kinds) or "none"
            return f"watches {self.derived!r}, but the [[derived]] entries are: {known}"
        quantities = KINDS[kinds[self.derived]].quantities
        if self.measure not in quantities:
            known = ", ".join(quantities)
            return f"watches {self.measure}, but {self.derived!r} has: {known}"
        if self.quantity == "rate" and self.of == "rigid_p":
            return "watches the rate of rigid_p, which has none"
        return None


def published_window(limits: Sequence[Limit]) -> float:
    """Return the window of the published rates: the limits' shortest, in seconds."""
    rates = [each for each in limits if each.quantity == "rate" and not each.sensors]
    windows = [limit.window_seconds for limit in rates]
    return min(windows, default=parse_duration(_USUAL_WINDOW))
