import numpy as np
import pytest
from scipy import ndimage

from testbed.core.motion import compensate
from testbed.core.picture import INTER, INTRA, Motion


def moved(planes, down, across, mode=INTER):
    grid = (planes[0].shape[0] // 16, planes[0].shape[1] // 16)
    vectors = np.tile(np.array([down, across], np.int16), (*grid, 1))
    return compensate(planes, Motion(np.full(grid, mode, np.uint8), vectors, np.zeros(0)))


@pytest.mark.parametrize("vector", [(0, 0), (8, -12), (1, 2), (-7, 3), (2, 0), (3000, -3001)])
@pytest.mark.parametrize("chroma", [(24, 32), (48, 32), (48, 64)])
@pytest.mark.damage
def test_prediction_agrees_with_scipy_on_a_smooth_picture(vector, chroma):
    def smooth(rows, columns):
        y, x = np.mgrid[:rows, :columns]
        return np.rint(128 + 60 * np.sin(y / 7) + 60 * np.cos(x / 9)).astype(np.uint8)

    planes = [smooth(48, 64), smooth(*chroma)]
    for plane, predicted in zip(planes, moved(planes, *vector), strict=True):
        shift = -np.array(vector) / 4 * np.array(plane.shape) / (48, 64)
        expected = ndimage.shift(plane.astype(float), shift, order=1, mode="nearest")
        assert np.abs(predicted - expected).max() <= 1.5


def test_intra_macroblocks_are_predicted_as_grey():
    planes = [np.zeros((16, 32), np.uint8), np.zeros((8, 16), np.uint8)]
    assert all((plane == 128).all() for plane in moved(planes, 0, 0, INTRA))
