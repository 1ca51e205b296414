"""Shortening paths in published output, which should not show the user's folders."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath, PureWindowsPath

_VALUE = re.compile(r"""=(?:\(([^()]*)\)|"([^"]*)"|([^,()]*))""")


def paths_in(spec: str) -> Iterator[str]:
    """The values in a component's spec that are absolute paths, at any depth."""
    for match in _VALUE.finditer(spec):
        value = match[match.lastindex or 0]
        yield from [value] if _is_absolute(value) else paths_in(value)


def _is_absolute(text: str) -> bool:
    """Test by both POSIX and Windows rules, since a store may come from another system."""
    return PurePosixPath(text).is_absolute() or PureWindowsPath(text).is_absolute()


def short_names(paths: Iterable[str]) -> Callable[[str], str]:
    """Return a function that replaces each absolute path by its shortest unique ending.

    >>> short_names(["/me/a/x.png", "/me/b/x.png", "/me/y.log"])("/me/a/x.png, path=/me/y.log")
    'a/x.png, path=y.log'
    """
    parts = {path: re.findall(r"[^/\\]+", path) for path in set(paths)}
    owners: dict[str, set[str]] = {}
    for path, own in parts.items():
        for start in range(len(own)) if _is_absolute(path) else [0]:
            owners.setdefault("/".join(own[start:]), set()).add(path)
    short = {}
    for path, own in parts.items():
        endings = ("/".join(own[start:]) for start in reversed(range(len(own))))
        if own and _is_absolute(path):
            short[path] = next((end for end in endings if owners[end] == {path}), "/".join(own))
    if not short:
        return lambda text: text
    pattern = re.compile("|".join(map(re.escape, sorted(short, key=len, reverse=True))))
    return lambda text: pattern.sub(lambda match: short[match[0]], text)


def short_name(text: str) -> str:
    """Shorten one path, or every path in a spec."""
    return short_names([text, *paths_in(text)])(text)
