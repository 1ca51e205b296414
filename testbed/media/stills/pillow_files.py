"""The stills and animations that Pillow reads."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from testbed.core.pictures.display import Display
from testbed.core.pictures.frames import Format
from testbed.core.pictures.orientation import ORIENTATIONS, is_sideways, upright
from testbed.core.text.files import read_text
from testbed.media.levels import Levels, whole_levels
from testbed.media.notes import depth_note, exif_notes
from testbed.media.stills.heif_boxes import Properties, primary_properties
from testbed.media.stills.pages import Page, PictureFile, aspect_of_density, reading

_GREY_MODES = ("1", "L", "LA", "La", "I", "F")
_ANIMATED = ("GIF", "PNG", "WEBP", "AVIF")
# Pillow knows these by sight, but reads them through another program or not at all.
_NOT_IMAGES = ("MPEG", "EPS", "WMF", "BUFR", "GRIB", "HDF5")
_LOSSY = {"JPEG": "JPEG", "MPO": "JPEG", "WEBP": "WebP", "AVIF": "AVIF", "JPEG2000": "JPEG 2000"}
_ORIENTATION = 0x0112
_HEAD_BYTES = 1 << 16
_FFMPEG_ASPECT_NOTE = "Its pixel aspect has no unit, and is read as FFmpeg writes it: width first."


def open_with_pillow(path: Path) -> PictureFile | None:
    """Open a file with Pillow, or return None if it is not a picture that Pillow knows."""
    with reading(path):
        try:
            with _binary(path) as file, Image.open(file) as image:
                return None if image.format in _NOT_IMAGES else _describe(path, image)
        except UnidentifiedImageError:
            return None


def _describe(path: Path, image: Image.Image) -> PictureFile:
    Format(*image.size)  # refuses a size over the limit before any pixel is decoded
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    pictures, notes = getattr(image, "n_frames", 1), []
    animated = pictures > 1 and image.format in _ANIMATED
    shown = range(bool(image.info.get("default_image")), pictures) if animated else range(1)
    if shown.start:
        notes.append("Its picture for viewers that cannot animate is left out.")
    elif pictures > len(shown):
        notes.append(f"Only the first of its {pictures} pictures is read.")
    # A PNG's own `getexif` would decode every pixel, in case the tags come last.
    late_tags = image.format == "PNG" and b"eXIf" in _tail(path)
    tags = image.getexif() if late_tags else Image.Image.getexif(image)
    orientation = int(tags[_ORIENTATION]) if tags.get(_ORIENTATION) in ORIENTATIONS else 1
    boxes = primary_properties(path) if image.format == "AVIF" else Properties()
    left, top, width, height = crop = boxes.window(*image.size)
    bits = max(boxes.bits, _stored_bits(image, head))
    display = _display(image, head, orientation, boxes.display, notes)
    cropped = None if crop == (0, 0, *image.size) else (left, top, left + width, top + height)
    pages = partial(_pages, path.absolute(), shown, orientation, bits, cropped)
    if image.format == "JPEG2000" and bits > 8 and image.mode in ("RGB", "RGBA"):
        pages = partial(_deep_jpeg2000, path.absolute(), bits)
    return PictureFile(
        (height, width) if is_sideways(orientation) else (width, height),
        has_colour(image) or (animated and image.mode == "P"),  # a later palette may have colour
        pages,
        len(shown),
        f"{image.format} {image.mode} {bits} {orientation} {image.has_transparency_data}",
        _has_open_range(image),
        animated,
        tuple(notes),
        display,
        _LOSSY.get(image.format or "", ""),
        orientation,
    )


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _HEAD_BYTES, 0))
        return file.read()


def _binary(path: Path) -> BinaryIO:
    """Open a file, removing any byte-order mark that an editor has put on a plain PNM."""
    with path.open("rb") as file:
        marked = re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff\0)P\0?[123]", file.read(6))
    return io.BytesIO(read_text(path).encode()) if marked else path.open("rb")


@contextmanager
def _open(path: Path) -> Iterator[Image.Image]:
    with reading(path):
        file = _binary(path)
    with file:
        with reading(path):
            image = Image.open(file)
        yield image


def _pages(
    path: Path, shown: range, orientation: int, bits: int, crop: tuple[int, int, int, int] | None
) -> Iterator[Page]:
    with _open(path) as image:
        for number in shown:
            with reading(path):
                if number:
                    image.seek(number)
                still = bits > 8 and len(shown) == 1 and image.mode[0] not in "IF"
                deep = _deep_samples(path, image, bits) if still else None
                page = page_of(image.crop(crop) if crop else image, orientation, bits)
            if deep is not None:
                left, top, right, bottom = crop or (0, 0, *image.size)
                deep = deep[top:bottom, left:right, : 3 if deep.shape[2] > 2 else 1]
                page = page._replace(deep=(upright(deep, orientation), bits))
            yield page._replace(seconds=(image.info.get("duration") or 0) / 1000)


def _deep_samples(path: Path, image: Image.Image, bits: int) -> np.ndarray | None:
    """(rows, columns, channels) of a picture that Pillow narrows to 8 bits, if they can be had."""
    import imagecodecs

    if image.format == "PPM":
        tile: Any = vars(image)["tile"][0]
        if tile.codec_name == "ppm_plain":
            return None
        words = np.fromfile(path, ">u2", 3 * image.width * image.height, offset=tile.offset)
        return Levels(0, tile.args[-1]).stretch(words, bits).reshape(image.height, image.width, 3)
    if image.format not in ("PNG", "AVIF"):
        return None
    decode = imagecodecs.png_decode if image.format == "PNG" else imagecodecs.avif_decode
    samples = np.atleast_3d(decode(path.read_bytes()))
    return samples if samples.itemsize == 2 and samples.shape[1::-1] == image.size else None


def _deep_jpeg2000(path: Path, bits: int) -> Iterator[Page]:
    """Read deep JPEG 2000 without Pillow, which would round white up to 256, and so to black."""
    from imagecodecs import jpeg2k_decode

    with reading(path):
        samples = jpeg2k_decode(path.read_bytes())
    alpha = whole_levels(bits).narrow(samples[..., 3]) if samples.shape[2] > 3 else None
    yield Page(samples[..., :3], bits, alpha)


def page_of(image: Image.Image, orientation: int = 1, stored_bits: int = 8) -> Page:
    notes = exif_notes(orientation)
    alpha = None
    if image.has_transparency_data:
        opacity = image if "A" in image.getbands() else image.convert("RGBA")
        alpha = upright(np.asarray(opacity.getchannel("A")), orientation)
    if image.mode[0] in "IF":
        samples, bits = np.asarray(image), None if _has_open_range(image) else 16
        samples = samples.astype(np.uint16, copy=False) if bits else samples
        return Page(upright(samples, orientation), bits, alpha, tuple(notes))
    if stored_bits > 8:
        notes.append(depth_note(stored_bits))
    if image.mode == "1":
        notes.append("1-bit samples become 0 and 255.")
    elif image.mode in ("P", "PA"):
        notes.append("Its palette is expanded.")
    elif image.mode in ("CMYK", "YCbCr", "LAB", "HSV"):
        notes.append(f"{image.mode} is converted to RGB.")
    mode = "RGB" if has_colour(image) else "L"
    samples = np.asarray(image if image.mode == mode else image.convert(mode))
    return Page(upright(samples, orientation), 8, alpha, tuple(notes))


def _has_open_range(image: Image.Image) -> bool:
    """Return whether the range is unknown. Deep PGM and PNG are 32-bit, but end at 65535."""
    return image.mode == "F" or (image.mode == "I" and image.format not in ("PPM", "PNG"))


def is_grey(rgb: np.ndarray) -> bool:
    return all((row[:, 1:] == row[:, :1]).all() for row in rgb)


def has_colour(image: Image.Image) -> bool:
    if image.mode in ("P", "PA"):
        return not is_grey(np.array(image.getpalette() or [], np.uint8).reshape(1, -1, 3))
    return image.mode.partition(";")[0] not in _GREY_MODES


def _stored_bits(image: Image.Image, head: bytes) -> int:
    """Return the file's bit depth, which Pillow hides when it reduces colour to 8 bits."""
    arguments = [tile.args for tile in getattr(image, "tile", ())]
    if image.format == "PPM" and arguments and isinstance(arguments[0][-1], int):
        return arguments[0][-1].bit_length()  # of the greatest value
    if image.format == "JPEG2000" and (size := re.search(rb"(?s)\xff\x4f\xff\x51.{38}(.)", head)):
        return (size[1][0] & 127) + 1
    if image.format == "SGI":
        return 8 * head[3]
    return 16 if re.search(r";16[BLN]", str(arguments)) else 8


def _display(
    image: Image.Image, head: bytes, orientation: int, display: Display, notes: list[str]
) -> Display:
    if image.format == "PNG" and (tags := re.search(rb"(?s)\x00{3}\x04cICP(..)", head)):
        display = replace(display, primaries=tags[1][0], transfer=tags[1][1])
    info, aspect = image.info, display.pixel_aspect
    across, down = (
        info.get("jfif_density") or info.get("dpi") or (aspect.denominator, aspect.numerator)
    )
    if image.format == "GIF" and head[12]:
        across, down = 64, head[12] + 15
    elif "aspect" in info or info.get("comment", b"")[:4] == b"Lavc":
        down, across = info.get("aspect", (across, down))
        notes += [_FFMPEG_ASPECT_NOTE] * (across != down)
    return replace(display, pixel_aspect=aspect_of_density(across, down, orientation))
