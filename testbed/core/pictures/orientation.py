"""The eight ways in which a stored picture can lie, by EXIF's numbers."""

import numpy as np

ORIENTATIONS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (False, True, True),
    4: (False, False, True),
    5: (True, False, False),
    6: (True, True, False),
    7: (True, True, True),
    8: (True, False, True),
}
"""The steps that set a picture upright: transpose, flip left to right, flip top to bottom."""


def is_sideways(orientation: int) -> bool:
    return ORIENTATIONS[orientation][0]


def upright(samples: np.ndarray, orientation: int) -> np.ndarray:
    """Return an upright view of an array whose first two axes are rows and columns."""
    transposed, across, down = ORIENTATIONS[orientation]
    samples = samples.swapaxes(0, 1) if transposed else samples
    return samples[:: -1 if down else 1, :: -1 if across else 1]
