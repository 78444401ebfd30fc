"""Recognise and read a .gkf file, whose elements nest like this:

<gama-local>
  <network>                   the axes, the sense of angles, the epoch
    <parameters>              the unit sigma, and which variance to use
    <points-observations>     the default sigmas
      <point>                 read by `points`
      <obs>, <vectors>, ...   a cluster of observations
        <direction>, ...      read by `observations`
        <cov-mat>             read by `covariance`
"""

from __future__ import annotations

import datetime as dt
import math
import re
from dataclasses import dataclass, field

from deformcore.network import Kind
from deformtasks.errors import InputError
from deformtasks.readers.axes import headings_of
from deformtasks.readers.checks import refuse_impossible
from deformtasks.readers.elements import Element, parse_xml
from deformtasks.readers.source import Source
from deformtasks.readers.survey import (
    Correlation,
    Observation,
    Survey,
    table_from_rows,
)

from .covariance import read_covariance
from .observations import (
    SIGHT_KINDS,
    Conventions,
    Converted,
    read_components,
    read_default_sigmas,
    read_sight,
)
from .points import PointList
from .undeclared import without_undeclared

# The clusters, and the observations that each may hold.
_CLUSTERS = {
    "obs": tuple(SIGHT_KINDS),
    "height-differences": ("dh",),
    "vectors": ("vec",),
    "coordinates": ("point",),
}
_AXES_CHOICES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
_ELLIPSOID = (
    "the latitude and the ellipsoid are not used. Gama reduces the sights for them, so "
    "its results differ; set corrections.curvature to allow for the earth's shape."
)
_DECIMAL_YEAR = re.compile(r"(19|20)[0-9]{2}(\.[0-9]*)?")


@dataclass
class _Contents:
    """What has been read so far."""

    points: PointList
    rows: list[Observation] = field(default_factory=list)
    correlations: list[Correlation] = field(default_factory=list)


def recognise(source: Source) -> bool:
    """Accept any XML, so that `read` can explain why other XML is not a .gkf."""
    return source.head.lstrip().startswith("<")


def read(source: Source) -> Survey:
    """Read a .gkf file, converting to east, north, height and clockwise angles."""
    network = _network(parse_xml(source.data, source.settings.encoding))
    axes = network.choice("axes-xy", _AXES_CHOICES)
    sense = network.choice("angles", ("left-handed", "right-handed"))
    sections = list(network.each("description", "parameters", "points-observations"))
    parameters = _parameters(network)
    unit_sigma = parameters.number("sigma-apr", 10.0)
    variance = parameters.choice("sigma-act", ("aposteriori", "apriori"))

    headings = headings_of(axes)
    contents = _Contents(PointList(headings))
    for section in sections:
        conventions = Conventions(
            headings,
            clockwise=sense == "left-handed",
            unit_sigma=unit_sigma,
            default_sigmas=read_default_sigmas(section),
        )
        if section.tag == "points-observations":
            _add_section(contents, section, conventions)

    observations = table_from_rows(contents.rows)
    refuse_impossible(observations)
    survey = Survey(
        observations,
        contents.correlations,
        contents.points.listed(),
        times=_times(network),
        axes=axes,
        variance=variance,
    )
    survey = without_undeclared(survey, contents.points)
    if {"latitude", "ellipsoid"} & parameters.attributes.keys():
        survey.notes.append((parameters.line, _ELLIPSOID))
    is_zenith = observations["kind"] == Kind.ZENITH
    if (is_zenith & (observations["value"] > math.pi)).any():
        survey.averaging = "faces"
    return survey


def _network(root: Element) -> Element:
    if root.tag not in ("gama-local", "gama-xml") or len(root.children) != 1:
        raise InputError(
            f"<{root.tag}> is not GNU Gama's <gama-local> with one <network>", root.line
        )
    return next(root.each("network"))


def _parameters(network: Element) -> Element:
    """Merge all `<parameters>` elements. Later attributes replace earlier ones."""
    merged = Element("parameters", {}, network.line)
    for section in network.children:
        if section.tag == "parameters":
            merged.attributes |= section.attributes
            merged.line = section.line
    return merged


def _add_section(
    contents: _Contents, section: Element, conventions: Conventions
) -> None:
    for element in section.each("point", *_CLUSTERS):
        if element.tag == "point":
            contents.points.add(element)
        else:
            _add_cluster(contents, element, conventions)


def _add_cluster(
    contents: _Contents, cluster: Element, conventions: Conventions
) -> None:
    first = len(contents.rows)
    label = str(first)
    members: list[Converted] = []
    matrix = None
    for element in cluster.each(*_CLUSTERS[cluster.tag], "cov-mat"):
        if element.tag == "cov-mat":
            matrix = element
        elif element.tag == "vec":
            station, target = element.word("from"), element.word("to")
            members += read_components(element, station, target, conventions.headings)
        elif element.tag == "point":
            name = contents.points.add(element, observed=True)
            members += read_components(element, name, name, conventions.headings)
        else:
            members.append(read_sight(element, cluster, label, conventions))

    if matrix is not None:
        scales = [member.scale for member in members]
        covariance = read_covariance(matrix, scales, first)
        for member, sigma in zip(members, covariance.sigmas):
            member.observation.sigma = sigma
        contents.correlations += covariance.correlations
    contents.rows += [member.observation for member in members]


def _times(network: Element) -> dict[str, dt.datetime]:
    """The survey's time, if the network's `epoch` is a decimal year."""
    epoch = network.word("epoch")
    if not _DECIMAL_YEAR.fullmatch(epoch):
        return {}
    start = dt.datetime(int(epoch[:4]), 1, 1, tzinfo=dt.UTC)
    end = start.replace(year=start.year + 1)
    return {"": start + (end - start) * (float(epoch) % 1)}
