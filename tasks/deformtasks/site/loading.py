"""Load a site's config file, with overrides from the command line.

The URLs of the alarms, of the database and of the inbox are secrets, and errors end up
in logs. So no message from this module repeats a value that may hold one.
"""

from __future__ import annotations

import difflib
import os
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from deformtasks.errors import ConfigError, InputError
from deformtasks.text import decode

from .config import Config
from .secrets import REFERENCE, SECRET_KEYS, without_secrets

# If `=` is mistyped, the URL becomes part of the key, up to the `=` of its own query.
_URL_IN_KEY = re.compile(rf"://|({'|'.join(SECRET_KEYS)})[:\s]+\S")
_URL = re.compile(r"[a-z][a-z0-9+]+(://|::)", re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    """A config, and where its files are.

    Parameters
    ----------
    config : Config
        The checked settings.
    folder : Path
        The config file's folder, where its relative paths start.
    output : Path
        The folder of the store, the manifest and the feed.
    slug : str
        The name of its folder, by which other programs know the site.
    """

    config: Config
    folder: Path
    output: Path
    slug: str

    @property
    def inbox(self) -> Path | None:
        """The folder of the measurement files, or None if they are at a URL."""
        setting = self.config.paths.inbox
        is_remote = _URL.match(setting) or REFERENCE.fullmatch(setting)
        return None if is_remote else self.folder / setting

    @property
    def inbox_name(self) -> str:
        """Where the inbox is, for a message."""
        return str(self.inbox or without_secrets(self.config.paths.inbox))

    @property
    def points_file(self) -> Path | None:
        """The points file, or None if the config names none and there is none."""
        path = self.folder / self.config.paths.points
        named = "points" in self.config.paths.model_fields_set
        return path if named or path.exists() else None

    @property
    def side_files(self) -> dict[str, Path]:
        """The input files outside the inbox, by the setting that names them."""
        files = {}
        if points := self.points_file:
            files["paths.points"] = points
        if self.config.paths.sensors:
            files["paths.sensors"] = self.folder / self.config.paths.sensors
        prior = self.config.prior
        if prior and prior.covariance != "previous":
            files["prior.covariance"] = self.folder / prior.covariance
        if self.config.series.conditions:
            files["series.conditions"] = self.folder / self.config.series.conditions
        if weather := self.config.corrections.weather_file:
            files["corrections.weather"] = self.folder / weather
        return files

    def side_bytes(self, setting: str) -> bytes:
        """Read one of the `side_files`, or raise ConfigError."""
        path = self.side_files[setting]
        try:
            return path.read_bytes()
        except OSError as error:
            raise ConfigError(
                f"{path}: {error.strerror}. Is {setting} right?"
            ) from None


def slug_of(config: Path) -> str:
    """Return the name of a site's folder, given that folder or its config."""
    path = Path(os.path.normpath(config.absolute()))  # a link keeps its own name
    is_file = path.suffix == ".toml" or path.is_file()
    return (path.parent if is_file else path).name or "site"


def load_site(
    path: Path, output: Path | None = None, overrides: Sequence[str] = ()
) -> Site:
    """Read and check a site's config, or raise ConfigError.

    `path` is the TOML file, or a folder that holds `site.toml`. `output` replaces
    `paths.output`, and `overrides` are as for `validated`. The site's folders are
    absolute.
    """
    if path.is_dir():
        path = path / "site.toml"
    config = validated(_read_toml(path), overrides, str(path))
    folder = path.resolve().parent
    output = output or folder / config.paths.output
    site = Site(config, folder, output.resolve(), slug_of(path))
    if site.inbox and site.output.is_relative_to(site.inbox.resolve()):
        raise ConfigError(
            f"the output folder {site.output} is inside the inbox, which is only ever "
            "read. Move it"
        )
    return site


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes(), may_be_empty=True))
    except OSError as error:
        raise ConfigError(
            f"{path}: {error.strerror}. `deform init DIR` starts a new site"
        ) from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        message = f"{path} is not valid TOML: {error}."
        # tomllib takes a path's backslash for a wrong escape or a wrong hex value.
        if "scape" in str(error) or "hex" in str(error):
            message += " Write Windows paths with / or in single quotes."
        raise ConfigError(message) from None


