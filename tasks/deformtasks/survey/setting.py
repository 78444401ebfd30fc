"""What is known of a site before one of its epochs is read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from deformtasks.readers.survey import Listed
from deformtasks.readers.weather_file import Weather

# East, north and height, in metres.
Place = tuple[float, float, float]
_T = TypeVar("_T")


@dataclass(frozen=True)
class Setting:
    """All that an adjustment needs, beside its readings and the config.

    Attributes
    ----------
    listed : mapping of str to Listed, or None
        The points file, or None if the site has none.
    baseline : mapping of str to Place, or None
        The baseline's adjusted coordinates, for what the points file leaves out.
    level : float or None
        The height that the baseline's sights were reduced to, if any.
    origin : (float, float) or None
        The latitude and longitude of the plane that geocentric positions are put in.
    weather : Weather or None
        The site's weather file, if it has one.
    time : float or None
        The epoch's time in seconds since 1970, for readings that have none.
    """

    listed: Mapping[str, Listed] | None = None
    baseline: Mapping[str, Place] | None = None
    level: float | None = None
    weather: Weather | None = None
    time: float | None = None
    origin: tuple[float, float] | None = None

    def only(self, names: Iterable[str]) -> Setting:
        """Keep only the named points, so that editing others recomputes nothing.

        Leading zeros in names are ignored.
        """
        bare = {name.lstrip("0") for name in names}

        def narrowed(known: Mapping[str, _T]) -> dict[str, _T]:
            return {name: known[name] for name in known if name.lstrip("0") in bare}

        # An empty points file is not the same as none: it makes every point auxiliary.
        listed = None if self.listed is None else narrowed(self.listed)
        baseline = narrowed(self.baseline or {})
        return replace(self, listed=listed, baseline=baseline or None)

    def during(
        self, time: float | None, spans: Iterable[tuple[float, float]]
    ) -> Setting:
        """Keep only one epoch's weather, so that later weather recomputes nothing.

        `time` is the epoch's time, and `spans` has the first and last time in each of
        its files. All are in seconds since 1970.
        """
        if self.weather is None:
            return self
        times = [end for span in spans for end in span]
        if time is not None:
            times.append(time)
        weather = self.weather.around(min(times, default=0), max(times, default=0))
        return replace(self, weather=weather, time=time)
