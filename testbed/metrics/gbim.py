"""Wu and Yuen's generalised block-edge impairment metric, on the 8×8 grid."""

import math
from collections.abc import Callable

import numpy as np

from testbed.core.arrays import Floats, Plane
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures.picture import BLOCK
from testbed.core.stages import Metric
from testbed.metrics.planes import check_planes

_MOST_VISIBLE = 81
"""The brightness at which a step is easiest to see."""
_DARK_GAIN = math.log1p(math.sqrt(255 - _MOST_VISIBLE)) / math.log1p(math.sqrt(_MOST_VISIBLE))
_LEAST_STEP = 1 / 16
"""The least step in grey levels, which keeps the ratio finite for flat blocks."""


class Gbim(Metric):
    """Blockiness: steps at block edges over steps inside blocks; 1 is none, more is worse."""

    name = "gbim"
    higher_is_better = False

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        return gbim


def gbim(plane: Plane) -> float:
    """The mean of the ratios for vertical and horizontal edges. It needs no reference."""
    check_planes(plane, plane)
    return (_ratio(plane) + _ratio(plane.T)) / 2


def _ratio(plane: Plane) -> float:
    energies = np.zeros(BLOCK)
    weight = _weigh_steps(np.array(plane, order="C"), energies)
    if not weight:
        return 1.0
    steps = np.sqrt(energies / weight)
    return float(max(steps[0], _LEAST_STEP) / max(steps[1:].mean(), _LEAST_STEP))


@lean_kernel
def _weigh_steps(plane: Plane, energies: Floats) -> float:
    """Add up (weight × step)² by distance from a vertical edge, and return the sum of weight².

    weight = ln(1 + √μ / (1 + σ)) × `_DARK_GAIN` where it is dark, and else the same with 255 − μ
    and no gain. μ and σ are averaged over the runs of eight pixels on either side of the edge.
    """
    total = 0.0
    for y in range(plane.shape[0]):
        last_mean = last_deviation = 0.0
        for block in range(plane.shape[1] // BLOCK):
            left = BLOCK * block
            level = square = 0
            for x in range(BLOCK):
                sample = np.int64(plane[y, np.uint64(left + x)])
                level += int(sample)
                square += int(sample * sample)
            mean, deviation = level / BLOCK, math.sqrt(BLOCK * square - level * level) / BLOCK
            if block:
                brightness, masking = (mean + last_mean) / 2, 1 + (deviation + last_deviation) / 2
                dark = brightness <= _MOST_VISIBLE
                weight = math.log(1 + math.sqrt(brightness if dark else 255 - brightness) / masking)
                weight *= _DARK_GAIN if dark else 1.0
                total += weight * weight
                for x in range(BLOCK):
                    step = np.int64(plane[y, np.uint64(left + x)])
                    step -= np.int64(plane[y, np.uint64(left + x - 1)])
                    energies[x] += weight * weight * (step * step)
            last_mean, last_deviation = mean, deviation
    return total
