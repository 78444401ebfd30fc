"""Warnings about a file, each given once however many lines it concerns."""

from __future__ import annotations

from deformcore.network import listing

from .survey import Note


class Remarks:
    """Collects warnings, and groups their lines and names by cause."""

    def __init__(self) -> None:
        self._subjects: dict[str, list[tuple[int, str]]] = {}

    def add(self, line: int, cause: str, name: str = "") -> None:
        """Record a warning at a line. Give `cause` without a full stop."""
        self._subjects.setdefault(cause, []).append((line, name))

    def notes(self) -> list[Note]:
        """Return one note for each cause, at its first line."""
        notes: list[Note] = []
        for cause, subjects in self._subjects.items():
            lines = sorted({line for line, _ in subjects})
            names = list(dict.fromkeys(name for _, name in subjects if name))
            text = f"{cause}: {listing(names)}" if names else cause
            if len(lines) > 1:
                text += f" (lines {listing([str(line) for line in lines], 5)})"
            notes.append((lines[0], f"{text}."))
        return sorted(notes)
