"""Spatial or temporal? Each is scored on the good pixels round a lost macroblock."""

import numpy as np

from testbed.concealment.blocks import load_floats
from testbed.concealment.temporal.blending import Blend
from testbed.concealment.temporal.windows import PITCH, SIDE, Windows
from testbed.core.arrays import Floats, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel

_LAG = 4
"""The lag of the roughness, in pixels: about the radius of a hole to be interpolated."""
_ROUGHNESS_GAIN, _ROUGHNESS_OFFSET = np.float32(2), np.float32(30)
"""Fitted: gain × roughness + offset is the temporal MSE at which the two count equally."""
_NEGLIGIBLE_SHARE = np.float32(0.15)
_UNMEASURED = -1


def spatial_shares(blend: Blend) -> Floats:
    """The weight of the spatial estimate in each macroblock: r² / (1 + r²).

    r = temporal MSE / (gain × roughness + offset). So it is a half where other frames match about
    as badly as pixels a hole's radius apart do.
    """
    lost = blend.windows.lost
    shares, found = np.zeros(blend.grid), np.empty(len(lost), np.float32)
    if _measure_shares(blend.windows, blend.match_mse, found):
        # Deep in the damage there is nothing to measure, so the median of the rest stands in.
        measured = np.sort(found[found != _UNMEASURED])
        found[found == _UNMEASURED] = measured[len(measured) // 2]
        shares[tuple(lost.T)] = np.where(found < _NEGLIGIBLE_SHARE, 0, found)
    return shares


@lean_kernel
def _measure_shares(windows: Windows, match_mse: Singles, shares: Singles) -> bool:
    """Returns whether any is more than negligible.

    Roughness is the mean squared difference of a window's good pixels that are `_LAG` apart.
    """
    luma, good, lost, _ = windows
    needed = False
    for index in range(len(lost)):
        corner = index * SIDE * PITCH
        squares = pairs = simd.splat(np.float32(0), SIDE)
        for at in range(corner, corner + (SIDE - _LAG) * PITCH, PITCH):
            for other in (at + _LAG, at + _LAG * PITCH):
                both = load_floats(good, at) * load_floats(good, other)
                differences = load_floats(luma, at) - load_floats(luma, other)
                squares += differences * differences * both
                pairs += both
        count, shares[index] = simd.total(pairs), _UNMEASURED
        if count and match_mse[index] < np.inf:
            roughness = simd.total(squares) / count
            ratio = match_mse[index] / (_ROUGHNESS_GAIN * roughness + _ROUGHNESS_OFFSET)
            shares[index] = ratio * ratio / (np.float32(1) + ratio * ratio)
            needed |= shares[index] >= _NEGLIGIBLE_SHARE
    return needed
