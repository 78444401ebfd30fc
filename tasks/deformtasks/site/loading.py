"""Load a site's config file, with overrides from the command line."""

from __future__ import annotations

import difflib
import tomllib
import typing
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from deformtasks.errors import ConfigError, InputError
from deformtasks.text import decode

from .config import Config


@dataclass(frozen=True)
class Site:
    """A config, and where its relative paths start."""

    config: Config
    folder: Path
    output: Path

    @property
    def inbox(self) -> Path:
        return self.folder / self.config.paths.inbox

    @property
    def points_file(self) -> Path | None:
        path = self.folder / self.config.paths.points
        return (
            path
            if "points" in self.config.paths.model_fields_set or path.exists()
            else None
        )

    @property
    def side_files(self) -> dict[str, Path]:
        """The inputs beside the inbox, by the setting that names them."""
        prior, conditions = self.config.prior, self.config.series.conditions
        files = {
            "paths.points": self.points_file,
            "prior.covariance": self.folder / prior.covariance
            if prior and prior.covariance != "previous"
            else None,
            "series.conditions": self.folder / conditions if conditions else None,
        }
        return {setting: path for setting, path in files.items() if path}

    def side_bytes(self, setting: str) -> bytes:
        path = self.side_files[setting]
        try:
            return path.read_bytes()
        except OSError as error:
            raise ConfigError(
                f"{path}: {error.strerror}. Is {setting} right?"
            ) from None


def load_site(
    path: Path, output: Path | None = None, overrides: Sequence[str] = ()
) -> Site:
    path = path / "site.toml" if path.is_dir() else path
    try:
        settings = tomllib.loads(decode(path.read_bytes(), may_be_empty=True))
    except OSError as error:
        raise ConfigError(
            f"{path}: {error.strerror}. `deform init DIR` starts a new site"
        ) from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        hint = (
            " Write Windows paths with / or in single quotes."
            if "scape" in str(error) or "hex" in str(error)
            else ""
        )
        raise ConfigError(f"{path} is not valid TOML: {error}.{hint}") from None
    config, folder = validated(settings, overrides, str(path)), path.resolve().parent
    site = Site(config, folder, (output or folder / config.paths.output).resolve())
    if site.output.is_relative_to(site.inbox.resolve()):
        raise ConfigError(
            f"the output folder {site.output} is inside the inbox, which is only ever read. Move it"
        )
    return site


def validated(
    settings: dict[str, Any], overrides: Sequence[str], source: str
) -> Config:
    for override in overrides:
        _apply(settings, override)
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        raise ConfigError(
            "\n".join(f"{source}: {_explain(problem)}" for problem in error.errors())
        ) from None


def _apply(settings: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise ConfigError(
            f"--set {override}: write KEY=VALUE, such as tests.alpha=0.01"
        )
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text.strip()
    *tables, last = (part.strip("\"' ") for part in key.split("."))
    for table in tables:
        settings = settings.setdefault(table, {})
        if not isinstance(settings, dict):
            raise ConfigError(
                f"--set {override}: {table} is no table, so set it as a whole"
            )
    settings[last] = value


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The model behind a field that is a table, an optional table or a list of tables."""
    options = (annotation, *typing.get_args(annotation))
    return next(
        (
            o
            for o in options
            if isinstance(o, type)
            and not typing.get_args(o)
            and issubclass(o, BaseModel)
        ),
        None,
    )


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(known), 1, cutoff)), None)


def _explain(problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"] if isinstance(part, str))
    key += "".join(
        f" (entry {part + 1})" for part in problem["loc"] if isinstance(part, int)
    )
    if problem["type"] == "extra_forbidden":
        known = list(Config.model_fields)
        for name, field in Config.model_fields.items():
            if section := section_of(field.annotation):
                known += [
                    f"{name}.{inner.alias or label}"
                    for label, inner in section.model_fields.items()
                ]
        misplaced = [
            name for name in known if name.split(".")[-1] == problem["loc"][-1]
        ]
        return f"unknown key {key}. Did you mean {nearest(key, misplaced or known)}?"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}"
    if problem["type"] == "missing":
        return f"{key} is required"
    return f"{key} = {problem['input']!r}: {problem['msg'].replace('Input should', 'it should')}"
