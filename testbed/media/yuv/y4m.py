"""YUV4MPEG2 files."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar, cast

from testbed.core.errors import InputError
from testbed.core.pictures.display import UNSTATED, Display, aspect_of, unstated_matrix_notes
from testbed.core.pictures.frames import Chroma, Format
from testbed.core.pictures.media import Media
from testbed.media.notes import INTERLACED_NOTE
from testbed.media.yuv.planar import Layout

MAGIC = b"YUV4MPEG2"

_Item = TypeVar("_Item")
_LONGEST_LINE = 4096
_SAMPLING = re.compile(
    r"(mono|420|422|444)(?:jpeg|mpeg2|paldv|(alpha)|p?(8|9|10|12|14|16))?", re.IGNORECASE
)


def read_y4m(path: Path) -> Media | None:
    """Read a Y4M file, or return None if only FFmpeg can convert its sampling."""
    with path.open("rb") as file:
        tags = _tags(file.readline(_LONGEST_LINE), path)
        if tags.get("C") == "411":
            return None
        layout = _layout(tags, path)
        length = _count_frames(file, layout, path)
    form, each = layout.format, partial(_each, path.absolute(), length)
    notes = [*layout.notes, *[INTERLACED_NOTE] * (tags.get("I") in ("t", "b", "m"))]
    notes += form.display.notes
    notes += unstated_matrix_notes(form.display, form.width, form.height) * (form.chroma != "mono")
    media = Media(path.name, form, length, partial(each, layout.read), tuple(notes), (path,))
    assumed: list[Literal["range", "rate"]] = [] if _ratio(tags, "F") else ["rate"]
    if "XCOLORRANGE" not in tags:
        assumed.append("range")
    return replace(
        media,
        assumed=tuple(assumed),
        alpha=partial(each, layout.read_alpha) if layout.alpha else None,
    )


def write_y4m(media: Media, path: Path) -> None:
    form = media.format
    sampling = "420jpeg" if form.chroma == "420" else form.chroma
    rate = f"{form.frame_rate.numerator}:{form.frame_rate.denominator}"
    levels = "FULL" if form.full_range else "LIMITED"
    shape = f"W{form.width} H{form.height} F{rate} Ip A{form.display.aspect_name}"
    header = f" {shape} C{sampling} XCOLORRANGE={levels}"
    # The format has no tag for these. Other readers pass over one that starts with X.
    colour = form.display.primaries, form.display.transfer, form.stated_matrix
    header += f" XCICP={','.join(map(str, colour))}\n" if set(colour) != {UNSTATED} else "\n"
    with path.open("wb") as file:
        file.write(MAGIC + header.encode())
        for frame in media:
            file.write(b"FRAME\n")
            Layout(form).write(file, frame)


def _tags(line: bytes, path: Path) -> dict[str, str]:
    if not line.endswith(b"\n"):
        raise InputError(f"{path}: the Y4M header does not end within {len(line)} bytes.")
    tags = {}
    for word in line.decode("ascii", "replace").split()[1:]:
        key, _, value = word.partition("=") if word[0] == "X" else (word[0], "", word[1:])
        tags[key] = value
    return tags


def _layout(tags: dict[str, str], path: Path) -> Layout:
    for key, meaning in (("W", "width"), ("H", "height")):
        if not re.fullmatch(r"\d{1,12}", tags.get(key, "")):
            raise InputError(f"{path}: the Y4M header gives no {meaning} (the tag {key}).")
    given = tags.get("C") or tags.get("XYSCSS") or "420"
    if not (sampling := _SAMPLING.fullmatch(given)):
        raise InputError(
            f"{path}: the Y4M sampling {given!r} is not one of mono, 411, 420, 422 and 444, "
            "at 8 to 16 bits."
        )
    chroma = cast(Chroma, sampling[1].lower())
    levels = tags.get("XCOLORRANGE", "FULL" if chroma == "mono" else "LIMITED")
    colour = re.fullmatch(r"(1?\d?\d),(1?\d?\d),(1?\d?\d)", tags.get("XCICP", ""))
    primaries, transfer, matrix = map(int, colour.groups()) if colour else [UNSTATED] * 3
    aspect = aspect_of(*(_ratio(tags, "A") or Fraction(1)).as_integer_ratio())
    form = Format(
        int(tags["W"]),
        int(tags["H"]),
        chroma,
        levels.upper() == "FULL",
        _ratio(tags, "F") or Format.frame_rate,
        display=Display(matrix, primaries, transfer, aspect),
    )
    return Layout(form, int(sampling[3] or 8), bool(sampling[2]))


def _ratio(tags: dict[str, str], key: str) -> Fraction | None:
    terms = re.fullmatch(r"([1-9]\d{0,8}):([1-9]\d{0,8})", tags.get(key, ""))
    return Fraction(int(terms[1]), int(terms[2])) if terms else None


def _count_frames(file: BinaryIO, layout: Layout, path: Path) -> int:
    size = os.fstat(file.fileno()).st_size
    count = 0
    while line := file.readline(_LONGEST_LINE):
        left = size - file.tell()
        if not left and not line.strip():  # a last line end, as some writers add
            break
        if not line.startswith(b"FRAME") and (left or not b"FRAME".startswith(line)):
            raise InputError(
                f"{path} is damaged: after {count} frames of {layout.frame_bytes:,} bytes, there "
                f"is no FRAME marker at byte {file.tell() - len(line):,}."
            )
        if left < layout.frame_bytes:
            raise InputError(
                f"{path} is truncated: after {count} whole frames, frame {count + 1} has "
                f"{left:,} of its {layout.frame_bytes:,} bytes."
            )
        file.seek(layout.frame_bytes, os.SEEK_CUR)
        count += 1
    return count


def _each(path: Path, length: int, read: Callable[[BinaryIO], _Item | None]) -> Iterator[_Item]:
    with path.open("rb") as file:
        file.readline(_LONGEST_LINE)
        for _ in range(length):
            file.readline(_LONGEST_LINE)
            if (item := read(file)) is None:
                return
            yield item
