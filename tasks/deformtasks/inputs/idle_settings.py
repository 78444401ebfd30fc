"""Settings that name a group, an epoch or a file which is not there."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from deformtasks.errors import ConfigError
from deformtasks.site.config import Config, Exclusion
from deformtasks.site.loading import nearest
from deformtasks.site.patterns import matches
from deformtasks.store.files import digest
from deformtasks.store.records import EpochRecord, Progress
from deformtasks.units import TYPES

from .files import File, epoch_of_rows


def idle_settings(
    config: Config, files: Sequence[File], epochs: Collection[str]
) -> list[str]:
    """Return a warning for each setting without effect, except the precisions.

    `epochs` must have at least the ids of the existing epochs that the config names.
    """
    warnings = list(_exclusions(config, files, epochs))
    with_weather = [
        f.name for f in files if f.status == "ingested" and f.record.has_weather
    ]
    if with_weather and config.corrections.weather is None:
        warnings.append(
            f"{with_weather[0]} gives the weather, but its distances are not corrected "
            'for it. Set corrections.weather to "readings", or to "applied" if the '
            "instrument has done that."
        )
    for offset in config.offsets:
        if offset.epoch not in epochs:
            warnings.append(
                f"[[offsets]] names the epoch {offset.epoch}, which does not exist."
            )
    return warnings


def precision_warnings(config: Config, files: Sequence[File]) -> list[str]:
    """Warn of each key of `[precision]` that names no type and no group.

    Raises ConfigError if it looks like a misspelt type.
    """
    warnings = []
    built_in = (*TYPES, "centring")
    groups = {group for file in files for group in file.record.groups}
    for key in config.precision.keys() - {*built_in, *groups}:
        if meant := nearest(key, built_in, 0.75):
            raise ConfigError(
                f"unknown key precision.{key}: no type or group has that name. "
                f"Did you mean {meant}?"
            )
        warnings.append(
            f"precision.{key} is no observation type, and no file has such a group."
        )
    return warnings


def _exclusions(
    config: Config, files: Sequence[File], epochs: Collection[str]
) -> Iterator[str]:
    for exclusion in config.exclude:
        epoch, pattern = exclusion.epoch, exclusion.file
        named = [file for file in files if pattern and matches(file.name, pattern)]
        if pattern and not named:
            yield (
                f"[[exclude]] names the file {pattern}, "
                "which has never been in the inbox."
            )
        if not epoch or any(_holds(file, epoch, config) for file in named):
            continue
        if epoch not in epochs:
            yield f"{exclusion.title} names the epoch {epoch}, which does not exist."
        elif named and not any(file.status == "excluded" for file in named):
            yield f"[[exclude]] names the epoch {epoch}, which is not in {pattern}."


def _holds(file: File, epoch: str, config: Config) -> bool:
    labels = file.record.epochs or [""]
    targets = (epoch_of_rows(file, label, config).id for label in labels)
    return epoch in (*file.epochs, *file.excluded_epochs) or epoch in targets


def exclusion_key(exclusion: Exclusion) -> str:
    """Return the key by which an epoch's record refers to an exclusion."""
    return digest(exclusion.model_dump())


class Applied(Progress):
    """Where the exclusions of single readings have matched so far.

    Attributes
    ----------
    matches
        By exclusion key: the number of epochs that it matched, and the first and last.
    adjusted
        The ids of the adjusted epochs that an exclusion names.
    """

    matches: dict[str, tuple[int, str, str]] = {}
    adjusted: list[str] = []

    def take(self, record: EpochRecord, config: Config) -> None:
        """Count the exclusions that matched in the next epoch."""
        is_named = any(exclusion.epoch == record.id for exclusion in config.exclude)
        if is_named and record.status == "adjusted":
            self.adjusted.append(record.id)
        for key in record.exclusions:
            count, first, _ = self.matches.get(key, (0, record.id, ""))
            self.matches[key] = count + 1, first, record.id

    def warnings(self, config: Config) -> list[str]:
        """Warn of exclusions that match nothing, or match a line in several epochs."""
        warnings = []
        for exclusion in config.exclude:
            was_tried = exclusion.epoch in (None, *self.adjusted)
            if not (exclusion.of_observations and was_tried):
                continue
            count, first, last = self.matches.get(exclusion_key(exclusion), (0, "", ""))
            entry = exclusion.summary
            if not count:
                warnings.append(f"{exclusion.title} with {entry} matches no reading.")
            elif exclusion.line and count > 1:
                warnings.append(
                    f"[[exclude]] with {entry} matches in {count} epochs, from {first} "
                    f"to {last}. If one is meant, name it in epoch."
                )
        return warnings


def require_baseline(config: Config, epochs: Collection[str]) -> None:
    """Raise ConfigError if the config's baseline is not among the epoch ids."""
    if not config.baseline or config.baseline in epochs:
        return
    message = f"baseline: there is no epoch {config.baseline}."
    if meant := nearest(config.baseline, epochs):
        message += f" Did you mean {meant}?"
    raise ConfigError(message)
