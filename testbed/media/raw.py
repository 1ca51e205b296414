"""Raw YUV files, whose size and format come from an option or from the file's name."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from testbed.core.errors import InputError, excerpt
from testbed.core.media import Format, Frame, Media
from testbed.media.planar import Layout, parse_pixel_format, write_frame

RAW_SUFFIXES = (".yuv", ".i420", ".cif", ".qcif")
RAW_IF_SIZED = ("", ".raw", ".bin", ".y", ".gray")

_NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "16cif": (1408, 1152),
    "sif": (352, 240),
    "qvga": (320, 240),
    "vga": (640, 480),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}
_SIZE = re.compile(r"(\d{1,9}) ?[x×*] ?(\d{1,9})")
_SIZE_NAME = re.compile(rf"(?<![a-z0-9])({'|'.join(_NAMED_SIZES)})(?![a-z])")
_ALIASES = {"i420": "yuv420p", "iyuv": "yuv420p", "grey": "gray", "mono": "gray", "400": "gray"}
# Layouts that a name may announce, and that would read as noise if taken for planar.
_INTERLEAVED = ("nv12", "nv21", "yuyv", "yuy2", "uyvy", "yuyv422", "uyvy422", "p010", "p010le")


def read_raw(path: Path, size: str | tuple[int, int] | None, pixel_format: str | None) -> Media:
    dimensions = _size_in(path.name) if size is None else parse_size(size)
    if dimensions is None:
        raise InputError(
            f"{path} is raw YUV, which does not store its size. Give one (--size 352x288), or "
            "put it in the name, as in foreman_cif.yuv or clip_352x288.yuv."
        )
    name = _full_name(pixel_format or _pixel_format_in(path.name))
    swapped = name == "yv12"
    if not (parsed := parse_pixel_format("yuv420p" if swapped else name)):
        raise InputError(
            f"{path}: the pixel format '{name}' is not one of the planar formats yuv420p, yuv422p, "
            "yuv444p, yv12 and gray. Write yuvj420p for full range, and yuv420p10le for 10 bits."
        )
    chroma, depth, full_range, alpha = parsed
    rate = re.search(r"(?<![\d.])([1-9]\d{0,2}(?:\.\d{1,3})?) ?(?:fps|hz)", path.name.lower())
    frame_rate = Fraction(rate[1]) if rate else Format.frame_rate
    layout = Layout(Format(*dimensions, chroma, full_range, frame_rate), depth, alpha)
    total = path.stat().st_size
    length, spare = divmod(total, layout.frame_bytes)
    described = f"{dimensions[0]}×{dimensions[1]} {name}"
    if spare:
        raise InputError(
            f"{path} has {total:,} bytes, which is {length} frames of {described} at "
            f"{layout.frame_bytes:,} bytes each, and {spare:,} bytes over. The size or pixel "
            "format is wrong, or the file is truncated."
        )
    notes = (f"Raw samples are read as {described}.", *layout.notes)
    read = partial(_frames, path.absolute(), layout, swapped)
    return Media(path.name, layout.format, length, read, notes, (path,), is_raw=True)


def write_raw(media: Media, path: Path) -> None:
    with path.open("wb") as file:
        for frame in media:
            write_frame(file, frame)


def parse_size(size: str | tuple[int, int]) -> tuple[int, int]:
    """(width, height), from `352x288`, a name such as `cif`, or the pair itself."""
    sides = np.ravel(size).tolist()
    text = (
        "x".join(side if isinstance(side, str) else excerpt(side) for side in sides).strip().lower()
    )
    if match := _SIZE.fullmatch(text):
        return int(match[1]), int(match[2])
    if text not in _NAMED_SIZES:
        raise InputError(
            f"The size {excerpt(size)} is neither WIDTHxHEIGHT nor one of "
            f"{', '.join(_NAMED_SIZES)}."
        )
    return _NAMED_SIZES[text]


def _size_in(file_name: str) -> tuple[int, int] | None:
    match = _SIZE.search(file_name.lower()) or _SIZE_NAME.search(file_name.lower())
    return parse_size(match[0]) if match else None


def _pixel_format_in(file_name: str) -> str:
    words = re.findall(r"[a-z0-9]+", _SIZE.sub("_", file_name.lower()))
    # Words such as "grey" and "400" are too common in names to be taken for a format.
    names = [_full_name(word) for word in words if word not in ("grey", "mono", "400")]
    known = [n for n in names if parse_pixel_format(n) or n in ("yv12", *_INTERLEAVED)]
    name = known[-1] if known else "yuv420p"
    depths = [word[:2] for word in words if re.fullmatch(r"1[0246]bits?", word)]
    return f"{name}{depths[0]}le" if depths and name.endswith(("p", "gray")) else name


def _full_name(pixel_format: str) -> str:
    """FFmpeg's name for shorthand such as `420`, `4:2:2` and `i420`."""
    name = str(pixel_format).strip().lower().replace(":", "")
    short = re.fullmatch(r"(?:yuv|p|i)?(420|422|444)(?:p(\d*(?:le)?))?", name)
    return f"yuv{short[1]}p{short[2] or ''}" if short else _ALIASES.get(name, name)


def _frames(path: Path, layout: Layout, swapped: bool) -> Iterator[Frame]:
    with path.open("rb") as file:
        while frame := layout.read(file):
            yield (frame[0], frame[2], frame[1]) if swapped else frame
