"""The thresholds of H.264's deblocking filter, indexed by QP."""

import numpy as np

from testbed.core.pictures.qp import MAX_QP

LAST_IDLE_QP = 15
"""Up to here α and β are zero, so no edge passes the filter's conditions."""


def _table(below_16: list[int], from_16: str) -> np.ndarray:
    return np.array(below_16 + [int(value) for value in from_16.split()], np.int16)


_IDLE = [0] * (LAST_IDLE_QP + 1)

ALPHA = _table(
    _IDLE,
    "4 4 5 6 7 8 9 10 12 13 15 17 20 22 25 28 32 36 40 45 50 56 63 71 80 90 101 113 127 144 162 "
    "182 203 226 255 255",
)
"""The largest step across an edge that is still taken for an artefact, plus one."""

BETA = _table(
    _IDLE,
    "2 2 2 3 3 3 3 4 4 4 6 6 7 7 8 8 9 9 10 10 11 11 12 12 13 13 14 14 15 15 16 16 17 17 18 18",
)
"""The largest step on either side of an edge that still allows filtering, plus one."""

_CLIPS = (
    "0 0 0 0 0 0 0 1 1 1 1 1 1 1 1 1 1 2 2 2 2 3 3 3 4 4 4 5 6 6 7 8 9 10 11 13",
    "0 0 0 0 0 1 1 1 1 1 1 1 1 1 1 2 2 2 2 3 3 3 4 4 5 5 6 7 8 8 10 11 12 13 15 17",
    "0 1 1 1 1 1 1 1 1 1 1 2 2 2 2 3 3 3 4 4 4 5 6 6 7 8 9 10 11 13 14 16 18 20 23 25",
)
CLIP = np.stack([np.full(MAX_QP + 1, -1, np.int16), *(_table(_IDLE, row) for row in _CLIPS)])
"""tC0, the most that a sample may move, by strength (0 to 3) and QP. -1 means no filtering."""
