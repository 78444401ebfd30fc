"""The config's `[schedule]`, as Prefect takes it."""

from __future__ import annotations

from prefect.schedules import Cron, Interval, Schedule

from deformtasks.errors import ConfigError
from deformtasks.site.config import Config


def rhythm_of(config: Config) -> Schedule:
    """Return the config's schedule, or raise ConfigError if its cron is invalid."""
    settings = config.schedule
    zone = settings.timezone or config.input.timezone
    if not settings.cron:
        return Interval(settings.interval_seconds, timezone=zone)
    try:
        return Cron(settings.cron, timezone=zone)
    except ValueError:
        raise ConfigError(
            f'schedule.cron = "{settings.cron}" is no cron expression. '
            'Write it like "0 6 * * *"'
        ) from None
