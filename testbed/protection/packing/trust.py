"""How far to trust the bytes that a Reed–Solomon decoder accepts.

A weak code often turns a damaged word into the wrong codeword. So an accepted bit gets the
channel's reliability plus the log-odds against a random word's coming as near to a codeword.
With e errors found among the n bytes that were not erased, and r parity bytes left after the
erasures, those are ln(256ʳ / (C(n, e) · 255ᵉ)).
"""

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Bytes, Ints, Soft, certain
from testbed.protection.fec.reed_solomon import ReedSolomon

Levels = NDArray[np.uint8]
"""The reliability of a word's bits; 0 leaves them as they were received."""

_LOG_FACTORIALS = np.append(0, np.cumsum(np.log(np.arange(1, 256))))
_SIGNS = np.sign(certain(np.unpackbits(np.arange(256, dtype=np.uint8))))
_EIGHT_BITS = (np.arange(CERTAIN + 1, dtype=np.int8)[:, None] * _SIGNS).view(np.uint64)
"""`[level, byte]`: the `eights` of that byte at that reliability."""
_SAMPLE_STRIDE = 61


def channel_level(soft: Soft) -> float:
    """The mean reliability of the bits that arrived, from a sample of them."""
    sample = np.abs(soft.ravel()[::_SAMPLE_STRIDE].astype(np.int64))
    return float(sample.sum() / max(np.count_nonzero(sample), 1))


def levels(code: ReedSolomon, errors: Ints, erasures: Ints | int, channel: float) -> Levels:
    """Return each word's reliability from its corrected errors, which are negative if it failed."""
    accepted = (errors >= 0) & (code.parity > 0)
    errors, known = errors * accepted, code.length - erasures
    patterns = _LOG_FACTORIALS[known] - _LOG_FACTORIALS[known - errors] - _LOG_FACTORIALS[errors]
    evidence = (code.parity - erasures) * np.log(256) - patterns - errors * np.log(255)
    level = np.minimum(np.maximum(channel + SOFT_PER_NAT * evidence, 1), CERTAIN)
    return np.asarray(level * accepted, np.uint8)


def eights(soft: Soft) -> NDArray[np.uint64]:
    """The reliabilities of each byte's bits as one number, to move them together."""
    return np.ascontiguousarray(soft).view(np.uint64)


def trusted(decoded: Bytes, level: Levels, received: NDArray[np.uint64]) -> Soft:
    """Reliabilities of the decoded bytes' bits, given `eights` of what was received."""
    repaired = _EIGHT_BITS.take(level.astype(np.intp) << 8 | decoded)
    return np.where(level > 0, repaired, received).view(np.int8)
