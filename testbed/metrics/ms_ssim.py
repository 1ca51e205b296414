"""Multi-scale structural similarity, after Wang, Simoncelli and Bovik."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from testbed.core.arrays import Plane, Singles
from testbed.core.stages import Metric
from testbed.metrics.planes import check_planes
from testbed.metrics.ssim import mean_over_windows

_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
"""The paper's exponents, from the finest scale."""
_FULL_SIDE = 161
"""The shortest side that leaves room for a whole window at the coarsest scale."""


class MsSsim(Metric):
    """Multi-scale SSIM, over five scales; 1 is identical."""

    name = "ms-ssim"
    higher_is_better = any_depth = True

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        return partial(_score, _pyramid(reference))


def _score(references: list[Any], received: Plane) -> float:
    """Return MS-SSIM: contrast and structure at every scale, and luminance at the coarsest."""
    check_planes(references[0], received, any_depth=True)
    score = 1.0
    for weight, first, second in zip(_WEIGHTS, references, _pyramid(received), strict=True):
        similarity = mean_over_windows(first, second, luminance=first is references[-1])
        score *= max(similarity, 0.0) ** weight
    return score


def _pyramid(plane: Plane) -> list[Any]:
    scales: list[Any] = [plane]
    for _ in _WEIGHTS[1:]:
        scales.append(_halved(scales[-1], small=min(plane.shape) < _FULL_SIDE))
    return scales


def _halved(plane: Any, small: bool) -> Singles:
    """Means of 2×2 samples.

    An odd side gets a zero in front, as in pytorch-msssim. Zeros would swamp a picture that is too
    `small` for that library, so there the last sample is repeated.
    """
    if small:
        even = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge")
    else:
        even = np.pad(plane, [(side % 2, 0) for side in plane.shape])
    rows = np.add(even[::2], even[1::2], dtype=np.float32)
    return np.asarray((rows[:, ::2] + rows[:, 1::2]) * np.float32(0.25))
