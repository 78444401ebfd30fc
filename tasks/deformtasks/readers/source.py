"""The input of every reader."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from deformtasks.site.config import InputSettings
from deformtasks.text import decode

from .growing import Lines, whole_lines

_HEAD_CHARACTERS = 4000


@dataclass(frozen=True)
class Source:
    """A file's content, and the settings with which to read it.

    `planned` says that the file lists planned sights, which have no values. The lines
    in `skipped` are read as blank.
    """

    data: bytes
    settings: InputSettings
    planned: bool = False
    skipped: frozenset[int | None] = frozenset()

    @property
    def is_log(self) -> bool:
        """Whether the file may still be growing, and may hold some damaged lines."""
        return self.settings.cycle_seconds is not None and not self.planned

    @cached_property
    def lines(self) -> Lines:
        """The file's lines. Asking for them raises InputError if the file is binary."""
        if self.is_log:
            return whole_lines(self.data, self.settings.encoding)
        return Lines(decode(self.data, self.settings.encoding), damaged=[], notes=[])

    @cached_property
    def text(self) -> str:
        """The file's text, with the skipped lines left blank."""
        if not self.skipped:
            return self.lines.text
        lines = enumerate(self.lines.text.split("\n"), 1)
        return "\n".join("" if n in self.skipped else line for n, line in lines)

    @property
    def head(self) -> str:
        """The start of the text, which is enough to recognise a format."""
        return self.text[:_HEAD_CHARACTERS]
