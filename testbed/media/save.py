"""Saving any still or clip. The file's suffix chooses the format."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from PIL import Image, PngImagePlugin

from testbed.core.errors import InputError
from testbed.core.pictures.colour import to_range, to_rgb
from testbed.core.pictures.display import BT601, HDR_TRANSFERS, WIDE_PRIMARIES, Display
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.text.files import atomic_path, refuse_overwrite
from testbed.media.stills.sequences import existing_numbers, is_numbered, numbered
from testbed.media.timing import keeps_own_times
from testbed.media.yuv.raw import write_raw
from testbed.media.yuv.y4m import write_y4m

_JPEG = {"quality": 95, "subsampling": 0}
_IMAGE_OPTIONS: dict[str, dict[str, Any]] = {
    ".png": {"compress_level": 3},
    **{suffix: {} for suffix in (".bmp", ".pgm", ".ppm", ".pnm", ".tif", ".tiff")},
    ".webp": {"lossless": True},
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
}
_CLIP_SUFFIXES = (".y4m", ".yuv", ".mkv", ".mp4", ".mov", ".webm")
_LONGEST_SIDE = {
    **dict.fromkeys((".webp", ".mp4", ".mov", ".webm"), 16000),
    **dict.fromkeys((".jpg", ".jpeg"), 65500),
}
_DENSITY_UNITS = {
    **dict.fromkeys((".png", ".bmp"), 0.0254),
    **dict.fromkeys((".jpg", ".jpeg", ".tif", ".tiff"), 1),
}
"""Each format's unit of pixel density, in dots per inch."""
_SCREEN_DPI = 96
LOSSY_SUFFIXES = (".jpg", ".jpeg", ".mp4", ".mov", ".webm")
"""Formats that are only for viewing, since they do not score as the frames did."""


def save(media: Media, path: str | Path) -> None:
    """Save a still or clip, in the format that the suffix of `path` names.

    The file is written whole or not at all, and never over one that `media` came from. A name such
    as `frame_%03d.png` writes a picture for each frame, counting from 1.
    """
    if not isinstance(media, Media):
        raise InputError(f"save takes media first, not {type(media).__name__}: use testbed.load.")
    path = Path(path)
    check_output(path, media.format, media.length)
    suffix = path.suffix.lower()
    if suffix in _IMAGE_OPTIONS:
        _write_images(media, path)
        return
    refuse_overwrite(path, media.paths)
    with atomic_path(path) as scratch:
        if suffix == ".y4m":
            write_y4m(media, scratch)
        elif suffix == ".yuv":
            write_raw(media, scratch, path.name)
        else:
            from testbed.media.video.writer import write_video  # PyAV is slow to import

            write_video(media, scratch)


def check_output(path: str | Path, format: Format, length: int) -> None:
    """Refuse now a name that `save` would refuse after a long run."""
    path = Path(path)
    suffix = path.suffix.lower()
    try:
        if path.is_dir():
            raise InputError(f"The output {path} is a folder. Name a file, such as received.png.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is not a folder.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")
    if suffix not in (*_IMAGE_OPTIONS, *_CLIP_SUFFIXES):
        raise InputError(
            f"Cannot write {path}: end its name in one of {' '.join(_IMAGE_OPTIONS)} for a "
            f"picture, or {' '.join(_CLIP_SUFFIXES)} for a clip."
        )
    if max(format.width, format.height) > _LONGEST_SIDE.get(suffix, float("inf")):
        raise InputError(
            f"Cannot write {path}: a side of a {suffix} file is at most {_LONGEST_SIDE[suffix]} "
            f"pixels, and this is {format.width}×{format.height}."
        )
    if suffix in _IMAGE_OPTIONS and is_numbered(path):
        if strays := [n for n in existing_numbers(path) if not 1 <= n <= length]:
            raise InputError(
                f"{numbered(path, strays[0])} exists, and would pass for part of these {length} "
                "frames. Remove the old sequence, or choose another name."
            )
    elif suffix in _IMAGE_OPTIONS and length > 1:
        raise InputError(
            f"Cannot write {length} frames into the picture {path}. Use {path.stem}.y4m, or "
            f"{path.stem}_%03d{path.suffix} for a picture per frame."
        )


def _write_images(media: Media, path: Path) -> None:
    numbers = range(1, media.length + 1)
    paths = [numbered(path, number) for number in numbers] if is_numbered(path) else [path]
    sources = {_file_id(source): source for source in media.paths if source.exists()}
    for target in paths:
        if target.exists() and _file_id(target) in sources:
            refuse_overwrite(target, [sources[_file_id(target)]])
    suffix = path.suffix.lower()
    options = _IMAGE_OPTIONS[suffix] | _tags(media.format.display, suffix)
    with ExitStack() as unfinished:  # no frame appears until all are written
        for target, frame in zip(paths, media, strict=True):
            scratch = unfinished.enter_context(atomic_path(target))
            _image(frame, media.format, suffix).save(scratch, **options)


def _tags(display: Display, suffix: str) -> dict[str, Any]:
    tags: dict[str, Any] = {}
    if (aspect := display.pixel_aspect) != 1 and suffix in _DENSITY_UNITS:
        # Whole numbers in the file's own unit, near a screen's density, so the ratio is exact.
        unit = _DENSITY_UNITS[suffix]
        scale = unit * max(round(_SCREEN_DPI / unit / max(aspect.as_integer_ratio())), 1)
        tags["dpi"] = scale * aspect.denominator, scale * aspect.numerator
    if suffix == ".png" and _is_beyond_srgb(display):
        tags["pnginfo"] = PngImagePlugin.PngInfo()
        tags["pnginfo"].add(b"cICP", bytes([display.primaries, display.transfer, 0, 1]))
    return tags


def _is_beyond_srgb(display: Display) -> bool:
    return display.transfer in HDR_TRANSFERS or display.primaries in WIDE_PRIMARIES


def output_notes(media: Media, path: Path) -> list[str]:
    """Return notes on what a file of this name will not keep."""
    suffix, display = path.suffix.lower(), media.format.display
    in_container = suffix in _CLIP_SUFFIXES and suffix not in (".y4m", ".yuv")
    holds_aspect = suffix in _DENSITY_UNITS or suffix == ".y4m" or in_container
    lost = {
        f"the pixel aspect {display.aspect_name}": display.pixel_aspect != 1 and not holds_aspect,
        f"the matrix {display.matrix_name}": display.known_matrix != BT601 and suffix == ".yuv",
        "HDR or wide-gamut tags": _is_beyond_srgb(display)
        and not (in_container or suffix in (".y4m", ".png")),
        "uneven frame times": keeps_own_times(media) and not in_container,
    }
    notes = [f"{suffix} is lossy, so {path} will not score exactly what was measured."] * (
        suffix in LOSSY_SUFFIXES
    )
    if listed := [what for what, gone in lost.items() if gone]:
        notes.append(f"{path} cannot hold {', or '.join(listed)}.")
    if suffix == ".y4m" and display.known_matrix != BT601:
        notes.append(f"Other programs must be told that {path} is {display.matrix_name}.")
    return notes


def _file_id(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _image(frame: Frame, format: Format, suffix: str) -> Image.Image:
    if suffix == ".pgm" or (format.chroma == "mono" and suffix != ".ppm"):
        return Image.fromarray(frame[0] if format.full_range else to_range(frame[:1], True)[0])
    return Image.fromarray(to_rgb(frame, format))
