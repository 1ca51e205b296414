"""Converting RGB and Y Cb Cr, by libjpeg's arithmetic for BT.601 and H.273's for other matrices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from testbed.core.arrays import Bytes, Floats, Ints, Plane, read_only
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.display import BT601, MATRICES, UNSTATED, YCGCO
from testbed.core.pictures.frames import Format, Frame

_HALF = 1 << 15  # coefficients have 16 fractional bits, and equal libjpeg's
_LANES = 16


class RgbFrame(tuple[Plane, ...]):
    """Planes that keep their RGB samples, since converting back could be off by one."""

    rgb: Bytes


def from_rgb(rgb: Bytes) -> Frame:
    """Full-range Y, Cb and Cr planes from an array of shape (rows, columns, 3)."""
    planes = np.empty((3, *rgb.shape[:2]), np.uint8)
    samples = rgb.ravel()
    samples.setflags(write=False)  # one compiled signature, whoever owns the array
    _split(samples, planes.reshape(3, -1))
    frame = RgbFrame(planes)
    frame.rgb = rgb.copy() if rgb.flags.writeable else rgb
    return frame


def to_rgb(frame: Frame, format: Format) -> Bytes:
    """A frame as an array of shape (rows, columns, 3), for display."""
    return np.ascontiguousarray(rgb_planes(frame, format).transpose(1, 2, 0))


def rgb_planes(frame: Frame, format: Format) -> Bytes:
    """A frame's R, G and B, with the shape (3, rows, columns).

    With BT.601, whose luma is a picture file's too, a colour outside RGB's gamut keeps its luma,
    so a saved picture scores as the frame did. With another matrix it is clipped.
    """
    # The planes are writable, so they may no longer be those of the remembered samples.
    if isinstance(frame, RgbFrame) and all(map(np.array_equal, frame, from_rgb(frame.rgb))):
        return np.ascontiguousarray(frame.rgb.transpose(2, 0, 1))
    if tuple(plane.shape for plane in frame[1:]) not in ((), format.shapes[1:]):
        raise ValueError(f"Planes of {[plane.shape for plane in frame]} do not fit {format}.")
    if frame[1:] and format.display.known_matrix != BT601:
        return _mixed(_enlarged(frame), np.linalg.inv(coding_of(format)))
    luma, *chroma = frame if format.full_range else to_range(frame, full=True)
    if not chroma:
        return np.stack([luma] * 3)
    planes = [_flat(luma), *(_flat(enlarge(plane, luma.shape)) for plane in chroma)]
    rgb = np.empty((3, len(planes[0])), np.uint8)
    _merge(planes[0], planes[1], planes[2], rgb)
    return rgb[:, : luma.size].reshape(3, *luma.shape)


def in_colours_of(target: Format, frame: Frame, source: Format) -> Frame:
    """Convert a frame to the target's matrix and range. A change of matrix gives 4:4:4."""
    if not changes_matrix(source, target):
        same = source.full_range == target.full_range
        return frame if same else to_range(frame, target.full_range)
    if source.from_rgb:
        return planes_of(to_rgb(frame, source), target)
    if target.from_rgb:
        return from_rgb(to_rgb(frame, source))
    # Not through RGB, which would clip.
    return tuple(_mixed(_enlarged(frame), coding_of(target) @ np.linalg.inv(coding_of(source))))


def changes_matrix(source: Format, target: Format) -> bool:
    coloured = "mono" not in (source.chroma, target.chroma)
    return coloured and source.display.known_matrix != target.display.known_matrix


def with_matrix_of(other: Format, format: Format) -> Format:
    """Return `format`, with the colour matrix of `other` if it states none itself."""
    if format.chroma == "mono" or format.stated_matrix != UNSTATED:
        return format
    return replace(format, display=replace(format.display, matrix=other.display.matrix))


def planes_of(rgb: Bytes, format: Format) -> Frame:
    """Convert RGB of shape (rows, columns, 3) to 4:4:4 planes in this format's matrix and range."""
    if format.display.known_matrix != BT601:
        return tuple(_mixed(list(rgb.transpose(2, 0, 1)), coding_of(format)))
    return from_rgb(rgb) if format.full_range else to_range(from_rgb(rgb), full=False)


