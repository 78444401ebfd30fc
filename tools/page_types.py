"""Write the types of the dashboard's payloads for its scripts, from those in Python."""

import datetime as dt
import json
import types
import typing

from deformtasks.presentation.views import payloads
from deformtasks.tables.schemas import TABLES

PATH = "tasks/deformtasks/presentation/dashboard/page/payloads.d.ts"

_PLAIN = {
    str: "string",
    dt.datetime: "string",
    int: "number",
    float: "number",
    bool: "boolean",
    types.NoneType: "null",
}
_OF_COLUMN = {
    "text": "string",
    "time": "string",
    "number": "number",
    "integer": "number",
    "flag": "boolean",
    "names": "string[]",
}
_KEYS = (
    "point",
    "sensor",
    "epoch",
    "epoch_a",
    "epoch_b",
    "id",
    "name",
    "quantity",
    "verdict",
)
_ROWS = {
    alias.__metadata__[0]: (name, alias.__metadata__)
    for name, alias in vars(payloads).items()
    if typing.get_origin(alias) is typing.Annotated
}


def page_types() -> list[str]:
    """Return the lines of the TypeScript declarations."""
    lines = ["// Made by `make docs` from views/payloads.py. Edit that."]
    for name, (table, *chosen) in _ROWS.values():
        fields = {}
        for column in TABLES[table].columns:
            if not chosen or column.name in chosen[0]:
                is_key = column.name in _KEYS and (table, column.name) not in (
                    ("alarms", "point"),
                    ("files", "epoch"),
                    ("journal", "point"),
                    ("journal", "epoch"),
                )
                nullable = "" if is_key else " | null"
                fields[column.name] = _OF_COLUMN[column.kind] + nullable
        lines += _interface(name, fields)
    for name, shape in vars(payloads).items():
        if typing.is_typeddict(shape):
            hints = typing.get_type_hints(shape, include_extras=True)
            lines += _interface(name, {key: _type(hint) for key, hint in hints.items()})
    return lines


def _interface(name: str, fields: dict[str, str]) -> list[str]:
    members = [f"  {key}: {kind};" for key, kind in fields.items()]
    return ["", f"export interface {name} {{", *members, "}"]


def _type(hint: typing.Any) -> str:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _ROWS[parts[1]][0]
    if origin is typing.Literal:
        return " | ".join(map(json.dumps, parts))
    if origin in (types.UnionType, typing.Union):
        return " | ".join(map(_type, parts))
    if origin is list:
        element = _type(parts[0])
        return f"({element})[]" if "|" in element else f"{element}[]"
    return _PLAIN.get(hint) or hint.__name__
