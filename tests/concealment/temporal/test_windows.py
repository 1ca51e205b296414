import numpy as np
import pytest

from testbed.concealment.temporal.losses import Losses
from testbed.concealment.temporal.search import PITCH, RANGE, new_template, search
from testbed.concealment.temporal.windows import cut_windows

pytestmark = pytest.mark.damage


def test_a_window_holds_the_good_pixels_round_its_macroblock_and_none_from_outside():
    rng = np.random.default_rng(0)
    luma, missing = rng.integers(0, 256, (48, 64), np.uint8), rng.integers(0, 2, (48, 64), np.uint8)
    lost = np.array([[1, 0, 0, 1], [0, 0, 0, 0], [0, 1, 1, 1]], np.uint8)
    windows = cut_windows(luma, Losses(lost, missing))
    assert np.array_equal(windows.lost, np.argwhere(lost))
    assert windows.rows.tolist() == [True, False, True]
    for cut, whole in (windows.luma, luma), (windows.good, missing == 0):
        for window, (y, x) in zip(cut, 16 * windows.lost, strict=True):
            assert np.array_equal(window, np.pad(whole, (8, 16))[y : y + 32, x : x + 40])


@pytest.mark.parametrize("corner", [(0, 0), (32, 48), (64, 96), (-40, 150)])
def test_the_search_finds_what_brute_force_does(corner):
    rng, template, count = np.random.default_rng(1), new_template(), 100
    reference = 255 * rng.integers(0, 2, (80, 112), np.uint8)
    y, x = rng.integers(-8, 24, (2, count))
    values = template.values[:count] = 255 * rng.integers(0, 2, count)
    template.offsets[:count] = y * PITCH + x

    def cost(down, across):
        pixels = reference[
            (corner[0] + y + down).clip(0, 79), (corner[1] + x + across).clip(0, 111)
        ]
        return ((pixels - values) ** 2).sum() + 3 * (abs(down) + abs(across))

    *found, least = search(reference, *corner, template, count, (-RANGE, RANGE) * 2, 3)
    shifts = range(-RANGE, RANGE)
    assert least == cost(*found) == min(cost(down, across) for down in shifts for across in shifts)
