"""Write the reference pages that come from the code. Run it from the repository's root."""

import json
import typing
from pathlib import Path

from deformtasks.site.config import Config
from deformtasks.site.loading import section_of
from deformtasks.tables.schemas import TABLES

MADE = "<!-- Made by `make docs` from {}. Edit that. -->"


def settings_table(fields):
    lines = ["| key | default | meaning |", "|---|---|---|"]
    for name, field in fields.items():
        options = [field.annotation, *typing.get_args(field.annotation)]
        choices = [
            f"`{c}`"
            for o in options
            if typing.get_origin(o) is typing.Literal
            for c in typing.get_args(o)
        ]
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default in (None, {})
            else f"`{json.dumps(field.default)}`"
        )
        one_of = f"One of {', '.join(choices)}. " if choices else ""
        lines.append(
            f"| `{field.alias or name}` | {default} | {one_of}{field.description} |"
        )
    return lines


def config_page():
    fields = Config.model_fields
    lines = [
        "# Config",
        "",
        MADE.format("deformtasks/config.py"),
        "",
        "A site is one TOML file. Paths are relative to it, and an unknown key is refused. Every command that takes",
        "the config also takes `--output DIR` and `--set KEY=VALUE`, with a dotted key and a TOML value or a bare",
        "word: `--set tests.alpha=0.01 --set tests.search=stepwise`.",
        "",
        *settings_table(
            {
                name: field
                for name, field in fields.items()
                if not section_of(field.annotation)
            }
        ),
    ]
    for name, field in fields.items():
        if section := section_of(field.annotation):
            title = f"[[{name}]]" if field.default == [] else f"[{name}]"
            lines += [
                "",
                f"## `{title}`",
                "",
                *([section.__doc__, ""] if section.__doc__ else []),
            ]
            lines += settings_table(section.model_fields)
    return lines


def tables_page():
    lines = [
        "# Tables",
        "",
        MADE.format("deformtasks/schemas.py"),
        "",
        "`deform table CONFIG NAME` prints one as text, CSV, JSON or Parquet. Coordinates are in m, and displacements",
        "and sigmas in mm. A column that does not apply is null. Rows come in the order of the epochs; pairs go by",
        "their later epoch, then by their earlier one.",
    ]
    for name, table in TABLES.items():
        lines += [
            "",
            f"## `{name}`",
            "",
            f"One row for each {table.row}.",
            "",
            "| columns | type | meaning |",
            "|---|---|---|",
        ]
        groups = {}
        for column in table.columns:
            groups.setdefault((column.kind, column.meaning), []).append(
                f"`{column.name}`"
            )
        lines += [
            f"| {', '.join(names)} | {kind} | {meaning} |"
            for (kind, meaning), names in groups.items()
        ]
    return lines


PAGES = {"docs/config.md": config_page, "docs/tables.md": tables_page}

if __name__ == "__main__":
    for path, page in PAGES.items():
        Path(path).write_text("\n".join(page()) + "\n", encoding="utf-8")
