"""The patterns by which a config names files of the inbox."""

from fnmatch import fnmatchcase


def matches(name: str, pattern: str) -> bool:
    """Tell whether a config's pattern names a file.

    Parameters
    ----------
    name : str
        The file's path in the inbox, with forward slashes.
    pattern : str
        A path, a bare file name, or a shell pattern for either. It may have
        backslashes, and may start with ``inbox/``.

    Returns
    -------
    bool
        True if the path, or its last part, is the pattern or fits it.
    """
    pattern = pattern.replace("\\", "/").removeprefix("inbox/")
    last_part = name.rpartition("/")[2]
    # Equality is tried too, since a real name may hold brackets.
    return any(
        text == pattern or fnmatchcase(text, pattern) for text in (name, last_part)
    )
