"""TIFF and BigTIFF, through tifffile: any sample type, in planes or tiles, however compressed."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from testbed.core.pictures.display import Display
from testbed.core.pictures.frames import MAX_PIXELS, Format
from testbed.core.pictures.orientation import ORIENTATIONS, is_sideways, upright
from testbed.media.levels import has_open_range, survey, whole_levels
from testbed.media.notes import WHITE_IS_ZERO_NOTE, depth_note, exif_notes
from testbed.media.stills.pages import Page, PictureFile, aspect_of_density, reading
from testbed.media.stills.pillow_files import is_grey, page_of

_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_MOST_SAMPLES = 8 * MAX_PIXELS


class _Complaints(logging.Handler):
    """Collects the errors that tifffile only logs when a list of pages is broken."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and "TiffPages" in record.getMessage():
            self.faults.append(record.getMessage())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        with reading(path):
            yield
            if complaints.faults:
                raise ValueError("its list of pages is truncated or damaged")
    finally:
        logger.removeHandler(complaints)


def open_tiff(path: Path) -> PictureFile:
    with _reading(path), _open(path) as file:
        listed = _all_pages(file)
        places = _pictures(listed)
        pages = [listed[place] for place in places]
        first, length = pages[0], sum(page.imagedepth for page in pages)
        size = first.imagewidth, first.imagelength
        Format(*size)  # refuses a size over the limit before any pixel is decoded
        for page in pages:
            _check(page, file.filehandle.size)
        notes = []
        if len(places) < len(listed):
            which = "first" if places == [0] else "largest"
            notes.append(
                f"Only the {which} of its {len(listed)} pictures "
                f"{'is' if len(places) == 1 else 'are'} read; the others are thumbnails or masks."
            )
        if length > 1:
            notes.append(f"Its {length} pages are taken as the frames of a clip.")
        orientation = _orientation(first)
        across, down = (_ratios(first, tag, [1.0])[0] for tag in ("XResolution", "YResolution"))
        return PictureFile(
            size[::-1] if is_sideways(orientation) else size,
            any(map(_has_colour, pages)),
            partial(_pages, path.absolute(), places),
            length,
            f"TIFF {first.photometric} {first.dtype} {first.bitspersample} {first.extrasamples}",
            any(has_open_range(page.dtype) for page in pages),
            notes=tuple(notes),
            display=Display(pixel_aspect=aspect_of_density(across, down, orientation)),
            coded_as="JPEG" * (first.compression in _JPEG),
        )


def _open(path: Path) -> Any:
    # Microscopes' dialects would have it read other files, or give pages without their tags.
    return tifffile.TiffFile(path, is_ome=False, is_lsm=False, is_ndpi=False, is_scanimage=False)


def _all_pages(file: Any) -> list[Any]:
    """Return the pages of the main list, followed by their sub-pages."""
    main = list(file.pages)
    return main + [child for page in main for child in page.pages or ()]


def _pictures(pages: Sequence[Any]) -> list[int]:
    """The places of the pages of the largest size that are neither thumbnails nor masks."""
    if not pages:
        raise ValueError("it is truncated, or has no pages")
    ranks = [
        (not page.is_mask, page.imagewidth * page.imagelength, not page.is_reduced)
        for page in pages
    ]
    best = max(ranks)
    width = pages[ranks.index(best)].imagewidth
    return [n for n, page in enumerate(pages) if ranks[n] == best and page.imagewidth == width]


def _check(page: Any, file_bytes: int) -> None:
    if page.photometric in _SENSOR_DATA:
        raise ValueError("it holds a camera's raw sensor data, which must be developed first")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise ValueError("its samples are not real numbers of a known size")
    if max(page.size, np.prod(page.chunks, dtype=float)) > _MOST_SAMPLES:
        raise ValueError(f"a page has over {_MOST_SAMPLES:,} samples")
    parts = zip(page.dataoffsets, page.databytecounts, strict=False)
    if (end := max(start + size for start, size in parts)) > file_bytes:
        raise ValueError(f"it is truncated, with {file_bytes:,} of its {end:,} bytes")


def _orientation(page: Any) -> int:
    value = page.tags.valueof("Orientation")
    return int(value) if value in ORIENTATIONS else 1


def _ratios(page: Any, tag: str, default: list[float]) -> list[float]:
    terms = np.ravel(page.tags.valueof(tag, ())).astype(float)
    if len(terms) != 2 * len(default) or not terms[1::2].all():
        return default
    return list(terms[::2] / terms[1::2])


def _has_colour(page: Any) -> bool:
    if page.photometric == PHOTOMETRIC.PALETTE:
        return not is_grey(_palette(page)[None])
    return _CHANNELS.get(page.photometric) != 1 and page.samplesperpixel > 2


def _palette(page: Any) -> np.ndarray:
    colours = page.colormap.T
    # Some writers fill the 16-bit entries with 8-bit values.
    return np.asarray(colours >> 8 if colours.max() > 255 else colours, np.uint8)


def _pages(path: Path, places: Sequence[int]) -> Iterator[Page]:
    with _reading(path):
        file = _open(path)
    with file:
        with _reading(path):
            listed = _all_pages(file)
        for place in places:
            with _reading(path):
                page = listed[place]
                found = [_by_libtiff(path, place)] if _needs_libtiff(page) else _decode(page)
            yield from found


def _needs_libtiff(page: Any) -> bool:
    subsampled = page.photometric == PHOTOMETRIC.YCBCR and page.subsampling != (1, 1)
    return bool(
        page.photometric not in _CHANNELS
        or page.compression == COMPRESSION.OJPEG
        or page.compression not in tifffile.TIFF.DECOMPRESSORS
        or (subsampled and page.compression != COMPRESSION.JPEG)
    )


