"""A model of what residual errors cost a stream of segments.

A damaged unit loses all that lies between its first and last bad bit, and part of the rest,
since its decoder notices errors late. It then adds that share of its importance to the distortion.
"""

import numpy as np

from testbed.core.arrays import Floats, Ints

_LOG_LENGTHS = np.arange(4, 17)

LENGTHS = 1 << _LOG_LENGTHS
"""The lengths of unit, in bits, at which losses are worked out."""

SHARE_OF_REST = 0.5


def shares_lost(bad: Ints, bits: int) -> Floats:
    """The mean share lost of a unit of each length, given the sorted bad places among `bits`."""
    shares = np.zeros(len(LENGTHS))
    for index, log_length in enumerate(_LOG_LENGTHS if len(bad) else ()):
        firsts = np.flatnonzero(np.diff(bad >> log_length, prepend=-1))
        between = int((bad[np.append(firsts[1:], len(bad)) - 1] - bad[firsts]).sum())
        rest = (len(firsts) << log_length) - between
        shares[index] = min((between + SHARE_OF_REST * rest) / bits, 1)
    return shares


def weights_by_length(lengths: Ints, importance: Floats) -> Floats:
    """The units' importance, shared between the two nearest of `LENGTHS`."""
    place = np.interp(lengths, LENGTHS, np.arange(len(LENGTHS)))
    below = np.minimum(place.astype(np.int64), len(LENGTHS) - 2)
    above = (place - below) * importance
    weights = np.bincount(np.r_[below, below + 1], np.r_[importance - above, above], len(LENGTHS))
    return weights.astype(np.float64)
