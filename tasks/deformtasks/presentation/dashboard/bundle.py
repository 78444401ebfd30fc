"""Join the page's JavaScript modules into one script, which a single file can hold.

The modules may use only `import { a, b } from "./x.js";`, and `export` before a
function or a constant. Each keeps its own scope.
"""

from __future__ import annotations

import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

PAGE = Path(__file__).parent.resolve() / "page"

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "([^"]+)";', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const) (\w+))", re.MULTILINE)


@cache
def script() -> str:
    """Return all modules, each after those that it imports."""
    texts = {path: path.read_text("utf-8") for path in sorted(PAGE.rglob("*.js"))}
    needs = {
        path: [_imported(path, found) for found in _IMPORT.finditer(text)]
        for path, text in texts.items()
    }
    modules = [_scoped(p, texts[p]) for p in TopologicalSorter(needs).static_order()]
    return "\n".join(["const modules = {};", *modules])


def _imported(path: Path, statement: re.Match[str]) -> Path:
    return (path.parent / statement[2]).resolve()


def _slot(path: Path) -> str:
    return f'modules["{path.relative_to(PAGE).as_posix()}"]'


def _scoped(path: Path, text: str) -> str:
    exported = ", ".join(name for _, name in _EXPORT.findall(text))
    text = _IMPORT.sub(lambda m: f"const {m[1]} = {_slot(_imported(path, m))};", text)
    text = _EXPORT.sub(r"\1", text)
    return f"{_slot(path)} = (() => {{\n{text}\nreturn {{ {exported} }};\n}})();"
