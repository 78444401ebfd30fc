"""Recognise a JobXML file, and go through its field book.

Trimble's schema says that values are in metres and degrees, whatever units the job
displays. The distances are raw: they lack the prism constant, and usually the
atmospheric correction (ppm).
"""

from __future__ import annotations

import datetime as dt
import math
import re
from functools import partial

from deformtasks.errors import Faults, InputError, quoted
from deformtasks.readers.elements import Element, parse_xml
from deformtasks.readers.fields import seconds_of
from deformtasks.readers.instruments.sight import Sight
from deformtasks.readers.instruments.stations import StationBook
from deformtasks.readers.source import Source
from deformtasks.readers.survey import Survey
from deformtasks.units import DEGREE, HOUR

from .gnss import add_gnss, grid_place

_SIGNATURE = re.compile(r"<(\w+:)?JOBFile\b")
# With these methods the instrument is not pointed at the point itself.
_BESIDE_THE_POINT = (
    "DistanceOffset",
    "DualPrismOffset",
    "CircularObject",
    "RemoteObject",
)
_KELVIN = 273.16
# In ppm for each hPa per kelvin, at a distance meter's wavelength.
_USUAL_PPM_FACTOR = 80.0
_CURVATURE_SHOWS = 120.0  # metres, at which the earth's curvature is 1 mm


def recognise(source: Source) -> bool:
    """Return whether `source` is XML whose root is `<JOBFile>`."""
    return source.head.lstrip().startswith("<") and bool(_SIGNATURE.search(source.head))


def read(source: Source) -> Survey:
    """Return the survey in `source`, or raise InputError."""
    root = parse_xml(source.data, source.settings.encoding)
    job = _JobXmlParser(source, root)
    with Faults() as faults:
        for record in root.child("FieldBook").children:
            with faults.noted():
                job.enter(record)
    for point in root.child("Reductions").children:
        name, place = point.child("Name").text, grid_place(point.child("Grid"))
        if job.has_points or point.child("SurveyMethod").text == "KeyedIn":
            job.book.record(name, place)
        else:
            job.book.add_stored(point.line, name, place)
    return job.book.finish(source.is_log)


