"""Start a site: a commented config, or a bundled example."""

from __future__ import annotations

import shutil
from pathlib import Path

from .errors import ConfigError

_BUNDLED = Path(__file__).parent / "examples"


def examples() -> list[str]:
    return sorted(path.name for path in _BUNDLED.iterdir() if path.is_dir())


def claim(folder: Path) -> None:
    """Make the folder of a new site, without ever overwriting one."""
    taken = [name for name in ("site.toml", "points.csv", "truth") if (folder / name).exists()]
    if taken or any((folder / "inbox").glob("*")):
        raise ConfigError(f"{folder} already has {taken[0] if taken else 'an inbox'}. Choose a new folder")
    (folder / "inbox").mkdir(parents=True, exist_ok=True)


def start_site(folder: Path, example: str | None) -> None:
    if example is None:
        if (folder / "site.toml").exists():
            raise ConfigError(f"{folder} already has site.toml. Choose a new folder")
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        shutil.copyfile(_BUNDLED / "site.toml", folder / "site.toml")
        return
    if example not in examples():
        raise ConfigError(f"there is no example {example}. There are: {', '.join(examples())}")
    claim(folder)
    for path in (_BUNDLED / example).rglob("*"):
        if path.is_file():
            shutil.copyfile(path, folder / path.relative_to(_BUNDLED / example))
