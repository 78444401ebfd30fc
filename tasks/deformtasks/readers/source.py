"""What every reader is given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from deformtasks.site.config import InputSettings
from deformtasks.text import decode

_HEAD_CHARACTERS = 4000


@dataclass(frozen=True)
class Source:
    """A file's content, and how it is to be understood.

    Attributes
    ----------
    data : bytes
        The whole file.
    settings : InputSettings
        What the file may leave unsaid, such as its angle unit and its time zone.
    planned : bool
        Whether the file lists sights that are only planned, and so have no values.
    """

    data: bytes
    settings: InputSettings
    planned: bool = False

    @cached_property
    def text(self) -> str:
        """The file as text. Asking for it raises InputError if the file is binary."""
        return decode(self.data)

    @property
    def head(self) -> str:
        """The start of the text, which is enough to recognise a format."""
        return self.text[:_HEAD_CHARACTERS]
