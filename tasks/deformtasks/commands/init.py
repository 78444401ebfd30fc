"""`deform init`: start a site from the commented template or a bundled example."""

from __future__ import annotations

import shutil
from pathlib import Path

from deformtasks.errors import ConfigError


def _bundled(name: str) -> Path:
    """Find `configs` or `data` in the installed package, or else in the checkout."""
    package = Path(__file__).parents[1]
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parents[1] / name


def examples() -> list[str]:
    """Return the names of the bundled example sites."""
    return sorted(path.name for path in _bundled("data").iterdir() if path.is_dir())


def claim(folder: Path) -> None:
    """Make a new site's folder and inbox. Raise ConfigError if it has site files."""
    for name in ("site.toml", "points.csv", "sensors.csv", "conditions.csv", "truth"):
        if (folder / name).exists():
            raise ConfigError(f"{folder} already has {name}. Choose a new folder")
    if any((folder / "inbox").glob("*")):
        raise ConfigError(f"{folder} already has an inbox. Choose a new folder")
    (folder / "inbox").mkdir(parents=True, exist_ok=True)


def start_site(folder: Path, example: str | None) -> None:
    """Start a site from the named example, or with None from the template.

    The template is only a config, so the folder may then already hold surveys. Raises
    ConfigError if there is no such example, or the folder already has a site.
    """
    if example is None:
        if (folder / "site.toml").exists():
            raise ConfigError(f"{folder} already has site.toml. Choose a new folder")
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        shutil.copyfile(_bundled("configs") / "template.toml", folder / "site.toml")
        return
    if example not in examples():
        raise ConfigError(
            f"there is no example {example}. There are: {', '.join(examples())}"
        )
    claim(folder)
    shutil.copyfile(_bundled("configs") / f"{example}.toml", folder / "site.toml")
    surveys = _bundled("data") / example
    for path in surveys.rglob("*"):
        if path.is_file():
            shutil.copyfile(path, folder / path.relative_to(surveys))
