"""Each block's squared error, split into that of its mean and that of its detail."""

import numpy as np

from testbed.core.arrays import Floats, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel
from testbed.core.kernels.tiles import load_tile
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.picture import BLOCK, Picture


def block_errors(original: Frame, picture: Picture) -> Floats:
    """Return mean and detail errors, shape (2, blocks), for `original`'s planes less padding."""
    errors = []
    for source, plane in zip(original, picture.planes, strict=False):
        reference = plane.copy()
        reference[: source.shape[0], : source.shape[1]] = source
        errors.append(np.empty((2, plane.size // BLOCK**2)))
        _split_errors(reference, plane, errors[-1])
    return np.concatenate(errors, axis=1)


@lean_kernel
def _split_errors(reference: Plane, plane: Plane, errors: Floats) -> None:
    block, width = 0, plane.shape[1]
    for top in range(0, len(plane), BLOCK):
        for at in range(top * width, (top + 1) * width, BLOCK):
            difference = simd.convert(load_tile(plane, at, width), np.int32)
            difference -= simd.convert(load_tile(reference, at, width), np.int32)
            of_mean = np.float64(simd.total(difference)) ** 2 / BLOCK**2
            errors[0, block] = of_mean
            errors[1, block] = simd.total(difference * difference) - of_mean
            block += 1
