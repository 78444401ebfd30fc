"""The patterns by which a config names files of the inbox."""

from fnmatch import fnmatchcase


def matches(name: str, pattern: str) -> bool:
    """Return whether a config's pattern matches a file's path or its bare name.

    `name` is the path in the inbox, with forward slashes. The pattern is a literal or a
    shell pattern. It may have backslashes, and may start with `inbox/`.
    """
    pattern = pattern.replace("\\", "/").removeprefix("inbox/")
    last_part = name.rpartition("/")[2]
    # Equality is tried too, since a real name may hold brackets.
    return any(
        text == pattern or fnmatchcase(text, pattern) for text in (name, last_part)
    )
