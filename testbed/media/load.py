"""Loading any still or clip."""

import os
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from testbed.core.bits.symbol_source import SymbolSource, names_symbols
from testbed.core.bounds import whole
from testbed.core.errors import InputError, excerpt
from testbed.core.pictures.colour import changes_matrix
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import CodedFile, Media
from testbed.media.arrays import is_array, read_array
from testbed.media.pairs import on_common_terms
from testbed.media.samples import SAMPLES
from testbed.media.stills.images import open_picture, read_image, read_sequence
from testbed.media.stills.sequences import find_sequence, sequence_notes
from testbed.media.yuv.raw import RAW_IF_SIZED, RAW_SUFFIXES, read_raw
from testbed.media.yuv.raw_names import parse_size
from testbed.media.yuv.y4m import MAGIC, read_y4m

_MOTION_JPEG = (".mjpg", ".mjpeg")  # Pillow would see the first frame alone


def load(
    source: str | Path | ArrayLike,
    frames: int | None = None,
    size: str | tuple[int, int] | None = None,
    pixel_format: str | None = None,
    reference: str | Path | ArrayLike | None = None,
    *,
    damaged: bool = False,
    symbols: int | None = None,
) -> Media:
    """Open a still, a clip or a source of symbols.

    Args:
        source: A file, an image sequence, a sample's name, an array or a list of planes. "english"
            or a CSV file of probabilities gives a source of symbols.
        frames: Keep at most this many frames, from the start.
        size: The frame size of raw YUV: "352x288", "cif", or a width and height in pixels.
        pixel_format: The layout of raw YUV, such as "yuv420p". For an array, it says whether three
            planes are "gray" frames, "rgb", or Y Cb Cr.
        reference: The original of a compressed file. The frames are then the original's, and the
            codec `copy` sends the file's bits in their place.
        damaged: Whether to decode a damaged clip as FFmpeg does, instead of refusing it.
        symbols: For a source of symbols, how many each trial sends. By default it is 1,000.

    >>> load("camera").format.shapes
    ((512, 512),)
    """
    if isinstance(source, str | Path) and names_symbols(source):
        if damaged or any(given is not None for given in (frames, size, pixel_format, reference)):
            raise InputError(
                f"{source} is a source of symbols, so it has no frames, size, pixel format or "
                "reference. Give the length of its blocks as symbols."
            )
        return SymbolSource.load(source, symbols)
    if symbols is not None:
        raise InputError(
            f"symbols={excerpt(symbols)} is for a source of symbols: english, or a CSV file."
        )
    if reference is not None:
        media = load(source, frames)
        if media.coded is None:
            raise InputError(
                f"A reference is for a coded file that copy can send, not {media.name}."
            )
        cut = frames and len(media)
        return _with_original(media, media.coded, load(reference, cut, size, pixel_format))
    if frames is not None:
        frames = whole("The number of frames", frames, 1)
    if not isinstance(source, str) and is_array(source):
        media, pixel_format = read_array(source, pixel_format), None
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a path, a sample's name or an array, not {type(source).__name__}.")
    elif name := _sample_name(source):
        media = replace(_read_file(SAMPLES[name].path, frames, None, None), name=name, coded_as="")
    else:
        media = _read_path(source, frames, size, pixel_format, damaged)
    if not media.length:
        raise InputError(f"{source} holds no frames.")
    length = min(media.length, frames or media.length)
    notes = media.notes
    if frames and 1 < length < frames:
        notes += (f"It has only {length} of the {frames} frames asked for.",)
    form = media.format
    resized = size and parse_size(size) != (form.width, form.height)
    if (resized or pixel_format) and not media.is_raw:
        notes += (
            f"It is read as it is, at {form.width}×{form.height}: a size or pixel format is for "
            "raw YUV alone.",
        )
    media = replace(media, length=length, notes=notes)
    return replace(media, read=partial(_every_frame, media))


