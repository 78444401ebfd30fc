"""Read the file that `paths.sensors` names."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformtasks.readers.spreadsheet.finding import side_table
from deformtasks.readers.spreadsheet.header import Layout
from deformtasks.readers.spreadsheet.values import Values
from deformtasks.readers.spreadsheet.vocabulary import SENSOR_COLUMNS
from deformtasks.site.config import InputSettings
from deformtasks.text import plain_name

MOST_SENSORS = 2000
_LAYOUT = Layout(
    SENSOR_COLUMNS,
    is_header=lambda names: {"sensor", "unit", "sigma"} <= names,
    expected="sensor, kind, unit and sigma",
)


class Sensor(NamedTuple):
    """An instrument with one value.

    Attributes
    ----------
    name, kind, unit : str
        As the user wrote them.
    sigma : float
        The stated standard deviation of one reading, in `unit`.
    place : tuple of float
        Its east, north and height in metres, each NaN if it is not given.
    """

    name: str
    kind: str
    unit: str
    sigma: float
    place: tuple[float, ...]


def read_sensors(data: bytes, settings: InputSettings) -> list[Sensor]:
    """Read a list of sensors, in CSV or a workbook."""
    sheet = side_table(data, _LAYOUT, settings)
    values = Values(sheet, settings)
    rows = values.all_rows
    names = list(map(plain_name, sheet.text("sensor"), sheet.lines))
    values.refuse(
        rows >= MOST_SENSORS, rows, f"the limit is {MOST_SENSORS:,} sensors for a site"
    )
    values.refuse(np.equal(names, ""), rows, "the sensor has no name. Fill it in")
    is_first = np.isin(rows, np.unique(names, return_index=True)[1])
    values.refuse(~is_first, rows, "sensor {} is listed twice. Keep one", "sensor")
    units = sheet.text("unit")
    values.refuse(np.equal(units, ""), rows, "sensor {} has no unit. Give it", "sensor")
    sigmas = values.numbers("sigma", rows)
    values.refuse(
        ~(sigmas > 0),
        rows,
        "sensor {} needs a sigma above 0: the precision of one reading, in its unit",
        "sensor",
    )
    places = map(tuple, values.coordinates("sensor").tolist())
    return list(map(Sensor, names, sheet.text("kind"), units, sigmas.tolist(), places))
