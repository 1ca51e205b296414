"""H.264's scale of quantiser coarseness, on which the codec and the filters must agree."""

import numpy as np

MAX_QP = 51

_FROM_30 = [29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39]
CHROMA_QP = np.array([*range(30), *_FROM_30], np.int16)
"""The chroma QP for each luma QP."""