def _by_libtiff(path: Path, place: int) -> Page:
    """Decode a page by Pillow's libtiff, since Pillow's own decoder takes no subsampling."""
    usual, TiffImagePlugin.READ_LIBTIFF = TiffImagePlugin.READ_LIBTIFF, True
    try:
        with Image.open(path) as image:
            image.seek(place)
            return page_of(image)
    finally:
        TiffImagePlugin.READ_LIBTIFF = usual


def _decode(page: Any) -> list[Page]:
    """Decode a page into its pictures, of which a volume has several."""
    planes, depth, rows, columns, packed = page.shaped
    samples = page.asarray(maxworkers=1).reshape(page.shaped)
    pictures = np.moveaxis(samples, 0, -2).reshape(depth, rows, columns, planes * packed)
    orientation = _orientation(page)
    return [
        _convert(page, upright(each, orientation), exif_notes(orientation)) for each in pictures
    ]


def _convert(page: Any, samples: np.ndarray, notes: list[str]) -> Page:
    """Convert a page's (rows, columns, channels) samples to grey or RGB."""
    samples = samples.astype(np.uint8) if samples.dtype == bool else samples
    bits = None if has_open_range(samples.dtype) else _significant_bits(page, samples)
    kind, count = page.photometric, _CHANNELS[page.photometric]
    count = count if samples.shape[2] >= count else 1
    samples, alpha = _split_alpha(page, samples, count, bits, notes)
    if kind == PHOTOMETRIC.PALETTE:
        palette = _palette(page)
        samples = (palette[:, 0] if is_grey(palette[None]) else palette)[samples[..., 0]]
        return Page(samples, 8, alpha, (*notes, "Its palette is expanded."))
    deep = None
    if bits == 16 and count > 1:  # as Pillow narrows a PNG of the same picture
        deep = (samples, bits) if kind == PHOTOMETRIC.RGB else None
        samples, bits = (samples >> 8).astype(np.uint8), 8
        notes.append(depth_note(16))
    coded = kind == PHOTOMETRIC.YCBCR and not (
        page.compression == COMPRESSION.JPEG and page.planarconfig == 1  # its decoder gives RGB
    )
    notes += [WHITE_IS_ZERO_NOTE] * (kind == PHOTOMETRIC.MINISWHITE)
    if kind == PHOTOMETRIC.MINISWHITE and bits:
        samples = (1 << bits) - 1 - samples
    elif kind == PHOTOMETRIC.MINISWHITE or count == 4 or (coded and count == 3):
        levels = whole_levels(bits) if bits else survey([samples])
        samples, bits = _to_grey_or_rgb(page, levels.narrow(samples), notes), 8
        notes += levels.notes
    return Page(samples[..., 0] if count == 1 else samples, bits, alpha, tuple(notes), deep=deep)


def _significant_bits(page: Any, samples: np.ndarray) -> int:
    """Return the bits in use, since a camera may say that it fills only 10 or 12 of 16."""
    if not isinstance(bits := page.bitspersample, int):  # tifffile widens 5, 6 and 5 bits
        return 8
    stated = int(np.max(page.tags.valueof("MaxSampleValue", 0)))
    filled = bits == 16 and stated in (1023, 4095, 16383) and samples.max() <= stated
    return stated.bit_length() if filled else bits


def _split_alpha(
    page: Any, samples: np.ndarray, count: int, bits: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    colours, extras = samples[..., :count], samples.shape[2] - count
    meanings = [*page.extrasamples, EXTRASAMPLE.UNASSALPHA]  # a lone extra one is alpha, if unnamed
    has_alpha = extras > 0 and meanings[0] != EXTRASAMPLE.UNSPECIFIED
    if others := extras - has_alpha:
        notes.append(f"Of its {samples.shape[2]} channels, {others} extra ones are left out.")
    if not has_alpha:
        return colours, None
    opacity = samples[..., count : count + 1]
    levels = whole_levels(bits) if bits else survey([opacity])
    if meanings[0] == EXTRASAMPLE.ASSOCALPHA:
        whole = colours * (levels.white / np.where(opacity > 0, opacity, np.inf))
        colours = (np.rint(whole).clip(0, levels.white) if bits else whole).astype(colours.dtype)
    return colours, levels.narrow(opacity[..., 0])


def _to_grey_or_rgb(page: Any, samples: np.ndarray, notes: list[str]) -> np.ndarray:
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return np.asarray(255 - samples, np.uint8)
    if page.photometric == PHOTOMETRIC.SEPARATED:
        notes.append("CMYK is converted to RGB.")
        size = samples.shape[1], samples.shape[0]
        return np.asarray(Image.frombytes("CMYK", size, samples.tobytes()).convert("RGB"))
    notes.append("YCbCr is converted to RGB.")
    # TIFF 6.0, sections 20 and 21
    red, green, blue = _ratios(page, "YCbCrCoefficients", [0.299, 0.587, 0.114])
    scale = 2 ** (page.bitspersample - 8)
    usual = [scale * level for level in (0, 255, 128, 255, 128, 255)]
    zero, full = np.reshape(_ratios(page, "ReferenceBlackWhite", usual), (3, 2)).T / scale
    y, cb, cr = np.moveaxis((samples - zero) * [255, 127, 127] / (full - zero), 2, 0)
    r, b = y + cr * (2 - 2 * red), y + cb * (2 - 2 * blue)
    rgb = np.dstack([r, (y - red * r - blue * b) / green, b])
    return np.asarray(np.rint(rgb).clip(0, 255), np.uint8)