class _JobXmlParser:
    """Takes the field book's records in order. They refer to each other by `ID`."""

    def __init__(self, source: Source, root: Element) -> None:
        self.book = StationBook()
        self.has_points = False
        self._settings = source.settings
        self._by_id: dict[tuple[str, str], Element] = {}
        self._latest: dict[str, Element] = {}
        self._points: dict[str, Element] = {}
        self._station: Element | None = None
        self._backsight: Element | None = None
        environment = root.child("Environment")
        self._latest["TimeZoneRecord"] = environment.child("TimeZone")
        self._latest["UnitsRecord"] = environment.child("DisplaySettings")

    def enter(self, record: Element) -> None:
        self._by_id[record.tag, record.word("ID")] = self._latest[record.tag] = record
        if record.tag == "StationRecord":
            self.book.note_scale(record.line, record.value("ScaleFactor"))
        elif record.tag == "PointRecord":
            self.has_points = True
            self._point(record)

    def _linked(self, record: Element, link: str, tag: str) -> Element:
        """The record whose ID is in the child `link`, or else the latest one."""
        identity = record.child(link).text
        if identity and (tag, identity) not in self._by_id:
            raise InputError(
                f"<{link}> {quoted(identity)} names no <{tag}> above it. Export the "
                "job again",
                record.child(link).line,
            )
        return self._by_id[tag, identity] if identity else self._last(tag)

    def _last(self, tag: str) -> Element:
        return self._latest.setdefault(tag, Element(tag, {}, 0))

    def _point(self, record: Element) -> None:
        book, name, line = self.book, record.child("Name").text, record.line
        is_measured = any(map(record.has, ("Circle", "ECEFDeltas", "ECEF")))
        if record.child("Deleted").text == "true":
            if is_measured:
                book.remarks.add(line, "a point that was deleted is left out", name)
            return
        self._points[name] = record
        book.in_force.set(time=self._time(record))
        if record.child("Method").text in _BESIDE_THE_POINT:
            book.remarks.add(line, "a point measured with an offset is left out", name)
        elif record.has("Circle"):
            self._sight(record, name)
        elif is_measured:
            linked = partial(self._linked, tag="AntennaRecord", link="AntennaID")
            reference = self._linked(record, "ReferenceRecordID", "ReferenceRecord")
            antennas = linked(reference), linked(record)
            base = self._points.get(record.child("RTK_Base").text)
            add_gnss(book, record, base, antennas, self._settings)
        elif any(
            map(record.has, ("MTA", "LevelData", "ReducedLevelData", "LaserOffset"))
        ):
            book.expect(line, name)
        for tag in ("Grid", "ComputedGrid"):
            book.record(name, grid_place(record.child(tag)))

    def _time(self, record: Element) -> float:
        try:
            local = dt.datetime.fromisoformat(record.word("TimeStamp"))
        except ValueError:
            return math.nan
        hours = self._last("TimeZoneRecord").value("HoursToUTC")
        if (offset := local.utcoffset()) is not None:
            hours = -offset.total_seconds() / HOUR
        if not abs(hours) < 24:
            return seconds_of(local, self._settings.timezone)
        return seconds_of(local, "UTC") + hours * HOUR

    def _sight(self, record: Element, name: str) -> None:
        book, circle = self.book, record.child("Circle")
        in_gon = self._last("UnitsRecord").child("AngleUnits").text == "Gons"
        unit = "gon" if in_gon else "deg"
        station = self._linked(record, "StationID", "StationRecord")
        self._follow_set_up(record, station, unit)
        target = self._linked(record, "TargetID", "TargetRecord")
        height = target.value("TargetHeight")
        book.set_height(target.line or record.line, "to_height", height)
        book.in_force.prism = target.value("PrismConstant")
        book.in_force.prism_applied = False
        air = self._air_of(station)
        self._follow_weather(record, air)
        sight = Sight(
            record.line,
            name,
            unit,
            direction=circle.value("HorizontalCircle") * DEGREE,
            zenith=circle.value("VerticalCircle") * DEGREE,
            slope=circle.value("EDMDistance"),
        )
        book.add(sight)
        is_curved = air.child("ApplyEarthCurvatureCorrection").text == "true"
        if is_curved and sight.slope > _CURVATURE_SHOWS:
            cause = (
                "the job's own heights allow for the earth's curvature; ours do so "
                "only with corrections.curvature"
            )
            book.remarks.add(air.line, cause)

    def _air_of(self, station: Element) -> Element:
        """The station's atmosphere record, or a later one if there is one."""
        latest = self._last("AtmosphereRecord")
        if latest.line > station.line:
            return latest
        return self._linked(station, "AtmosphereID", "AtmosphereRecord")

    def _follow_set_up(self, record: Element, station: Element, unit: str) -> None:
        bearing = self._linked(record, "BackBearingID", "BackBearingRecord")
        if station is not self._station:
            self._station = station
            line = station.line or record.line
            self.book.set_up(line, station.child("StationName").text)
            self.book.set_height(line, "from_height", station.value("TheodoliteHeight"))
        is_its_own = bearing.child("Station").text in ("", self.book.station)
        if bearing is not self._backsight and bearing.line and is_its_own:
            self._backsight = bearing
            circle = bearing.value("Face1HorizontalCircle") * DEGREE
            azimuth = circle + bearing.value("OrientationCorrection") * DEGREE
            target = bearing.child("BackSight").text
            self.book.orient(Sight(bearing.line, target, unit, circle), azimuth)

    def _follow_weather(self, record: Element, air: Element) -> None:
        """Update the weather. With a barometer, each point has its own pressure."""
        in_force = self.book.in_force
        for source in (air, record):
            in_force.set(
                temperature=source.value("Temperature"),
                pressure=source.value("Pressure"),
            )
        in_force.weather_applied = air.child("ApplyPPMToRawDistances").text == "false"
        change = _density(air.value("Pressure"), air.value("Temperature"))
        change -= _density(in_force.pressure, in_force.temperature)
        in_force.ppm = math.nan if in_force.weather_applied else air.value("PPM")
        if math.isfinite(change):
            in_force.ppm += _USUAL_PPM_FACTOR * change


def _density(pressure: float, celsius: float) -> float:
    return pressure / (_KELVIN + celsius) if celsius > -100 else math.nan
