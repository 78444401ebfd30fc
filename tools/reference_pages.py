"""Write the parts of the manual that come from the code. `make docs` runs this.

They are docs/config.md, docs/tables.md, the outputs shown in docs/tutorial.md, and the
types of the dashboard's payloads.
Run it from the repository's root: python -m tools.reference_pages
"""

import inspect
import json
import typing
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from deformtasks.site.config import Config
from deformtasks.site.loading import section_of
from deformtasks.tables.schemas import TABLES, Table
from tools.page_types import PATH, page_types
from tools.tutorial import REPLAYED, replayed

CONFIG_INTRODUCTION = """\
# Config

<!-- Made by `make docs` from the models in tasks/deformtasks/site/. Edit those. -->

A site is described by one TOML file. Paths are relative to that file, and an unknown
key is refused. A key with no default below is unset until you give it. The
[tutorial](tutorial.md) reads a small config line by line, and the
[glossary](glossary.md) explains the terms.

Every command that takes the config also takes `--output DIR` and `--set KEY=VALUE`.
The key is dotted, and the value is TOML or a bare word:
`--set tests.alpha=0.01 --set tests.search=stepwise`.
"""

TABLES_INTRODUCTION = """\
# Tables

<!-- Made by `make docs` from tasks/deformtasks/tables/*_schemas.py. Edit those. -->

Each run publishes the tables below. `deform table CONFIG NAME` prints one as text,
CSV, JSON, Parquet or a workbook. Start with `points` and `alarms`; the others hold the
evidence.
The [tutorial](tutorial.md) reads the main ones, and the [glossary](glossary.md)
explains the terms.

Coordinates are in m, and displacements and their sigmas in mm. α and β are the settings
`tests.alpha` and `tests.beta`. A `flag` is true or false, and `names` is a list of
points. A column that does not apply is null, and the text form leaves it out. Rows
come in the order of the epochs; pairs go by their later epoch, then by their earlier.
"""


def config_page() -> list[str]:
    """Make the reference of all settings.

    Returns
    -------
    list of str
        The lines of docs/config.md.
    """
    plain_fields = {
        name: field
        for name, field in Config.model_fields.items()
        if not section_of(field.annotation)
    }
    lines = CONFIG_INTRODUCTION.splitlines()
    lines += _config_section("The site", Config, plain_fields)
    for name, field in Config.model_fields.items():
        if section := section_of(field.annotation):
            repeats = typing.get_origin(field.annotation) is list
            title = f"`[[{name}]]`" if repeats else f"`[{name}]`"
            lines += _config_section(title, section, section.model_fields)
            for key, inner in section.model_fields.items():
                if table := section_of(inner.annotation):
                    title = f"`[{name}.{key}.NAME]`"
                    lines += _config_section(title, table, table.model_fields)
    return lines


def _config_section(
    title: str, model: type[BaseModel], fields: Mapping[str, FieldInfo]
) -> list[str]:
    introduction = inspect.cleandoc(model.__doc__ or "").splitlines()
    lines = ["", f"## {title}", "", *introduction, ""]
    lines += ["| key | default | meaning |", "|---|---|---|"]
    for name, field in fields.items():
        key = field.alias or name
        lines.append(f"| `{key}` | {_default(field)} | {field.description} |")
    return lines


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default in (None, {}):
        return ""
    return f"`{json.dumps(field.default)}`"


def tables_page() -> list[str]:
    """Make the reference of all published tables.

    Returns
    -------
    list of str
        The lines of docs/tables.md.
    """
    lines = TABLES_INTRODUCTION.splitlines()
    for name, table in TABLES.items():
        lines += _table_section(name, table)
    return lines


def _table_section(name: str, table: Table) -> list[str]:
    introduction = f"{table.purpose} There is one row for each {table.row}."
    lines = ["", f"## `{name}`", "", introduction, ""]
    lines += ["| columns | type | meaning |", "|---|---|---|"]
    # Neighbours with one description, such as the three axes, share a line.
    groups = groupby(table.columns, key=lambda column: (column.kind, column.meaning))
    for (kind, meaning), columns in groups:
        names = ", ".join(f"`{column.name}`" for column in columns)
        lines.append(f"| {names} | {kind} | {meaning} |")
    return lines


PAGES = {"docs/config.md": config_page, "docs/tables.md": tables_page, PATH: page_types}


def main() -> None:
    """Write the reference pages, and refresh the outputs that the guides show."""
    for path, page in PAGES.items():
        Path(path).write_text("\n".join(page()) + "\n", encoding="utf-8")
    for guide in REPLAYED:
        before = guide.read_text(encoding="utf-8")
        after = replayed(before)
        if after != before:
            guide.write_text(after, encoding="utf-8")
            print(f"The outputs of {guide.name} changed. See that its text still fits.")


if __name__ == "__main__":
    main()
