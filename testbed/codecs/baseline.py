"""What the codecs that wrap another library have in common."""

import struct
from fractions import Fraction

import numpy as np

from testbed.core.bits.stream import ReceivedUnits
from testbed.core.errors import InputError
from testbed.core.pictures.frames import CHROMA_SHIFTS, Format, Frame
from testbed.core.pictures.picture import BLOCK, LOST, MACROBLOCK, Picture, ReadyFrame, pad

_FORMAT = struct.Struct(">IIBII")
_CHROMAS = tuple(CHROMA_SHIFTS)


def describe_format(form: Format) -> bytes:
    """Encode the frames' format as header bytes, in place of a container."""
    flags = _CHROMAS.index(form.chroma) << 2 | form.full_range << 1 | form.from_rgb
    return _FORMAT.pack(form.width, form.height, flags, *form.frame_rate.as_integer_ratio())


def damaged_header(reason: str) -> InputError:
    return InputError(f"The stream's header is damaged: {reason}.")


def read_format(header: bytes) -> tuple[Format, bytes]:
    """The format at the start of a header, and the rest of it."""
    if len(header) < _FORMAT.size:
        raise damaged_header("it is cut short")
    width, height, flags, frames, seconds = _FORMAT.unpack_from(header)
    if not (frames and seconds) or flags >> 2 >= len(_CHROMAS):
        raise damaged_header("its frame rate or sampling is impossible")
    rate = Fraction(frames, seconds)
    form = Format(width, height, _CHROMAS[flags >> 2], bool(flags & 2), rate, bool(flags & 1))
    return form, header[_FORMAT.size :]


def require_table(units: ReceivedUnits, rows: int, columns: int) -> None:
    """Refuse a table of units whose shape is not the one that the codec's header needs."""
    if units.lengths.shape != (rows, columns):
        raise damaged_header(
            f"its codec needs {rows:,} × {columns} units in a group, and its allocation has "
            f"{len(units.lengths):,} × {units.lengths.shape[1]}"
        )


def lost_picture(form: Format) -> ReadyFrame:
    """Return a mid-grey frame with every block flagged as lost."""
    grey = tuple(np.full(shape, 128, np.uint8) for shape in form.shapes)
    frame = whole_picture(grey, form)
    for flags in frame.picture.damage:
        flags[:] = LOST
    return frame


def whole_picture(frame: Frame, form: Format) -> ReadyFrame:
    """Wrap a library's decoded frame as an undamaged picture, padded to whole macroblocks."""
    rows, columns = (-(-side // MACROBLOCK) * MACROBLOCK for side in frame[0].shape)
    down, across = CHROMA_SHIFTS[form.chroma]
    shapes = [(rows, columns), *[(rows >> down, columns >> across)] * (len(frame) - 1)]
    planes = [p if p.shape == s else pad(p, *s) for p, s in zip(frame, shapes, strict=True)]
    damage = [np.zeros((high // BLOCK, wide // BLOCK), np.uint8) for high, wide in shapes]
    return ReadyFrame(Picture(planes, damage))
