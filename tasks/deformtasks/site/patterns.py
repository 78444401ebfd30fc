"""The patterns by which a config names files of the inbox."""

from fnmatch import fnmatchcase


def matches(name: str, pattern: str) -> bool:
    """Whether a file's path in the inbox, or its last part, is or fits the pattern."""
    pattern = pattern.replace("\\", "/").removeprefix("inbox/")
    return any(
        text == pattern or fnmatchcase(text, pattern)
        for text in (name, name.rpartition("/")[2])
    )
