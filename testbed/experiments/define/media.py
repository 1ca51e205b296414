"""An experiment's media: files, samples, arrays, and sets of separate pictures."""

import hashlib
import inspect
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from testbed.core.errors import InputError, excerpt, unknown
from testbed.core.pictures.media import Media
from testbed.experiments.define import specs
from testbed.experiments.store.entry import PictureSet
from testbed.media.load import load
from testbed.media.samples import SAMPLES
from testbed.media.stills.sequences import find_sequence

_NAMED = 3
_COUNTS = ("frames", "symbols")


@dataclass(frozen=True)
class Medium:
    label: str
    media: Media
    source: dict[str, Any] | None
    picture_set: PictureSet | None = None
    notes: tuple[str, ...] = ()


def load_media(items: Sequence[Any], frames: int | None, folder: Path, most: int) -> list[Medium]:
    """Load the media, one for each picture of a set. A set past `most` is refused unread."""
    media: list[Medium] = []
    for item in items:
        if isinstance(item, Mapping) and "set" in item:
            media += _pictures(dict(item), frames, folder, most - len(media))
        else:
            media.append(_medium(item, frames, folder))
    return media


def load_source(source: Mapping[str, Any], folder: Path) -> Media:
    options = dict(source)
    if "reference" in options:
        options["reference"] = _find(options["reference"], folder)
    return load(_find(options.pop("path"), folder), **options)


def _find(name: str, folder: Path) -> Path | str:
    path = specs.locate(name, folder)
    if name.lower() == "english" and not path.is_file():
        return name
    if name.lower() in SAMPLES and not path.is_file():
        # A file of that name in the working folder must not stand in for the sample.
        return SAMPLES[name.lower()].path
    if not os.path.lexists(path) and not path.suffix:
        raise InputError(f"There is no file {path}. {unknown('sample', name, SAMPLES)}")
    return path


def _medium(item: Any, frames: int | None, folder: Path) -> Medium:
    table = _as_table(item)
    known = ["path", "label", *list(inspect.signature(load).parameters)[1:]]
    for key in table:
        if key not in known:
            raise unknown("key", str(key), [*known, "set"])
    label, source = str(table.pop("label", "")), table.pop("path", None)
    if frames is not None:
        table.setdefault("frames", frames)
    _check_media_options(table)
    if isinstance(source, np.ndarray):
        source = load(source)
    if isinstance(source, Media):
        length = min(len(source), table.get("frames", len(source)))
        cut = source if length == len(source) else replace(source, length=length)
        return Medium(label or source.name, cut, None)
    if not isinstance(source, str | os.PathLike) or not os.fspath(source).strip():
        raise InputError(f"{excerpt(item)} is not a sample's name, a path, or a table with a path.")
    name = table["path"] = os.fspath(source)
    is_folder = name.lower() not in SAMPLES and os.path.isdir(specs.locate(name, folder))  # noqa: PTH112 (Path's raises for a long name)
    advice = f'For the mean over separate pictures, write {{ set = "{name}" }}.'
    try:
        media = load_source(table, folder)
    except InputError as error:
        raise InputError(f"{error} {advice}") if is_folder else error from error.__cause__
    return Medium(label or name, media, table, notes=(advice,) * is_folder)


def _as_table(item: Any) -> dict[str, Any]:
    return dict(item) if isinstance(item, Mapping) else {"path": item}


def _check_media_options(table: dict[str, Any]) -> None:
    if isinstance(table.get("reference"), os.PathLike):
        table["reference"] = os.fspath(table["reference"])
    size = table.get("size")
    if isinstance(size, list | tuple):
        table["size"] = "x".join(map(str, size))
    for key, value in table.items():
        if not (type(value) is int and value > 0 if key in _COUNTS else isinstance(value, str)):
            wanted = "a whole number from 1" if key in _COUNTS else "text in quotation marks"
            raise InputError(f"{key} = {excerpt(value)} should be {wanted}.")


def _pictures(table: dict[str, Any], frames: int | None, folder: Path, most: int) -> list[Medium]:
    source, name, notes = table.pop("set"), str(table.pop("label", "")), []
    for key in table.keys() & {"path", "reference"}:
        raise InputError(f"A set takes no {key}, but each picture that it lists may have one.")
    if isinstance(source, list | tuple) and source:
        items, name = [*map(_as_table, source)], name or "set"
        if any("set" in item for item in items):
            raise InputError("A set cannot hold another set.")
    elif isinstance(source, str | os.PathLike) and os.fspath(source).strip():
        place = specs.locate(source, folder)
        paths, passed_over = _files_at(place)
        items = [{"path": _relative(path, folder), "label": path.name} for path in paths]
        written = Path(_relative(place, folder))
        is_plain = written.name and not written.is_absolute()
        name = name or (written.as_posix() if is_plain else place.resolve().name)
        if passed_over:
            notes.append(f"{name}: Not pictures, and so left out: {some_of(passed_over)}.")
    else:
        raise InputError(f"set = {excerpt(source)} should be a folder, or a list of pictures.")
    if len(items) > most:
        raise InputError(
            f"The set {name} has {len(items):,} pictures, and the limit on points leaves room for "
            f"{max(most, 0):,} with these links. Split the links into experiments, and merge them."
        )
    pictures = [_medium(table | item, frames, folder) for item in items]
    uses = Counter(picture.label for picture in pictures)
    labels = [
        f"{name}/{picture.label}" + f" {number}" * (uses[picture.label] > 1)
        for number, picture in enumerate(pictures, start=1)
    ]
    content = sorted(zip(labels, (picture.media.digest for picture in pictures), strict=True))
    whole = PictureSet(name, hashlib.sha256(json.dumps(content).encode()).hexdigest(), len(labels))
    return [
        replace(picture, label=label, picture_set=whole, notes=(*picture.notes, *notes))
        for picture, label in zip(pictures, labels, strict=True)
    ]


def _files_at(place: Path) -> tuple[list[Path], list[str]]:
    """The pictures in a folder or of a pattern, and the names of what else the folder holds."""
    try:
        if (paths := find_sequence(place)) is None:
            cause = "it is a file" if place.exists() else "there is no such folder"
            raise InputError(f"Cannot read the set {place}: {cause}.")
        if not place.is_dir():
            return paths, []
        # What a clip would pass over, such as poster.png, is a picture like any other here.
        readable = {s for s, kind in Image.registered_extensions().items() if kind in Image.OPEN}
        others = {path for path in place.iterdir() if not path.name.startswith(".")} - set(paths)
        paths += sorted(p for p in others if p.suffix.lower() in readable and p.is_file())
        return paths, sorted(path.name + "/" * path.is_dir() for path in others - set(paths))
    except OSError as error:
        raise InputError(f"Cannot read the set {place}: {error.strerror or error}.") from None


def _relative(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def some_of(names: Sequence[str]) -> str:
    """List the first few names, and say how many more there are."""
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + f" and {more} more" * (more > 0)


def notes_of_set(whole: PictureSet, notes: Iterable[tuple[str, str]]) -> list[str]:
    """Merge the (picture, note) pairs of a set, so that each note appears once."""
    said: dict[str, dict[str, None]] = {}
    for picture, note in notes:
        said.setdefault(note.replace(picture, whole.name), {})[picture] = None
    return [
        note
        if len(pictures) == whole.size
        else f"{some_of([*pictures])}: {note.removeprefix(f'{whole.name}: ')}"
        for note, pictures in said.items()
    ]
