"""The base of methods that estimate the rim of the damage by windows, and interpolate the rest."""

from abc import abstractmethod

import numpy as np

from testbed.concealment.spatial.base import SpatialConcealer
from testbed.concealment.spatial.bilinear import interpolate_blocks, shape_flat_blocks
from testbed.concealment.spatial.canvas import Canvas, canvas_of_blocks, canvas_of_mask
from testbed.concealment.spatial.means import restore_means
from testbed.concealment.spatial.survey import survey
from testbed.core.arrays import Bytes, Plane


class RimConcealer(SpatialConcealer):
    """Estimates the blocks that lie near good pixels, and interpolates the rest from them."""

    @abstractmethod
    def estimate(self, canvas: Canvas, on_grid: bool) -> None:
        """Fill the missing pixels of `canvas.blocks`."""

    def fill_blocks(self, plane: Plane, flags: Bytes) -> None:
        damage = survey(plane, flags)
        if not len(damage.cells):
            return
        restore_means(plane, damage)
        shape_flat_blocks(plane, damage)
        canvas = canvas_of_blocks(plane, damage)
        self.estimate(canvas, on_grid=True)
        interpolate_beyond_rim(canvas)
        plane[:] = canvas.inside

    def fill_mask(self, plane: Plane, mask: Bytes) -> None:
        missing = (mask != 0).view(np.uint8)
        if not missing.any():
            return
        canvas = canvas_of_mask(plane * (1 - missing), missing)
        self.estimate(canvas, on_grid=False)
        interpolate_beyond_rim(canvas)
        plane[:] = canvas.inside


def interpolate_beyond_rim(canvas: Canvas) -> None:
    """Fill the missing pixels that are neither at the rim nor in a block with a mean."""
    if np.count_nonzero(canvas.deep):
        plane = canvas.inside.copy()
        interpolate_blocks(plane, canvas.deep)
        canvas.inside[:] = plane
