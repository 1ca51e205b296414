"""The names of image sequences: a folder, `frame_%03d.png`, or `frame_*.png`."""

import re
from collections.abc import Sequence
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import count, pairwise
from pathlib import Path

from PIL import Image

from testbed.core.errors import InputError

_COUNTER = re.compile(r"%(0\d)?d")
_HEIF_SUFFIXES = (".heic", ".heif", ".hif")
_COVER = re.compile(r"cover|folder|poster|preview|thumb(nail)?s?|albumart\w*", re.IGNORECASE)
_WHOLE = re.compile(r"(\d+)")
_FRACTION = re.compile(r"(?<![\d.])\d+\.(\d+)(?![\d.])")
_DECIMAL = re.compile(r"((?<!\d)(?<!\d\.)\d+(?:\.\d+)?(?:e[+-]\d\d?)?(?!\.?\d)|\d+)")
"""Matches a number in a name. A date or version, with two points, is three numbers."""
_SEPARATORS = " _-=(,."
_FIRST = Decimal("-Infinity")


def is_numbered(path: Path) -> bool:
    return len(_COUNTER.findall(path.name)) == 1


def numbered(pattern: Path, number: int) -> Path:
    return pattern.with_name(_COUNTER.sub(lambda counter: counter[0] % number, pattern.name))


def existing_numbers(pattern: Path) -> list[int]:
    """The numbers for which the pattern names a file, in order."""
    before, _, after = _COUNTER.split(pattern.name)
    shape = re.compile(rf"{re.escape(before)}(-?[0-9]+){re.escape(after)}")
    found = ((shape.fullmatch(path.name), path) for path in _files(pattern.parent))
    return sorted(int(m[1]) for m, path in found if m and numbered(pattern, int(m[1])) == path)


def find_sequence(source: Path) -> list[Path] | None:
    """The files of a sequence in order, or None if `source` does not name one."""
    if source.is_dir():
        pictures = _pictures_in(source)
        frames = [path for path in pictures if not _COVER.fullmatch(path.stem)]
        paths = frames or pictures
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
    return [path for _, path in sorted(zip(_keys(paths), paths, strict=True))]


def _files(folder: Path) -> list[Path]:
    entries = folder.iterdir() if folder.is_dir() else ()
    return [path for path in entries if path.is_file() and not path.name.startswith(".")]


def sequence_notes(source: Path, paths: Sequence[Path]) -> list[str]:
    """What may be amiss with the files that `find_sequence` gave."""
    notes = []
    if source.is_dir() and (covers := set(_pictures_in(source)) - set(paths)):
        notes.append(f"{min(covers).name} is left out, as a cover or thumbnail.")
    for (before, path), (after, following) in pairwise(zip(_keys(paths), paths, strict=True)):
        if before == after:
            return [*notes, f"{path.name} and {following.name} have one number; both are frames."]
    counters = [key[-2][1] for key in _keys(paths) if len(key) > 1]
    steps = [float(after - before) for before, after in pairwise(counters)]
    if 2 * steps.count(1) > len(steps) and min(steps) > 0 and max(steps) > 1:
        gap = next(place for place, step in enumerate(steps) if step > 1)
        notes.append(f"Numbers are missing between {paths[gap].name} and {paths[gap + 1].name}.")
    return notes


def _pictures_in(folder: Path) -> list[Path]:
    suffixes = {s for s, kind in Image.registered_extensions().items() if kind in Image.OPEN}
    return [path for path in _files(folder) if path.suffix.lower() in (*suffixes, *_HEIF_SUFFIXES)]


def _keys(paths: Sequence[Path]) -> list[list[tuple[str, Decimal]]]:
    """Each name as words and numbers, so that 2 is before 10, 0.25 before 0.5, and -2 before -1."""
    stems = [path.stem.casefold() for path in paths]
    fractions = [found[1] for stem in stems for found in _FRACTION.finditer(stem)]
    # Beside take1.9, take1.10 is the tenth: a decimal would not end in a zero.
    counted = len(set(map(len, fractions))) > 1 and any(
        len(digits) > 1 and digits.endswith("0") for digits in fractions
    )
    pattern = _WHOLE if counted else _DECIMAL
    names = [pattern.split(stem) for stem in stems]
    words = {(place, word) for parts in names for place, word in enumerate(parts[:-1:2])}

    def token(place: int, word: str, number: str) -> tuple[str, Decimal]:
        # A hyphen is a sign unless it is all that parts the number from what comes before.
        lead = word.removesuffix("-")
        parted = lead[-1] in _SEPARATORS if lead else place == 0
        negative = lead != word and (parted or (place, lead) in words)
        return word.strip(_SEPARATORS), -Decimal(number) if negative else Decimal(number)

    return [
        [*map(token, count(), parts[:-1:2], parts[1::2]), (parts[-1].strip(_SEPARATORS), _FIRST)]
        for parts in names
    ]
