"""Trimble and Zeiss DiNi levelling in the M5 format.

A record is `For M5|address|information|value|value|value|`, and a value is a type, a number and a unit.
"""

from __future__ import annotations

import math
import re

from deformtasks.errors import InputError, quoted
from deformtasks.units import LENGTH_UNITS

from .levelling import LevelBook, Reading, Sight
from .survey import Survey, refuse_impossible, table

SIGNATURE = re.compile(r"^ *For[ _]M5\s*\|", re.MULTILINE | re.IGNORECASE)
# English and German firmware.
_STAFF: dict[str, Sight] = {
    "Rb": "back",
    "Lr": "back",
    "Rf": "fore",
    "Lv": "fore",
    "Rz": "side",
    "Lz": "side",
}
_DISTANCES = ("HD", "E")
_LINE_ENDS = re.compile(
    r"start-line|end-line|zugbeginn|zuganfang|zugende", re.IGNORECASE
)
_UNITS = LENGTH_UNITS | {"in": 0.0254}


def _values(blocks: list[str], line: int) -> dict[str, float]:
    values = {}
    for kind, *rest in filter(None, (block.split() for block in blocks)):
        values[kind] = math.nan
        if kind in (*_STAFF, *_DISTANCES, "Z"):
            if (
                len(rest) != 2
                or rest[1] not in _UNITS
                or not re.fullmatch(r"[-+]?[0-9]{1,9}([.,][0-9]*)?", rest[0])
            ):
                raise InputError(
                    f"{kind} {quoted(' '.join(rest))} is no length with a unit. Correct it",
                    line,
                )
            values[kind] = float(rest[0].replace(",", ".")) * _UNITS[rest[1]]
    return values


def _point(information: str) -> str:
    """The name fills the first 8 of 27 characters, and a code may follow without a space."""
    text = information[4:]
    return (
        text[:8].strip()
        if len(text) == 27 and text[:8].strip()
        else next(iter(text.split()), "")
    )


def read_dini(text: str) -> Survey:
    book, started = LevelBook(), False
    for line, record in enumerate(text.split("\n"), 1):
        started = started or bool(SIGNATURE.match(record))
        if not started or record.strip() in ("", "END"):
            continue
        blocks = record.split("|")
        if not SIGNATURE.match(record) or len(blocks) < 7:
            raise InputError(
                "this M5 record is damaged or cut off. Copy the file again", line
            )
        information = blocks[2]
        if information.startswith("TO"):
            if _LINE_ENDS.search(information):
                book.end_line()
        elif (
            "#####" not in information
        ):  # the instrument marks so what was measured again
            values = _values(blocks[3:6], line)
            distance = next(
                (values[kind] for kind in _DISTANCES if kind in values), math.nan
            )
            for kind in values.keys() & _STAFF.keys():
                book.reading(
                    _STAFF[kind],
                    Reading(_point(information), values[kind], distance, line),
                )
            # Beside a line's sums, Z is the nominal height of its end.
            if "Z" in values and values.keys() <= {
                "Z",
                "h",
                "dh",
                "Rf",
                "Lv",
                *_DISTANCES,
            }:
                book.height(_point(information), values["Z"], line)
    book.end_line()
    survey = Survey(table(book.rows), notes=book.notes, from_instrument=True)
    refuse_impossible(survey.observations)
    return survey