def coding_of(format: Format) -> Floats:
    """Return the affine map from (R, G, B, 1) to (Y, Cb, Cr, 1), in 8-bit levels."""
    return _affine_map(format.display.known_matrix, format.full_range)


@cache
def _affine_map(matrix: int, full_range: bool) -> Floats:
    _, red, blue = MATRICES[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    if matrix == YCGCO:  # its range is that of the RGB that it is made from
        chroma, span = np.array([[-0.25, 0.5, -0.25], [0.5, 0, -0.5]]), 219
    else:
        chroma, span = (np.eye(3)[[2, 0]] - luma) / [[2 - 2 * blue], [2 - 2 * red]], 224
    affine = np.eye(4)
    affine[0, :3] = luma if full_range else luma * 219 / 255
    affine[1:3, :3] = chroma if full_range else chroma * span / 255
    affine[:3, 3] = 0 if full_range else 16, 128, 128
    return affine


def _enlarged(frame: Frame) -> list[Plane]:
    return [enlarge(plane, frame[0].shape) for plane in frame]


def _mixed(planes: Sequence[Plane], affine: np.ndarray) -> Bytes:
    first, second, third = map(_flat, planes)
    mixed = np.empty((3, len(first)), np.uint8)
    for weights, out in zip(np.rint(affine[:3] * 2 * _HALF).astype(int), mixed, strict=True):
        _weigh(first, second, third, weights, out)
    return mixed[:, : planes[0].size].reshape(3, *planes[0].shape)


def chroma_of(rgb: Bytes) -> Bytes:
    """Cb and Cr, from what `rgb_planes` gives."""
    red, green, blue = map(_flat, rgb)
    planes = np.empty((2, len(red)), np.uint8)
    _chroma_planes(red, green, blue, planes)
    return planes[:, : rgb[0].size].reshape(2, *rgb.shape[1:])


def to_range(frame: Frame, full: bool) -> Frame:
    """Stretch video's limited range to the full 0 to 255, or the reverse."""
    rescaled = []
    for index, plane in enumerate(frame):
        span, limited_zero, full_zero = (224, 128, 128) if index else (219, 16, 0)
        line = (
            (255 / span, limited_zero, full_zero) if full else (span / 255, full_zero, limited_zero)
        )
        out = np.empty(max(plane.size, _LANES), np.uint8)
        _rescale(_flat(plane), round(line[0] * 2 * _HALF), line[1], line[2], out)
        rescaled.append(out[: plane.size].reshape(plane.shape))
    return tuple(rescaled)


def enlarge(plane: Plane, shape: tuple[int, ...]) -> Plane:
    """Subsampled chroma at this shape, by linear interpolation between centred samples."""
    if plane.shape[1] < shape[1]:
        wide = np.empty((len(plane), 2 * plane.shape[1]), np.uint8)
        _double_across(_flat(plane), wide)
        plane = wide
    if len(plane) < shape[0]:
        tall = np.empty((2 * len(plane), plane.shape[1]), np.uint8)
        _double_down(_flat(plane), tall)
        plane = tall
    return plane[: shape[0], : shape[1]]


def _flat(plane: Plane) -> Bytes:
    """Flatten a plane to a read-only array of at least one SIMD vector, for the kernels."""
    return read_only(plane if plane.size >= _LANES else np.resize(plane, _LANES))


@inline
def _luma(red: int, green: int, blue: int) -> int:
    return (red * 19595 + green * 38470 + blue * 7471 + _HALF) >> 16


@inline
def _chroma(red: int, green: int, blue: int) -> tuple[int, int]:
    cb = (red * -11059 + green * -21709 + blue * 32768 + (_HALF - 1)) >> 16
    cr = (red * 32768 + green * -27439 + blue * -5329 + (_HALF - 1)) >> 16
    return cb + 128, cr + 128


@inline
def _clip(values: simd.Vector) -> simd.Vector:
    return simd.minimum(simd.maximum(values, 0), 255)


@inline
def _load(samples: Bytes, at: int) -> simd.Vector:
    return simd.convert(simd.load(samples, at, _LANES), np.int32)


@inline
def _nearer(near: int, far: int) -> int:
    return (3 * near + far + 2) >> 2


@lean_kernel
def _rescale(samples: Bytes, gain: int, old_zero: int, new_zero: int, out: Bytes) -> None:
    for start in range(0, len(out), _LANES):
        at = min(start, len(out) - _LANES)
        scaled = (((_load(samples, at) - old_zero) * gain + _HALF) >> 16) + new_zero
        simd.store(out, at, simd.convert(_clip(scaled), np.uint8))


@lean_kernel
def _weigh(first: Bytes, second: Bytes, third: Bytes, weights: Ints, out: Bytes) -> None:
    one, two, three, offset = weights[0], weights[1], weights[2], weights[3] + _HALF
    for start in range(0, len(out), _LANES):
        at = min(start, len(out) - _LANES)
        total = _load(first, at) * one + _load(second, at) * two + _load(third, at) * three
        simd.store(out, at, simd.convert(_clip((total + offset) >> 16), np.uint8))


@lean_kernel
def _double_across(samples: Bytes, wide: Plane) -> None:
    columns = wide.shape[1] // 2
    for row in range(len(wide)):
        line, out = samples[row * columns : (row + 1) * columns], wide[row]
        out[0], out[-1] = line[0], line[-1]
        for x in range(columns - 1):
            left, right = line[np.uint64(x)], line[np.uint64(x + 1)]
            out[np.uint64(2 * x + 1)] = _nearer(left, right)
            out[np.uint64(2 * x + 2)] = _nearer(right, left)


@lean_kernel
def _double_down(samples: Bytes, tall: Plane) -> None:
    rows, columns = len(tall) // 2, tall.shape[1]
    for row in range(len(tall)):
        other = min(max((row >> 1) + 2 * (row & 1) - 1, 0), rows - 1)
        near, far, out = samples[(row >> 1) * columns :], samples[other * columns :], tall[row]
        for x in range(columns):
            out[x] = _nearer(near[x], far[x])


@lean_kernel
def _split(rgb: Bytes, planes: Bytes) -> None:
    for at in range(planes.shape[1]):
        red, green, blue = rgb[3 * at], rgb[3 * at + 1], rgb[3 * at + 2]
        planes[0, at] = _luma(red, green, blue)
        planes[1, at], planes[2, at] = _chroma(red, green, blue)


@lean_kernel
def _chroma_planes(red: Bytes, green: Bytes, blue: Bytes, planes: Bytes) -> None:
    for start in range(0, len(red), _LANES):
        at = min(start, len(red) - _LANES)
        cb, cr = _chroma(_load(red, at), _load(green, at), _load(blue, at))
        simd.store(planes, at, simd.convert(cb, np.uint8))
        simd.store(planes, len(red) + at, simd.convert(cr, np.uint8))


@lean_kernel
def _merge(luma: Bytes, cb: Bytes, cr: Bytes, rgb: Bytes) -> None:
    for start in range(0, len(luma), _LANES):
        at = min(start, len(luma) - _LANES)
        y, u, v = _load(luma, at), _load(cb, at) - 128, _load(cr, at) - 128
        to_red = (v * 91881 + _HALF) >> 16
        to_green = (u * -22554 + v * -46802 + _HALF) >> 16
        to_blue = (u * 116130 + _HALF) >> 16
        # Clipping shifts the luma. Each unit of grey moves it by at most one, so this meets it.
        grey = y
        while True:
            red, green, blue = _clip(grey + to_red), _clip(grey + to_green), _clip(grey + to_blue)
            miss = y - _luma(red, green, blue)
            if not simd.bitmask(miss != 0):
                break
            grey += miss
        simd.store(rgb, at, simd.convert(red, np.uint8))
        simd.store(rgb, len(luma) + at, simd.convert(green, np.uint8))
        simd.store(rgb, 2 * len(luma) + at, simd.convert(blue, np.uint8))
