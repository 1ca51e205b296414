"""Raw YUV files, whose size and format come from an option or from the file's name."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar

import numpy as np

from testbed.core.errors import InputError
from testbed.core.pictures.colour import to_range
from testbed.core.pictures.display import UNSTATED, unstated_matrix_notes
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.sampling import resample
from testbed.media.yuv.planar import Layout
from testbed.media.yuv.raw_formats import PixelFormat, at_depth, pixel_format_named
from testbed.media.yuv.raw_names import Named, parse_name, parse_size

RAW_SUFFIXES = (
    *(".yuv", ".i420", ".iyuv", ".cif", ".qcif", ".sif", ".yv12", ".yv16", ".yv24", ".p010"),
    *(".nv12", ".nv21", ".nv16", ".nv24", ".yuyv", ".yuy2", ".uyvy"),
)
RAW_IF_SIZED = ("", ".raw", ".bin", ".y", ".gray")

_PROBES, _PROBE_BYTES = 7, 1 << 13
_Item = TypeVar("_Item")


def read_raw(path: Path, size: str | tuple[int, int] | None, pixel_format: str | None) -> Media:
    named = parse_name(path.name)
    dimensions = named.size if size is None else parse_size(size)
    if dimensions is None:
        raise InputError(
            f"{path} is raw YUV, which does not store its size. Give one (--size 352x288), or "
            "put it in the name, as in foreman_cif.yuv or clip_352x288.yuv."
        )
    pixels, notes = _pixel_format(path, named, Format(*dimensions), pixel_format)
    full_range = pixels.full_range if named.full_range is None else named.full_range
    display = replace(named.display, matrix=UNSTATED) if pixels.chroma == "mono" else named.display
    rate = named.rate or Format.frame_rate
    form = Format(*dimensions, pixels.chroma, full_range, rate, display=display)
    layout = Layout(form, pixels.depth, pixels.alpha, pixels.packing)
    total = path.stat().st_size
    length, spare = divmod(total, layout.frame_bytes)
    described = f"{form.width}×{form.height} {pixels.name}"
    if spare:
        raise InputError(
            f"{path} has {total:,} bytes, which is {length} frames of {described} at "
            f"{layout.frame_bytes:,} bytes each, and {spare:,} bytes over. The size or pixel "
            "format is wrong, or the file is truncated."
        )
    layout = _fitted_to_words(path, layout, described)
    assumed: list[Literal["range", "rate"]] = [] if named.rate else ["rate"]
    if named.full_range is None and not pixels.name.startswith("yuvj"):
        assumed.append("range")
    facts = [
        described,
        f"{'full' if full_range else 'limited'} range{' (assumed)' * ('range' in assumed)}",
        *[f"{display.matrix_name}{' (assumed)' * (display.matrix == UNSTATED)}"]
        * (form.chroma != "mono"),
        *[f"{float(rate):.5g} frames/s{' (assumed)' * ('rate' in assumed)}"] * (length > 1),
    ]
    notes = [f"Raw samples are read as {', '.join(facts)}.", *notes, *layout.notes, *display.notes]
    notes += unstated_matrix_notes(display, *dimensions) * (form.chroma != "mono")
    return Media(
        path.name,
        form,
        length,
        partial(_each, path.absolute(), layout.read),
        tuple(notes),
        (path,),
        is_raw=True,
        assumed=tuple(assumed),
        alpha=partial(_each, path.absolute(), layout.read_alpha) if layout.alpha else None,
    )


def write_raw(media: Media, path: Path, name: str) -> None:
    """Write raw YUV in the layout that `name` announces, or else in the frames' own."""
    source, named = media.format, parse_name(name)
    own = "gray" if source.chroma == "mono" else source.chroma
    pixels = at_depth(_known(named.pixel_format or own, name), named.depth or 8)
    full_range = True if pixels.name.startswith("yuvj") else named.full_range
    full_range = source.full_range if full_range is None else full_range
    # Deep samples must be scaled as the reader will take them.
    read_as = pixels.full_range if named.full_range is None else full_range
    target = replace(source, chroma=pixels.chroma, full_range=read_as)
    layout = Layout(target, pixels.depth, pixels.alpha, pixels.packing)
    with path.open("wb") as file:
        for frame in media:
            frame = frame if full_range == source.full_range else to_range(frame, full_range)
            layout.write(file, _sampled(frame, source, target))


