"""Take an M5 file apart.

Each line is a record, `For M5|address|information|value|value|value|flag`. A value is a
label, a number and a unit, such as `Rb 1.23456 m`. The information starts with the
record's type, such as `KD1`, and goes on with 27 characters that name the point.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from deformtasks.errors import Faults, InputError, quoted
from deformtasks.readers.fields import number
from deformtasks.units import LENGTH_UNITS

SIGNATURE = re.compile(r"^ *For[ _]M5 *\|", re.MULTILINE | re.IGNORECASE)
FLAGGED = "the instrument flagged this record as faulty, so it is left out"

_UNITS = LENGTH_UNITS | {"in": 0.0254}


@dataclass(slots=True)
class M5Record:
    """One line of the file.

    Attributes
    ----------
    line
        Its number.
    kind, text
        The record's type, and the information that follows it.
    values
        The words of each value, by its label.
    is_flagged
        Whether the instrument put an error code at its end.
    """

    line: int
    kind: str
    text: str
    values: dict[str, list[str]]
    is_flagged: bool

    @property
    def is_text(self) -> bool:
        """Whether it is a text record, which describes no point."""
        return self.kind.startswith("T")

    def measure(self, label: str, units: dict[str, float], what: str) -> float:
        """Read a labelled value, and multiply it by the factor of its unit.

        `what` names the quantity in an error message.
        """
        words = self.values[label]
        if len(words) != 2 or words[1] not in units:
            raise InputError(
                f"{label} {quoted(' '.join(words))} is no {what} with a unit. "
                "Correct it",
                self.line,
            )
        return number(words[0], label, self.line) * units[words[1]]

    def length(self, *labels: str) -> float:
        """Return the value of the first label that is present, in metres, or NaN."""
        for label in labels:
            if label in self.values:
                return self.measure(label, _UNITS, "length")
        return float("nan")


def records_of(text: str) -> list[M5Record]:
    """Parse the records, skipping any title above the first."""
    records = []
    in_title = True
    with Faults() as faults:
        for line, content in enumerate(text.split("\n"), 1):
            in_title = in_title and not SIGNATURE.match(content)
            if not in_title and content.strip() not in ("", "END"):
                with faults.noted():
                    records.append(_record(content, line))
    return records


def _record(content: str, line: int) -> M5Record:
    parts = content.split("|")
    runs_into_next = "M5" in "".join(parts[6:])
    if not SIGNATURE.match(content) or len(parts) < 7 or runs_into_next:
        raise InputError(
            "this M5 record is damaged or cut off. Copy the file again", line
        )
    is_flagged = len(parts) == 7 and bool(parts[6].strip())
    values = {words[0]: words[1:] for words in map(str.split, parts[3:6]) if words}
    return M5Record(line, parts[2][:3], parts[2][4:], values, is_flagged)
