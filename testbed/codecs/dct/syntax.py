"""From levels and vectors to symbols. There are two grammars, and both read backwards.

*Blocks*: JPEG's (run, size) symbols. Every block ends in an end-of-block symbol, whose run, in
predicted frames, counts the empty blocks that follow.
*Differences*: the sizes of the differences between successive pairs of values, with a mode. A last
item returns to zero, which anchors the backward pass and checks the forward one.

A value of size s takes s raw bits: its sign, then its magnitude less the top bit, lowest first.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels, nonzero_mask
from testbed.codecs.dct.geometry import Geometry, Walk
from testbed.core.arrays import Bytes, Ints
from testbed.core.kernels.jit import elementwise, inline, lean_kernel

# A symbol's label is `run << 4 | size` in blocks, as in JPEG, and in differences
# `mode << 8 | second size << 4 | size`. The functions below take it apart.
SIXTEEN_ZEROS = 0xF0
ESCAPE = 1 << 10
"""The label of the escape word, which is above every symbol's label."""

MOVED, SKIPPED, REFRESHED = 0, 1, 2
"""A macroblock's mode: predicted; predicted by the last vector, with no residual; intra."""

MAX_VECTOR = 511
"""The largest component of a motion vector, in quarter pixels."""

_LARGEST_SIZE = 12
"""The most bits in a level, or in the difference of two, at the finest step."""
_MOST_EMPTY_BLOCKS = 14
"""The most empty blocks that one end-of-block symbol counts. A run of 15 is `SIXTEEN_ZEROS`."""


@elementwise
def size_of(label: Any) -> Any:
    return label & 15


@elementwise
def run_of(label: Any) -> Any:
    """The zeros before a level; or after an end of block, the empty blocks."""
    return label >> 4


@elementwise
def ends_block(label: Any) -> Any:
    return (label & 15 == 0) & (label != SIXTEEN_ZEROS)


@elementwise
def second_size_of(label: Any) -> Any:
    return label >> 4 & 15


@elementwise
def mode_of(label: Any) -> Any:
    return label >> 8


@dataclass(frozen=True)
class Partition:
    """A kind of symbol with its own code table, sent as a unit of codewords and one of raw bits."""

    name: str
    differential: bool
    """Whether its grammar is differences, and not blocks."""
    chroma: bool = False
    first: int = 1
    """The first zigzag position of a block that it holds."""

    def walk(self, geometry: Geometry) -> Walk:
        if self is MOTION:
            return geometry.vectors
        if self.chroma:
            return geometry.chroma_pairs if self.differential else geometry.chroma
        return geometry.luma

    def has_label(self, label: int) -> bool:
        """Whether its grammar has such a symbol."""
        if self is MOTION:
            return label >> 8 <= REFRESHED
        if self.differential:
            return label >> (8 if self.chroma else 4) == 0
        return bool(label & 15 or label in (0, SIXTEEN_ZEROS) or not self.first)

    def possible_labels(self) -> list[int]:
        """Return every label that an encoder can write in this partition."""
        largest = (2 * MAX_VECTOR).bit_length() if self is MOTION else _LARGEST_SIZE
        sizes = range(largest + 1)
        high = sizes if self.differential else range(16)
        labels = [upper << 4 | size for upper in high for size in sizes]
        modes = [SKIPPED << 8, REFRESHED << 8] * (self is MOTION)
        return [label for label in labels if self.has_label(label)] + modes

    def raw_bits(self, labels: Ints) -> Ints:
        return np.asarray(size_of(labels) + second_size_of(labels) * self.differential)


DC = Partition("dc", differential=True)
AC = Partition("ac", differential=False)
CHROMA_DC = Partition("chroma_dc", differential=True, chroma=True)
CHROMA_AC = Partition("chroma_ac", differential=False, chroma=True)
MOTION = Partition("motion", differential=True)
RESIDUAL = Partition("residual", differential=False, first=0)
CHROMA_RESIDUAL = Partition("chroma_residual", differential=False, chroma=True, first=0)

PARTITIONS = (DC, AC, CHROMA_DC, CHROMA_AC, MOTION, RESIDUAL, CHROMA_RESIDUAL)


