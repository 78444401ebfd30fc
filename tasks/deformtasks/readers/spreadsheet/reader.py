"""Observations in a spreadsheet: one to a row (the long form), or a sighting to a row (the field book)."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from deformcore.network import Array, Kind
from deformtasks.errors import InputError, quoted
from deformtasks.readers.reduction.faces import reduce_faces
from deformtasks.readers.survey import Note, Survey, refuse_impossible, table
from deformtasks.site.config import InputSettings
from deformtasks.units import (
    ANGLE_TYPES,
    ANGLE_UNITS,
    FULL_ANGLE_UNITS,
    LENGTH_UNITS,
    SMALL_UNIT,
    TYPES,
)

from .fieldbook import MEASURED, fill_blanks, settle_columns
from .sheet import Layout, Sheet
from .values import Values
from .vocabulary import OBSERVATION_COLUMNS, TYPE_WORDS, squeezed, unit_of


def _is_header(names: set[str]) -> bool:
    sight = "from" in names and not names.isdisjoint({"to", "point"})
    if "type" in names and sight:
        return True
    position = not names.isdisjoint({"point", "from", "to"}) and (
        {"east", "north"} <= names or {"x", "y"} <= names
    )
    return (
        position
        or {"point", "height"} <= names
        or (sight and not names.isdisjoint({*MEASURED, "d_east", "d_x"}))
    )


LAYOUT = Layout(
    OBSERVATION_COLUMNS,
    _is_header,
    "type, from, to and value, or a field book's station, target and hz",
)


class _Reader:
    def __init__(self, sheet: Sheet, settings: InputSettings) -> None:
        self.sheet, self.settings, self.values = (
            sheet,
            settings,
            Values(sheet, settings),
        )
        self.parts: list[dict[str, Any]] = []
        self.correlations: list[tuple[int, int, float]] = []
        self.size = 0

    def add(
        self, kind: int, rows: Array, value: Array, sigma: Array, unit: str = "m"
    ) -> Array:
        """Append observations, and return their numbers."""
        self.parts.append(
            {
                "row": rows,
                "kind": np.full(len(rows), kind),
                "value": value,
                "sigma": sigma,
                "unit": np.full(len(rows), unit, object),
            }
        )
        self.size += len(rows)
        return np.arange(self.size - len(rows), self.size)

    def scalars(
        self, name: str, column: str, rows: Array, unit: str | None = None
    ) -> None:
        values, angular = self.values, name in ANGLE_TYPES
        if unit and unit not in (FULL_ANGLE_UNITS if angular else LENGTH_UNITS):
            raise values.error(f"{unit} is no unit for {name}. Correct it", rows[0])
        if angular:
            value, unit = values.angles(column, rows, name, unit)
            scale = values.factor("sigma", ANGLE_UNITS, ANGLE_UNITS[SMALL_UNIT[unit]])
        else:
            value = values.numbers(column, rows, name) * LENGTH_UNITS.get(
                unit or "", values.factor(column, LENGTH_UNITS, 1.0)
            )
            unit, scale = "m", values.factor("sigma", LENGTH_UNITS, 1e-3)
        sigma = values.numbers("sigma", rows) * scale
        # In a field book an empty cell, or a distance of 0, is something that was not measured.
        keep = (
            slice(None)
            if column == "value"
            else ~np.isnan(value) & ((value != 0) | ("distance" not in name))
        )
        self.add(Kind[name.upper()], rows[keep], value[keep], sigma[keep], unit)

    def triples(self, name: str, rows: Array) -> None:
        """Vectors or positions: up to three correlated components to a row."""
        values, sheet, vector = self.values, self.sheet, name == "vector"
        geocentric = vector and "d_x" in sheet and "d_east" not in sheet
        axes = (
            ("x", "y", "z")
            if geocentric
            else (*(("east", "north") if vector else values.plan_axes()), "height")
        )
        columns = [("d_" if vector else "") + axis for axis in axes]
        if vector and "d_height" not in sheet and not geocentric:
            columns[2] = (
                "d_z" if "d_z" in sheet else "height_difference"
            )  # dz or dh, beside de and dn
        value = np.column_stack([values.lengths(column, rows) for column in columns])
        missing = np.isnan(value)
        incomplete = (
            missing.all(axis=1)
            | (missing[:, 0] != missing[:, 1])
            | (geocentric & missing.any(axis=1))
        )
        values.refuse(
            incomplete,
            rows,
            f"{name} needs values in the columns {', '.join(columns)}. Fill them in",
        )
        if not geocentric and "sigma_z" in sheet:
            axes = (*axes[:2], "z")
        sigma = np.column_stack(
            [values.lengths(f"sigma_{axis}", rows, 1e-3) for axis in axes]
        )
        sigma = np.where(
            np.isnan(sigma), values.lengths("sigma", rows, 1e-3)[:, None], sigma
        )
        values.refuse(
            ((sigma <= 0) & ~missing).any(axis=1),
            rows,
            "a sigma is zero or negative. Give the precision",
        )
        correlation = np.tile(np.eye(3), (len(rows), 1, 1))
        for i, j in combinations(range(3), 2):
            pair = "_".join(
                sorted(
                    (axes[i], axes[j]),
                    key=("x", "y", "z", "east", "north", "height").index,
                )
            )
            rho = (
                values.numbers(f"cov_{pair}", rows) / 1e6 / (sigma[:, i] * sigma[:, j])
            )
            rho = np.where(np.isnan(rho), values.numbers(f"corr_{pair}", rows), rho)
            correlation[:, i, j] = correlation[:, j, i] = np.nan_to_num(rho) * ~(
                missing[:, i] | missing[:, j]
            )
        impossible = np.linalg.eigvalsh(correlation)[:, 0] < 1e-9
        values.refuse(
            impossible,
            rows,
            "these correlations are impossible. Each lies between -1 and 1",
        )
        if geocentric:
            value, sigma, correlation = self._to_local(rows, value, sigma, correlation)
        numbers = np.zeros(value.shape, int)
        for axis, there in enumerate(~missing.T):
            kind = (Kind.VECTOR_EAST if vector else Kind.EAST) + axis
            numbers[there, axis] = self.add(
                kind, rows[there], value[there, axis], sigma[there, axis]
            )
        row, a, b = np.nonzero(np.abs(np.triu(correlation, 1)) > 1e-12)
        self.correlations += zip(
            numbers[row, a].tolist(),
            numbers[row, b].tolist(),
            correlation[row, a, b].tolist(),
        )

    def _to_local(
        self, rows: Array, value: Array, sigma: Array, correlation: Array
    ) -> tuple[Array, Array, Array]:
        if self.settings.latitude is None or self.settings.longitude is None:
            raise self.values.error(
                "geocentric vectors need input.latitude and input.longitude. Set them",
                rows[0],
            )
        partial = np.isnan(sigma).sum(axis=1) % 3 > 0
        self.values.refuse(
            partial, rows, "a geocentric vector needs all three sigmas, or none"
        )
        phi, lam = np.radians([self.settings.latitude, self.settings.longitude])
        up = np.array(
            [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
        )
        east = np.array([-np.sin(lam), np.cos(lam), 0.0])
        turn = np.array([east, np.cross(up, east), up])
        covariance = (
            turn @ (correlation * sigma[:, :, None] * sigma[:, None, :]) @ turn.T
        )
        sigma = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
        return (
            value @ turn.T,
            sigma,
            np.nan_to_num(covariance / sigma[:, :, None] / sigma[:, None, :]),
        )

    def _by_type_and_unit(self) -> Iterator[tuple[str, str | None, Array]]:
        groups: dict[tuple[str, str], list[int]] = defaultdict(list)
        for row, key in enumerate(
            zip(self.sheet.text("type"), self.sheet.text("unit"))
        ):
            groups[key].append(row)
        for (word, unit), members in groups.items():
            if unit and unit_of(unit) is None:
                raise self.values.error(
                    f"the unit {quoted(unit)} is not read. Use m, gon, deg or dms",
                    members[0],
                )
            yield word, unit_of(unit), np.array(members)

    def long_form(self, planned: bool) -> None:
        for word, unit, rows in self._by_type_and_unit():
            if (name := TYPE_WORDS.get(squeezed(word))) is None:
                raise self.values.error(
                    f"{quoted(word)} is no observation type. Use {', '.join(TYPES)}",
                    rows[0],
                )
            if unit not in (None, "m") and name in ("vector", "coordinates"):
                raise self.values.error(
                    f"name the unit of a {name} row in the header, as in d_east [mm]",
                    rows[0],
                )
            if planned:
                self.planned(name, rows)
            elif name in ("vector", "coordinates"):
                self.triples(name, rows)
            else:
                self.scalars(name, "value", rows, unit)

    def planned(self, name: str, rows: Array) -> None:
        """Sights with no values."""
        sigma, unit = self.values.numbers("sigma", rows), "m"
        if name in ANGLE_TYPES:
            unit = "gon" if self.settings.angle_unit == "gon" else "deg"
            unitless = ~np.isnan(sigma) & (self.settings.angle_unit is None)
            self.values.refuse(
                unitless, rows, "this sigma has no unit. Set input.angle_unit"
            )
        first = {"vector": Kind.VECTOR_EAST, "coordinates": Kind.EAST}.get(name)
        for kind in range(first, first + 3) if first else [Kind[name.upper()]]:
            self.add(
                kind,
                rows,
                np.full(len(rows), np.nan),
                sigma * (ANGLE_UNITS | LENGTH_UNITS)[SMALL_UNIT[unit]],
                unit,
            )

    def wide_form(self) -> None:
        sheet, rows = self.sheet, self.values.all_rows
        if "from" in sheet:
            fill_blanks(sheet)
        if ("d_east" in sheet or "d_x" in sheet) and "direction" not in sheet:
            self.triples("vector", rows)
        elif names := settle_columns(sheet):
            for column, remedy in (
                ("sigma", "use [precision]"),
                ("unit", "name the units in the header"),
            ):
                if len(names) > 1 and any(sheet.text(column)):
                    raise InputError(
                        f"one {column} cannot serve a row of several types. Remove it, and {remedy}"
                    )
            for name in names:
                for _, unit, members in self._by_type_and_unit():
                    self.scalars(name, name, members, unit)
        else:
            self.triples("coordinates", rows)

    def notes(self) -> list[Note]:
        """What was left out, though it looks as if it mattered."""
        sheet, read = self.sheet, np.concatenate([part["row"] for part in self.parts])
        empty = [sheet.lines[row] for row in np.setdiff1d(self.values.all_rows, read)]
        notes: list[Note] = (
            [(empty[0], f"this row has no measurement (rows like it: {len(empty)}).")]
            if empty
            else []
        )
        tiny = [
            part["row"][part["sigma"] < 1.5e-5]
            for part in self.parts
            if (part["kind"] >= Kind.VECTOR_EAST).any()
        ]
        if len(rows := np.concatenate([read[:0], *tiny])):
            notes.append(
                (
                    sheet.lines[rows.min()],
                    "a sigma is under 0.015 mm. If it is in m, name it so: sigma [m].",
                )
            )
        return notes + [
            (
                None,
                f"the column {quoted(title)} is ignored. Rename it if it should count.",
            )
            for title in sheet.doubtful
        ]


def _epochs(values: Values) -> tuple[list[str], dict[str, dt.datetime]]:
    """Each row's epoch label, and the labels' times."""
    sheet = values.sheet
    labels, times = list(sheet.text("epoch")), {}
    if any(labels):
        values.refuse(
            np.array(labels) == "",
            values.all_rows,
            "the epoch is empty. Fill it in on every row",
        )
        stamps = values.stamps("epoch")
        ids = {
            cell: stamp.id if stamp and stamp.whole else cell
            for cell, stamp in stamps.items()
        }
        times = {ids[cell]: stamp.time for cell, stamp in stamps.items() if stamp}
        labels = [ids[cell] for cell in labels]
    if "time" in sheet:
        stamps = values.stamps("time")
        days: dict[tuple[str, ...], dt.datetime] = {}
        sights = zip(*(sheet.text(name) for name in ("type", "from", "to", "point")))
        own: dict[str, dt.datetime] = {}
        for row, (label, cell, sight) in enumerate(
            zip(labels, sheet.text("time"), sights)
        ):
            if stamp := stamps[cell]:
                own[label] = min(own.get(label, stamp.time), stamp.time)
                if not label and abs(
                    days.setdefault(sight, stamp.time) - stamp.time
                ) > dt.timedelta(days=6):
                    raise values.error(
                        "this repeats a sight of another date. If so, name the date column epoch",
                        row,
                    )
        times = own | times
    return labels, times


def read_table(sheet: Sheet, settings: InputSettings, planned: bool = False) -> Survey:
    reader = _Reader(sheet, settings)
    values = reader.values
    values.refuse_cut_number(sheet.text("type"))
    # Without a value column, `type` may be something else, such as the kind of prism.
    if "type" in sheet and (
        "value" in sheet
        or any(squeezed(word) in TYPE_WORDS for word in set(sheet.text("type")))
    ):
        reader.long_form(planned)
    else:
        reader.wide_form()
    columns = {
        name: np.concatenate([part[name] for part in reader.parts])
        for name in reader.parts[0]
    }
    order = np.argsort(columns["row"], kind="stable")
    columns = {name: column[order] for name, column in columns.items()}
    rows = columns.pop("row")

    text = {
        name: np.array(sheet.text(name), object)
        for name in ("from", "to", "back", "point", "group", "set")
    }
    text["to"] = np.where(text["to"] == "", text["point"], text["to"])
    labels, times = _epochs(values)
    columns |= {
        name: text[name][rows] for name in ("from", "to", "back", "group", "set")
    }
    position = columns["kind"] >= Kind.EAST
    columns["to"] = np.where(
        position & (columns["to"] == ""), columns["from"], columns["to"]
    )
    columns["from"] = np.where(position, columns["to"], columns["from"])
    columns["back"][columns["kind"] != Kind.ANGLE] = ""
    columns |= {
        "line": np.array(sheet.lines)[rows],
        "epoch": np.array(labels, object)[rows],
    }
    columns["length"] = values.lengths("length", values.all_rows)[rows]
    for name in ("from_height", "to_height"):
        columns[name] = np.nan_to_num(values.lengths(name, values.all_rows))[rows]

    frame = table(columns)
    refuse_impossible(frame, planned)
    place = np.argsort(order).tolist() if reader.correlations else []
    survey = Survey(
        frame,
        [(place[i], place[j], rho) for i, j, rho in reader.correlations],
        times=times,
        notes=reader.notes(),
    )
    if not planned:
        reduce_faces(
            survey,
            np.isin(sheet.text("face"), ("2", "II", "ii", "F2", "R"))[rows]
            if "face" in sheet
            else None,
        )
    return survey
