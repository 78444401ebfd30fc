"""An XML parser that keeps line numbers, and refuses entities and deep nesting."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from deformtasks.errors import InputError, quoted
from deformtasks.text import MOST_NESTING, decode, refuse_long

_DECLARED_CODE_PAGE = re.compile(
    rb"\s*<\?xml[^>]*encoding=['\"]((?:iso-8859|windows|cp)-?[0-9]+)", re.IGNORECASE
)


@dataclass(slots=True)
class Element:
    """An XML element, with the line on which it starts.

    `tag` has no namespace. `text` is stripped, and is empty if there are children.
    """

    tag: str
    attributes: dict[str, str]
    line: int
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def word(self, name: str, default: str = "") -> str:
        """Return an attribute's stripped text, or `default` if it is absent."""
        return self.attributes.get(name, default).strip()

    def number(self, name: str, default: float | None = None) -> float:
        """Return an attribute as a number, in the file's own unit.

        An absent or blank attribute gives `default`, or an InputError if there is none.
        """
        text = self.attributes.get(name, "")
        if text.strip():
            return self.parse(text, name)
        if default is None:
            raise InputError(f"<{self.tag}> lacks {name}. Add it", self.line)
        return default

    def parse(self, text: str, what: str) -> float:
        """Convert text to a finite number, or raise an InputError that names `what`."""
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        # Python also reads `nan`, `inf` and `1_000`, which a survey never means.
        if abs(value) < 1e15 and "_" not in text:
            return value
        raise InputError(
            f"{what} {quoted(text)} in <{self.tag}> is not a number. Correct it",
            self.line,
        )

    def choice(self, name: str, options: tuple[str, ...]) -> str:
        """Return an attribute that must be one of `options`, by default the first."""
        value = self.word(name, options[0])
        if value not in options:
            raise InputError(
                f"{name} is {quoted(value)}. Use one of {', '.join(options)}", self.line
            )
        return value

    def has(self, tag: str) -> bool:
        """Return whether a child has this `tag`."""
        return any(child.tag == tag for child in self.children)

    def child(self, tag: str) -> Element:
        """Return the first child with this `tag`, or else an empty element."""
        found = (child for child in self.children if child.tag == tag)
        return next(found, None) or Element(tag, {}, self.line)

    def value(self, tag: str) -> float:
        """Return the number in the child with this `tag`, or NaN if there is none."""
        child = self.child(tag)
        return child.parse(child.text, "the text") if child.text else math.nan

    def each(self, *allowed: str) -> Iterator[Element]:
        """Yield the children, and raise InputError at one whose tag is not allowed."""
        for child in self.children:
            if child.tag not in allowed:
                raise InputError(
                    f"<{child.tag}> does not belong in <{self.tag}>. "
                    "Correct or remove it",
                    child.line,
                )
            yield child


def parse_xml(data: bytes, code_page: str) -> Element:
    """Parse an XML document, and return its root element.

    `code_page` applies unless the file is in Unicode or declares its own encoding.
    """
    text = decode(_without_code_page(data), code_page)
    refuse_long(text.count("<") - text.count("</"))
    return _TreeBuilder(text).build()


def _without_code_page(data: bytes) -> bytes:
    """Recode a file that declares an 8-bit code page as UTF-8."""
    declared = _DECLARED_CODE_PAGE.match(data[:200])
    if not declared or b"\x00" in data:
        return data
    encoding = declared[1].decode().lower().replace("cp-", "cp")
    try:
        return data.decode(encoding).encode()
    except (LookupError, UnicodeDecodeError):
        raise InputError(
            "the text is not in the encoding that it declares. Save it as UTF-8", 1
        ) from None


class _TreeBuilder:
    """Builds the tree with Expat, the only parser here that gives line numbers."""

    def __init__(self, text: str) -> None:
        # Expat refuses blank lines above the XML declaration.
        self._text = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(self._text))
        self._open = [Element("", {}, 0)]  # the document, then the unclosed elements
        self._pieces: list[str] = []  # of the text since the last element's start
        self._parser = expat.ParserCreate("utf-8")

    def build(self) -> Element:
        """Parse the text, and return its root element."""
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.EntityDeclHandler = self._refuse_entity
        parser.SkippedEntityHandler = self._refuse_entity
        parser.CharacterDataHandler = self._pieces.append
        try:
            parser.Parse(self._text.encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            raise InputError(
                f"the XML is broken or cut off ({expat.ErrorString(error.code)}). "
                "Correct it, or copy it again",
                error.lineno + self._skipped_lines,
            ) from None
        return self._open[0].children[0]

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, self._line())
        self._open[-1].children.append(element)
        self._open.append(element)
        self._pieces.clear()
        if len(self._open) - 1 > MOST_NESTING:
            raise InputError(
                f"elements are nested deeper than the limit of {MOST_NESTING}",
                element.line,
            )

    def _end(self, _tag: str) -> None:
        element = self._open.pop()
        if not element.children:
            element.text = "".join(self._pieces).strip()

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(
            "XML entities are not expanded. Write the text in full", self._line()
        )
