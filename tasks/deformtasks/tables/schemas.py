"""The published tables by name. docs/tables.md is made from them.

Their columns are declared in the modules `*_schemas.py`. `deform --help` loads all of
these, so none of them may import NumPy, pandas, pyarrow or pydantic.
"""

from . import (
    alarm_schemas,
    epoch_schemas,
    pair_schemas,
    record_schemas,
    sensor_schemas,
    series_schemas,
)
from .columns import Column, Table

__all__ = ["FEED", "OPTIONAL_FEED", "RECORD", "TABLES", "Column", "Table"]

TABLES = {
    "files": epoch_schemas.FILES,
    "epochs": epoch_schemas.EPOCHS,
    "coordinates": epoch_schemas.COORDINATES,
    "observations": epoch_schemas.OBSERVATIONS,
    "variance_components": epoch_schemas.VARIANCE_COMPONENTS,
    "pairs": pair_schemas.PAIRS,
    "localization": pair_schemas.LOCALIZATION,
    "displacements": pair_schemas.DISPLACEMENTS,
    "prior_displacements": pair_schemas.PRIOR_DISPLACEMENTS,
    "series": series_schemas.SERIES,
    "points": series_schemas.POINTS,
    "alarms": alarm_schemas.ALARMS,
    "terms": series_schemas.TERMS,
    "shared_errors": series_schemas.SHARED_ERRORS,
    "conditions": series_schemas.CONDITIONS,
    "derived": alarm_schemas.DERIVED,
    "rates": alarm_schemas.RATES,
    "forecasts": alarm_schemas.FORECASTS,
    "behaviour": sensor_schemas.BEHAVIOUR,
    "sensors": sensor_schemas.SENSORS,
    "readings": sensor_schemas.READINGS,
    "journal": record_schemas.JOURNAL,
    "event_log": record_schemas.EVENT_LOG,
}

# The tables that are stored apart from the runs, each with its column of times.
RECORD = {"journal": "time", "event_log": "at"}

# The tables that are also written to output/feed/, under names that never change.
FEED = ("points", "series", "alarms", "epochs", "pairs", "derived")
# These are written only for a site that has a use for them.
OPTIONAL_FEED = ("sensors", "readings", "behaviour")
