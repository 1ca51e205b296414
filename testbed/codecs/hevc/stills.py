"""A still as one intra slice of 10 bits, in the source's own sampling."""

from dataclasses import replace
from math import floor, sqrt

import numpy as np

from testbed.codecs.hevc.ffmpeg import Decoder, Encoder
from testbed.codecs.still_codec import MID_GREY, finished, mix, to_samples
from testbed.core.pictures.colour import from_rgb, to_rgb
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.picture import BLOCK, LOST, Picture

_DEPTH = 10
"""Two more bits keep the rounding of colour and of prediction out of the error."""
_TREE = 64
"""The side of a coding tree block."""
_SETTINGS = {"keyint": 1, "ipratio": 1, "tu-intra-depth": 3, "wpp": 0, "pools": "none"}
_QPS_PER_OCTAVE, _FULL_CONTRAST = 6, 255
_FROM_RGB = np.array([[1, 1, 1], [-1, 2, -1], [1, 0, -1]]) / [[3], [sqrt(18)], [sqrt(6)]]
"""Y Cg Co with orthogonal rows of one length, so that what x265 minimises is the error in RGB."""
_TO_RGB = 3 * _FROM_RGB.T
_ENDINGS = b"\x24\x92", b"\xdb\x6d"
"""Two different continuations of a cut slice. Where the decodes differ, data is missing."""


def compress(frame: Frame, form: Format, qp: float) -> tuple[bytes, bytes]:
    # Lowering the contrast acts as a fractionally coarser step, which lets a budget be filled.
    contrast = round(_FULL_CONTRAST / 2 ** (qp % 1 / _QPS_PER_OCTAVE))
    if _is_rgb(form):
        centred = mix(_FROM_RGB, list(to_rgb(frame, form).transpose(2, 0, 1) - float(MID_GREY)))
    else:
        centred = [plane.astype(float) - MID_GREY for plane in frame]
    planes = [to_samples(plane * contrast / _FULL_CONTRAST, _DEPTH) for plane in centred]
    encoder = Encoder(_coded(form), _DEPTH, {**_SETTINGS, "qp": floor(qp)})
    ((data,),) = encoder.encode([planes])
    return bytes([contrast]) + encoder.parameter_sets, data


def decompress(settings: bytes, data: bytes, cut: bool, form: Format) -> Picture | None:
    endings = [ending * _TREE**2 for ending in _ENDINGS] if cut else [b""]
    readings = [Decoder(_coded(form), _DEPTH, settings[1:]).decode([data + end]) for end in endings]
    planes, other = readings[0], readings[-1]
    if planes is None or other is None:
        return None
    centred = [
        (plane[:rows, :columns] / (1 << _DEPTH - 8) - MID_GREY) * _FULL_CONTRAST / settings[0]
        for plane, (rows, columns) in zip(planes, form.shapes, strict=True)
    ]
    if _is_rgb(form):
        picture = finished(from_rgb(to_samples(np.dstack(mix(_TO_RGB, centred)))), form)
    else:
        picture = finished(tuple(map(to_samples, centred)), form)
    if (lost := _lost_trees(planes, other, cut)).any():
        _flag(picture, lost)
    return picture


def _is_rgb(form: Format) -> bool:
    return form.from_rgb and form.chroma == "444"


def _coded(form: Format) -> Format:
    width, height = (max(-(-side // BLOCK) * BLOCK, _TREE) for side in (form.width, form.height))
    return replace(form, width=width, height=height)


def _lost_trees(planes: list[np.ndarray], other: list[np.ndarray], cut: bool) -> np.ndarray:
    """Flag the tree blocks from the first that depends on missing data, and those unreached."""
    rows, columns = (np.arange(0, side, _TREE) for side in planes[0].shape)

    def by_tree(marks: np.ndarray) -> np.ndarray:
        down, across = (
            full // part for full, part in zip(planes[0].shape, marks.shape, strict=True)
        )
        strips = np.logical_or.reduceat(marks, rows // down, axis=0)
        return np.logical_or.reduceat(strips, columns // across, axis=1)

    differs = planes[0] != other[0]
    # The loop filters carry a difference a little way up and to the left.
    differs[np.arange(len(differs)) % _TREE >= _TREE - BLOCK] = False
    differs[:, np.arange(differs.shape[1]) % _TREE >= _TREE - BLOCK] = False
    lost = np.logical_or.accumulate(by_tree(differs).ravel())
    if cut or len(planes) > 1:  # in grey, zeros may be black
        written = np.any([by_tree(plane != 0) for plane in planes], axis=0).ravel()
        lost |= ~np.logical_or.accumulate(written[::-1])[::-1]
    return lost.reshape(len(rows), len(columns))


def _flag(picture: Picture, lost: np.ndarray) -> None:
    picture.whole = None
    for index, (plane, flags) in enumerate(zip(picture.planes, picture.damage, strict=True)):
        places = (
            np.minimum((np.arange(size) << shift) // _TREE, trees - 1)
            for size, shift, trees in zip(
                plane.shape, picture.shifts(index), lost.shape, strict=True
            )
        )
        pixels = lost[np.ix_(*places)]
        plane[pixels], flags[pixels[::BLOCK, ::BLOCK]] = MID_GREY, LOST
