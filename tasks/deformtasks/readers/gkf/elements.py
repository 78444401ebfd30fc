"""XML as elements that know their line, with entities and deep nesting refused."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from deformtasks.errors import InputError, quoted
from deformtasks.text import MOST_NESTING, decode, refuse_long


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def word(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default).strip()

    def number(self, name: str, default: float | None = None) -> float:
        text = self.attributes.get(name)
        if text is None or not text.strip():
            if default is None:
                raise InputError(f"<{self.tag}> lacks {name}. Add it", self.line)
            return default
        return self.parse(text, name)

    def parse(self, text: str, what: str) -> float:
        try:
            if abs(value := float(text)) < 1e15 and "_" not in text:
                return value
        except ValueError:
            pass
        raise InputError(
            f"{what} {quoted(text)} in <{self.tag}> is not a number. Correct it",
            self.line,
        )

    def choice(self, name: str, options: tuple[str, ...]) -> str:
        """The attribute's value; the first option is the default."""
        if (value := self.word(name, options[0])) not in options:
            raise InputError(
                f"{name} is {quoted(value)}. Use one of {', '.join(options)}", self.line
            )
        return value

    def each(self, *allowed: str) -> Iterator[Element]:
        for child in self.children:
            if child.tag not in allowed:
                raise InputError(
                    f"<{child.tag}> does not belong in <{self.tag}>. Correct or remove it",
                    child.line,
                )
            yield child


def parse_xml(data: bytes) -> Element:
    """The document. Expat is used bare since it alone gives line numbers; any entity is refused."""
    declared = re.match(
        rb"\s*<\?xml[^>]*encoding=['\"]((?:iso-8859|windows|cp)-?[0-9]+)",
        data[:200],
        re.IGNORECASE,
    )
    if declared and b"\x00" not in data:
        try:
            data = data.decode(
                declared[1].decode().lower().replace("cp-", "cp")
            ).encode()
        except (LookupError, UnicodeDecodeError):
            raise InputError(
                "the text is not in the encoding that it declares. Save it as UTF-8", 1
            ) from None
    text = decode(data)
    refuse_long(text.count("<") - text.count("</"))
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    parser = expat.ParserCreate("utf-8")
    stack = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(
            tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped
        )
        stack[-1].children.append(element)
        stack.append(element)
        if len(stack) > MOST_NESTING:
            raise InputError(
                f"elements are nested deeper than the limit of {MOST_NESTING}",
                element.line,
            )

    def characters(text: str) -> None:
        if stack[-1].tag == "cov-mat":
            stack[-1].text += text

    def entity(*_: Any) -> None:
        raise InputError(
            "XML entities are not expanded. Write the text in full",
            parser.CurrentLineNumber + skipped,
        )

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.buffer_text, parser.CharacterDataHandler = (
        True,
        characters if "cov-mat" in text else None,
    )
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text.lstrip().encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        cause = f"the XML is broken or cut off ({expat.ErrorString(error.code)}). Correct it, or copy it again"
        raise InputError(cause, error.lineno + skipped) from None
    return stack[0].children[0]
