"""Rendering levels and motion as pixels. Encoder and decoder share it, so they cannot drift."""

import numpy as np

from testbed.codecs.blocks.transform import Levels, synthesise
from testbed.codecs.dct.geometry import Geometry
from testbed.codecs.dct.quantiser import Quantiser
from testbed.core.arrays import Plane


def render(
    levels: Levels, geometry: Geometry, quantiser: Quantiser, prediction: list[Plane] | None
) -> list[Plane]:
    """The planes of an intra frame, or `prediction` with the residual added in place."""
    planes = prediction or [np.empty(shape, np.uint8) for shape in geometry.shapes]
    for index, plane in enumerate(planes):
        synthesis = quantiser.of_plane(index).synthesis
        synthesise(levels[geometry.span(index)], synthesis, prediction is not None, plane)
    return planes
