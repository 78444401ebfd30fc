"""The values by which a user filters a table's columns."""

from __future__ import annotations

from collections.abc import Mapping

import pyarrow as pa

from deformtasks.errors import ConfigError
from deformtasks.site.loading import nearest

from . import arrow


def wanted_values(name: str, lists: Mapping[str, list]) -> dict[str, pa.Array]:
    """Convert the filter values for a table to the types of their columns.

    Raises ConfigError if there is no such column, or a value does not suit it.
    """
    schema = arrow.schema(name)
    where = {}
    for column, values in lists.items():
        if column not in schema.names:
            meant = nearest(column, schema.names)
            raise ConfigError(f"{name} has no column {column}. Did you mean {meant}?")
        kind = schema.field(column).type
        try:
            where[column] = pa.array(values).cast(kind)
        except pa.ArrowException:
            raise ConfigError(
                f"{column} cannot be filtered by this value: it is {kind}"
            ) from None
    return where
