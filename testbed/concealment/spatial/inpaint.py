"""OpenCV's inpainting, as a baseline."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from testbed.concealment.blocks import to_pixels
from testbed.concealment.spatial.base import SpatialConcealer
from testbed.concealment.spatial.bilinear import GREY
from testbed.concealment.spatial.means import restore_means
from testbed.concealment.spatial.survey import survey, without_border
from testbed.core.arrays import Bytes, Plane
from testbed.core.pictures.picture import BLOCK, LOST_AC


class Inpaint(SpatialConcealer):
    """OpenCV's inpainting: Telea's, Navier–Stokes, or FSR where the contrib wheel is installed."""

    name = "inpaint"

    method: Literal["telea", "ns", "fsr-fast", "fsr-best"] = Field(
        "telea", description="OpenCV's algorithm; FSR needs opencv-contrib-python-headless"
    )
    radius: float = Field(
        3, ge=1, le=100, description="the neighbourhood's radius for `telea` and `ns`, in pixels"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method.startswith("fsr") and not hasattr(_opencv(), "xphoto"):
            raise ValueError(
                f"method={self.method} is in OpenCV's contrib modules, which are not installed. "
                "In an environment of its own, replace opencv-python-headless by "
                "opencv-contrib-python-headless; or use 'fse', the same family of method."
            )
        return self

    def remarks(self) -> list[str]:
        idle = self.method.startswith("fsr") and "radius" in self.settings(defaults=False)
        return [f"radius has no effect with method={self.method}."] * idle

    def fill_blocks(self, plane: Plane, flags: Bytes) -> None:
        """OpenCV knows only lost pixels, so a surviving mean is put back afterwards."""
        damage = survey(plane, flags)
        restore_means(plane, damage)
        states, means = without_border(damage.states, flags), without_border(damage.means, flags)
        self.fill_mask(plane, to_pixels(states != 0))
        rows, columns = np.nonzero(states == LOST_AC)
        cells = plane.reshape(len(flags), BLOCK, -1, BLOCK)
        blocks = cells[rows, :, columns]
        offsets = means[rows, columns] - blocks.mean(axis=(1, 2))
        cells[rows, :, columns] = np.clip(np.rint(blocks + offsets[:, None, None]), 0, 255)

    def fill_mask(self, plane: Plane, mask: Bytes) -> None:
        lost = mask != 0
        # Near the picture's edge, OpenCV does read what lies under the mask.
        plane[lost] = GREY
        if lost.all() or not lost.any():
            return
        cv2 = _opencv()
        if self.method in ("telea", "ns"):
            algorithm = cv2.INPAINT_TELEA if self.method == "telea" else cv2.INPAINT_NS
            filled = cv2.inpaint(plane, lost.view(np.uint8), self.radius, algorithm)
        else:
            fast = self.method == "fsr-fast"
            algorithm = cv2.xphoto.INPAINT_FSR_FAST if fast else cv2.xphoto.INPAINT_FSR_BEST
            filled, good = np.empty_like(plane), (~lost).view(np.uint8)
            cv2.xphoto.inpaint(plane * good, good * np.uint8(255), filled, algorithm)
        np.copyto(plane, filled, where=lost)


def _opencv() -> Any:
    import cv2  # slow to import

    return cv2