def validated(
    settings: dict[str, Any], overrides: Sequence[str], source: str
) -> Config:
    """Apply overrides to the raw settings in place, and check the result.

    An override is `KEY=VALUE`, with a dotted key and a TOML value or a bare word. A
    ConfigError has a line for each wrong setting, which starts with `source`.
    """
    for override in overrides:
        _apply(settings, override)
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        lines = [f"{source}: {_explain(problem)}" for problem in error.errors()]
        raise ConfigError("\n".join(lines)) from None


def _apply(settings: dict[str, Any], override: str) -> None:
    """Write one `KEY=VALUE` into the settings. An error shows the key alone."""
    key, equals, text = override.partition("=")
    if not equals or not key.strip() or _URL_IN_KEY.search(key):
        first_word = re.split(r"[^\w.]", key.strip())[0]
        raise ConfigError(
            f"--set {first_word}: write KEY=VALUE, such as tests.alpha=0.01"
        )
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text.strip()
    *table_names, last = (part.strip("\"' ") for part in key.split("."))
    table = settings
    for name in table_names:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise ConfigError(f"--set {key}: {name} is no table, so set it as a whole")
    table[last] = value


def section_of(annotation: Any) -> type[BaseModel] | None:
    """Return the model in the type of a `Config` field, or None for a plain field.

    The field may be a table, an optional table or a list of tables.
    """
    for option in (annotation, *typing.get_args(annotation)):
        is_plain_class = isinstance(option, type) and not typing.get_args(option)
        if is_plain_class and issubclass(option, BaseModel):
            return option
    return None


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """Return the most similar known word, or None if none is similar enough.

    `cutoff` is the least similarity, from 0 (any word) to 1 (the same word).
    """
    closest = difflib.get_close_matches(word, list(known), n=1, cutoff=cutoff)
    return closest[0] if closest else None


def _explain(problem: Mapping[str, Any]) -> str:
    """Put one of pydantic's errors in the config's own terms."""
    location = problem["loc"]
    value = problem["input"]
    key = _dotted(location)
    if problem["type"] == "extra_forbidden":
        return _unknown_key(key, location[-1])
    if problem["type"] == "missing":
        return f"{key} is required"
    if problem["type"] == "value_error":
        # A line added at the end of a file can land in [precision], whose own error
        # would quote it.
        for secret in SECRET_KEYS:
            if isinstance(value, dict) and secret in value:
                return _unknown_key(f"{key}.{secret}", secret)
        return f"{key}: {problem['ctx']['error']}"
    if location == ("alarms", "webhook"):
        return (
            f"{key}: it should be a URL that starts with http:// or https:// and has "
            "no spaces. Its value is a secret, and is not shown"
        )
    if location == ("feed", "database"):
        return (
            f"{key}: it should be an SQLAlchemy URL, env:NAME or block:NAME. Its value "
            "is a secret, and is not shown"
        )
    complaint = problem["msg"].replace("Input should", "it should")
    shown = f"{location} {value!r}"
    if location == ("alarms",) or any(word in shown for word in (*SECRET_KEYS, "://")):
        return f"{key}: {complaint}"
    return f"{key} = {value!r}: {complaint}"


def _dotted(location: Sequence[str | int]) -> str:
    """Turn ("limits", 0, "alarm") into `limits.alarm (entry 1)`."""
    names = [part for part in location if isinstance(part, str)]
    entries = [f" (entry {part + 1})" for part in location if isinstance(part, int)]
    return ".".join(names) + "".join(entries)


def _unknown_key(key: str, last_part: str) -> str:
    """Suggest the same key in another table, or else the most similar key."""
    known = list(Config.model_fields)
    for table, table_field in Config.model_fields.items():
        if section := section_of(table_field.annotation):
            for name, field in section.model_fields.items():
                known.append(f"{table}.{field.alias or name}")
                if inner := section_of(field.annotation):
                    known += [
                        f"{table}.{name}.NAME.{key}" for key in inner.model_fields
                    ]
    elsewhere = [name for name in known if name.split(".")[-1] == last_part]
    return f"unknown key {key}. Did you mean {nearest(key, elsewhere or known)}?"