def partitions_of(predicted: bool, colour: bool) -> tuple[Partition, ...]:
    """What each segment of such a frame holds, in the order sent."""
    if predicted:
        return (MOTION, RESIDUAL, CHROMA_RESIDUAL) if colour else (MOTION, RESIDUAL)
    return (DC, AC, CHROMA_DC, CHROMA_AC) if colour else (DC, AC)


class Tokens(NamedTuple):
    """A partition's symbols for one frame."""

    labels: NDArray[np.int16]
    raws: NDArray[np.int32]
    bounds: Ints
    """Where each segment's symbols start, and the last one's end."""


def _room(size: int, walk: Walk) -> Tokens:
    return Tokens(np.empty(size, np.int16), np.empty(size, np.int32), np.zeros_like(walk.bounds))


def block_tokens(levels: Levels, walk: Walk, first: int) -> Tokens:
    room = _room(int(np.count_nonzero(levels)) + 4 * len(walk.slots), walk)
    count = _tokenise_blocks(levels, walk, first, room)
    return Tokens(room.labels[:count].copy(), room.raws[:count].copy(), room.bounds)


def difference_tokens(values: NDArray[np.int16], modes: Bytes | None, walk: Walk) -> Tokens:
    """`values` and `modes` are indexed by the walk's slots."""
    tokens = _room(len(walk.slots) + len(walk.bounds) - 1, walk)
    modes = np.zeros(len(values), np.uint8) if modes is None else modes
    _tokenise_differences(np.ascontiguousarray(values), modes, walk, tokens)
    return tokens


@inline
def split_value(value: int) -> tuple[int, int]:
    """Its size and raw bits."""
    magnitude = abs(np.int64(value))
    size = 64 - np.int64(leading_zeros(magnitude))
    return size, (magnitude << 1 | (value < 0)) & ((1 << size) - 1)  # type: ignore[return-value]


@inline
def join_value(size: int, bits: int) -> int:
    """The value of this size whose raw bits are the lowest of `bits`."""
    top = 1 << size
    raw = bits & (top - 1)
    return (((raw | top) >> 1) ^ -(raw & 1)) + (raw & 1)


@lean_kernel
def _tokenise_blocks(levels: Levels, walk: Walk, first: int, tokens: Tokens) -> int:
    labels, raws, count = tokens.labels, tokens.raws, 0
    for segment in range(len(walk.bounds) - 1):
        for item in range(walk.bounds[segment], walk.bounds[segment + 1]):
            block = walk.slots[item, 0]
            remaining = nonzero_mask(levels, block) >> np.uint64(first) << np.uint64(first)
            follows_end = first == 0 and item > walk.bounds[segment]
            if not remaining and follows_end and run_of(labels[count - 1]) < _MOST_EMPTY_BLOCKS:
                labels[count - 1] += 1 << 4
                continue
            start = first
            while remaining:
                position = np.int64(trailing_zeros(remaining))
                remaining &= remaining - np.uint64(1)
                while position - start > 15:
                    labels[count], raws[count] = SIXTEEN_ZEROS, 0
                    count, start = count + 1, start + 16
                size, raw = split_value(levels[block, position])
                labels[count], raws[count] = (position - start) << 4 | size, raw
                count, start = count + 1, position + 1  # type: ignore[assignment]
            labels[count], raws[count] = 0, 0
            count += 1
        tokens.bounds[segment + 1] = count
    return count


@lean_kernel
def _tokenise_differences(
    values: NDArray[np.int16], modes: Bytes, walk: Walk, tokens: Tokens
) -> None:
    count, paired = 0, walk.slots.shape[1] == 2
    for segment in range(len(walk.bounds) - 1):
        last_a, last_b, end = 0, 0, walk.bounds[segment + 1]
        for item in range(walk.bounds[segment], end + 1):
            a, b, mode = 0, 0, MOVED
            if item < end:
                a, mode = values[walk.slots[item, 0]], modes[walk.slots[item, 0]]
                b = values[walk.slots[item, 1]] if paired else 0
            size_a, raw_a = split_value(a - last_a)
            size_b, raw_b = split_value(b - last_b)
            tokens.labels[count] = np.int64(mode) << 8 | size_b << 4 | size_a
            tokens.raws[count] = raw_b << size_a | raw_a
            count, last_a, last_b = count + 1, a, b
        tokens.bounds[segment + 1] = count
