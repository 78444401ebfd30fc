"""The files that commands write: their formats by file ending, and atomic writing."""

from __future__ import annotations

import codecs
import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from deformtasks.errors import ConfigError
from deformtasks.store.files import replacing

WRITTEN_BY = {
    "table": ("csv", "json", "parquet", "xlsx"),
    "report": ("html", "htm", "pdf"),
    "export": ("xlsx", "gpkg", "geojson", "dxf"),
}
# Other programs would expect their own format under these names.
_NOT_WRITTEN = (
    *("xls", "xlsm", "xlsb", "ods", "doc", "docx", "odt", "rtf", "pptx", "xml"),
    *("shp", "kml", "kmz", "gpx", "gml", "dwg", "dgn", "sqlite", "db", "zip", "gz"),
    *("png", "jpg", "jpeg", "svg", "tif", "tiff", "feather", "arrow"),
)
_CHUNK = 2**20


def ending_of(path: Path | None, command: str) -> str:
    """Return a file's ending, or raise ConfigError if the command cannot write it."""
    ending = path.suffix.lower().removeprefix(".") if path else ""
    others = [name for name, endings in WRITTEN_BY.items() if ending in endings]
    if command in others or not (others or ending in _NOT_WRITTEN):
        return ending
    own = ", ".join(f".{each}" for each in WRITTEN_BY[command])
    advice = f". For that, use `deform {others[-1]}`" if others else ""
    raise ConfigError(f"`deform {command}` writes {own}, and no .{ending}{advice}")


def table_format(path: Path | None, given: str | None) -> str:
    """Return a table's format: the given one, else by the file's ending, else text."""
    ending = ending_of(path, "table")
    if ending == "xlsx" and given not in (None, "xlsx"):
        raise ConfigError(f"Excel would not open {given} under the name {path}")
    return given or (ending if ending in WRITTEN_BY["table"] else "text")


@contextlib.contextmanager
def opened(path: Path | None, is_for_excel: bool = False) -> Iterator[BinaryIO]:
    """Open a file for atomic writing, or stdout if `path` is None.

    With `is_for_excel`, text that is not plain ASCII gets a byte order mark. Excel
    garbles accents without one.
    """
    if path is None:
        yield sys.stdout.buffer
    elif path.exists() and not path.is_file():
        # A device or a pipe must not be replaced.
        with path.open("wb") as file:
            yield file
    else:
        with replacing(path) as scratch, scratch.open("wb") as file:
            if is_for_excel:
                yield from _marked_if_needed(file, scratch.parent)
            else:
                yield file


def _marked_if_needed(file: BinaryIO, folder: Path) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile(dir=folder) as draft:
        yield draft
        draft.seek(0)
        if not all(map(bytes.isascii, iter(lambda: draft.read(_CHUNK), b""))):
            file.write(codecs.BOM_UTF8)
        draft.seek(0)
        shutil.copyfileobj(draft, file)
