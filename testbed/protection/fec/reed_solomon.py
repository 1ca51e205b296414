"""Systematic Reed–Solomon codes over GF(256), of any length up to 255.

A word's first byte is its highest coefficient, and the generator's roots are α⁰, α¹, …, as in
reedsolo. Functions named `…_across` take a packet in each row and so a word in each column.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.core import simd
from testbed.core.arrays import Bytes, Ints
from testbed.core.errors import InputError
from testbed.core.jit import inline, lean_kernel
from testbed.protection.fec.galois import EXP, LANES, LOG, ORDER, POWERS, multiply, scale
from testbed.protection.fec.transpose import transposed

Flags = NDArray[np.bool_]

LONGEST = ORDER
FAILED = -1

_INVERSE_POWERS = POWERS[:, ::-1].copy()


@dataclass(frozen=True)
class ReedSolomon:
    """RS(`length`, `source`), which repairs any word with 2 × errors + erasures ≤ `parity`.

    >>> code = ReedSolomon(7, 3)
    >>> words = code.encode(np.array([[1, 2, 3]], np.uint8))
    >>> words[0, :2] = 99
    >>> code.correct(words).tolist(), words[0, :3].tolist()
    ([2], [1, 2, 3])
    """

    length: int
    source: int

    def __post_init__(self) -> None:
        if not 0 < self.source <= self.length <= LONGEST:
            raise InputError(
                f"There is no RS({self.length}, {self.source}): a word over GF(256) has at most "
                f"{LONGEST} bytes, and from one to all of them carry the source."
            )

    @property
    def parity(self) -> int:
        return self.length - self.source

    def encode(self, messages: Bytes) -> Bytes:
        """Words of shape (count, length) for messages of shape (count, source)."""
        return np.hstack([messages, multiply(messages, _parity_matrix(self).T)])

    def encode_across(self, packets: Bytes) -> Bytes:
        """The `source` packets, followed by their parity packets."""
        return np.vstack([packets, multiply(_parity_matrix(self), packets)])

    def correct(self, words: Bytes, erased: Flags | None = None) -> Ints:
        """Repair the rows in place, and return the errors found in each, erasures aside.

        A word beyond repair is left as it came, and gives `FAILED`. Past the code's power a word
        may also be turned into another codeword, which no decoder can notice.
        """
        if erased is None:
            erased = np.zeros(words.shape, np.bool_)
        if words.shape[1:] != (self.length,) or erased.shape != words.shape:
            raise ValueError(f"words and erasures must have the shape (count, {self.length})")
        syndromes = multiply(words, _check_matrix(self.length, max(self.parity, LANES)))
        errors = np.empty(len(words), np.int64)
        repaired, scratch = np.ascontiguousarray(words), np.empty((6, 256), np.uint8)
        _correct(repaired, np.ascontiguousarray(erased), syndromes, self.parity, scratch, errors)
        words[:] = repaired
        return errors

    def restore_across(self, packets: Bytes, lost: Flags) -> bool:
        """Rebuild lost packets in place from flawless ones; False if too many are lost."""
        if len(packets) != self.length or lost.shape != (self.length,):
            raise ValueError(f"there must be {self.length} packets, and a flag for each")
        missing = np.flatnonzero(lost)
        if 0 < len(missing) <= self.parity:
            packets[missing] = multiply(_erasure_matrix(self.length, missing), packets)
        return len(missing) <= self.parity

    def correct_across(self, packets: Bytes, lost: Flags) -> Ints:
        """`correct` for the columns of packets that may be both lost and wrong."""
        if not self.restore_across(packets, lost):
            return np.full(packets.shape[1], FAILED)
        errors = np.zeros(packets.shape[1], np.int64)
        syndromes = multiply(_check_matrix(self.length, self.parity).T, packets)
        if len(wrong := np.flatnonzero(syndromes.any(axis=0))):
            words = transposed(packets[:, wrong])
            errors[wrong] = self.correct(words, np.tile(lost, (len(wrong), 1)))
            packets[:, wrong] = words.T
        return errors


@lru_cache(maxsize=256)
def _check_matrix(length: int, syndromes: int) -> Bytes:
    return POWERS[length - 1 :: -1, :syndromes].copy()


@lru_cache(maxsize=256)
def _parity_matrix(code: ReedSolomon) -> Bytes:
    parity_places = np.arange(code.source, code.length)
    return _erasure_matrix(code.length, parity_places)[:, : code.source].copy()


def _erasure_matrix(length: int, missing: Ints) -> Bytes:
    """Row i gives the byte at `missing[i]` from the bytes that are not missing."""
    matrix = np.empty((len(missing), length), np.uint8)
    _interpolate(missing, np.empty(length, np.int64), matrix)
    return matrix


@lean_kernel
def _interpolate(missing: Ints, log_products: Ints, matrix: Bytes) -> None:
    # A word sums to zero against any polynomial of low degree in the places' locators, so take
    # Lagrange's: 1 at one missing place and 0 at the others. No matrix needs inverting.
    locators = EXP[: matrix.shape[1]][::-1]
    for place in range(len(locators)):
        total = 0
        for gap in missing:
            total += LOG[locators[place] ^ locators[gap]]  # at the gap itself, 0 modulo ORDER
        log_products[place] = total % ORDER
    for row in range(len(missing)):
        gap = missing[row]
        for place in range(len(locators)):
            power = log_products[place] - log_products[gap] - LOG[locators[place] ^ locators[gap]]
            matrix[row, place] = EXP[np.uint64(power + 3 * ORDER) % np.uint64(ORDER)]
        for other in missing:
            matrix[row, other] = 0


@inline
def _times(left: int, right: int) -> int:
    return EXP[LOG[left] + LOG[right]]  # type: ignore[no-any-return]


@inline
def _convolve(locator: Bytes, degree: int, syndromes: Bytes, term: int) -> int:
    total = 0
    for i in range(min(degree, term) + 1):
        total ^= _times(locator[i], syndromes[np.uint64(term - i)])
    return total


@inline
def _berlekamp_massey(syndromes: Bytes, parity: int, erasures: int, scratch: Bytes) -> int:
    """Grow the erasure locator in `scratch[0]` to cover the errors too; return its degree."""
    locator, earlier, saved = scratch[0], scratch[1], scratch[2]
    degree = earlier_degree = erasures
    shift, earlier_log = 0, 0
    for i in range(degree + 1):
        earlier[i] = locator[i]
    for term in range(erasures, parity):
        shift += 1
        miss = _convolve(locator, degree, syndromes, term)
        if miss == 0:
            continue
        grows = 2 * degree <= term + erasures
        for at in range(0, degree + 1, LANES):
            simd.store(saved, at, simd.load(locator, at, LANES))
        factor = EXP[LOG[miss] + ORDER - earlier_log]
        for i in range(earlier_degree + 1):
            locator[np.uint64(i + shift)] ^= _times(factor, earlier[i])
        if grows:
            earlier, saved = saved, earlier
            earlier_degree, degree = degree, term + 1 + erasures - degree
            shift, earlier_log = 0, LOG[miss]
    return degree


@inline
def _mend(word: Bytes, syndromes: Bytes, degree: int, scratch: Bytes) -> bool:
    """Chien's search and Forney's formula, for `LANES` places at a time."""
    locator, evaluator, places = scratch[0], scratch[1], scratch[2]
    slopes, values = scratch[3], scratch[4]
    for term in range(degree):
        evaluator[term] = _convolve(locator, degree, syndromes, term)
    evaluator[degree] = 0
    found = 0
    for start in range(0, len(word), LANES):
        whole = odd = value = simd.splat(np.uint8(0), LANES)
        for term in range(degree + 1):
            powers = simd.load(_INVERSE_POWERS, 256 * term + start, LANES)
            part = scale(locator[term], powers)
            whole ^= part
            odd ^= part & -(term & 1)
            value ^= scale(evaluator[term], powers)
        simd.store(slopes, start, odd)
        simd.store(values, start, value)
        simd.store(scratch[5], start, whole)
    for place in range(len(word)):
        places[np.uint64(found)] = place
        found += scratch[5, place] == 0
    if found != degree:
        return False
    for place in places[:found]:
        word[len(word) - 1 - place] ^= EXP[LOG[values[place]] + ORDER - LOG[slopes[place]]]
    return True


@lean_kernel
def _correct(
    words: Bytes, erased: Flags, syndromes: Bytes, parity: int, scratch: Bytes, errors: Ints
) -> None:
    locator, length = scratch[0], words.shape[1]
    for row in range(len(words)):
        erasures, dirty = 0, 0
        for place in range(length):
            erasures += erased[row, place]
        for term in range(parity):
            dirty |= syndromes[row, term]
        errors[row] = FAILED if erasures > parity else 0
        if erasures > parity or not dirty:
            continue
        for i in range(256):
            locator[i] = i == 0
        degree = 0
        for place in range(length if erasures else 0):
            if erased[row, place]:
                degree += 1
                for i in range(degree, 0, -1):
                    locator[i] ^= _times(locator[i - 1], EXP[length - 1 - place])
        degree = _berlekamp_massey(syndromes[row], parity, erasures, scratch)
        if 2 * degree - erasures <= parity and _mend(words[row], syndromes[row], degree, scratch):
            errors[row] = degree - erasures
        else:
            errors[row] = FAILED
