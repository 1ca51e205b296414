"""Quantiser steps, from JPEG's quality scale or H.264's QP, in zigzag order."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.codecs.blocks.transform import COSINES, ZIGZAG, matrices
from testbed.core.arrays import Floats, Singles
from testbed.core.pictures.qp import CHROMA_QP

# ITU-T T.81, tables K.1 and K.2.
_LUMA = np.array([
    16, 11, 10, 16, 24, 40, 51, 61,
    12, 12, 14, 19, 26, 58, 60, 55,
    14, 13, 16, 24, 40, 57, 69, 56,
    14, 17, 22, 29, 51, 87, 80, 62,
    18, 22, 37, 56, 68, 109, 103, 77,
    24, 35, 55, 64, 81, 104, 113, 92,
    49, 64, 78, 87, 103, 121, 120, 101,
    72, 92, 95, 98, 112, 100, 103, 99,
])  # fmt: skip
_CHROMA = np.pad(
    [[17, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]],
    (0, 4),
    constant_values=99,
).ravel()

# ITU-T H.264: the steps of QP 0 to 5, which double every 6.
_STEPS = (0.625, 0.6875, 0.8125, 0.875, 1.0, 1.125)


@dataclass(frozen=True, eq=False)
class Steps:
    """One plane's steps, folded into the matrices that the kernels multiply by."""

    sizes: Floats
    analysis: Singles
    """The matrix from pixels to levels before rounding; shape (pixels, coefficients)."""
    synthesis: Singles
    """The matrix from levels to pixels; shape (coefficients, pixels)."""
    edges: Singles
    """Each coefficient's spectrum along the top, bottom, left and right edge; shape (64, 4, 8)."""


@dataclass(frozen=True, eq=False)
class Quantiser:
    luma: Steps
    chroma: Steps
    qp: int
    """The QP, or for a JPEG quality the QP whose step best matches the lowest frequencies."""
    intra_rounding: float
    """What is added to a magnitude before it is rounded down."""

    def of_plane(self, plane: int) -> Steps:
        return self.chroma if plane else self.luma


@lru_cache(maxsize=64)
def by_quality(quality: float) -> Quantiser:
    """The steps of the Independent JPEG Group's scale, from 1 to 100."""
    scale = 5000 // quality if quality < 50 else 200 - 2 * quality
    luma, chroma = (np.clip((t[ZIGZAG] * scale + 50) // 100, 1, 255) for t in (_LUMA, _CHROMA))
    qp = min(51, round(6 * math.log2(luma[:10].mean() / _STEPS[0])))
    return Quantiser(_steps(luma), _steps(chroma), qp, 1 / 2)


@lru_cache(maxsize=64)
def by_qp(qp: float) -> Quantiser:
    """One step for all frequencies. A fractional QP lies between its neighbours' steps."""
    luma = [_STEPS[n % 6] * 2 ** (n // 6) for n in range(52)]
    chroma = [luma[n] for n in CHROMA_QP]
    flat = (np.full(64, np.interp(qp, range(52), steps)) for steps in (luma, chroma))
    return Quantiser(_steps(next(flat)), _steps(next(flat)), round(qp), 1 / 3)


def _steps(sizes: Floats) -> Steps:
    down, across = np.divmod(ZIGZAG, 8)
    edges = np.zeros((64, 4, 8))
    for side, (along, through) in enumerate([(across, down)] * 2 + [(down, across)] * 2):
        outer, inner = (7, 6) if side % 2 else (0, 1)
        on_border = 1.5 * COSINES[through, outer] - 0.5 * COSINES[through, inner]
        edges[np.arange(64), side, along] = on_border * sizes
    return Steps(sizes.astype(np.float64), *matrices(sizes), edges.astype(np.float32))
