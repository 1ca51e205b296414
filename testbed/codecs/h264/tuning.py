"""How x264 is set up for the highest PSNR at a given number of bits."""

from math import floor, sqrt

import numpy as np

PRESET = "slower"
"""x264's preset. It saves 5 % of `medium`'s bits in 3 times the time; `veryslow` no more."""
TUNE = "psnr"
"""No psychovisual optimisation and no adaptive quantisation."""
_INTRA_BOOST, _USUAL_BOOST = 5, 3
"""How much lower an intra frame's QP is: fitted if others are predicted, else x264's default."""
_QPS_PER_OCTAVE = 6
_GOLDEN = (sqrt(5) - 1) / 2
"""The golden ratio, whose multiples modulo 1 spread evenly however many are taken."""


def x264_settings(frames: int, qp: float, gop: int) -> dict[str, object]:
    boost = _INTRA_BOOST if min(frames, gop) > 1 else _USUAL_BOOST
    settings: dict[str, object] = {
        "qp": floor(qp),
        "ipratio": f"{2 ** (boost / _QPS_PER_OCTAVE):.4f}",
        "keyint": gop,
        "scenecut": 0,
        "bframes": 0,
        "weightp": 0,  # every slice would repeat the weights, at up to a tenth of the bits
    }
    if zones := _coarser_runs(frames, qp % 1, gop):
        settings["zones"] = "/".join(f"{first},{last},q={floor(qp) + 1}" for first, last in zones)
    return settings


def _coarser_runs(frames: int, share: float, gop: int) -> list[tuple[int, int]]:
    """The first and last frame of each run that takes the next QP, for a fractional one.

    The ends of the GOPs go first, since the least is predicted from them. A frame counts by a rough
    guess of its bits: an intra frame as much as the rest of its GOP.
    """
    groups, places = np.divmod(np.arange(frames), gop)
    order = np.lexsort((groups * _GOLDEN % 1, -places))
    weights = np.where(places[order], 1, max(min(frames, gop) - 1, 1))
    coarser = np.zeros(frames, bool)
    coarser[order] = weights.cumsum() - weights / 2 < share * weights.sum()
    turns = np.flatnonzero(np.diff(coarser, prepend=False, append=False)).tolist()
    return [(first, end - 1) for first, end in zip(turns[::2], turns[1::2], strict=True)]