def _sampled(frame: Frame, source: Format, target: Format) -> Frame:
    if source.chroma == "mono":
        return (*frame, *(np.full(shape, 128, np.uint8) for shape in target.shapes[1:]))
    return resample(frame, source, target)


def _known(name: str, path: Path | str) -> PixelFormat:
    if pixels := pixel_format_named(name):
        return pixels
    raise InputError(
        f"{path}: the pixel format {name!r:.40} is not one of yuv420p, yuv422p, yuv444p, gray, "
        "yv12, nv12, nv21, nv16, nv24, p010, yuyv422, uyvy422 and their kin. Write yuvj420p for "
        "full range, and yuv420p10le for 10 bits."
    )


def _pixel_format(
    path: Path, named: Named, size: Format, option: str | None
) -> tuple[PixelFormat, list[str]]:
    grey = named.may_be_grey and not option and _looks_grey(path, size)
    pixels = _known(option or named.pixel_format or ("gray" if grey else "yuv420p"), path)
    if option and pixels.depth == 8 and not (named.depth and str(option).strip()[0] == "4"):
        doubt = f"Its samples look like 10-bit words. If so, the pixel format is not {pixels.name}."
        return pixels, [doubt] * _has_ten_bit_words(path)
    if named.depth or pixels.depth > 8 or not _has_ten_bit_words(path):
        return at_depth(pixels, named.depth or 8), []
    return at_depth(pixels, 10), ["Its name gives no depth, but its samples are 10-bit words."]


def _bytes_at(path: Path, at: int) -> np.ndarray:
    with path.open("rb") as file:
        file.seek(at)
        return np.frombuffer(file.read(_PROBE_BYTES), np.uint8)


def _probed(path: Path) -> np.ndarray:
    """Return words from all over the file, since its start may be black."""
    step = max(path.stat().st_size // _PROBES // 2 * 2, _PROBE_BYTES)
    return np.concatenate([_bytes_at(path, step * number) for number in range(_PROBES)])


def _has_ten_bit_words(path: Path) -> bool:
    """Detect 10-bit words: every second byte is below 4, and the others are of all sizes."""
    probed = _probed(path)
    return len(probed) >= 64 and bool(0 < probed[1::2].max() < 4 and probed[::2].max() > 63)


def _looks_grey(path: Path, size: Format) -> bool:
    """Detect a grey clip by the file's length, or by a repeat after one frame of luma."""
    total, coloured = path.stat().st_size, Layout(replace(size, chroma="420")).frame_bytes
    if total % size.pixels or total % coloured:
        return not total % size.pixels
    first, after_luma, after_all = (
        _bytes_at(path, at + size.pixels // 2)[: size.pixels // 2].astype(int)
        for at in (0, size.pixels, coloured)
    )
    if len(after_all) < len(first):
        return False
    return bool(abs(first - after_luma).mean() < abs(first - after_all).mean())


def _fitted_to_words(path: Path, layout: Layout, described: str) -> Layout:
    """Find which end of each word holds the sample, and refuse samples that fit neither."""
    if layout.depth in (8, 16):
        return layout
    words = _probed(path).view(layout.dtype)
    low, high = not (words >> layout.depth).any(), not (words % (1 << 16 - layout.depth)).any()
    if low != high:
        return replace(layout, packing=layout.packing._replace(high_bits=high))
    if not (low or layout.packing.high_bits):
        raise InputError(
            f"{path} is not {described}: it has a sample of {words.max():,}, and {layout.depth} "
            f"bits end at {(1 << layout.depth) - 1:,}. Give its pixel format (--pixel-format)."
        )
    return layout


def _each(path: Path, read: Callable[[BinaryIO], _Item | None]) -> Iterator[_Item]:
    with path.open("rb") as file:
        while (item := read(file)) is not None:
            yield item
