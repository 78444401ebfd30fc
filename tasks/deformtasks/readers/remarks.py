"""Warnings about a file, each said once however many lines it concerns."""

from __future__ import annotations

from deformcore.network import listing

from .survey import Note


class Remarks:
    """Gathers the lines and the names of which the same is to be said."""

    def __init__(self) -> None:
        self._subjects: dict[str, list[tuple[int, str]]] = {}

    def add(self, line: int, cause: str, name: str = "") -> None:
        """Say `cause`, which has no full stop, of a `line` and of any `name` on it."""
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