def _with_original(media: Media, coded: CodedFile, original: Media) -> Media:
    own, other = media.format, original.format
    if (own.width, own.height) != (other.width, other.height) or len(original) < len(media):
        raise InputError(
            f"The reference {original.name} has {len(original)} frame{'s' * (len(original) > 1)} "
            f"of {other.width}×{other.height}, but {media.name} has {len(media)} of "
            f"{own.width}×{own.height}."
        )
    notes = [*media.notes, *(f"Its reference {original.name}: {line}" for line in original.notes)]
    if len(original) > len(media):
        notes.append(f"Of its reference's {len(original)} frames, the first {len(media)} are used.")
    matrices_differed = changes_matrix(own, other)
    original, media, taken = on_common_terms(original, media)
    own, other = media.format, original.format
    notes += taken
    if matrices_differed:
        notes.append(
            f"It is converted to its reference's matrix, {other.display.matrix_name}, to be scored."
            if changes_matrix(own, other)
            else f"It or its reference names no matrix; {own.display.matrix_name} is assumed."
        )
    if own.full_range != other.full_range:
        notes.append("It is rescaled to its reference's range, to be scored.")
    return replace(
        original,
        name=media.name,
        format=replace(other, frame_rate=own.frame_rate),
        assumed=tuple(what for what in original.assumed if what in media.assumed),
        times=media.times,
        length=len(media),
        notes=tuple(notes),
        paths=media.paths + original.paths,
        coded=replace(coded, format=own, reference=original.name),
    )


def _sample_name(source: str | Path) -> str | None:
    """Return the sample that `source` names, unless a file, or a folder as a `Path`, does."""
    if (name := str(source).lower()) not in SAMPLES:
        return None
    taken = Path(source).is_file() if isinstance(source, str) else Path(source).exists()
    return None if taken else name


def _read_path(
    source: str | Path,
    frames: int | None,
    size: str | tuple[int, int] | None,
    pixel_format: str | None,
    damaged: bool,
) -> Media:
    if not str(source).strip():
        raise InputError("The name of the picture is empty.")
    try:
        path = Path(source)
        path = path.expanduser() if path.parts[:1] == ("~",) else path
        if paths := find_sequence(path):
            return read_sequence(
                path.name or str(path), paths[:frames], sequence_notes(path, paths)
            )
        if not path.exists():
            nearest = get_close_matches(str(source).lower(), SAMPLES, n=1)
            hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
            raise InputError(
                f"Cannot read {source}: there is no such file or sample. {hint}The samples are "
                f"{', '.join(SAMPLES)}."
            )
        if not path.is_file():
            raise InputError(f"Cannot read {source}: it is read many times, so it must be a file.")
        return _read_file(path, frames, size, pixel_format, damaged)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from None


def _read_file(
    path: Path,
    frames: int | None,
    size: str | tuple[int, int] | None,
    pixel_format: str | None,
    damaged: bool = False,
) -> Media:
    with path.open("rb") as file:
        start = file.read(len(MAGIC))
    suffix = path.suffix.lower()
    if not start:
        raise InputError(f"{path} is empty.")
    if start == MAGIC:
        if media := read_y4m(path):
            return media
    elif suffix in RAW_SUFFIXES or (size and suffix in RAW_IF_SIZED):
        return read_raw(path, size, pixel_format)
    elif suffix not in _MOTION_JPEG and (picture := open_picture(path)):
        return read_image(path, picture, frames)
    from testbed.media.video.reader import read_video  # PyAV is slow to import

    return read_video(path, frames, damaged)


def _every_frame(media: Media) -> Iterator[Frame]:
    """Yield the frames, checking that the file has not changed since it was loaded."""
    count, shapes = 0, media.format.shapes
    try:
        for count, frame in enumerate(media, 1):
            if tuple(plane.shape for plane in frame) != shapes:
                raise InputError(
                    f"{media.name} is {media.format.width}×{media.format.height}, but its frame "
                    f"{count} is {frame[0].shape[1]}×{frame[0].shape[0]}."
                )
            yield frame
    except OSError as error:
        raise InputError(f"Cannot read {media.name}: {error.strerror or error}.") from None
    if count < len(media):
        raise InputError(
            f"{media.name} changed while in use: it had {len(media)} frames, and now has {count}."
        )
