"""The names of image sequences: a folder, `frame_%03d.png`, or `frame_*.png`."""

import re
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from PIL import Image

from testbed.core.errors import InputError

_COUNTER = re.compile(r"%(0\d)?d")


def is_numbered(path: Path) -> bool:
    return len(_COUNTER.findall(path.name)) == 1


def numbered(pattern: Path, number: int) -> Path:
    return pattern.with_name(_COUNTER.sub(lambda counter: counter[0] % number, pattern.name))


def existing_numbers(pattern: Path) -> list[int]:
    """The numbers for which the pattern names a file, in order."""
    before, _, after = _COUNTER.split(pattern.name)
    shape = re.compile(rf"{re.escape(before)}([0-9]+){re.escape(after)}")
    found = ((shape.fullmatch(path.name), path) for path in _files(pattern.parent))
    return sorted(int(m[1]) for m, path in found if m and numbered(pattern, int(m[1])) == path)


def find_sequence(source: Path) -> list[Path] | None:
    """The files of a sequence in order, or None if `source` does not name one."""
    if source.is_dir():
        suffixes = {s for s, kind in Image.registered_extensions().items() if kind in Image.OPEN}
        paths = [path for path in _files(source) if path.suffix.lower() in suffixes]
    elif source.exists():
        return None
    elif is_numbered(source):
        numbers = existing_numbers(source)
        for number, following in pairwise(numbers):
            if following != number + 1:
                raise InputError(
                    f"The sequence {source} runs from {numbers[0]} to {numbers[-1]}, but "
                    f"{numbered(source, number + 1).name} is missing."
                )
        paths = [numbered(source, number) for number in numbers]
    elif "*" in source.name or "?" in source.name:
        paths = [path for path in _files(source.parent) if fnmatchcase(path.name, source.name)]
    else:
        return None
    if not paths:
        raise InputError(f"No pictures were found at {source}.")
    return sorted(paths, key=_natural_order)


def _files(folder: Path) -> list[Path]:
    entries = folder.iterdir() if folder.is_dir() else ()
    return [path for path in entries if path.is_file() and not path.name.startswith(".")]


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Sorts frame 2 before frame 10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
