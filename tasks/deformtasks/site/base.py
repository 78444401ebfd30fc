"""What all tables of the config share: strict checking, and the reading of names."""

from __future__ import annotations

import datetime as dt
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _as_name(value: Any) -> Any:
    """Undo TOML's reading of an unquoted 2024-01-31 as a date, and 7 as a number."""
    if isinstance(value, dt.date):
        return value.isoformat()
    if type(value) is int:  # isinstance would let true and false through
        return str(value)
    return value


def _as_list(value: Any) -> Any:
    """Let a single name stand for a list of one."""
    return value if isinstance(value, list) else [value]


Name = Annotated[str, BeforeValidator(_as_name)]
Names = Annotated[list[Name], BeforeValidator(_as_list)]


class Section(BaseModel):
    """A table of settings that cannot be changed, and that refuses unknown keys.

    The parameters of a subclass are its fields, and each field's description
    documents it. Those descriptions and the subclass's docstring are written for
    users, because `make docs` copies them into docs/config.md.
    """

    # Building the validators late keeps them out of the command's start-up time.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )
