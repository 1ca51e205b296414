"""Between frames and the arrays that a plugin codec works on: RGB, grey, or planes."""

from dataclasses import replace
from typing import Any

import numpy as np

from testbed.codecs.baseline import describe_format, read_format
from testbed.core.pictures.colour import from_rgb, planes_of, to_rgb
from testbed.core.pictures.display import BT601, Display
from testbed.core.pictures.frames import Format, Frame


def received_format(form: Format, planar: bool) -> Format:
    """Return the format of the receiver's frames, keeping the matrix only for RGB pixels."""
    if planar:
        return replace(form, display=Display())
    matrix = form.display.known_matrix
    display = Display() if matrix == BT601 else Display(matrix)
    return replace(form, chroma="mono" if form.chroma == "mono" else "444", display=display)


def describe_pixels(form: Format, planar: bool) -> bytes:
    """Encode `received_format` as header bytes, for `read_pixels`."""
    form = received_format(form, planar)
    return describe_format(form) + bytes([form.display.matrix] * (form.display != Display()))


def read_pixels(header: bytes) -> Format:
    form, matrix = read_format(header)
    return replace(form, display=Display(matrix[0])) if matrix else form


def pixels_of(frame: Frame, form: Format) -> Any:
    return frame[0].copy() if form.chroma == "mono" else to_rgb(frame, form).copy()


def pixel_shape(form: Format) -> tuple[int, ...]:
    return (form.height, form.width, *[3] * (form.chroma != "mono"))


def frame_of(returned: Any, form: Format, planar: bool) -> Frame | None:
    """Convert a plugin's pixels to a frame, or return None if their shape or type is wrong."""
    if planar:
        planes = [*map(np.asarray, returned)] if isinstance(returned, tuple | list) else []
        fit = tuple(plane.shape for plane in planes) == form.shapes
        fit = fit and all(plane.dtype == np.uint8 for plane in planes)
        return tuple(map(np.array, planes)) if fit else None
    pixels, size = np.asarray(returned), (form.height, form.width)
    # Some formats have no grey, so RGB is taken for that too.
    if pixels.dtype != np.uint8 or pixels.shape not in ((*size, 3), pixel_shape(form)):
        return None
    if form.chroma == "mono":
        return (pixels.copy() if pixels.ndim == 2 else from_rgb(pixels)[0],)
    return planes_of(pixels, form)
