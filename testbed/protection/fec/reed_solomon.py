"""Systematic Reed–Solomon codes over GF(256), of any length up to 255.

A word's first byte is its highest coefficient, and the generator's roots are α⁰, α¹, …, as in
reedsolo. Functions named `…_across` take a packet in each row and so a word in each column.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bytes, Ints
from testbed.core.errors import InputError
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.protection.fec.galois import EXP, LANES, LOG, ORDER, POWERS, multiply, scale
from testbed.protection.fec.transpose import transposed

Flags = NDArray[np.bool_]

LONGEST = ORDER
FAILED = -1

_TERMS = ORDER + 1
_INVERSE_POWERS = POWERS[:, ::-1].copy()
"""`[i, j]` is α to the power −i·j; shape (`_TERMS`, `_TERMS`)."""


class _Scratch(NamedTuple):
    """Work arrays for one word, of `_TERMS` bytes each. Polynomials start at degree 0.

    Place j, counted from the word's end, has the locator X = αʲ.
    """

    locator: Bytes
    """σ(x) = ∏ (1 − X·x) over the errors and erasures."""
    previous: Bytes
    """B(x): σ as it was before its degree last grew."""
    saved: Bytes
    """σ before this step's update, in case it becomes B."""
    evaluator: Bytes
    """Ω(x) = S(x)·σ(x), below σ's degree."""
    sigma: Bytes
    """σ(X⁻¹) at each place."""
    sigma_prime: Bytes
    """X⁻¹·σ'(X⁻¹) at each place, which in GF(2⁸) is the sum of σ's odd terms."""
    omega: Bytes
    """Ω(X⁻¹) at each place."""
    roots: Bytes
    """The places where `sigma` is 0."""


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
        repaired = np.ascontiguousarray(words)
        scratch = _Scratch(*np.empty((len(_Scratch._fields), _TERMS), np.uint8))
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
        """Correct each column of packets that may be both lost and wrong, as `correct` does."""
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
    """Hᵀ: a word r(x) times this gives the syndromes Sᵢ = r(αⁱ)."""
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
    """One coefficient of σ(x)·S(x): Σᵢ σᵢ·S[term − i]."""
    total = 0
    for i in range(min(degree, term) + 1):
        total ^= _times(locator[i], syndromes[np.uint64(term - i)])
    return total


@inline
def _berlekamp_massey(syndromes: Bytes, parity: int, erasures: int, scratch: _Scratch) -> int:
    """Grow the erasure locator in `scratch` to cover the errors too; return its degree.

    With the discrepancy d, and the d_B at which B was kept: σ(x) −= (d / d_B)·x^shift·B(x).
    """
    locator, previous, saved = scratch.locator, scratch.previous, scratch.saved
    degree = previous_degree = erasures
    shift, previous_log_discrepancy = 0, 0
    for i in range(degree + 1):
        previous[i] = locator[i]
    for term in range(erasures, parity):
        shift += 1
        discrepancy = _convolve(locator, degree, syndromes, term)
        if discrepancy == 0:
            continue
        grows = 2 * degree <= term + erasures
        for at in range(0, degree + 1, LANES):
            simd.store(saved, at, simd.load(locator, at, LANES))
        factor = EXP[LOG[discrepancy] + ORDER - previous_log_discrepancy]
        for i in range(previous_degree + 1):
            locator[np.uint64(i + shift)] ^= _times(factor, previous[i])
        if grows:
            previous, saved = saved, previous
            previous_degree, degree = degree, term + 1 + erasures - degree
            shift, previous_log_discrepancy = 0, LOG[discrepancy]
    return degree


@inline
def _chien_forney(word: Bytes, syndromes: Bytes, degree: int, scratch: _Scratch) -> bool:
    """Correct `word`, unless σ has too few roots in it. `LANES` places are searched at a time.

    With a first root of α⁰, Forney's error value is Ω(X⁻¹) / (X⁻¹·σ'(X⁻¹)).
    """
    locator, evaluator, roots = scratch.locator, scratch.evaluator, scratch.roots
    for term in range(degree):
        evaluator[term] = _convolve(locator, degree, syndromes, term)
    evaluator[degree] = 0
    for start in range(0, len(word), LANES):
        sigma = sigma_prime = omega = simd.splat(np.uint8(0), LANES)
        for term in range(degree + 1):
            powers = simd.load(_INVERSE_POWERS, _TERMS * term + start, LANES)
            part = scale(locator[term], powers)
            sigma ^= part
            sigma_prime ^= part & -(term & 1)
            omega ^= scale(evaluator[term], powers)
        simd.store(scratch.sigma, start, sigma)
        simd.store(scratch.sigma_prime, start, sigma_prime)
        simd.store(scratch.omega, start, omega)
    found = 0
    for place in range(len(word)):
        roots[np.uint64(found)] = place
        found += scratch.sigma[place] == 0
    if found != degree:
        return False
    for place in roots[:found]:
        log_error = LOG[scratch.omega[place]] + ORDER - LOG[scratch.sigma_prime[place]]
        word[len(word) - 1 - place] ^= EXP[log_error]
    return True


@lean_kernel
def _correct(
    words: Bytes, erased: Flags, syndromes: Bytes, parity: int, scratch: _Scratch, errors: Ints
) -> None:
    """`words` and `erased` are (count, length); `syndromes` is (count, at least `parity`)."""
    locator, length = scratch.locator, words.shape[1]
    for row in range(len(words)):
        erasures, any_syndrome = 0, 0
        for place in range(length):
            erasures += erased[row, place]
        for term in range(parity):
            any_syndrome |= syndromes[row, term]
        errors[row] = FAILED if erasures > parity else 0
        if erasures > parity or not any_syndrome:
            continue
        for i in range(_TERMS):
            locator[i] = i == 0
        degree = 0
        for place in range(length if erasures else 0):
            if erased[row, place]:  # σ(x) ×= 1 − X·x
                degree += 1
                for i in range(degree, 0, -1):
                    locator[i] ^= _times(locator[i - 1], EXP[length - 1 - place])
        degree = _berlekamp_massey(syndromes[row], parity, erasures, scratch)
        correctable = 2 * degree - erasures <= parity
        if correctable and _chien_forney(words[row], syndromes[row], degree, scratch):
            errors[row] = degree - erasures
        else:
            errors[row] = FAILED
