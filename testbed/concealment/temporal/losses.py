"""What a temporal method has to find in a picture, and how its findings go back in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.concealment.blocks import load_block, spatial_state, store_block, to_pixels
from testbed.concealment.spatial.base import check_layout
from testbed.concealment.spatial.means import restore_means
from testbed.concealment.spatial.survey import survey
from testbed.core.arrays import Bytes, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures.picture import (
    BLOCK,
    LOST_AC,
    LOST_MOTION,
    LOST_RESIDUAL,
    MACROBLOCK,
    Picture,
)

_LARGEST_RESIDUAL = 16
"""A macroblock that strays from 128 by more than this on average is a picture, not a residual."""


@dataclass(frozen=True, eq=False)
class Losses:
    """The damage that other frames can help with."""

    macroblocks: Bytes
    """1 for each macroblock that needs a prediction in any plane."""
    missing: Bytes
    """Non-zero at each luma pixel that is no evidence for a match."""


def missing_luma(picture: Picture) -> Bytes:
    """Mark each pixel that has no detail of its own. A lost residual alone does not count."""
    if picture.masks:
        return picture.masks[0]
    return to_pixels(picture.damage[0] & (LOST_AC | LOST_MOTION) != 0)


def check_clip(picture: Picture, others: Sequence[Picture]) -> None:
    """Refuse frames that the kernels, which check no bounds, cannot take."""
    shapes = [plane.shape for plane in picture.planes]
    if shapes[0][0] % MACROBLOCK or shapes[0][1] % MACROBLOCK:
        raise ValueError(f"A clip's planes are whole macroblocks, and {shapes[0]} is not.")
    for other in (picture, *others):
        check_layout(other)
        if [plane.shape for plane in other.planes] != shapes:
            raise ValueError("A frame's neighbours must have planes of the same shapes as its own.")


def find_losses(picture: Picture) -> Losses:
    """Restore the blocks that lost only their mean, which needs no other frame; list the rest."""
    rows, columns = picture.planes[0].shape
    macroblocks = np.zeros((rows // MACROBLOCK, columns // MACROBLOCK), np.uint8)
    for plane, flags in zip(picture.planes, picture.damage, strict=True):
        if _mark_macroblocks(flags, macroblocks):
            restore_means(plane, survey(plane, flags))
    return Losses(macroblocks, missing_luma(picture))


@lean_kernel
def _mark_macroblocks(flags: Bytes, macroblocks: Bytes) -> bool:
    """Returns whether any block lost only its mean."""
    shift_y, shift_x = (
        len(flags) // len(macroblocks) - 1,
        flags.shape[1] // macroblocks.shape[1] - 1,
    )
    means_lost = False
    for row in range(flags.shape[0]):
        for column in range(flags.shape[1]):
            state = spatial_state(flags[row, column])
            if state & LOST_AC:
                macroblocks[row >> shift_y, column >> shift_x] = 1
            elif state:
                means_lost = True
    return means_lost


def merge(picture: Picture, predictions: Sequence[Plane]) -> None:
    """Put predictions where the damage is, together with any mean or residual that survived."""
    if picture.masks:
        for plane, prediction, mask in zip(picture.planes, predictions, picture.masks, strict=True):
            np.copyto(plane, prediction, where=mask != 0)
        return
    luma = picture.planes[0]
    intra = np.zeros((len(luma) // MACROBLOCK, luma.shape[1] // MACROBLOCK), np.uint8)
    _find_intra(luma, predictions[0], picture.damage[0], intra)
    for plane, prediction, flags in zip(picture.planes, predictions, picture.damage, strict=True):
        _merge(plane, prediction, flags, intra)


@lean_kernel
def _find_intra(luma: Plane, prediction: Plane, flags: Bytes, intra: Bytes) -> None:
    """A macroblock that lost its mode holds 128 plus a residual, or else its finished picture."""
    for row in range(intra.shape[0]):
        for column in range(intra.shape[1]):
            grey_sad = prediction_sad = blocks = 0.0
            for block in range(4):
                y, x = 2 * row + block // 2, 2 * column + block % 2
                if flags[y, x] == LOST_MOTION:
                    at = BLOCK * (y * luma.shape[1] + x)
                    pixels = load_block(luma, at)
                    off_grey, off_prediction = pixels - 128, pixels - load_block(prediction, at)
                    grey_sad += simd.total(simd.maximum(off_grey, off_grey * -1))
                    prediction_sad += simd.total(simd.maximum(off_prediction, off_prediction * -1))
                    blocks += 1
            intra[row, column] = grey_sad > min(prediction_sad, 64 * blocks * _LARGEST_RESIDUAL)


@lean_kernel
def _merge(plane: Plane, prediction: Plane, flags: Bytes, intra: Bytes) -> None:
    shift_y, shift_x = len(flags) // len(intra) - 1, flags.shape[1] // intra.shape[1] - 1
    for row in range(flags.shape[0]):
        for column in range(flags.shape[1]):
            flag, at = flags[row, column], BLOCK * (row * plane.shape[1] + column)
            if not flag & (LOST_AC | LOST_MOTION):
                continue
            block = load_block(prediction, at)
            if flag == LOST_MOTION:
                if intra[row >> shift_y, column >> shift_x]:
                    continue
                block += load_block(plane, at) - 128  # the residual survived
            elif flag & ~LOST_RESIDUAL == LOST_AC:
                block += simd.total(load_block(plane, at) - block) / 64  # the mean survived
            store_block(plane, at, block)
